"""Haircuts that a clause reads, on the compiled engine against the interpreter."""

from functools import cache

import numpy as np
import pytest
from engines import compiled, reference

import indenture
from indenture import InputError
from indenture.api.model import Model

TAPE = """obligor,par,spread,maturity,rating,price,purchase_price,default,lien
Ash,200,4%,2029-01-15,B1,99%,99%,no,first
Ash,100,6%,2032-07-15,B1,90%,70%,no,second
Bay,150,4%,2030-01-15,Caa1,80%,99%,no,first
Box,120,5%,2028-07-15,Caa2,60%,55%,no,second
Elm,130,5%,2030-07-15,Caa1,80%,75%,no,first
Fig,300,3%,2029-07-15,B2,98%,99%,no,first
Yew,50,5%,2029-01-15,Ca,30%,99%,yes,second
"""
DEAL = """
deal "Haircuts":
  closing = 2026-01-15
  first_payment = 2026-07-15
  maturity = 2031-01-15
  frequency = semiannual
  day_count = 30/360
collateral:
  tape = "tape.csv"
index SOFR
column lien: text
column haircut: ratio, from "price"
param cap = 70%
param bucket = 10%
table lien_recovery by text:
  first: 45%
  second: 20%
note A: $800 at SOFR + 1%
note E: $200, residual
account interest: collects interest
account principal: collects principal, recoveries
define performing = not loan.defaulted
define caa = performing and loan.rating at or below Caa1
define excess = sum(loan.par where caa) - bucket of (pool.par + principal.balance)
define taken = lowest(excess, loan.price where caa)
define value = min(
    if loan.defaulted then lien_recovery(loan.lien) * cap / 70% else 100%,
    if loan.purchase_price < 80% then loan.purchase_price else 100%,
    if loan.maturity > maturity then cap else 100%)
define carried = sum(taken * min(loan.price, value) + (loan.par - taken) * value)
define marked = sum(loan.par * loan.price * (if loan.purchased then loan.haircut else 1) where performing)
define life = weighted_average(loan.life where performing)
test oc: (opening(carried) + principal.balance - opening(principal.balance)) / A.balance >= 100%
test market: marked / A.balance >= 113%
fee manager: 0.1% of (carried + marked) per payment
waterfall first from interest:
  (A) pay manager, interest on A in order
  (B) cure oc by pay principal of A
  (C) if period < 5: cure market by reinvest
  (D) pay E
waterfall second from principal:
  (A) if period < 7 and life < 4: reinvest
  (B) if date >= maturity: sell pool
  (C) pay principal of A
  (D) pay E
scenario base:
  SOFR = 4%
  cdr = 6%
  cpr = 20%
  recovery = 40%
  recovery_lag = 1 year
  purchase_price = 97% for 1 year, then 72% for 2 years, then 91%
  purchase_spread = 4%
  purchase_term = 3 years
  purchase.rating = Caa1
  purchase.lien = "second"
  purchase.haircut = 95%
"""
COLUMNS = ["opening(carried)", "previous(carried)", "opening(marked)"]
CASES = {
    "constant": [],
    "prices by date": ["purchase.rating = B2", "ccc_share = 0% for 1 year, then 30%", "market_price = 95%"],
    "ccc price": ["ccc_share = 10%", "ccc_price = 65% for 2 years, then 50%", "defaulted_price = 25%"],
    "loss curve": ["cumulative_loss = 10%", "loss_timing = 25% for 4 years, then 0%"],
    "advances": ["advances = true"],
    "no lag": ["recovery_lag = 0 months"],
    "merged": ["projection.model = arrays"],
    "mid-life": [
        "start = 2027-07-15",
        "pool.par = $700",
        "A.balance = $600",
        "pool.pending_recoveries = $30",
    ],
    "copula": ["defaults = gaussian_copula", "correlation = 30%"],
}


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("haircuts")
    (folder / "tape.csv").write_text(TAPE)
    return cache(lambda text=DEAL: indenture.parse(text, folder=folder))


def assert_agree(deal, columns, **options):
    exact = reference(deal, columns, **options)
    fast = compiled(deal, columns, **options)
    for name in exact.columns:
        assert np.allclose(fast[name], exact[name], atol=1e-7, rtol=1e-9, equal_nan=True), name
    assert {item.code for item in fast.warnings} == {item.code for item in exact.warnings}
    return exact


@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree(parse, case):
    for path in range(3 if case == "copula" else 1):
        flows = assert_agree(parse(), COLUMNS, overrides=CASES[case], seed=1, path=path)
        assert flows["pool.purchases"].any()


def test_supplied_collections_scale_the_tape(parse):
    rows = {"interest": [40, 40], "principal": [100, 100], "recoveries": [0, 0], "par": [900, 800]}
    supplied = {"date": ["2026-07-15", "2027-01-15"], **rows, "defaulted_par": [25, 155]}
    supplied |= {"defaults": [0, 130], "market_value": [800, 700]}
    flows = assert_agree(parse(), [*COLUMNS, "opening(excess)"], collections=supplied)
    # Two fifths of the tape is Caa, and the principal is still in its account.
    assert flows["opening(excess)"][0] == pytest.approx(360 - 100)
    assert {"scaled-loans", "spread-defaults"} <= {item.code for item in flows.warnings}


def test_the_start_by_hand(parse):
    # The excess is 400 - 100. Box's 120 goes first, at its cost of 55. The other 180 is shared by Bay and
    # Elm, whose prices tie: Bay's 150/280 of it loses 20%, and Elm is already at its cost of 75.
    expected = 200 + 70 + (150 - 180 * 150 / 280 * 0.2) + 66 + 97.5 + 300 + 10
    for engine in (reference, compiled):
        assert engine(parse(), COLUMNS)["previous(carried)"][0] == pytest.approx(expected)


@pytest.mark.parametrize("case", ["constant", "ccc price", "loss curve", "copula"])
def test_the_gradient_matches_differences(parse, case):
    model = Model(parse(), "numpy")
    levels = {"cap": 0.68, "bucket": 0.1, "cpr": 0.2, "purchase.haircut": 0.95}
    levels |= {"ccc_share": 0.1} if case == "ccc price" else {}
    overrides = [line for line in CASES[case] if not line.startswith("ccc_share")]

    def gradient(**moved):
        lines = [f"{name} = {level:.12f}" for name, level in (levels | moved).items()]
        return model.gradient(
            "E.total_paid", overrides=[*overrides, *lines], paths=32 if case == "copula" else 1, tau=0.01
        )

    slopes = gradient()
    for name, level in levels.items():
        up, down = (gradient(**{name: level + step}).value for step in (1e-6, -1e-6))
        assert slopes[name] == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-5), name
        assert slopes[name], name


def test_what_cannot_be_compiled_is_named(parse):
    text = (
        DEAL.replace("life < 4", "biggest < $250") + "define biggest = largest(sum(loan.par by loan.obligor))"
    )
    with pytest.raises(InputError, match="cannot compile `biggest`: only `sum` and `weighted_average`"):
        compiled(parse(text), [])

    # With no purchases and nothing random, no payment can move it.
    static = text.replace("by reinvest", "by pay principal of A").replace(": reinvest", ": pay E")
    assert assert_agree(parse(static), ["previous(biggest)"])["previous(biggest)"][0] == 300
    with pytest.raises(InputError, match="cannot compile `biggest`"):
        compiled(parse(static), [], overrides=CASES["copula"], seed=0)


def test_the_interpreter_gives_a_column_that_cannot_be_compiled(parse):
    column = "previous(largest(sum(loan.par by loan.obligor)))"
    flows = compiled(parse(), [column])
    assert flows[column][0] == 300
    assert "uncompiled-term" in {item.code for item in flows.warnings}
    assert flows["A.paid"] == pytest.approx(reference(parse(), [])["A.paid"])


def test_a_simulation_says_which_tests_it_leaves_out(parse):
    deal = parse(DEAL + "test spread_out: count(sum(loan.par by loan.obligor) > $0) >= 5")
    result = Model(deal, "numpy").simulate(overrides=CASES["copula"], paths=32)
    assert list(result.tests) == ["oc", "market"]
    assert result.to_dict()["tests_left_out"] == ["spread_out"]
