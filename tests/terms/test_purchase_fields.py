"""What a scenario gives purchases, and what the user is told when a term about loans cannot use it."""

import pytest
from engines import ENGINES, compiled

import indenture
from indenture import InputError
from indenture.api.inspection import check_scenarios

TAPE = """obligor,par,coupon,maturity,rating,industry,Lien Type
Acme,400,8%,2027-01-15,B1,Retail,First Lien
Bolt,400,8%,2030-01-15,B3,Energy,Second Lien
"""
DEAL = """deal "Small":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2030-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "tape.csv"
import rating_factors
import diversity
column grade: rating, from "rating"
column lien: text, from "Lien Type":
  "First Lien": "first"
  "Second Lien": "second"
table advance by text:
  Retail: 80%
  Energy: 70%
account Income: collects interest
account Cash: collects principal, recoveries
note Equity: residual
test gate: CONDITION
waterfall earnings from Income:
  (A) if gate.passes: pay Equity
waterfall main from Cash:
  (A) if period == 1: reinvest
  (B) pay Equity
scenario stress extends base:
  recovery = 40%
scenario severe extends stress:
  recovery = 20%
scenario base:
  purchase_price = 100%
  purchase_spread = 5%
  purchase_term = 3 years
"""
FIRST_LIEN = 'sum(loan.par where loan.lien == "first")'
MIGRATION = ["defaults = migration", 'migration.matrix = "matrix.csv"', "correlation = 10%"]


@pytest.fixture
def load(tmp_path):
    """On the first date, Acme's $400 is repaid and reinvested. A payment depends on `condition`."""

    def load(condition, *settings):
        text = DEAL.replace("CONDITION", condition) + "".join(f"  {line}\n" for line in settings)
        (tmp_path / "tape.csv").write_text(TAPE)
        (tmp_path / "matrix.csv").write_text("from,B,Caa,D\nB,90%,8%,2%\nCaa,10%,70%,20%\n")
        (tmp_path / "main.deal").write_text(text)
        return indenture.load(tmp_path / "main.deal")

    return load


def errors(action, *arguments):
    with pytest.raises(InputError) as caught:
        action(*arguments)
    return caught.value.diagnostics


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("word", "par"), [("First Lien", 400), ("FIRST", 400), ("second lien", 0)])
def test_a_purchase_takes_the_tapes_word_or_its_meaning(engine, load, word, par):
    deal = load(f"{FIRST_LIEN} >= $0", f'purchase.lien = "{word}"')
    assert engine(deal, [FIRST_LIEN])[FIRST_LIEN][1] == pytest.approx(par)


def test_a_value_that_the_column_cannot_hold_is_refused(load):
    [problem] = errors(check_scenarios, load("pool.par >= $0", 'purchase.lien = "frist"'))
    assert "a purchase's `lien` cannot be `frist`" in problem.message
    assert problem.span.text.strip() == 'purchase.lien = "frist"'
    assert "`first`" in problem.help


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("industry", ["", "Mining"])
def test_an_error_about_a_purchase_is_at_its_setting(engine, load, industry):
    setting = f'purchase.industry = "{industry}"'
    deal = load("sum(loan.par * advance(loan.industry)) >= $0", setting)
    [problem] = errors(engine, deal, [])
    assert "a purchase" in problem.message
    assert problem.span.text.strip() == setting


@pytest.mark.parametrize("engine", ENGINES)
def test_a_purchase_with_no_rating_takes_the_average(engine, load):
    # B1 and B3 have factors of 2,220 and 3,490. The nearest to their mean is B2's, 2,720.
    warf = "weighted_average(moodys_factor(loan.rating))"
    deal = load(f"{warf} <= 9000")
    flows = engine(deal, [warf])
    assert flows[warf][1] == pytest.approx((2720 + 3490) / 2)
    for warnings in (flows.warnings, check_scenarios(deal)):
        [message] = [item.message for item in warnings if item.code == "purchase-credit"]
        assert message.endswith("rating, B2")


def test_each_missing_setting_is_one_error(load):
    deal = load(f"{FIRST_LIEN} + sum(loan.par * advance(loan.industry)) >= $0")
    problems = errors(check_scenarios, deal)
    assert [problem.message.split()[-1] for problem in problems] == ["`purchase.lien`", "`purchase.industry`"]
    assert {problem.span.text for problem in problems} == {"scenario base:"}


@pytest.mark.parametrize(
    ("field", "settings", "count"),
    [
        ("grade", MIGRATION, 1),
        ("grade", ["ccc_share = 0% for 1 year, then 10%"], 1),
        ("grade", ["ccc_share = 0%"], 0),
        ("rating", ["ccc_share = 10%"], 0),
    ],
)
def test_a_declared_rating_that_ignores_downgrades_is_warned_of(load, field, settings, count):
    condition = f"sum(loan.par where loan.{field} at or below Caa1) <= $50"
    deal = load(condition, f"purchase.{field} = B2", *settings)
    warnings = [item for item in check_scenarios(deal) if item.code == "static-rating"]
    assert [item.span.text for item in warnings] == [f"test gate: {condition}"] * count


def test_a_standard_term_that_cannot_compile_is_placed_in_the_deal(load):
    deal = load("diversity >= 1", 'purchase.industry = "Retail"')
    [problem] = errors(compiled, deal, [])
    assert problem.message.startswith("cannot compile `gate`, which reads `diversity`: ")
    assert problem.span.text == "test gate: diversity >= 1"
