"""The gradient of the life and IRR of a note that only some paths issue."""

import numpy as np
import pytest
from runtime.gradient.differences import direct
from support import small_deal

BODY = """
input market: ratio
param strike = 0.5
param price = 98%
note Late: $0 at 5%
note Sub: $100, residual
account cash: opens with $10,000
waterfall W from cash:
  (a) pay interest on Late
  (b) if period == 1 and market < strike: issue $400 in Late at price
  (c) if period == 2 and market < 0.75 * strike: issue $200 in Late at price
  (d) if date >= maturity: pay principal of Late
scenario base:
  market = 0
"""
MODEL = direct(small_deal(BODY, collateral="par = $1,000\ncoupon = 0%\nmaturity = 2030-01-15"))
PATHS = 4096
EVEN = (np.arange(PATHS) + 0.5) / PATHS


def by_path(first, second):
    return {"market": np.column_stack([first, second, EVEN, EVEN])}


def test_the_slope_counts_paths_that_begin_to_issue():
    """With s as the strike, a share s issues on the first date, and others, 0.75 s, on the second."""
    market = by_path(EVEN, 1 - EVEN)
    sharp, gradient = (MODEL.gradient("Late.wal", by_path=market, tau=tau) for tau in (1e-6, 0.01))
    assert sharp.value == pytest.approx((1096 + 0.75 * 731) / 365 / 1.75, rel=1e-6)
    assert gradient.gradient["strike"] == pytest.approx(0, abs=0.02)

    # Now paths issue on the second date only if they are among the last quarter, whatever the strike.
    market = by_path(EVEN, np.where(EVEN > 0.75, 0.0, 1.0))
    sharp, gradient = (MODEL.gradient("Late.wal", by_path=market, tau=tau) for tau in (1e-6, 0.01))
    assert sharp.value == pytest.approx((0.5 * 1096 + 0.25 * 731) / 365 / 0.75, rel=1e-6)
    assert gradient.gradient["strike"] == pytest.approx(0.25 / 0.75**2, rel=0.02)


def test_an_irr_has_the_value_and_slope_of_a_simulation():
    market = by_path(EVEN, 1 - EVEN)
    low, high = (
        MODEL.simulate(by_path=market, overrides={"price": price})["Late.mean_irr"].mean
        for price in (0.9799, 0.9801)
    )
    gradient = MODEL.gradient("Late.mean_irr", by_path=market, tau=1e-6)
    assert gradient.value == pytest.approx((low + high) / 2, rel=1e-5)
    assert gradient.gradient["price"] == pytest.approx((high - low) / 0.0002, rel=1e-3)


def test_a_note_that_no_path_issues_is_warned_of():
    gradient = MODEL.gradient("Late.wal", overrides={"market": 0.55})
    assert gradient.value == 0
    assert any("issued on no path" in item.message for item in gradient.warnings)
