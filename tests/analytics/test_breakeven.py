import json

import pytest
from support import small_deal

from indenture import InputError
from indenture.analytics import break_evens
from indenture.analytics.bisection import bisect_together
from indenture.api.model import Model

POOL = "par = $1,000\ncoupon = 0%\nterm = 2 years"
STACK = """
index SOFR
note Safe: $300 at 0 * SOFR
note A: $500 at 0%
note B: $150 at 0%
note Short: $100 at 0%
note Excess: residual
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  (a) if date >= maturity: pay principal of Safe through Short in order
  (b) if date >= maturity: pay Excess
scenario base:
  SOFR = 4%
  recovery = 40%
"""
MODEL = Model(small_deal(STACK, collateral=POOL, maturity="2028-01-15"), "numpy")


def cdr_for(loss):
    return 1 - (1 - loss / 0.6) ** 0.5


def test_break_evens_by_hand():
    found = break_evens(MODEL, step=0.05)
    for note, cushion in (("A", 0.2), ("B", 0.05)):
        assert found[note].outcome == "breaks"
        assert 0 < found[note].cdr - cdr_for(cushion) < 1.1e-7
        assert found[note].cumulative_loss == pytest.approx(cushion, abs=2e-7)
        assert found[note].cumulative_defaults == pytest.approx(cushion / 0.6, abs=3e-7)
        assert found[note].whole_again is None
    assert (found["Safe"].outcome, found["Safe"].cdr) == ("never_loses", None)
    assert (found["Short"].outcome, found["Short"].cdr) == ("loses_at_zero", 0)
    assert found["Excess"].outcome == "no_balance"
    assert not found.warnings
    assert found.to_frame().loc["A", "cdr"] == found["A"].cdr


def test_the_first_loss_is_found_where_more_defaults_would_rescue_the_note():
    """Equity takes the first year's recoveries until they breach a trigger. A loses from 10% to 12.4%,
    is then whole, and loses again from 13.8%, which is what bisection alone finds."""
    body = """
    note A: $846 at 0%
    note Equity: residual
    account cash: collects interest, principal, recoveries
    waterfall priority from cash:
      (a) if date < maturity and pool.defaults < $124: pay Equity
      (b) pay principal of A
      (c) pay Equity
    scenario base:
      recovery = 40%
    """
    model = Model(small_deal(body, collateral=POOL, maturity="2028-01-15"), "numpy")
    found = break_evens(model, step=0.01)["A"]
    assert found.cdr == pytest.approx(0.1, abs=2e-7)
    assert found.whole_again == 0.13
    paid = [model.deal.run(overrides={"cdr": cdr})["A.paid"].sum() for cdr in (0.099, 0.101, 0.13, 0.14)]
    assert [cash < 845.99 for cash in paid] == [False, True, False, True]


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (["defaults = gaussian_copula", "correlation = 30%", "recovery_volatility = 0.5"], "gaussian_copula"),
        (["SOFR.volatility = 1%"], "`SOFR`"),
        (["mdr = 1%"], "`mdr`"),
        (["sda = 100%"], "`sda`"),
        (["cumulative_loss = 5%", "loss_timing = 50%"], "`cumulative_loss`"),
        (["cdr = [1%, 9%]"], "flat `cdr`"),
        (["cdr = 3%"], "flat `cdr`"),
    ],
)
def test_what_is_set_aside_gets_a_warning(overrides, named):
    found = break_evens(MODEL, overrides=overrides, step=0.25)
    assert found["B"].cdr == pytest.approx(cdr_for(0.05), abs=2e-7)
    assert [named in item.message for item in found.warnings] == [True]


def test_a_bad_step_is_named():
    with pytest.raises(InputError, match=r"`step`.* not `0`"):
        break_evens(MODEL, step=0)


def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(type(MODEL.deal), "compile", lambda deal: Model(deal, "numpy"))
    (path := tmp_path / "stack.deal").write_text(MODEL.deal.text)
    status, out, _ = cli("breakeven", path, "--step", "25%")
    assert status == 0
    assert f"{cdr_for(0.2):.3%}           20.00%" in out
    assert "Safe: no loss at any CDR up to 100%" in out
    assert "Short: loses with no defaults at all" in out
    notes = json.loads(cli("breakeven", path, "--step", "25%", "--format", "json")[1])["notes"]
    assert notes["Safe"]["cdr"] is None


def test_bisecting_several_halvings_in_a_run_gives_what_plain_bisection_does():
    def fails(rate):
        # It is whole again for a while, so the order of the trials decides which edge is found.
        return 0.1 < rate < 0.3 or rate > 0.8123

    runs = []

    def run(rates):
        runs.append(rates)
        return {"A": [fails(rate) for rate in rates], "B": [rate > 0.05 for rate in rates]}

    narrowed = bisect_together({"A": (0.0, 1.0), "B": (0.0, 0.125)}, run, 2**-12)
    assert narrowed == {"A": (3327 / 4096, 3328 / 4096), "B": (204 / 4096, 205 / 4096)}
    assert len(runs) == 3
