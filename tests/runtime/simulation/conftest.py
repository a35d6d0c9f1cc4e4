"""One tiny deal whose notes are plain tranches of the pool's loss over two years."""

import pandas as pd
import pytest

import indenture

# Nothing pays interest and all cash waits for maturity. So Equity bears the loss from 0 to 5%, Junior to
# 15%, Senior to 30%, and Top the rest. Every collateral gives the same kernel.
DEAL = """
deal "Tranches":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2028-01-15
  frequency = annual
  day_count = 30/360

collateral:
{collateral}

index SOFR

note Top: $700 at 0%
note Senior: $150 at 0%
note Junior: $100 at 0%
note Equity: $50, residual

account cash: collects interest, principal, recoveries

test par_kept: pool.par + pool.principal >= $855

waterfall priority from cash:
  (a) if date >= maturity: pay principal of Top through Junior in order
  (b) if date >= maturity: pay Equity

scenario base:
  SOFR = 4%
  cdr = 5%
  recovery = 40%

scenario copula extends base:
  defaults = gaussian_copula
  correlation = 30%
"""


@pytest.fixture(scope="session")
def tranched():
    """Compile the deal on equal loans, on a granular line, or on a tape given by its columns."""
    known = {}

    def build(loans=None, *, terms="", **tape):
        lines = ['tape = "pool.csv"'] if tape else ["par = $1,000", "coupon = 0%"]
        lines += ["term = 2 years", *[f"loans = {loans}"] * bool(loans), terms]
        text = DEAL.format(collateral="\n".join(f"  {line}" for line in lines))
        if tape:
            return indenture.parse(text, tape=pd.DataFrame(tape).assign(coupon="0%")).compile()
        if text not in known:
            known[text] = indenture.parse(text).compile()
        return known[text]

    return build
