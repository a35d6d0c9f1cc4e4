"""Generated tapes and terms, against a calculation in pandas that shares no code with indenture."""

import random

import numpy as np
import pandas as pd
import pytest
from fuzz.harness import kept

import indenture
from indenture.api.internals import assume, contract_of
from indenture.runtime.measurement import Measurement
from indenture.scenario.values import exact_arithmetic

MOODYS = ["Ba2", "Ba3", "B1", "B2", "B3", "Caa1", "Caa2", "Caa3", "Ca"]
S_AND_P = ["BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC"]
FACTORS = [1350, 1766, 2220, 2720, 3490, 4770, 6500, 8070, 10000]
DEAL = """
deal "Generated":
  closing = 2027-01-15
  first_payment = 2028-01-15
  maturity = 2036-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "unused.csv"
import rating_factors
import diversity
column grade: rating, blank means Ca
column lite: truth, blank means false
column leverage: number
table curve by number interpolated:
  0: 1
  4: 3
  10: 2
note A: $1m at 0%
account cash: collects interest, principal, recoveries
waterfall all from cash:
  (A) pay principal of A
scenario base:
  cdr = 10%
  cpr = 20%
  recovery = 40%
  recovery_lag = 2 years
"""

CONDITIONS = {
    "not loan.defaulted": lambda tape: ~tape.default,
    "loan.lite": lambda tape: tape.lite.eq("yes"),
    'loan.grade at or below "CCC+"': lambda tape: tape.step >= 5,
    "notch(loan.grade, 1) above B2": lambda tape: tape.step - 1 < 3,
    'loan.industry != "RETAIL"': lambda tape: tape.industry != "Retail",
    "loan.maturity > closing + 4 years": lambda tape: tape.maturity > "2031-01-15",
    "sum(loan.par by loan.obligor) > $6m": lambda tape: tape.groupby("obligor").par.transform("sum") > 6e6,
}
VALUES = {
    "moodys_factor(loan.grade)": lambda tape: np.take(FACTORS, tape.step),
    "curve(loan.leverage)": lambda tape: np.interp(tape.leverage, [0, 4, 10], [1, 3, 2]),
    "min(loan.price, 80%)": lambda tape: tape.price.clip(upper=80) / 100,
    "loan.life": lambda tape: (tape.maturity - pd.Timestamp("2027-01-15")).dt.days / 365,
    "notches(loan.grade, B3)": lambda tape: 4 - tape.step,
}


def make_tape(rng):
    rows = []
    for _ in range(rng.randint(1, 40)):
        obligor = rng.randint(0, 15)
        step = rng.randrange(len(MOODYS))
        rows.append(
            {
                "obligor": f"Obligor {obligor}",
                "industry": ["Retail", "Energy", "Media", "Banks"][obligor % 4],
                "par": rng.randint(1, 60) * 100_000,
                "coupon": "6%",
                "maturity": pd.Timestamp(rng.randint(2029, 2035), rng.randint(1, 12), 15),
                "price": rng.choice([55, 70, 70, 85, 99.5]),
                "default": rng.random() < 0.15,
                "grade": "" if step == 8 else rng.choice([MOODYS, S_AND_P])[step],
                "lite": rng.choice(["yes", "no", ""]),
                "leverage": rng.randint(0, 100) / 10,
                "step": step,
            }
        )
    return pd.DataFrame(rows)


def expected_terms(rng, tape):
    """Terms as deal text, each with its value."""
    first, second = rng.sample(sorted(CONDITIONS), 2)
    if rng.random() < 0.5:
        where, chosen = f"{first} and not {second}", CONDITIONS[first](tape) & ~CONDITIONS[second](tape)
    else:
        where, chosen = f"{first} or {second}", CONDITIONS[first](tape) | CONDITIONS[second](tape)
    value = rng.choice(sorted(VALUES))
    rows = tape.assign(value=VALUES[value](tape))[chosen]
    weighted = (rows.par * rows.value).sum()
    by = rng.choice(["obligor", "industry"])
    groups = rows.groupby(by).par.sum().sort_values(ascending=False)
    grouped = f"sum(loan.par where {where} by loan.{by})"

    amount = rng.randint(0, 20) * 1e6
    at_price = rows.groupby("price").par.transform("sum")
    cheaper = pd.Series([rows.par[rows.price < price].sum() for price in rows.price], rows.index, float)
    taken = rows.par * ((amount - cheaper) / at_price).clip(0, 1)
    return {
        f"count({where})": len(rows),
        f"sum(loan.par * {value} where {where})": weighted,
        f"weighted_average({value} where {where})": weighted / rows.par.sum() if len(rows) else 0,
        f"mean({value} where {where})": rows.value.mean() if len(rows) else 0,
        f"nth_largest(2, loan.par where {where})": rows.par.nlargest(2).iloc[1] if len(rows) > 1 else 0,
        f"largest({grouped})": groups.iloc[0] if len(groups) else 0,
        f"nth_largest(3, {grouped})": groups.iloc[2] if len(groups) > 2 else 0,
        f"count({grouped} > $3m)": (groups > 3e6).sum(),
        f"sum(min({grouped}, $4m))": groups.clip(upper=4e6).sum(),
        f"sum(lowest(${amount:.0f}, loan.price where {where}) * {value})": (taken * rows.value).sum(),
    }


def diversity(tape):
    par = tape[~tape.default].groupby(["industry", "obligor"]).par.sum()
    units = (par / par.mean()).clip(upper=1).groupby("industry").sum()
    rounded = np.floor(units * 10 + 0.5 + 1e-9) / 10
    return np.interp(rounded, [0, 1, 3, 6, 10, 20], [0, 1, 2, 3, 4, 5]).round(4).sum()


@pytest.mark.parametrize("seed", range(12))
@exact_arithmetic
def test_terms_on_the_tape(seed):
    rng = random.Random(seed)
    tape = make_tape(rng)
    deal = indenture.parse(DEAL, tape=tape)
    measurement = Measurement(assume(deal, None))
    expected = {"diversity": diversity(tape)}
    for _ in range(4):
        expected |= expected_terms(rng, tape)
    for text, value in expected.items():
        assert float(measurement.read(contract_of(deal).expression(text))) == pytest.approx(value), text


@pytest.mark.parametrize("model", ["decimal", "arrays"])
def test_terms_as_the_pool_runs_off(model):
    tape = make_tape(random.Random(5))
    columns = [
        "weighted_average(moodys_factor(loan.grade) where not loan.defaulted)",
        "largest(sum(loan.par where not loan.defaulted by loan.obligor))",
        "sum(loan.par where loan.defaulted and loan.lite)",
    ]
    flows = indenture.parse(DEAL, tape=tape).run(columns=columns, overrides=[f"projection.model = {model}"])
    par = tape.par * ~tape.default
    defaults = [tape.par * tape.default]
    for position in range(6):
        defaults.append(par * 0.1)
        par = par * 0.9 * 0.8 * (tape.maturity > f"{2028 + position}-01-15")
        in_default = defaults[-1] + defaults[-2]
        expected = [
            np.average(np.take(FACTORS, tape.step), weights=par),
            par.groupby(tape.obligor).sum().max(),
            in_default[tape.lite == "yes"].sum(),
        ]
        assert [flows[column][position] for column in columns] == pytest.approx(expected)


def test_the_generator_makes_terms_that_can_be_worked_out():
    trials = [trial for trial in map(kept, range(24)) if trial.contract.on_request]
    assert len(trials) >= 3
    for trial in trials:
        contract = trial.contract
        names = sorted(key for key in contract.on_request if not contract.level(contract.names[key].name))
        flows = trial.case.run(columns=[*names, "sum(loan.par where performing)"])
        assert flows["sum(loan.par where performing)"][0] == pytest.approx(flows["pool.par"][0], abs=0.01)
