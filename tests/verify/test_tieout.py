import csv
import io
import json
from datetime import date
from decimal import Decimal

import pandas as pd
import pytest
from support import DATA, DEALS, collections, small_deal

import indenture
from indenture.verify import tie_out

CARMAX, AUTO = DATA / "carmax_2024_2", DEALS / "auto_abs.deal"
NOVEMBER = ["start=2024-10-15", "pool.par=$1,320,184,265.64", "A-1.balance=$17,093,580.14"]


@pytest.fixture
def carmax(cli, tmp_path):
    """Tie out the first three certificates, with some of the report's text replaced."""

    def call(changes, *words):
        text = (CARMAX / "report.csv").read_text()
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "report.csv").write_text(text)
        return cli(
            "tieout",
            AUTO,
            "--collections",
            CARMAX / "collections.csv",
            "--report",
            tmp_path / "report.csv",
            *words,
        )

    return call


def test_the_first_three_certificates(carmax):
    assert carmax({}) == (
        0,
        "CarMax Auto Owner Trust 2024-2: no breaks in 78 figures on 3 dates\nLargest difference: $0.00\n",
        "",
    )


def test_november_from_mid_life(cli):
    files = "--collections", CARMAX / "november_collections.csv", "--report", CARMAX / "november_report.csv"
    status, out, _ = cli("tieout", AUTO, *files, *(word for line in NOVEMBER for word in ("--set", line)))
    assert status == 0
    assert "no breaks in 26 figures on 1 date\nLargest difference: $0.00" in out


def test_one_cent_exits_1_and_is_named(carmax):
    status, out, _ = carmax({"676466.77": "676466.78"})
    assert status == 1
    assert [" ".join(line.split()) for line in out.splitlines()[3:]] == [
        "First break",
        "2024-06-17 expected reported difference",
        "A-2b.interest_paid 676,466.77 676,466.78 0.01",
        "Section 2.8(a), clause (iii)",
    ]


def test_a_cent_on_any_figure_is_that_figure_s_break():
    deal, filed = indenture.load(AUTO), pd.read_csv(CARMAX / "report.csv", dtype=str)
    for column in filed.columns[1:]:
        report = filed.copy()
        report.loc[1, column] = str(Decimal(filed.loc[1, column]) - Decimal("0.01"))
        (found,) = tie_out(deal, collections=CARMAX / "collections.csv", report=report).breaks
        assert (found.date, found.column, found.difference) == (date(2024, 6, 17), column, Decimal("-0.01"))
        assert found.clause.startswith("Section 2.8")


@pytest.mark.parametrize(
    ("tolerance", "status"), [("0.009", 1), ("0.01", 0), ("$1,000", 0), ("-1", 2), ("1%", 2)]
)
def test_tolerance(carmax, tolerance, status):
    assert carmax({"676466.77": "676466.78"}, "--tolerance", tolerance)[0] == status


def test_breaks_come_by_date_and_order_of_payment_in_every_format(carmax):
    # A-1's principal comes earlier in the file, but later in the waterfalls.
    changes = {"51035889.97": "51035000.00", "5939290.61": "5939290.00", "1258412.05": "1.00"}
    order = ["Certificates.paid", "A-1.principal_paid", "servicing.paid"]
    data = json.loads(carmax(changes, "--format", "json")[1])
    assert [(item["column"], item["first"]) for item in data["breaks"]] == list(
        zip(order, [True, False, False], strict=True)
    )
    rows = list(csv.reader(io.StringIO(carmax(changes, "--format", "csv")[1])))
    assert rows[0] == ["date", "column", "clause", "expected", "reported", "difference", "first"]
    assert rows[1] == [
        "2024-06-17",
        order[0],
        "Section 2.8(a), clause (xiv)",
        "5939290.61",
        "5939290.00",
        "-0.61",
        "true",
    ]
    out = carmax(changes)[1]
    assert out.index(order[0]) < out.index("Later breaks") < out.index(order[1]) < out.index(order[2])
    assert max(map(len, out.splitlines())) <= 80


def test_what_is_not_compared_is_named(carmax):
    changes = {"B.interest_paid": "B.intrest_paid", "2024-07-15": "2024-08-15", "676466.77": ""}
    status, out, err = carmax(changes)
    assert status == 0
    assert "no breaks in 49 figures on 2 dates" in out
    assert (
        "Columns not compared: `B.intrest_paid`\nDates not compared: 2024-08-15\nBlank cells not compared: 1"
        in out
    )
    assert "did you mean `B.interest_paid`?" in err
    assert "2024-08-15 is not a payment date of this run" in err
    assert "`A-2b.interest_paid` is blank, and so is not compared, on 2024-06-17" in err


@pytest.mark.parametrize(
    "text",
    [
        "date,Fees\n2024-05-15,1\n",
        "date,B.paid\n2025-05-15,1\n",
        "date,B.paid\n2024-05-15,\n",
        "date,1 + 1\n2024-05-15,2\n",
    ],
)
def test_nothing_compared_is_no_pass(cli, tmp_path, text):
    (tmp_path / "report.csv").write_text(text)
    status, out, err = cli(
        "tieout", AUTO, "--collections", CARMAX / "collections.csv", "--report", tmp_path / "report.csv"
    )
    assert (status, out) == (2, "")
    assert "nothing in the report can be compared" in err


@pytest.mark.parametrize(
    "words",
    [
        (DEALS / "textbook_clo.deal", "--set", "cdr=9%"),
        (AUTO, "--collections", CARMAX / "collections.csv"),
    ],
)
def test_the_csv_of_a_run_ties_out(cli, tmp_path, words):
    assert cli("run", *words, "-o", tmp_path / "run.csv")[0] == 0
    status, out, _ = cli("tieout", *words, "--report", tmp_path / "run.csv", "--format", "json")
    assert (status, json.loads(out)["complete"]) == (0, True)


SMALL = """
    files:
      A.interest_paid_column = "Class A coupon"
    note A: $300 at 10%
    note Sub: residual
    fee F: $10 / 3 per payment
    fee G: $5 per payment
    account cash: collects interest
    test oc: pool.par / A.balance >= 120%
    waterfall W "Section 3" from cash:
      (a) pay interest on A
      (b) up to $50:
        (i) pay F
      (c) if false: pay G
      (d) cure oc by pay principal of A
      pay Sub
    """


def small(columns, par=400, **options):
    """With par of 400, 100 of interest pays A 30, F 3.33 and Sub 66.67, and `oc` is 133.33%."""
    report = pd.DataFrame({"date": "2027-01-15", **columns}, index=[0])
    return tie_out(
        small_deal(SMALL), collections=collections(interest=[100], par=[par]), report=report, **options
    )


@pytest.mark.parametrize(
    ("column", "cell", "passed"),
    [
        ("F.paid", "3.33", True),
        ("F.paid", "3.333333", True),
        ("F.paid", "3.34", False),
        ("F.paid", "3.32", False),
        ("F.paid", "3", False),
        ("oc.ratio", "133.33%", True),
        ("oc.ratio", "1.3333", True),
        ("oc.ratio", 4 / 3, True),
        ("oc.ratio", "133.34%", False),
        ("oc.ratio", "133.3330%", False),
        ("oc.ratio", "1.3", False),
        ("oc.passes", "Pass", True),
        ("oc.passes", "Fail", False),
        ("Class A coupon", "$30.00", True),
        ("paid under W (a) through (b)", "33.33", True),
        ("[A, Sub].paid - $1", "95.67", True),
    ],
)
def test_each_unit_is_held_to_the_digits_that_it_prints(column, cell, passed):
    result = small({column: cell})
    assert (result.passed, result.complete, result.compared) == (passed, True, 1)


def test_each_tolerance_keeps_to_its_own_unit():
    assert not small({"oc.ratio": "133%"}, tolerance=5).passed
    assert small({"oc.ratio": "133%"}, ratio_tolerance=0.005).passed
    assert not small({"F.paid": "3.34"}, ratio_tolerance=1).passed
    with pytest.raises(indenture.InputError, match="zero or more"):
        small({"F.paid": "3.34"}, tolerance=float("nan"))


def test_a_ratio_with_no_denominator_must_be_blank():
    deal, given = small_deal(SMALL), collections(interest=[999])
    report = pd.DataFrame({"date": ["2027-01-15"], "A.balance": [0], "oc.ratio": ["N/A"]})
    assert tie_out(deal, collections=given, report=report).complete
    found = tie_out(deal, collections=given, report=report.assign(**{"oc.ratio": "120%"})).first_break
    assert (found.expected, found.reported, found.difference) == (None, Decimal("1.2"), None)


def test_each_figure_is_traced_to_its_clause():
    columns = [
        "oc.ratio",
        "cash.balance",
        "Sub.paid",
        "A.balance",
        "G.paid",
        "F.paid",
        "F.due",
        "pool.interest",
    ]
    result = small(dict.fromkeys(columns, "1"), par=348)
    assert [(item.column, item.clause) for item in result.breaks] == [
        ("pool.interest", "the collections"),
        ("F.due", "the start of the date"),
        ("F.paid", "Section 3, clause (b)(i)"),
        ("G.paid", "Section 3, clause (c)"),
        ("A.balance", "Section 3, clause (d)"),
        ("Sub.paid", "Section 3, line 25"),
        ("cash.balance", "Section 3, line 25"),
        ("oc.ratio", "the end of the date"),
    ]


def test_a_total_is_not_blamed_on_a_part_that_ties():
    # The cure pays 10. The report overpays F by 1, and so its total for A is no fault of clause (a).
    result = small({"A.paid": "39", "Class A coupon": "30", "F.paid": "4.33"}, par=348)
    assert [(item.column, item.clause[-3:]) for item in result.breaks] == [
        ("F.paid", "(i)"),
        ("A.paid", "(d)"),
    ]


LABELLED = """
    note A: $900 at 12%
    note R: residual
    fee usd_pct: $1 per payment
    test oc: pool.par / A.balance >= 105%
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      (b) pay usd_pct
      (bp) pay interest on A
      (M) pay principal of A up to A.balance - 90% of pool.par
      (k) pay R
"""
ONE_MONTH = collections(interest=[20], principal=[100], par=[900])


@pytest.mark.parametrize(
    "heading",
    [
        "paid under w (k)",
        "paid under w (M)",
        "paid under w (b)",
        "paid under w (bp)",
        "paid under w (k) / pool.par",
        "oc.ratio - 100%",
        "oc.ratio * 0.001%",
        "oc.ratio > 105%",
        "A.balance * 5%",
        "A.balance + $1k",
        "A.balance - $0.5m",
        "max(A.paid, $1)",
        "-A.paid",
        "[A, R].paid",
        "usd_pct.paid",
        "not oc.passes",
    ],
)
def test_a_runs_own_csv_ties_out_whatever_its_columns(cli, tmp_path, heading):
    deal, supplied, report = (tmp_path / name for name in ("w.deal", "collections.csv", "report.csv"))
    deal.write_text(small_deal(LABELLED, frequency="monthly").text)
    pd.DataFrame({"date": ["2026-02-15"], **ONE_MONTH}).to_csv(supplied, index=False)
    assert cli("run", deal, "--collections", supplied, f"--column={heading}", "-o", report)[0] == 0
    assert heading in report.read_text()
    result = tie_out(indenture.load(deal), report=report, collections=supplied)
    assert (result.breaks, result.complete) == ((), True)


@pytest.mark.parametrize(
    ("heading", "figure"),
    [("paid under w (k)", "20.00"), ("paid under w (M) ($000)", "0.09"), ("A.balance (k)", "0.81")],
)
def test_a_clauses_label_is_no_scale(heading, figure):
    # Of 120 collected, the fee takes 1, interest 9 and principal 90, which leaves 20.
    report = pd.DataFrame({"date": ["2026-02-15"], heading: [figure]})
    result = tie_out(small_deal(LABELLED, frequency="monthly"), report=report, collections=ONE_MONTH)
    assert (result.compared, result.breaks) == (1, ())


@pytest.mark.parametrize(("day", "warnings"), [("15/02/2026", 0), ("2026-02-15", 1)])
def test_a_files_setting_is_unused_only_if_no_file_uses_it(day, warnings):
    deal = small_deal(LABELLED + "    files:\n      date_order = day_first\n", frequency="monthly")
    supplied = pd.DataFrame({"date": ["2026-02-15"], **ONE_MONTH})
    result = tie_out(deal, report=pd.DataFrame({"date": [day], "R.paid": [20]}), collections=supplied)
    assert sum("`date_order` has no effect" in item.message for item in result.warnings) == warnings


@pytest.mark.parametrize("given", ["A-1.principal_paid=5%", "a-1.principal paid=5bp"])
def test_a_tolerance_for_money_cannot_be_a_percentage(carmax, given):
    status, _, err = carmax({}, "--tolerance", given)
    assert status == 2
    assert "is money, so its tolerance cannot be a percentage" in err
