"""Tests on a tape as it stands, and trades. The worked figures were computed apart from the project."""

import json

import pandas
import pytest
from support import DEALS, small_deal

import indenture
from indenture.analytics import check_compliance, check_trade

DEAL = DEALS / "compliance.deal"
TRADE = DEALS / "compliance_trade.csv"
HEADINGS, SALE, PURCHASE = TRADE.read_text().splitlines()
CAA_LOSS = "sum(loan.par * (1 - loan.price) where caa)"
OTHER_HAIRCUTS = "sum(loan.par * carrying_value) + principal_cash"

# Each expression before and after the trade.
WORKED = {
    "concentration_base": (98000000.0, 97333333.333333),
    "warf": (3356.416667, 3231.846154),
    "100 * warr": (46.25, 46.258741),
    "wal": (4.491267, 4.666194),
    "weighted_average(moodys_factor(obligor_rating) where performing)": (3252.145833, 3126.846154),
    "100 * sum(loan.par * loan.spread where paying and loan.floating) / floating_par": (3.616477, 3.531489),
    "100 * was": (3.690341, 3.605916),
    "100 * wac": (7.5, 7.5),
    "100 * excess_coupon": (0.045455, 0.045802),
    "average_obligor_par": (9600000.0, 9533333.333333),
    "diversity": (6.45, 6.5),
    "matrix_warf": (3055.0, 3055.0),
    "recovery_modifier": (211.25, 211.818182),
    "maximum_warf": (3266.25, 3266.818182),
    "caa_excess": (7650000.0, 1700000.0),
    "adjusted_par": (91470000.0, 91067333.333333),
    f"{OTHER_HAIRCUTS} - sum(in_excess * (1 - loan.price))": (89387000.0, 90557333.333333),
    f"{OTHER_HAIRCUTS} - caa_excess / caa_par * {CAA_LOSS}": (90085000.0, 90678222.222222),
    "spwarf": (3004.895625, 2893.764825),
    "drd": (905.491068, 761.783585),
    "odm": (8.28777, 8.228974),
    "idm": (4.439306, 4.525116),
    "rdm": (1.492228, 1.496013),
    "sdr": (0.638628, 0.641319),
    "sp_warr": (0.423021, 0.428147),
    "bdr": (0.704887, 0.706904),
    "monitor_par": (99520000.0, 98853333.333333),
    "adjusted_bdr": (0.699928, 0.694819),
    "moodys_pd": (0.244568, 0.239678),
}
PERCENTAGES = {
    "largest_obligor": (16.326531, 16.438356),
    "third_obligor": (14.285714, 14.383562),
    "largest_industry": (29.591837, 29.794521),
    "fixed_limit": (8.163265, 8.219178),
    "cov_lite_limit": (43.877551, 38.013699),
    "first_lien_limit": (88.77551, 88.69863),
    "caa_limit": (15.306122, 9.246575),
    "caa_facility_limit": (11.22449, 5.136986),
    "ccc_limit": (11.22449, 5.136986),
    "oc": (107.611765, 107.138039),
}
INDUSTRIES = ("Chemicals", "Healthcare", "Retail", "Software", "Telecoms", "Packaging")
BY_INDUSTRY = {
    "industry_units": ([1.520833, 2, 1.145833, 2, 1.25], [1.524476, 2, 0.524476, 2, 1.258741, 0.559441]),
    "industry_score": ([1.25, 1.5, 1.05, 1.5, 1.15], [1.25, 1.5, 0.5, 1.5, 1.15, 0.6]),
}


@pytest.fixture(scope="module")
def deal():
    return indenture.load(DEAL)


def written(folder, *lines, name="trade.csv"):
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def test_the_worked_trade_gives_every_figure(cli):
    terms = [f"--term={term}" for term in (*WORKED, *BY_INDUSTRY)]
    status, out, errors = cli("compliance", DEAL, "--trade", TRADE, "--format", "json", *terms)
    assert (status, errors) == (0, "")
    data = json.loads(out)
    for position, side in enumerate((data["before"], data["after"])):
        for term, figures in WORKED.items():
            assert side["terms"][term] == pytest.approx(figures[position], abs=6e-7), term
        for test, figures in PERCENTAGES.items():
            assert 100 * side["tests"][test]["value"] == pytest.approx(figures[position], abs=6e-7), test
        for term, figures in BY_INDUSTRY.items():
            values = {member["name"]: member["value"] for member in side["makeup"][term][0]["members"]}
            assert values == pytest.approx(dict(zip(INDUSTRIES, figures[position], strict=False)), abs=6e-7)
    others = {name: outcome for name, outcome in data["outcomes"].items() if outcome != "passes"}
    assert others == {"first_lien_limit": "breached", "caa_limit": "fails but no worse"}


def test_results_cushions_and_exit_status(cli):
    status, out, _ = cli("compliance", DEAL, "--format", "json")
    tests = json.loads(out)["tests"]
    assert status == 0
    assert (tests["warf_test"]["result"], tests["warf_test"]["limit"]) == ("fails", 3266.25)
    assert tests["warf_test"]["cushion"] == pytest.approx(3266.25 - 3356.416667)
    assert (tests["oc"]["result"], tests["oc"]["cushion"]) == ("passes", pytest.approx(91.47 / 85 - 1.05))
    status, out, _ = cli("compliance", DEAL, "--strict")
    assert (status, out.splitlines()[1]) == (1, "16 tests: 11 pass, 5 fail.")


def test_another_tape_date_and_balances(tmp_path):
    tape = pandas.read_csv(DEALS / "compliance_pool.csv").iloc[[0, 5]]
    deal = indenture.load(DEAL, tape=tape)
    settings = ["A.balance = $20m", "principal_account.balance = -$3m"]
    result = check_compliance(deal, date="2029-01-15", overrides=settings, terms="warf")
    assert result.terms["wal"] == pytest.approx((12 * 2 + 16 * 1) / 28)
    assert result.tests["oc"].value == pytest.approx(25 / 20)
    parts = {member.loans: member.contribution for member in result.makeup["warf"][0].members}
    assert parts == pytest.approx({("L01",): 2220 * 12 / 28, ("L06",): 1766 * 16 / 28})
    assert [(bucket.name, bucket.par) for bucket in result.pool["rating"]] == [("Ba3", 16e6), ("B1", 12e6)]


def test_what_a_tape_cannot_show_is_not_measured():
    deal = small_deal("""
        note A: $800 at 5%
        note B: $0 at 5%
        account cash: collects interest, principal
        input arrears: ratio
        define net = pool.interest - $1
        test oc: pool.par / A.balance >= 120%
        test ic: net / A.interest_due >= 120%
        test due: pool.par / A.interest_due >= 120%
        test worth: pool.market_value / A.balance >= 100%
        test late: arrears <= 5%
        test losses: cumulative(pool.par) <= $1
        test later: pool.par / A.balance >= 200%, when period >= 2
        test empty: pool.par / B.balance >= 200%
        waterfall w from cash:
          (a) pay interest on A
    """)
    result = check_compliance(deal, terms=["oc"])
    assert {name: test.result for name, test in result.tests.items()} == {
        "oc": "passes",
        **dict.fromkeys(("ic", "due", "worth", "late", "losses"), "not measured"),
        **dict.fromkeys(("later", "empty"), "does not apply"),
    }
    assert (result.tests["oc"].value, result.tests["ic"].value, result.terms) == (1.25, None, {"net": None})
    assert "pool.interest" in result.tests["ic"].reason
    assert result.makeup["oc"][0].total == 1000


def test_a_stated_state_measures_as_its_run_left_it():
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    flows = deal.run("recession", columns=["pool.pending_recoveries"])
    assert flows["pool.pending_recoveries"][7] > 1e6
    result = check_compliance(deal, "recession", overrides=flows.state_on(flows.dates[7]))
    assert result.date == flows.dates[7]
    assert result.tests["oc_e"].value == pytest.approx(flows["oc_e.ratio"][7])


def test_cash_flows_are_those_of_the_tape_edited_by_hand(deal, tmp_path):
    trade = written(tmp_path, HEADINGS, SALE.replace("all", "2000000"), PURCHASE.replace("5280000", "990000"))
    tape = (DEALS / "compliance_pool.csv").read_text().replace("US,6000000", "US,4000000")
    tape += "L13,Larch,Packaging,US,1000000,Floating,3.5,,,2033-07-15,B2,,B2,first,B,50,99,99,performing,no"
    edited = indenture.load(DEAL, tape=written(tmp_path, tape, name="tape.csv"))
    after = edited.run(overrides=["principal_account.balance = $2,770,000"])
    before = deal.run()
    for note, effect in check_trade(deal, trade).cash_flows.items():
        assert list(effect.before.paid.values()) == pytest.approx(before[f"{note}.paid"])
        assert list(effect.after.paid.values()) == pytest.approx(after[f"{note}.paid"])
        assert effect.after.total_paid != pytest.approx(effect.before.total_paid)


def test_a_defaulted_loan_is_not_counted_as_both_sold_and_awaited(deal, tmp_path):
    trade = written(tmp_path, "side,id,par,price", "sell,L12,all,40")
    assert check_trade(deal, trade).after.terms["adjusted_par"] == pytest.approx(91.47e6 - 1.52e6 + 1.6e6)
    with pytest.raises(indenture.InputError, match="only as totals"):
        check_trade(deal, trade, overrides=["pool.pending_recoveries = $2m"])


def two_loans(folder, tape="obligor,par,coupon,maturity\nX,600,10%,2028-01-15\nY,400,5%,2029-01-15"):
    path = written(folder, tape, name="tape.csv")
    body = """
        note A: 80% of pool.original_par at 0%
        note Sub: $200, residual
        account interest_cash: collects interest
        account principal_cash: collects principal
        define x_par = sum(loan.par where loan.obligor == "X")
        define coupon = weighted_average(loan.coupon)
        test oc: (pool.par + principal_cash.balance) / A.balance >= 100%
        waterfall first from interest_cash:
          (a) pay Sub
        waterfall second from principal_cash:
          (a) pay principal of A
          (b) pay Sub
    """
    return small_deal(body, collateral=f'tape = "{path.as_posix()}"')


def test_negative_cash_is_made_good_from_the_next_principal(tmp_path):
    trade = written(tmp_path, "side,obligor,par,price,coupon,maturity", "buy,Z,100,90,8%,2030-01-15")
    check = check_trade(two_loans(tmp_path), trade)
    assert check.after.principal_cash == -90
    assert check.after.tests["oc"].value == pytest.approx(1010 / 800)
    assert list(check.cash_flows["A"].after.paid.values()) == [0, 510, 290, 0]
    assert list(check.cash_flows["Sub"].after.paid.values()) == [88, 88, 28 + 110, 108]
    assert any("negative" in note for note in check.notes)


@pytest.mark.parametrize("stated", [[], ["pool.loan_par = [$300, $200]"]])
def test_a_trade_in_mid_life_leaves_the_other_loans_alone(tmp_path, stated):
    rows = ["side,obligor,par,price,coupon,maturity", "sell,x,100,100,,", "buy,Z,50,100,8%,2030-01-15"]
    state = ["start = 2027-01-15", "pool.par = $500", "A.balance = $400", *stated]
    check = check_trade(two_loans(tmp_path), written(tmp_path, *rows), overrides=state)
    assert (check.before.terms["x_par"], check.after.terms["x_par"]) == pytest.approx((300, 200))
    assert list(check.cash_flows["A"].after.paid.values()) == pytest.approx([250, 150, 0])
    assert check.cash_flows["Sub"].after.total_paid == pytest.approx(34 + (14 + 50) + 54)


def test_a_purchase_takes_the_units_and_headings_of_the_tape(tmp_path):
    deal = two_loans(
        tmp_path, "Issuer,Par (USD 000s),Coupon,Maturity\nX,0.6,10,2028-01-15\nY,0.4,5,2029-01-15"
    )
    trade = pandas.DataFrame(
        {
            "Side": ["Buy"],
            "Issuer": ["Z"],
            "Par": [1000],
            "Price": [100],
            "Coupon": [0.2],
            "Maturity": ["2030-01-15"],
        }
    )
    assert check_trade(deal, trade).after.terms["coupon"] == pytest.approx((60 + 20 + 2) / 2000)


@pytest.mark.parametrize(
    ("lines", "message", "place"),
    [
        (["side,id,par,price", "sell,L08,6000001,88"], "only 6,000,000.00 is held", "2:10"),
        (["side,id,par,price", "sell,L08,4000000,88", "sell,L08,4000000,88"], "only 2,000,000.00", "3:10"),
        (["side,id,proceeds,price", "sell,L08,6000000,88"], "sells 6,818,181.82", "2:10"),
        (["side,id,par,price", "sell,L80,all,88"], "the tape has no loan `L80`", "2:6"),
        (["side,obligor,par,price", "sell,Gorze,all,88"], "did you mean `Gorse`", "2:6"),
        (["side,obligor,par,price", "sell,Alder,1000,88"], "`L01` or `L02`", "2:6"),
        (["side,id,obligor,par,price", "sell,L08,Elm,all,88"], "is a loan to `Gorse`", "2:10"),
        (["id,par,price", "L08,all,88"], "no column `side`", "1"),
        (["side,id,par", "sell,L08,all"], "no column `price`", "1"),
        (["side,id,par,price", "sell,L08,all,"], "has no price", "2"),
        (["side,id,par,price", "hold,L08,all,88"], "is not a side", "2:1"),
        (["side,id,par,price", "sell,L08,-5,88"], "must be above zero", "2:10"),
        (["side,id,par,proceeds,price", "sell,L08,1000,990,88"], "par times price is 880.00", "2:15"),
        ([HEADINGS.removesuffix(",cov_lite"), PURCHASE.removesuffix(",no")], "no column `cov_lite`", "1"),
        ([HEADINGS, PURCHASE.replace("first", "third")], "`third` in `lien`", "2"),
        ([HEADINGS, PURCHASE.replace("2033", "2026")], "cannot be bought on 2027-01-15", "2"),
    ],
)
def test_a_bad_trade_gets_a_located_message(deal, tmp_path, lines, message, place):
    with pytest.raises(indenture.InputError) as refusal:
        check_trade(deal, written(tmp_path, *lines))
    assert message in str(refusal.value)
    assert f"trade.csv:{place}" in str(refusal.value)
