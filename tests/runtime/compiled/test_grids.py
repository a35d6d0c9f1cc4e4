"""A grid, whose cells share their set-up, against one run of each cell."""

import random
from itertools import product
from unittest import mock

import numpy as np
import pytest
from support import DEALS, small_deal

import indenture
from indenture.api.internals import assume, contract_of
from indenture.api.model import Model
from indenture.cli import main
from indenture.dsl import nodes as n
from indenture.numerics import by_cell
from indenture.numerics.by_cell import ByCell, MustSplit
from indenture.runtime.compiled import grid as grid_module
from indenture.runtime.compiled.grid import GridJob
from indenture.runtime.results import PER_PATH
from indenture.verify.strategies.cases import make_case, make_deal
from indenture.verify.strategies.choices import RandomChoices

MODELLED = [path for path in sorted(DEALS.glob("*.deal")) if path.stem != "auto_abs"]
POOL = ["pool.par", "pool.interest", "pool.defaults", "pool.recoveries"]
BODY = """
    index SOFR
    input extra: ratio
    param spread = 2%
    param stress = 1
    param hurdle = 10%
    note A: $700 at SOFR + 2 * spread + extra
    note Z: $300, residual
    account cash: collects interest, principal, recoveries
    waterfall main from cash:
      (A) pay interest on A
      (B) if date <= 2028-01-15: reinvest up to 50% of available
      (C) pay principal of A
      (D) pay Z until irr hurdle
      (E) pay Z up to pool.market_value * 1%
    scenario base:
      SOFR = 3%
      extra = 0%
      cdr = 2%
      cpr = 10%
      recovery = 50%
      recovery_lag = 12 months
      market_price = 95%
      purchase_price = 99%
      purchase_spread = 3%
      purchase_term = 2 years
"""


@pytest.fixture(scope="module")
def deal():
    return small_deal(BODY, collateral="par = $1,000\ncoupon = SOFR + 4%\nmaturity = 2030-01-15")


def lines(axes, cell):
    return [f"{name} = {value}" for name, value in zip(axes, cell, strict=True)]


def check(deal, axes, scenario=None, overrides=(), engine="reference"):
    """Compare cash, metrics and warnings, and give how many plans the grid ran."""
    model = deal.compile()
    columns = [*POOL, *(f"{note}.paid" for note in deal.notes)]
    with mock.patch.object(grid_module, "_warnings", wraps=grid_module._warnings) as for_each_plan:
        grid = model.grid(axes, scenario, overrides=overrides, keep=columns, threads=1)
    given = {}
    for place, cell in zip(np.ndindex(*map(len, axes.values())), product(*axes.values()), strict=True):
        settings = [*overrides, *lines(axes, cell)]
        flows = deal.run(scenario, overrides=settings, columns=columns, engine=engine)
        for name in columns:
            np.testing.assert_allclose(
                grid.flows[name][place], flows[name], 1e-9, 1e-4, err_msg=f"{name} {cell}"
            )
        alone = model.simulate(scenario, overrides=settings, paths=1, keep=columns, per_path=True)
        for name in (f"{note}.{metric}" for note in deal.notes for metric in PER_PATH):
            np.testing.assert_allclose(grid[name][place], alone.values[name][0], 1e-6, 1e-7, err_msg=name)
        given |= {(item.code, without_amounts(item)): None for item in alone.warnings}
    shown = {
        (item.code, without_amounts(item)) for item in grid.warnings if "grid varies" not in item.message
    }
    assert shown <= set(given)
    assert {code for code, _ in shown} == {code for code, _ in given}
    return for_each_plan.call_count


def without_amounts(warning):
    return "".join(character for character in warning.message if character not in "0123456789,.-")


@pytest.mark.parametrize(
    "axes",
    [
        {"cdr": ["0%", "7.5%", "100%"], "recovery": ["0%", "0.4"], "cpr": ["0%", "30% for 1 year, then 5%"]},
        {"SOFR": ["-1%", "[2%, 6%]"], "cdr": ["1%", "30%"]},
        {"sda": ["100%", "900%"], "psa": ["50%", "400%"]},
        {"mdr": ["0.1%", "2%"], "abs": ["0.5%", "2%"], "extra": ["0%", "[1%, 2%]"]},
        {"cumulative_loss": ["0%", "10%", "49%"], "loss_timing": ["[50%, 50%]", "[0%, 20%, 30%, 50%]"]},
        {"defaults.cumulative": ["0%", "100%"], "loss_timing": ["[100%]", "[0%, 0%, 0%, 100%]"]},
        {"market_price": ["50%", "100%"], "purchase_price": ["70%", "101%"], "purchase_spread": ["1%", "5%"]},
        {"spread": ["1%", "9%"], "A.size": ["$0", "$900"], "Z.size": ["$1", "$50"], "cdr": ["1%", "30%"]},
    ],
    ids=" ".join,
)
def test_usual_axes_share_one_plan(deal, axes):
    assert check(deal, axes) == 1


@pytest.mark.parametrize(
    ("axes", "overrides"),
    [
        ({"hurdle": ["1%", "30%"], "spread": ["0%", "1%"]}, []),
        ({"stress": ["1", "9"], "cpr": ["1%", "30%"]}, ["cdr = stress * 3%"]),
        ({"stress": ["1", "9"], "cdr": ["stress * 1%", "stress * 2%"]}, []),
        ({"stress": ["1", "3"], "spread": ["stress * 1%", "2%"]}, []),
        ({"A.size": ["$100", "$900"]}, ["Z.size = $1,000 - A.size"]),
        ({"A.size": ["$100", "$600", "$900"]}, ["A.balance = $700"]),
        ({"cdr": ["1%", "30%"], "mdr": ["1%", "2%"]}, []),
        ({"recovery_lag": ["0 months", "2 years"], "cdr": ["1%", "30%"]}, []),
        ({"cdr": ["1%", "30%"], "recovery": ["0%", "60%"], "SOFR": ["1%", "5%"]}, ["advances = true"]),
        ({"cdr": ["1%", "30%"], "purchase_spread": ["1%", "6%"]}, ["order = bma"]),
        ({"cdr": ["1%", "30%"], "recovery": ["10%", "60%"]}, ["balloon.default = 20%"]),
        ({"recovery": ["0%", "60%"]}, ["start = 2027-01-15", "pool.pending_recoveries = $30"]),
        ({"purchase_price": ["70%", "99%"], "cdr": ["1%", "9%"]}, ["projection.model = decimal"]),
    ],
    ids=lambda part: " ".join(part),
)
def test_axes_that_bear_on_other_things(deal, axes, overrides):
    check(deal, axes, overrides=overrides)


@pytest.mark.parametrize("path", MODELLED, ids=lambda path: path.stem)
def test_shipped_deals(path):
    deal = indenture.load(path)
    scenario = next(name for name in deal.scenarios if not assume(deal, name).random)
    check(deal, {"cdr": ["1%", "25%"], "cpr": ["5%", "30%"]}, scenario, engine="compiled")


def generated(seed):
    """A deal and a run of it, with up to three axes."""
    chance = random.Random(seed)
    choices = RandomChoices(chance.randrange)
    deal = make_deal(choices, rounding=False, small=True, managed=bool(seed % 2))
    case = make_case(choices, deal, random=False, supplied=False, mid_life_odds=40)
    if case is None or assume(deal, case.scenario, case.overrides).random:
        return None
    assumptions = assume(deal, case.scenario, case.overrides)
    rates = (
        "cdr",
        "mdr",
        "sda",
        "cpr",
        "smm",
        "psa",
        "recovery",
        "cumulative_loss",
        "purchase_spread",
        "ccc_share",
    )
    axes = {key: ["0.5%", "12%"] for key in rates if assumptions.has(key)}
    prices = ("purchase_price", "market_price", "ccc_price", "defaulted_price")
    axes |= {key: ["70%", "99%"] for key in prices if assumptions.has(key)}
    contract = contract_of(deal)
    axes |= {index.name.text: ["0%", "7%"] for index in contract.all(n.Index)}
    for param in contract.all(n.Param):
        if contract.unit(param.value) == "ratio":
            axes[param.name.text] = ["3%", "40%"]
    names = chance.sample(sorted(axes), min(3, len(axes)))
    return case, {name: axes[name] for name in names}


def check_generated(seed):
    """How many plans it took, or None if it was refused as a run of one cell is."""
    case, axes = generated(seed) or (None, None)
    if not axes:
        return None
    try:
        for cell in product(*axes.values()):
            settings = [*case.overrides, *lines(axes, cell)]
            case.deal.compile().simulate(case.scenario, overrides=settings, paths=1)
    except indenture.InputError as alone:
        with pytest.raises(indenture.InputError) as together:
            case.deal.compile().grid(axes, case.scenario, overrides=case.overrides)
        assert together.value.diagnostics[0].message == alone.diagnostics[0].message
        return None
    return check(case.deal, axes, case.scenario, case.overrides, engine="compiled")


def test_generated_deals():
    assert 1 in [check_generated(seed) for seed in range(4)]


def test_a_large_tape_with_speeds_of_its_own(tmp_path):
    rows = [f"L{k},{100 + k},{5 + k % 7}%,{2028 + k % 3}-01-15,{'4%' if k % 5 else ''}" for k in range(1200)]
    (tmp_path / "tape.csv").write_text("\n".join(["obligor,par,coupon,maturity,cdr", *rows]))
    deal = small_deal(BODY, collateral=f'tape = "{(tmp_path / "tape.csv").as_posix()}"', frequency="monthly")
    assert check(deal, {"cdr": ["1%", "30%"], "cpr": ["0%", "20%"]}, engine="compiled") == 1


def test_an_index_on_a_tape_of_floating_loans_with_floors(tmp_path):
    rows = [
        f"L{k},{100 + k},SOFR,{2 + k % 3}%,{k % 4}%,{2028 + k % 3}-01-15,{('bullet', 'level_pay')[k % 2]}"
        for k in range(20)
    ]
    (tmp_path / "tape.csv").write_text(
        "\n".join(["obligor,par,index,spread,floor,maturity,amortisation", *rows])
    )
    deal = small_deal(BODY, collateral=f'tape = "{(tmp_path / "tape.csv").as_posix()}"')
    assert check(deal, {"SOFR": ["0.5%", "2.5%", "7%"], "cpr": ["0%", "20%"]}) == 1


def test_results_do_not_depend_on_how_the_cells_are_cut(deal):
    axes = {"cdr": np.linspace(0, 0.5, 40), "recovery": np.linspace(0, 0.9, 30)}
    model = deal.compile()
    whole = model.grid(axes, keep="A.paid", threads=1)
    assert model.grid(axes, threads=2).to_frame().equals(whole.to_frame())
    with mock.patch.object(by_cell, "_MOST_FLOATS", 1000):
        cut = model.grid(axes, keep="A.paid")
    np.testing.assert_array_equal(cut.flows["A.paid"], whole.flows["A.paid"])
    assert cut.warnings == whole.warnings


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"cdr": [0.1, 1.5, 7, 0.2], "cpr": [0, 0.1]}, "`cdr` must be from 0% to 100%, but it is 150%"),
        ({"cdr": ["1%", "-2%", "3%"]}, "`cdr` cannot be negative, but it is -2%"),
        ({"cdr": [0.1, float("nan"), 0.2]}, "`cdr` cannot be nan"),
        ({"A.size": [5, -1, 9]}, "cannot be negative"),
        ({"recovery": [0.5, 1, 0.2], "cumulative_loss": [0.1], "loss_timing": [[1]]}, "below 100%"),
    ],
)
def test_a_bad_value_in_the_middle_of_an_axis(deal, axes, message):
    with pytest.raises(indenture.InputError, match=message):
        deal.compile().grid(axes)


def test_a_param_that_makes_some_cells_random(deal):
    with mock.patch.object(GridJob, "task"), pytest.raises(indenture.InputError, match="is random"):
        deal.compile().grid({"stress": [1, 0]}, overrides=["SOFR.volatility = stress * 1%"])


def test_warnings_that_only_cells_in_the_middle_give(deal):
    model = deal.compile()
    curve = model.grid({"cumulative_loss": [0.1, 0.9, 0.8, 0.2]}, overrides={"loss_timing": [1]})
    unmet = [item.message for item in curve.warnings if item.code == "loss-timing"]
    assert unmet == [
        f"the pool loses only 500.00 of the {asked} that is asked for" for asked in ("900.00", "800.00")
    ]
    spreads = model.grid({"spread": [0.01, 2, 3, 4, 0.02]})
    assert sum(item.code == "likely-units" for item in spreads.warnings) == 3
    left = model.grid({"cdr": [1, 0, 1]}, overrides={"recovery": 0, "A.size": 100})
    [alone] = [
        item for item in deal.run(overrides=["cdr=0%", "A.size=$100"]).warnings if item.code == "cash-left"
    ]
    assert [item.message for item in left.warnings if item.code == "cash-left"] == [alone.message]


@pytest.mark.parametrize(
    "function",
    [
        lambda table: 1 - table * np.arange(3) ** table[:, :1],
        lambda table: np.where(table > 0.5, table[0], 2.0)[..., [2, 0]],
        lambda table: table[[0, 2], [1, 1]] + np.diagonal(table)[:2] + table.sum() + table.sum(-1)[1:],
        lambda table: np.cumsum(table)[::-1],
        lambda table: np.cumprod(table, axis=1)[:, None],
        lambda table: np.concatenate([np.zeros_like(table[:1]), table]),
        lambda table: np.stack([table, np.ones((3, 3))], -1),
        lambda table: np.add.reduceat(table, [0, 2], axis=1),
        lambda table: np.broadcast_to(table[0], (2, 3)),
    ],
)
def test_an_array_by_cell_acts_as_each_cell_would(function):
    cells = np.random.default_rng(1).random((3, 3, 3, 1))
    together = function(ByCell(cells, grid_axes=2))
    for cell in range(3):
        np.testing.assert_allclose(together.cells[..., cell, 0], function(cells[..., cell, 0]), 1e-14)


@pytest.mark.parametrize(
    "function",
    [np.array, np.sort, float, lambda array: array.tolist(), lambda array: bool((array > 2).any())],
)
def test_what_needs_one_cell_says_which_axis_to_split(function):
    with pytest.raises(MustSplit) as raised:
        function(ByCell(np.arange(4.0).reshape(2, 1, 2), grid_axes=2))
    assert raised.value.axis == 1


def test_a_mistyped_metric_is_refused_before_the_grid_runs(capsys):
    words = ["grid", str(DEALS / "one_year.deal"), "--vary", "cdr=1%,2%", "--metric", "expected_los"]
    with mock.patch.object(Model, "grid") as run:
        assert main(words) != 0
    assert not run.called
    assert "did you mean `expected_loss`?" in capsys.readouterr().err
