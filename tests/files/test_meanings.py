"""A unit or a meaning is worked out from evidence, or the user is told. It is never guessed in silence."""

import io
import json
from datetime import date
from decimal import Decimal as D

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import small_deal

from indenture.dsl.diagnostics import InputError
from indenture.verify.lint import static_checks

BODY = """
note R: residual
account cash: collects interest, principal, recoveries
waterfall w from cash:
  (a) pay R
scenario base:
  cdr = 0%
  recovery = 50%
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def deal(folder):
    """A monthly deal that closes on 2026-01-15, on a tape."""

    def make(content, settings="", floats=False):
        (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        body = BODY + ("  SOFR = 2%\nindex SOFR\n" if floats else "")
        collateral = f'tape = "t.csv"\n{settings}'
        return small_deal(body, collateral=collateral, frequency="monthly", maturity="2031-01-15")

    return make


@pytest.fixture
def on_curve(folder):
    """$1.2m at SOFR plus nothing, so that a month's interest is $1,000 for each 1%."""

    def make(content, settings=""):
        (folder / "c.csv").write_text(content)
        body = BODY + '  SOFR = "c.csv"\nindex SOFR\n'
        if settings:
            body += "files:\n" + "".join(f"  {line}\n" for line in settings.split("\n"))
        collateral = "par = $1.2m\ncoupon = SOFR + 0%\nmaturity = 2030-01-15"
        return small_deal(body, collateral=collateral, frequency="monthly")

    return make


def interest(deal):
    return [round(float(amount), 2) for amount in deal.run().exact("pool.interest")]


def codes(result):
    return [warning.code for warning in result.warnings]


def column(heading, *cells, rate="coupon", value="6%"):
    rows = "".join(f'12000,{value},2030-01-15,"{cell}"\n' for cell in cells)
    return f"par,{rate},maturity,{heading}\n{rows}"


# Prices


def test_a_purchase_price_of_zero_is_no_discount(deal):
    read = deal(column("Purchase Price", "99.5", "0", "100"))
    assert read.run(columns=["pool.discount_par"]).exact("pool.discount_par")[0] == 0
    assert codes(read) == ["zero-price"]


def test_a_market_price_of_zero_takes_the_blocks(deal):
    read = deal(column("Mark Price", "90", "0.00"), "price = 50%")
    assert read.run(columns=["pool.market_value"]).exact("pool.market_value")[0] == 10_800 + 6_000
    assert codes(read) == ["zero-price"]


@pytest.mark.parametrize(("other", "prices"), [("90", [D("0.9"), 0]), ("0", [None, None])])
def test_only_a_loan_in_default_among_priced_ones_is_worth_nothing(tape, other, prices):
    read = tape(f"par,coupon,maturity,price,default\n1,6%,2030-01-15,{other},no\n1,6%,2030-01-15,0,yes\n")
    assert ([loan.price for loan in read.loans], codes(read)) == (prices, ["zero-price"])


# Instalments and terms

INSTALMENTS = "loan_id,balance,interest_rate,installment,remaining_term,maturity_date\n"
LEVEL = INSTALMENTS + "1,10000,12,332.14,36,2029-01-15\n2,20000,12,664.29,36,2029-01-15\n"


def test_an_instalment_shows_level_payments(deal):
    # 36 payments of 996.429 on 30,000.
    read = deal(LEVEL)
    assert float(sum(read.run().exact("pool.interest"))) == pytest.approx(5871.45, abs=0.02)
    assert codes(read) == []


@pytest.mark.parametrize(
    ("instalment", "total", "warned"),
    [
        ("100", 3600, []),
        ("300", 3600, []),
        ("150", 3600, ["amortisation"]),
        ("500", 1957.15, ["amortisation"]),
    ],
)
def test_other_instalments(deal, instalment, total, warned):
    read = deal(INSTALMENTS + f"1,10000,12,{instalment},36,2029-01-15\n")
    assert (sum(interest(read)), codes(read)) == (pytest.approx(total, abs=0.1), warned)


def test_the_deal_outranks_an_instalment_with_a_warning(deal):
    read = deal(LEVEL, "amortisation = bullet")
    assert (sum(interest(read)), codes(read)) == (10_800, ["amortisation"])


@pytest.mark.parametrize(
    ("heading", "cell", "maturity", "warned"),
    [
        ("Remaining Term", "60", date(2031, 1, 15), []),
        ("Remaining Term", "5", date(2026, 6, 15), ["unit"]),
        ("Remaining Term", "3 years", date(2029, 1, 15), []),
        ("Remaining Term (years)", "2.5", date(2028, 7, 15), []),
        ("Remaining Term (m)", "6", date(2026, 7, 15), []),
        ("yearsToMaturity", "4", date(2030, 1, 15), []),
        ("Remaining Months to Maturity", "12", date(2027, 1, 15), []),
    ],
)
def test_a_remaining_term_counts_from_closing(tape, heading, cell, maturity, warned):
    read = tape(f"balance,interest_rate,{heading}\n100,5%,{cell}\n", closing=date(2026, 1, 15))
    assert (read.loans[0].maturity, codes(read)) == (maturity, warned)


def test_a_remaining_term_counts_from_the_tapes_own_date(tape):
    read = tape("As Of Date,par,coupon,Remaining Term\n2025-11-30,1,5%,49\n", closing=date(2026, 1, 15))
    assert read.loans[0].maturity == date(2029, 12, 31)


def test_a_date_that_differs_from_loan_to_loan_is_no_reporting_date(tape):
    rows = "2021-03-04,1,5%,48\n2024-05-06,1,5%,48\n"
    read = tape("Date,par,coupon,Remaining Term\n" + rows, closing=date(2026, 1, 15))
    assert ({loan.maturity for loan in read.loans}, codes(read)) == ({date(2030, 1, 15)}, [])


def test_evidence_that_is_not_needed_is_not_read(tape):
    read = tape("par,coupon,maturity,Remaining Term,Report Date\n1,5%,2030-01-15,long,01/02/2026\n")
    assert (read.ignored, codes(read)) == (("Remaining Term", "Report Date"), [])


def test_a_blank_maturity_names_the_deals(deal):
    [warning] = deal("par,coupon,maturity\n1,6%,2030-01-15\n1,6%,\n", "maturity = 2027-01-15").warnings
    assert "2027-01-15" in warning.message


@pytest.mark.parametrize(
    ("heading", "cell", "age"), [("Seasoning (years)", "1.5", 18), ("Orig Date", "03/2025", 9)]
)
def test_age(tape, heading, cell, age):
    assert tape(column(heading, cell), closing=date(2026, 1, 15)).loans[0].age == age


# Dates


@pytest.mark.parametrize(
    "text", ["072030", "72030", "203007", "07/2030", "7-2030", "2030-07", "2030M07", "Jul-30", "July 2030"]
)
def test_a_month_is_its_last_day(tape, text):
    read = tape(f"par,coupon,maturity\n1,5%,{text}\n")
    assert ([loan.maturity for loan in read.loans], codes(read)) == ([date(2030, 7, 31)], [])


def test_a_day_number_that_could_be_a_month(tape):
    alone = tape("par,coupon,maturity\n1,5%,52030\n")
    assert (alone.loans[0].maturity, codes(alone)) == (date(2042, 6, 13), ["date-order"])
    assert tape("par,coupon,maturity\n1,5%,52030\n1,5%,112031\n").loans[0].maturity == date(2030, 5, 31)


def test_a_mortgage_tape(deal):
    text = "Balance|Current Interest Rate|Maturity Date|Amortization Type\n100000|5.000|072030|Fixed\n"
    read = deal(text, "amortisation = level_pay")
    assert interest(read)[0] == 416.67 > interest(read)[1]
    assert codes(read) == []


def test_a_workbook_that_counts_from_1904(tape):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    serial = (date(2030, 1, 15) - date(1904, 1, 1)).days
    for row in (["par", "coupon", "maturity"], [1, "5%", serial], [1, "5%", date(2030, 1, 15)]):
        book.active.append(row)
    book.save(stream := io.BytesIO())
    assert [loan.maturity for loan in tape(stream.getvalue()).loans] == [date(2030, 1, 15)] * 2


# Units


@pytest.mark.parametrize(
    ("spread", "cells", "floors", "warned"),
    [
        ("3.5", ["0", "0.05", "0.05", "0.5"], ["0", "0.0005", "0.0005", "0.005"], []),
        ("3.5%", ["0.05", "0.05", "0.5"], ["0.0005", "0.0005", "0.005"], []),
        ("3.5", ["0.05"], ["0.0005"], ["unit"]),
        ("3.5", ["0.0075"], ["0.0075"], []),
        ("0.035", ["0.01"], ["0.01"], []),
        ("350", ["0.01"], ["0.01"], ["unit"]),
        ("350", ["1"], ["0.01"], []),
        ("350", ["75"], ["0.0075"], []),
    ],
)
def test_floors_follow_the_other_rates(tape, spread, cells, floors, warned):
    read = tape(column("floor", *cells, rate="spread", value=spread))
    assert ([loan.floor for loan in read.loans], codes(read)) == (list(map(D, floors)), warned)


def test_small_floors_do_not_bite(deal):
    rows = "".join(f"1000000,3.5,{floor},2030-01-15\n" for floor in (0, 0.05, 0.05, 0.5))
    assert interest(deal("par,spread,floor,maturity\n" + rows, floats=True))[0] == 18_333.33


def test_help_does_not_lead_to_a_floor_of_half(tape):
    content = column("floor", "0.005", "0.05", "0.05", "0.5", rate="spread")
    with pytest.raises(InputError, match="floor_unit = percent") as caught:
        tape(content)
    assert "fraction" not in caught.value.diagnostics[0].help
    stated = tape(column("floor", "0.05", "0.5", rate="spread"), units={"floor": "fraction"})
    assert "was read as 50%" in stated.warnings[0].message


def test_a_coupon_settles_a_spread(tape):
    assert tape(column("spread", "0.15", value="4.5")).loans[0].margin == D("0.0015")


@pytest.mark.parametrize("cells", [("101", "205"), ("1", "2"), ("Acme Servicing", "")])
def test_a_servicer_is_not_its_fee(deal, cells):
    read = deal(column("Servicer", *cells))
    assert (interest(read)[0], codes(read)) == (120, [])


def test_a_servicing_fee_that_could_be_an_amount(tape):
    rows = "12000,5%,2030-01-15,2.50\n24000,5%,2030-01-15,5.00\n"
    assert codes(tape("par,coupon,maturity,Servicing Fee\n" + rows)) == ["unit"]
    assert codes(tape(column("Servicing Fee", "25", "40"))) == ["unit"]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Servicing Method Code", "2"),
        ("Obligor Country", "US"),
        ("Borrower Age", "45"),
        ("Recovery Amount", "5200"),
    ],
)
def test_help_does_not_name_a_column_that_only_resembles_a_field(tape, heading, cell):
    assert codes(tape(column(heading, cell))) == []


def test_what_is_owed_outranks_what_was_lent(tape):
    assert tape("Loan Amount,Current UPB,coupon,maturity\n9,7,5%,2030-01-15\n").loans[0].par == 7
    assert codes(tape("Loan Amount,Sched Bal,coupon,maturity\n9,7,5%,2030-01-15\n")) == ["column"]


def test_lettered_columns_are_not_thousands(tape, dated):
    assert tape("Name (i),Note (j),Par (k),coupon,maturity\nA,x,5,5%,2030-01-15\n").loans[0].par == 5
    assert dated("date,a (i),b (j),par (k)\n2026-02-15,1,1,5\n").columns["par"] == (5,)
    assert dated("date,par (k)\n2026-02-15,5\n").columns["par"] == (5000,)


def test_a_row_of_units_holds_for_the_deals_own_names(dated):
    read = dated("date,interest,SOFR\n,USD m,%\n2026-02-15,5,0.09\n")
    assert read.columns == {"interest": (5_000_000,), "SOFR": (D("0.0009"),)}


def test_a_rate_is_not_read_as_an_amount(dated):
    read = dated("date,interest,Interest (%)\n2026-02-15,50,5\n")
    assert (read.columns, read.unknown) == ({"interest": (50,)}, ("Interest (%)",))


# Repeated loans

PANEL = (
    "assetNumber,reportingPeriodEndingDate,balance,interest_rate,maturity\n"
    "1,2025-11-30,10200,6%,2030-01-15\n1,2025-12-31,10000,6%,2030-01-15\n"
    "2,2025-11-30,20400,6%,2030-01-15\n2,2025-12-31,20000,6%,2030-01-15\n"
)


@pytest.mark.parametrize("more", ["", "3,2025-11-30,5,6%,2030-01-15\n", "1,2026-01-31,9800,6%,2030-01-15\n"])
def test_a_history_gives_the_pool_at_closing(deal, more):
    read = deal(PANEL + more)
    assert read.run().exact("pool.opening_par")[0] == 30_000
    [warning] = read.warnings
    assert "2025-11-30" in warning.message
    assert "2025-12-31" in warning.message


@pytest.mark.parametrize("left_out", ["as_of", "loan_id"])
def test_repeats_that_cannot_be_resolved_are_warned_of(tape, left_out):
    read = tape(PANEL, columns={left_out: ""})
    assert (sum(loan.par for loan in read.loans), codes(read)) == (60_600, ["repeated-loan"])


# Words

TWO_RATINGS = "par,coupon,maturity,Moody's Rating,{}\n1,5%,2030-01-15,{}\n"


@pytest.mark.parametrize("heading", ["Moody's Default Probability Rating", "Moodys_DP_Rating", "Moody's CFR"])
@pytest.mark.parametrize(
    ("cells", "rating", "warned"),
    [
        ("B1,B3", "B3", []),
        ("Caa2,Caa3-PD/LD", "Caa3", []),
        ("B3,Caa1", "Caa1", ["rating"]),
        ("B1,****", "B1", ["rating"]),
        ("Private,XXX", None, ["rating"]),
    ],
)
def test_the_borrowers_rating_sets_the_default_rate(tape, heading, cells, rating, warned):
    read = tape(TWO_RATINGS.format(heading, cells) + "1,5%,2030-01-15,B2,B2\n")
    assert (read.loans[0].rating, codes(read)) == (rating, warned)


def test_more_ratings_than_two(tape):
    headings = "Moody's Adjusted DP Rating,Moody's DP Rating,Moody's CFR,Moody's Issuer Rating"
    assert tape(TWO_RATINGS.format(headings, "B1,Caa1,B3,B2,Ba3")).loans[0].rating == "B3"


def test_a_limited_default_in_a_block():
    collateral = 'par = $100\ncoupon = 5%\nterm = 2 years\nrating = "Caa3-PD/LD"'
    flows = small_deal(BODY, collateral=collateral).run(columns=["pool.ccc_par"])
    assert flows.exact("pool.ccc_par")[0] == 100


@pytest.mark.parametrize(
    ("text", "name", "warned"),
    [
        ("30/360 (European)", "30e/360", []),
        ("30/360 ISMA", "30e/360", []),
        ("30/360 (US)", "30/360", []),
        ("30/360 ISDA", "30/360", []),
        ("Actual/365 (Fixed)", "act/365", []),
        ("30E/360 (ISDA)", "30e/360", ["day-count"]),
        ("30/360 (EOM)", "30/360", ["day-count"]),
        ("Actual/365L", "act/act", ["day-count"]),
        ("Act/Act (ICMA)", "act/act", ["day-count"]),
    ],
)
def test_day_counts(tape, text, name, warned):
    read = tape(column("Day Count", text))
    assert (read.loans[0].day_count, codes(read)) == (name, warned)


def test_a_blank_index_among_named_ones(tape):
    assert codes(tape(column("index", "SOFR", "", rate="spread"))) == ["index"]
    assert codes(tape(column("index", "", "", rate="spread"))) == []
    assert codes(tape(column("index", "SOFR", "", rate="spread"), default_index="SOFR")) == []


@pytest.mark.parametrize("delimiter", ",;")
def test_headings_past_the_limit(tape, delimiter):
    content = "A title\n" * 100 + "par,coupon,maturity\n1,5%,2030-01-15\n".replace(",", delimiter)
    with pytest.raises(InputError, match="within the first 100 rows"):
        tape(content)


# The SEC's auto-loan data

FILING = """
    assetTypeNumber=TRUST1 assetNumber=7001 reportingPeriodBeginningDate=12-01-2025
    reportingPeriodEndingDate=12-31-2025 originatorName=Lender originationDate=12/2024
    originalLoanAmount=15000.00000000 originalLoanTerm=48 loanMaturityDate=12/2028
    originalInterestRatePercentage=0.14000000 interestCalculationTypeCode=1 originalInterestRateTypeCode=1
    originalInterestOnlyTermNumber=0 originalFirstPaymentDate=01/2025 underwritingIndicator=true
    gracePeriodNumber=2 paymentTypeCode=2 subvented=0 vehicleManufacturerName=Maker vehicleModelName=Model
    vehicleNewUsedCode=1 vehicleModelYear=2024 vehicleTypeCode=1 vehicleValueAmount=18000.00
    vehicleValueSourceCode=1 obligorCreditScoreType=Bureau obligorCreditScore=700
    obligorIncomeVerificationLevelCode=2 obligorEmploymentVerificationCode=2 coObligorIndicator=false
    paymentToIncomePercentage=0.08 obligorGeographicLocation=OH assetAddedIndicator=false
    remainingTermToMaturityNumber=36 reportingPeriodModificationIndicator=false servicingAdvanceMethodCode=1
    reportingPeriodBeginningLoanBalanceAmount=10229.84 nextReportingPeriodPaymentAmountDue=332.14
    reportingPeriodInterestRatePercentage=0.12000000 nextInterestRatePercentage=0.12000000
    servicingFeePercentage=0.01000000 servicingFlatFeeAmount=0 otherServicerFeeRetainedByServicer=0
    otherAssessedUncollectedServicerFeeAmount=0 scheduledInterestAmount=102.30 scheduledPrincipalAmount=229.84
    otherPrincipalAdjustmentAmount=0 reportingPeriodActualEndBalanceAmount=10000.00000000
    reportingPeriodScheduledPaymentAmount=332.14 totalActualAmountPaid=332.14
    actualInterestCollectedAmount=102.30 actualPrincipalCollectedAmount=229.84 actualOtherCollectedAmount=0
    servicerAdvancedAmount=0 interestPaidThroughDate=12-09-2025 zeroBalanceEffectiveDate= zeroBalanceCode=
    currentDelinquencyStatus=0 primaryLoanServicerName=Lender mostRecentServicingTransferReceivedDate=
    assetSubjectDemandIndicator=false assetSubjectDemandStatusCode= repurchaseAmount= demandResolutionDate=
    repurchaserName= repurchaseReplacementReasonCode= chargedoffPrincipalAmount=0 recoveredAmount=
    modificationTypeCode= paymentExtendedNumber=0 repossessedIndicator=false repossessedProceedsAmount=
"""


def filing(*changes):
    loan = dict(pair.split("=") for pair in FILING.split())
    rows = [loan | {"assetNumber": str(number)} | change for number, change in enumerate(changes)]
    return pd.DataFrame(rows).to_csv(index=False)


def test_a_filing_needs_no_settings(deal):
    repaid = {
        "zeroBalanceCode": "1",
        "reportingPeriodActualEndBalanceAmount": "0",
        "loanMaturityDate": "11/2025",
    }
    read = deal(filing({}, repaid, {"reportingPeriodScheduledPaymentAmount": "0.00000000"}))
    flows = read.run()
    # 12% less 1% for servicing on 20,000, and two payments of 332.14 less 200 of interest.
    assert interest(read)[0] == 183.33
    assert float(flows.exact("pool.scheduled_principal")[0]) == pytest.approx(464.29, abs=0.01)
    assert codes(read) == codes(flows) == []


@pytest.mark.parametrize(
    ("change", "par", "code"),
    [({"zeroBalanceCode": "4"}, 10_000, "zero-balance"), ({"paymentTypeCode": "4"}, 20_000, "loan-type")],
)
def test_a_filings_codes(tape, change, par, code):
    read = tape(filing({}, change))
    assert (sum(loan.par for loan in read.loans), codes(read)) == (par, [code])


def test_a_filings_small_rates_and_overpaid_loans(tape):
    overpaid = {"zeroBalanceCode": "1", "reportingPeriodActualEndBalanceAmount": "-12.50"}
    read = tape(filing({"reportingPeriodInterestRatePercentage": "0.0009"}, overpaid))
    assert [loan.margin for loan in read.loans] == [D("0.0009")]


def test_a_filings_servicing_fee_on_another_tape(deal):
    head = "coObligorIndicator,servicingAdvanceMethodCode,servicingFeePercentage,"
    head += "balance,interest_rate,maturity\n"
    read = deal(head + "false,2,0.01,12000,0.06,2030-01-15\n" * 3)
    assert (interest(read)[0], codes(read)) == (150, [])


# JSON

RECORDS = [
    {"par": 1000, "coupon": 0.06, "maturity": "2030-01-15"},
    {"par": 5.1, "coupon": 0.07, "maturity": "2030-01-15"},
]
FRAME = pd.DataFrame(RECORDS).assign(maturity=pd.Timestamp("2030-01-15"))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"name": "Pool", "data": {"loans": RECORDS}}),
        json.dumps({"L1": RECORDS[0], "L2": RECORDS[1]}),
        json.dumps(pd.DataFrame(RECORDS).to_dict("list")),
        json.dumps([record | {"maturity": 1894665600000} for record in RECORDS]),
        *(FRAME.to_json(orient=orient, date_format="iso") for orient in ("columns", "split", "table")),
    ],
)
def test_json(tape, text):
    loans = [(loan.par, loan.margin, loan.maturity) for loan in tape(text).loans]
    assert loans == [(1000, D("0.06"), date(2030, 1, 15)), (D("5.1"), D("0.07"), date(2030, 1, 15))]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[\n{"par": 1,}]', "table.csv:2:"),
        ('[{"par": 1, "par": 2}]', "two values"),
        (json.dumps([RECORDS[0], RECORDS[0] | {"par": "x"}]), "record 2"),
        (json.dumps({"old": RECORDS, "new": RECORDS}), "could each be the table"),
        ("[]", "empty"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_json(tape, text, said):
    with pytest.raises(InputError, match=said):
        tape(text)


# Curves


@pytest.mark.parametrize(
    ("content", "settings", "first_two", "warned"),
    [
        ("DATE,SOFR\n2026-01-14,0.09\n2026-02-14,0.10\n", "", [9000, 10_000], ["unit"]),
        ("DATE,SOFR\n2026-01-14,0.09\n2026-02-14,0.10\n", "SOFR_unit = percent", [90, 100], []),
        ("DATE,rate\n2026-01-14,0.09\n", "SOFR_unit = percent", [90, 90], []),
        ("DATE,SOFR\n2026-01-14,0.0009\n", "", [90, 90], []),
        (
            "DATE,SOFR\n2026-01-14,4.00\n2026-01-15,.\n2026-01-20,4.10\n",
            "SOFR_unit = percent",
            [4000, 4100],
            [],
        ),
        ("observation_date,SOFR\n2026-01-01,\n2026-01-14,4%\n2026-01-15,ND\n", "", [4000, 4000], []),
        ("date\t1m\t3m\n2026-01-14\t3.9\t4.0\n", 'SOFR_unit = percent\nSOFR_column = "3m"', [4000, 4000], []),
        ("date,rate\n2026-01-14,4%\n", 'SOFR_column = "3m"', [4000, 4000], ["unused-setting"]),
        ("date,SOFR\n2026-01-14,4%\n", "SOFR_unit = bps", [4000, 4000], ["unused-setting"]),
        ("date,SOFR\n2026-01-14,4%\n", 'sheet = "Rates"', [4000, 4000], ["unused-setting"]),
    ],
)
def test_curves(on_curve, content, settings, first_two, warned):
    read = on_curve(content, settings)
    assert (interest(read)[:2], codes(read.run())) == (first_two, warned)


def test_a_missing_month_is_no_holiday(on_curve):
    with pytest.raises(InputError, match="`SOFR` is blank"):
        on_curve("date,SOFR\n2026-01-14,4%\n2026-02-14,.\n2026-03-14,4%\n").run()


# Settings that have no effect


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("pd = 5%", "`PD` column outranks it"),
        ("term = 2 years", "`maturity` column outranks it"),
        ("floor = 1%", "no loan on the tape floats"),
        ("index = SOFR", "no loan on the tape floats"),
        ("coupon_unit = bps", "has its own unit"),
        ("floor_unit = bps", "no column for `floor`"),
        ('term_column = "Note"', "no need for this one"),
        ('sheet = "Loans"', "not a workbook"),
        ("date_order = day_first", "no date in it"),
        ("decimal_mark = comma", "no number in it"),
        ('encoding = "cp1250"', "its own encoding"),
    ],
)
def test_a_setting_beside_a_tape_that_nothing_uses(deal, setting, cause):
    [warning] = deal(
        "\ufeff" + "par,coupon,maturity,PD,Note\n1,6%,2030-01-15,2%,x\n", setting, floats=True
    ).warnings
    assert (warning.code, warning.span.text.strip()) == ("unused-setting", setting)
    assert cause in warning.message


def test_settings_that_fill_one_blank_are_used(deal):
    content = "par;spread;maturity;servicing\n12000,0;4;15/01/2030;2%\n12000;4;15/01/2030;\n"
    settings = (
        "servicing = 1%\nindex = SOFR\nspread_unit = percent\ndate_order = day_first\ndecimal_mark = comma"
    )
    read = deal(content, settings, floats=True)
    assert (interest(read)[0], codes(read)) == (40 + 50, [])


def test_settings_that_no_file_can_use():
    files = (
        'files:\n  intrest_column = "x"\n  interest_unit = percent\n  R.paid_column = "y"\n  cdr_unit = bps\n'
    )
    collateral = "par = $100\ncoupon = 5%\nterm = 2 years\ndate_order = day_first"
    warnings = static_checks(small_deal(BODY + files, collateral=collateral))
    unused = {warning.message.split("`")[1] for warning in warnings if warning.code == "unused-setting"}
    assert unused == {"intrest_column", "interest_unit", "date_order"}
