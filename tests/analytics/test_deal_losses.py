import json
import subprocess
import sys
from itertools import pairwise

import pandas as pd
import pytest
from scipy import stats
from support import DEALS, small_deal

import indenture
from indenture import InputError
from indenture.analytics import OneFactor, TapeLosses, Tranche, Vasicek, attachment_points

TEXTBOOK = DEALS / "textbook_clo.deal"
BODY = """
note A: $700 at 5%
note B-1: $100 at 6%
note B-2: $50 at 6%
note Equity: $150, residual
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  (a) pay interest on A through B-2 in order
  (b) pay principal of A
  (c) pay principal of B-1, B-2 pro rata
  (d) pay Equity
scenario base:
  defaults = gaussian_copula
  correlation = 25%
  cdr = 4%
  recovery = 40%
"""
LINE = "par = $1,000\ncoupon = 8%\nterm = 4 years"
JUNIOR = Tranche(0.05, 0.2)


def taped(**columns):
    text = small_deal(BODY, collateral=LINE).text.replace("par = $1,000\n  coupon = 8%", 'tape = "pool.csv"')
    return indenture.parse(text, tape=pd.DataFrame(columns).assign(coupon="8%"))


def assert_same(found, expected):
    assert found.mean == pytest.approx(expected.mean, rel=1e-12)
    assert found.expected_loss(JUNIOR) == pytest.approx(expected.expected_loss(JUNIOR), rel=1e-9)


def test_the_textbook_attachment_points():
    edges = [1, 0.3, 0.22, 0.16, 0.1, 0.05, 0]
    found = attachment_points(indenture.load(TEXTBOOK))
    assert list(found.values()) == [Tranche(low, high) for high, low in pairwise(edges)]


def test_notes_that_are_repaid_pro_rata_share_a_tranche():
    found = attachment_points(small_deal(BODY))
    assert found["B-1"] == found["B-2"] == Tranche(0.15, 0.3)
    in_order = attachment_points(small_deal(BODY.replace("B-2 pro rata", "B-2 in order")))
    assert (in_order["B-1"], in_order["B-2"]) == (Tranche(0.2, 0.3), Tranche(0.15, 0.2))


def test_attachment_points_follow_stated_balances():
    found = attachment_points(small_deal(BODY), overrides={"pool.par": 500, "A.balance": 400})
    assert found == {"A": Tranche(0.2, 1), "B-1": Tranche(0, 0.2), "B-2": Tranche(0, 0.2)}


def test_rows_merge_by_obligor_and_take_pd_else_rating_else_cdr():
    deal = taped(
        obligor=["Acme", "Bolt", "ACME", "Cog"],
        par=[100, 300, 200, 400],
        pd=["2%", "", "3%", ""],
        rating=["Aaa", "B2", "Aaa", ""],
    )
    pds = [1 - 0.97**3, 1 - (1 - 0.272) ** 0.3, 1 - 0.96**3]
    assert_same(TapeLosses(deal).by(3), OneFactor([300, 300, 400], pds, 0.4, 0.25))
    flat = TapeLosses(deal, overrides={"default_rates": "scenario"})
    assert_same(flat.by(3), OneFactor([300, 300, 400], pds[2], 0.4, 0.25))


def test_a_loan_is_at_risk_until_the_date_on_which_it_repays():
    tape = TapeLosses(taped(par=[400, 600], maturity=["2027-06-01", "2029-01-15"]))
    assert tape.years == 3
    assert_same(tape.by(9), OneFactor([400, 600], [1 - 0.96**2, 1 - 0.96**3], 0.4, 0.25))


def test_a_line_is_its_equal_loans_or_else_granular():
    counted = TapeLosses(small_deal(BODY, collateral=f"{LINE}\nloans = 20"), overrides=["cdr = [2%, 10%]"])
    assert_same(counted.by(1.5), OneFactor([1] * 20, 1 - 0.98 * 0.9**0.5, 0.4, 0.25))
    assert not counted.warnings
    granular = TapeLosses(small_deal(BODY, collateral=LINE), overrides={"mdr": 0.01})
    assert_same(granular.by(2), Vasicek(1 - 0.99**24, 0.4, 0.25))


def test_what_is_left_out_is_named():
    overrides = {"industry_correlation": 0.1, "cpr": 0.2, "recovery_volatility": 0.3}
    tape = TapeLosses(small_deal(BODY, collateral=f"{LINE}\namortisation = level_pay"), overrides=overrides)
    (found,) = tape.warnings
    assert all(f"`{name}`" in found.message for name in (*overrides, "amortisation"))


def test_defaults_that_give_no_probability_are_refused():
    with pytest.raises(InputError, match="`sda` gives a loan no default probability"):
        TapeLosses(small_deal(BODY, collateral=LINE), overrides={"defaults": "constant", "sda": 1})


def tranches(cli, words):
    status, out, err = cli("loss", *words.split(), "--format", "json")
    assert status == 0, err
    return json.loads(out)["tranches"]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("beta --a 2 --b 50 --tranche 5%:10%", 0.114027),
        ("binomial --loans 100 --pd 5% --recovery 40% --tranche 5%:1", 0.052864 / 95),
        ("normal --loans 100 --pd 5% --recovery 40% --tranche 5%:1", 0.035824 / 95),
        ("one-factor --loans 100 --pd 5% --recovery 40% --correlation 0 --tranche 5%:1", 0.052864 / 95),
        ("one-factor --par 1,3 --pd 10%,20% --recovery 0 --correlation 0 --tranche 75%:1", 0.02),
        ("vasicek --pd 5% --recovery 40% --correlation 30% --tranche 0:1", 0.03),
    ],
)
def test_the_command_takes_each_distribution(cli, words, expected):
    (found,) = tranches(cli, f"--distribution {words}").values()
    assert found["expected_loss"] == pytest.approx(expected, rel=2e-5)


def test_the_command_takes_tranches_and_loans_from_a_deal(cli, scratch):
    found = tranches(cli, "deals/textbook_clo.deal --distribution beta --a 2 --b 50 --paths 20000")
    assert found["A"]["expected_loss"] == pytest.approx(5.87960e-9, rel=1e-5)
    assert found["E"]["probability_of_loss"] == pytest.approx(0.269307, rel=1e-5)
    assert abs(found["E"]["simulated"]["mean"] - 0.114027) < 4 * found["E"]["simulated"]["se"]
    own = tranches(cli, "deals/one_year.deal --correlation 0 --recovery 50% --tranche 2%:1")
    assert own["2%:1"]["probability_of_loss"] == pytest.approx(stats.binom.sf(4, 100, 0.05))


def test_the_command_gives_fair_spreads(cli):
    """Hull and White's 100 names, with a hazard of 1%."""
    words = "--distribution one-factor --loans 100 --pd 0.048770575 --recovery 40% --correlation 30%"
    found = tranches(cli, f"{words} --tranche 3%:6% --years 5 --spreads 5%")
    assert found["3%:6%"]["fair_spread"] == pytest.approx(0.047412, abs=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give a deal or a `--distribution`"),
        ("--distribution beta --a 2 --b 50 --tranche 10%:5%", "in `10%:5%`, `detach` must be above"),
        ("--distribution beta --a 2 --b 50 --tranche 5:10", "not `5`"),
        ("--distribution beta --a 2", "needs `--b`"),
        ("--distribution beta --a 2 --b 50 --pd 5%", "does not take `--pd`"),
        ("--distribution beta --a 2 --b 50 --spreads 5%", "fair spreads need"),
        ("--distribution beta --a 2 --b 50 --level 99", "not `99`"),
        ("--distribution vasicek --pd 5% --recovery 40% --correlation 1.2", "not `1.2`"),
        (
            "--distribution vasicek --pd 5% --recovery 40% --correlation 0 --years 5",
            "`--years` has no effect",
        ),
        ("--distribution one-factor --par 1,000,000 --pd 5% --recovery 0 --correlation 0", "thousands"),
        ("deals/one_year.deal --pd 5%", "`--pd` cannot go with"),
        ("deals/one_year.deal --years 0", "not `0`"),
        ("deals/one_year.deal --correlation 100%", "it is 100%"),
    ],
)
def test_the_command_names_bad_values(cli, scratch, words, message):
    status, _, err = cli("loss", *words.split())
    assert status == 2
    assert message in err


def test_losses_and_single_prices_need_no_numba():
    code = (
        "import sys; from indenture.cli import main; "
        "sys.exit(main(['loss', sys.argv[1]]) or main(['price', sys.argv[1]]) or 'numba' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, DEALS / "one_year.deal"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Mezzanine" in done.stdout
