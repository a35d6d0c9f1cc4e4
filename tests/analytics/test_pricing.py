import json
import tracemalloc
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from scipy import optimize, stats
from support import DEALS, collections, small_deal

import indenture
from indenture import InputError
from indenture.analytics import price_notes
from indenture.api.model import Model

AMORTISING = """
index SOFR
define base_rate = max(SOFR, 0%)
note Float: $600k at base_rate + 1.5%, act/360
note Fixed: $300k at 7%
note Equity: $100k, residual
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  (a) pay interest on Float, Fixed in order
  (b) pay principal of Float, Fixed in order up to pool.principal + pool.recoveries + pool.losses
  (c) pay Equity
scenario base:
  SOFR = [3%, 3.5%, 4.2%, 5%, 4.6%, 4%]
  cpr = 25%
  cdr = 2%
  recovery = 50%
scenario random extends base:
  defaults = gaussian_copula
  correlation = 40%
  cdr = 6%
"""
DEAL = small_deal(AMORTISING, collateral="par = $1m\ncoupon = 9%\nterm = 4 years", frequency="quarterly")
MODEL = DEAL.compile()
FLOWS = DEAL.run(columns=["SOFR", "Float.coupon", "Fixed.coupon"])
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
BASES = {"Float": ql.Actual360(), "Fixed": BOND_BASIS}
SETTLEMENTS = [date(2026, 1, 15), date(2026, 3, 2), date(2027, 1, 15), date(2027, 8, 31)]


def day(value):
    return ql.Date(value.day, value.month, value.year)


def bond(note):
    """QuantLib works out the coupons and redemptions from the note's balances and rates."""
    size = {"Float": 600e3, "Fixed": 300e3}[note]
    opening = [x for x in [size, *FLOWS[f"{note}.balance"][:-1]] if x > 0.005]
    schedule = ql.Schedule([day(x) for x in (FLOWS.start, *FLOWS.dates)][: len(opening) + 1])
    rates = FLOWS[f"{note}.coupon"].tolist()[: len(opening)]
    return ql.Bond(
        0, ql.NullCalendar(), day(FLOWS.start), ql.FixedRateLeg(schedule, BASES[note], opening, rates)
    )


@pytest.mark.parametrize("settlement", SETTLEMENTS)
@pytest.mark.parametrize("note", BASES)
@pytest.mark.parametrize(
    ("options", "frequency", "basis"),
    [
        ({}, ql.Quarterly, None),
        ({"compounding": "semiannual"}, ql.Semiannual, None),
        ({"compounding": "annual", "day_count": "act/365"}, ql.Annual, ql.Actual365Fixed()),
    ],
)
def test_price_yield_duration_and_convexity_agree_with_quantlib(note, settlement, options, frequency, basis):
    theirs, on, functions = bond(note), day(settlement), ql.BondFunctions
    terms = basis or BASES[note], ql.Compounded, frequency
    rate = ql.InterestRate(0.0625, *terms)
    ours = price_notes(DEAL, yields=0.0625, settlement=settlement, **options)[note]
    assert (ours.clean_price, ours.accrued, ours.dirty_price) == pytest.approx(
        np.array(
            [
                theirs.cleanPrice(0.0625, *terms, on),
                theirs.accruedAmount(on),
                theirs.dirtyPrice(0.0625, *terms, on),
            ]
        )
        / 100,
        abs=1e-12,
    )
    assert (ours.macaulay_duration, ours.modified_duration, ours.convexity) == pytest.approx(
        [
            functions.duration(theirs, rate, ql.Duration.Macaulay, on),
            functions.duration(theirs, rate, ql.Duration.Modified, on),
            functions.convexity(theirs, rate, on),
        ],
        rel=1e-11,
    )
    solved = functions.bondYield(theirs, ql.BondPrice(93.25, ql.BondPrice.Clean), *terms, on, 1e-13)
    ours = price_notes(DEAL, prices=0.9325, settlement=settlement, **options)[note]
    assert ours.yield_rate == pytest.approx(solved, abs=1e-11)


def value_over_index(margin, settlement):
    """Each period's simple rate, from QuantLib, makes the curve on which it values the bond."""
    dates, factors = [day(settlement)], [1.0]
    for end, index in zip(FLOWS.dates, FLOWS["SOFR"], strict=True):
        if end > settlement:
            rate = ql.InterestRate(index + margin, ql.Actual360(), ql.Simple, ql.Annual)
            factors.append(factors[-1] * rate.discountFactor(dates[-1], day(end)))
            dates.append(day(end))
    curve = ql.DiscountCurve(dates, factors, ql.Actual360())
    return ql.BondFunctions.cleanPrice(bond("Float"), curve, dates[0]) / 100


@pytest.mark.parametrize("settlement", SETTLEMENTS)
def test_discount_margin_and_spread_duration_agree_with_quantlib(settlement):
    ours = price_notes(DEAL, margins=0.025, settlement=settlement)["Float"]
    assert ours.index == "SOFR"
    assert ours.clean_price == pytest.approx(value_over_index(0.025, settlement), abs=1e-12)
    fall = (value_over_index(0.02499, settlement) - value_over_index(0.02501, settlement)) / 2e-5
    assert ours.spread_duration == pytest.approx(fall / ours.dirty_price, rel=1e-8)
    back = price_notes(DEAL, prices={"float": value_over_index(0.04, settlement)}, settlement=settlement)
    assert back["Float"].discount_margin == pytest.approx(0.04, abs=1e-11)


def test_at_par_a_note_earns_its_coupon_or_its_spread():
    found = price_notes(DEAL)
    assert found["Fixed"].yield_rate == pytest.approx(0.07, abs=1e-12)
    assert found["Float"].discount_margin == pytest.approx(0.015, abs=1e-12)
    assert found.to_frame().loc["Fixed", "clean_price"] == 1


def test_a_single_run_has_the_life_and_irr_of_the_compiled_engine():
    found, simulated = (
        price_notes(DEAL, overrides={"cdr": 0.2}),
        MODEL.simulate(paths=1, overrides={"cdr": 0.2}),
    )
    assert found["Fixed"].never_paid > 0
    for note in ("Float", "Fixed"):
        assert found[note].wal == pytest.approx(simulated[f"{note}.wal"].mean)
        assert found[note].irr == pytest.approx(simulated[f"{note}.mean_irr"].mean, abs=1e-9)


SIMPLE = small_deal(
    """
    note A: $600 at 5%
    note B: $200 at 10%
    note Equity: $200, residual
    account cash: collects interest, principal, recoveries
    account reserve: opens with $30
    waterfall priority from cash:
      (a) pay interest on A, B in order
      (b) pay principal of A, B in order up to pool.principal
      (c) pay Equity
    """
)
PAID = collections(interest=[100, 100, 100, 100], principal=[0, 400, 400, 200], par=[1000, 600, 200, 0])


def test_life_window_multiple_and_irr_by_hand():
    found = price_notes(SIMPLE, collections=PAID, prices={"Equity": 0.8})
    assert found["A"].wal == pytest.approx((400 * 730 + 200 * 1096) / 600 / 365)
    assert (found["A"].first_principal, found["A"].last_principal) == (date(2028, 1, 15), date(2029, 1, 15))
    cash = [50, 50, 70, 300]
    assert found["Equity"].multiple == pytest.approx(sum(cash) / 160)
    leg = [ql.SimpleCashFlow(x, ql.Date(15, 1, 2027 + k)) for k, x in enumerate(cash)]
    start = ql.Date(15, 1, 2026)
    irr = ql.CashFlows.yieldRate(leg, 160, ql.Actual365Fixed(), ql.Compounded, ql.Annual, False, start, start)
    assert (found["Equity"].irr, found["Equity"].yield_rate) == pytest.approx([irr, irr], abs=1e-9)
    assert (found.nav, found["A"].market_value_oc, found["A"].discount_margin) == (None, None, None)


@pytest.mark.parametrize(("settlement", "assets", "senior"), [(None, 930, 600), (date(2028, 6, 1), 570, 200)])
def test_nav_and_market_value_oc_by_hand(settlement, assets, senior):
    found = price_notes(SIMPLE, collections=PAID, overrides={"market_price": 0.9}, settlement=settlement)
    assert (found.market_value, found.nav) == pytest.approx((assets, assets - senior - 200))
    assert found.nav_price == pytest.approx((assets - senior - 200) / 200)
    assert [found[x].market_value_oc for x in "AB"] == pytest.approx(
        [assets / senior, assets / (senior + 200)]
    )


def test_a_start_in_mid_life_prices_the_stated_balances():
    stated = {"start": date(2027, 1, 15), "pool.par": 700e3, "Float.balance": 300e3, "Fixed.balance": 300e3}
    found = price_notes(DEAL, overrides=stated | {"market_price": 0.95, "pool.pending_recoveries": 5e3})
    assert (found.settlement, found["Float"].value) == (date(2027, 1, 15), 300e3)
    assert found["Float"].discount_margin == pytest.approx(0.015, abs=1e-12)
    assert found.nav == pytest.approx(665e3 + 5e3 - 600e3)


def test_a_note_that_is_paid_nothing_has_no_irr():
    found = price_notes(SIMPLE, collections=collections(interest=[30, 0, 0, 0], defaults=[1000, 0, 0, 0]))
    for note in ("B", "Equity"):
        assert (found[note].irr, found[note].yield_rate, found[note].macaulay_duration) == (None, None, None)
        assert found[note].multiple == 0
    assert found["A"].irr == pytest.approx(30 / 600 - 1)
    assert price_notes(SIMPLE, collections=PAID, prices=0)["A"].yield_rate is None


def test_the_yield_of_a_heavy_loss_gives_the_price_back():
    rate = price_notes(DEAL, overrides={"cdr": 0.95, "recovery": 0})["Float"].yield_rate
    assert rate < -1
    back = price_notes(DEAL, overrides={"cdr": 0.95, "recovery": 0}, yields={"Float": rate})
    assert back["Float"].clean_price == pytest.approx(1, abs=1e-9)


def test_a_repaid_note_has_no_price():
    found = price_notes(SIMPLE, collections=PAID, settlement=date(2029, 2, 1))["A"]
    assert (found.face, found.clean_price, found.yield_rate, found.wal) == (0, None, None, None)


def test_collections_that_stop_early_get_a_warning():
    found = price_notes(SIMPLE, collections={name: values[:2] for name, values in PAID.items()})
    assert "short-run" in [item.code for item in found.warnings]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": 99.5}, "not `99.5`"),
        ({"prices": {"Fixed": -1}}, "Fixed price.* not `-1`"),
        ({"yields": -4}, "`-4` is too far below zero"),
        ({"margins": -5}, "`-5` is too far below zero"),
        ({"yields": float("nan")}, "not `nan`"),
        ({"yields": {"Fxed": 0.05}}, "unknown note `Fxed`"),
        ({"prices": 1, "yields": 0.05}, "cannot both be for every note"),
        ({"prices": {"Fixed": 1}, "yields": {"fixed": 0.05}}, "quoted twice"),
        ({"settlement": date(2025, 1, 1)}, "not 2025-01-01"),
        ({"settlement": date(2030, 1, 15)}, "not 2030-01-15"),
        ({"settlement": date(2026, 4, 15), "paths": 10}, "differ by path"),
        ({"compounding": "daily"}, "cannot be `daily`"),
        ({"index": "LIBOR"}, "unknown index `LIBOR`"),
    ],
)
def test_bad_values_are_named(options, message):
    with pytest.raises(InputError, match=message):
        price_notes(DEAL, **options)


def test_a_margin_needs_an_index():
    with pytest.raises(InputError, match="`A` has no one index"):
        price_notes(SIMPLE, collections=PAID, margins=0.01)


YEARS = np.array([(end - FLOWS.start).days for end in FLOWS.dates]) / 365
PAYMENTS = ["Float.paid", "Fixed.paid", "Equity.paid"]


def test_a_price_over_paths_is_the_mean_of_their_prices():
    cash = MODEL.simulate("random", paths=4200, seed=2, keep=PAYMENTS).flows
    found = price_notes(MODEL, "random", yields={"Fixed": 0.08}, prices={"Equity": 0.7}, paths=4200, seed=2)
    prices = cash["Fixed.paid"] @ 1.02 ** -np.arange(1, 17) / 300e3
    assert (found["Fixed"].clean_price, found["Fixed"].se["clean_price"]) == pytest.approx(
        (prices.mean(), stats.sem(prices))
    )

    def irr(paid):
        return optimize.brentq(lambda r: paid @ (1 + r) ** -YEARS - 70e3, -1 + 1e-15, 9)

    equity = cash["Equity.paid"]
    assert found["Equity"].irr == pytest.approx(irr(equity.mean(0)))
    values = equity @ (1 + found["Equity"].irr) ** -YEARS
    shifted = irr(equity.mean(0) * (1 + 1e-3 * stats.sem(values) / 70e3))
    assert found["Equity"].se["irr"] == pytest.approx((shifted - found["Equity"].irr) * 1e3, rel=1e-3)
    assert (equity.sum(1) == 0).sum() > 20
    rates = [irr(paid) if paid @ 1e-15**-YEARS > 70e3 and paid.sum() >= 0.005 else -1 for paid in equity]
    assert (found["Equity"].mean_irr, found["Equity"].se["mean_irr"]) == pytest.approx(
        (np.mean(rates), stats.sem(rates))
    )


def test_a_margin_over_a_random_index_discounts_each_path_at_its_own():
    options = {"paths": 500, "overrides": {"SOFR.volatility": 0.02}}
    model = Model(DEAL, "numpy")  # Keeping the index would compile a second kernel.
    flows = model.simulate(keep=[*PAYMENTS, "SOFR"], **options).flows
    prices = (flows["Fixed.paid"] / np.cumprod(1 + (flows["SOFR"] + 0.03) / 4, axis=1)).sum(1) / 300e3
    found = price_notes(model, margins=0.03, **options)["Fixed"]
    assert (found.clean_price, found.se["clean_price"]) == pytest.approx((prices.mean(), stats.sem(prices)))
    back = price_notes(model, prices={"Fixed": prices.mean()}, **options)["Fixed"]
    assert back.discount_margin == pytest.approx(0.03, abs=1e-8)
    assert back.se["discount_margin"] == pytest.approx(
        stats.sem(prices) / prices.mean() / found.spread_duration
    )


def test_importance_sampling_gives_the_same_price():
    plain, weighted = (
        price_notes(MODEL, "random", yields=0.08, paths=4096, sampling=method)["Fixed"]
        for method in ("plain", "importance")
    )
    assert abs(plain.clean_price - weighted.clean_price) < 4 * plain.se["clean_price"]
    assert weighted.se["clean_price"] < plain.se["clean_price"] / 3


def test_memory_does_not_grow_with_paths():
    peaks = []
    for paths in (8192, 24_576):
        tracemalloc.start()
        price_notes(MODEL, "random", paths=paths, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_note_on_every_date = (24_576 - 8192) * 16 * 8
    assert peaks[1] - peaks[0] < one_note_on_every_date / 2


def test_thirty_360_accrues_between_scheduled_dates():
    body = SIMPLE.text[SIMPLE.text.index("note A") :]
    deal = small_deal(body, terms="calendar = weekends")  # 2028-01-15 is a Saturday.
    for settlement, accrued in ((date(2028, 1, 16), 0.05), (date(2028, 1, 17), 0.05 * 2 / 360)):
        found = price_notes(deal, collections=PAID, settlement=settlement)["A"]
        assert found.accrued == pytest.approx(accrued)
        assert found.yield_rate == pytest.approx(0.05, abs=1e-5)


def test_the_command_prices_at_par_unless_told_otherwise(cli):
    path = DEALS / "textbook_clo.deal"
    status, out, _ = cli("price", path)
    assert status == 0
    assert "A 100.0000 0.0000 100.0000 6.2000% 120.00 350,000,000" in " ".join(out.split())
    quotes = "--margin", "200bp", "--price", "b=97.5", "--yield", "Equity=15%"
    notes = json.loads(cli("price", path, *quotes, "--format", "json")[1])["notes"]
    assert (notes["A"]["discount_margin"], notes["B"]["clean_price"]) == (0.02, 0.975)
    expected = price_notes(indenture.load(path), yields=0.15)["Equity"].value
    assert notes["Equity"]["value"] == pytest.approx(expected)
    assert (
        "No IRR or yield exists for `C`, `D`, `E` and `Equity`" in cli("price", path, "--set", "cdr=60%")[1]
    )
    assert cli("price", path, "--format", "csv")[1].startswith("note,quoted_by,face,value,clean_price")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--price 0.995", "`0.995` is unclear"),
        ("--yield 6", "`6` needs a unit"),
        ("--price A=", "is not a number"),
        ("--price Z=99", "unknown note `Z`"),
        ("--price 99 --yield 5%", "both for every note"),
        ("--price A=99 --price a=98", "quoted twice"),
    ],
)
def test_the_command_names_bad_quotes(cli, words, message):
    status, _, err = cli("price", DEALS / "textbook_clo.deal", *words.split())
    assert status == 2
    assert message in err
