"""What must hold of a pool's cash and values. Each gives True if it stopped short at a tie."""

import random
import tempfile
from decimal import Decimal
from pathlib import Path

import numpy as np
from engines import ENGINES, compiled
from fuzz.properties import MONEY, agree, differences

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_expr, format_setting
from indenture.dsl.state_settings import POOL_LISTS
from indenture.report.terminal.flows import flows_output
from indenture.runtime.columns import extra_column
from indenture.runtime.compiled.single_path import draw_path
from indenture.runtime.flows import Flows
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.migration import Migration
from indenture.scenario.schedule import periods
from indenture.scenario.values import exact_arithmetic
from indenture.verify import tie_out
from indenture.verify.strategies.choices import op, setting

CENT = 0.01
ASSUMED = {"unstated-balance", "assumed-pool", "restarted-clock"}
"""The warnings of a start whose state is not whole."""


class NotApplicable(Exception):
    """The property says nothing of this case, which must not count as a pass."""


def _assert_close(trial, what, actual, expected, slack=0.0):
    noise = slack + MONEY * max(trial.par, np.abs(expected).max(initial=0))
    assert np.abs(actual - expected).max(initial=0) <= noise, (what, actual, expected)


def _assert_between(trial, what, least, actual, most):
    _assert_close(trial, what, actual, np.clip(actual, least, most))
    _assert_close(trial, what, actual, np.maximum(actual, least))


# A restart


def restart(trial):
    """From the state on a date, the run is the rest of the whole run; and so again from that run."""
    chance = random.Random(trial.number)
    if len(trial.reference) < 2:
        raise NotApplicable
    rest = _restarted(trial, chance.choice(trial.on_both_engines), chance)
    if len(rest.reference) > 1 and chance.random() < 0.5:
        _restarted(rest, rest.reference, chance)
    return agree(rest, rest.reference, rest.ir)


def _restarted(trial, source, chance):
    whole = trial.reference
    paid = chance.randrange(1, len(whole))
    supplied = trial.case.collections
    rest = trial.but(
        overrides=tuple(source.state_on(whole.dates[paid - 1])),
        collections=supplied and {name: cells[paid:] for name, cells in supplied.items()},
    )
    # With no seed, the state alone must keep the run on its path.
    rest.reference = rest.run(seed=None, path=0)
    assert rest.reference.dates == whole.dates[paid:]
    wrong = differences(trial, _after(trial, paid), rest.reference)
    assert not wrong, (f"after date {paid}", wrong[:6])
    assumed = [item.message for item in rest.reference.warnings if item.code in ASSUMED]
    assert not assumed, assumed
    return rest


def _after(trial, paid):
    whole = trial.reference
    values = {name: whole.exact(name)[paid:] for name in whole.columns}
    return Flows(scenario=None, periods=trial.assumptions.periods[paid:], values=values, units=whole.units)


# A loss curve


def loss_curve(trial):
    """Each date loses what the curve asks. If the run loses less it says so, and only then."""
    assumptions = trial.assumptions
    if assumptions.collections or not assumptions.default_curve:
        raise NotApplicable
    asked = _losses_asked(trial)
    for flows in trial.on_both_engines:
        lost = flows["pool.losses" if assumptions.has("cumulative_loss") else "pool.defaults"]
        _assert_between(trial, "losses by date", 0, lost, asked)
        excused = any("that is asked for" in item.message for item in flows.warnings)
        shortfall = asked.sum() - lost.sum()
        if excused:
            assert shortfall > 0, "the curve was met"
        else:
            # A shortfall within a basis point of the loss is not worth a warning.
            assert shortfall <= 1e-4 * asked.sum() + CENT, ("no warning", lost, asked)


def _losses_asked(trial):
    """Each year's share of the loss is spread evenly over its months."""
    assumptions = trial.assumptions
    timing = assumptions.settings["loss_timing"].segments[0].value
    yearly_shares = [float(item.value) for item in timing.items]
    counted = periods(trial.contract.terms)[assumptions.clock_position :]
    months_gone = np.cumsum([0, *(float(period.months) for period in counted)])
    year_ends = 12 * np.arange(len(yearly_shares) + 1)
    shares = np.diff(np.interp(months_gone, year_ends, np.cumsum([0, *yearly_shares])))
    par = float(assumptions.constant("clock.par", assumptions.starting_par))
    return float(assumptions.constant(assumptions.default_curve)) * par * shares[-len(assumptions.periods) :]


# The parts of the pool


def parts(trial):
    """The parts of the pool add up to the whole, in par and in value."""
    if trial.assumptions.collections:
        raise NotApplicable
    valued = trial.valued
    for flows in valued.on_both_engines:
        _par_rolls_forward(valued, flows)
        _values_add_up(valued, flows)
        _discount_par_is_what_was_bought_cheaply(valued, flows)
        _a_sale_brings_the_pools_value(valued, flows)
    _blocks_add_up(valued)


def _held(flows):
    """The dates on which the pool has not been sold."""
    return np.cumsum(flows["pool.sale_proceeds"]) == 0


def _rounding_slack(trial):
    """Cash is rounded where the deal says so, and par is not."""
    return CENT if trial.contract.terms.rounding else 0


def _par_rolls_forward(trial, flows):
    par = flows["pool.par"]
    opening = flows["pool.opening_par"]
    left = opening - flows["pool.defaults"] - flows["pool.scheduled_principal"] - flows["pool.prepayments"]
    _assert_close(trial, "opening par", opening[1:], par[:-1])
    _assert_close(
        trial, "par after collections", flows["opening(pool.par)"], left, 2 * _rounding_slack(trial)
    )
    bought = flows["opening(pool.par)"] + flows["pool.purchases"]
    # A sale at a price of nothing leaves no proceeds to show for it.
    kept = _held(flows) & (par > 0) if trial.clauses(n.Sell) else _held(flows)
    _assert_close(trial, "par after purchases", par[kept], bought[kept])
    _assert_close(trial, "par after a sale", par[~_held(flows)], 0)


def _values_add_up(trial, flows):
    par = flows["pool.par"]
    ccc_par = flows["pool.ccc_par"]
    ccc_value = flows["pool.ccc_value"]
    other_value = flows["pool.market_value"] - ccc_value
    _assert_between(trial, "CCC par", 0, ccc_par, par)
    lowest, highest = _price_range(trial)
    _assert_between(
        trial, "value of the rest", (par - ccc_par) * lowest, other_value, (par - ccc_par) * highest
    )
    if (ccc_price := trial.by_date("ccc_price")) is not None and not _prices_migrate(trial):
        lowest = highest = ccc_price
    _assert_between(trial, "CCC value", ccc_par * lowest, ccc_value, ccc_par * highest)
    if (price := trial.by_date("defaulted_price")) is not None:
        _assert_close(
            trial, "defaulted value", flows["pool.defaulted_value"], flows["pool.defaulted_par"] * price
        )


def _prices_migrate(trial):
    """Whether a price can be any other than the scenario's `market_price` or `ccc_price`."""
    assumptions = trial.assumptions
    if not assumptions.migrates:
        return False
    steady = assumptions.constant("migration.price_volatility") == 0
    steady &= assumptions.constant("migration.price_dispersion") == 0
    return not steady or any(state.price for state in assumptions.transition_matrix.states)


def _price_range(trial):
    """The lowest and highest price of a performing loan, `ccc_price` aside."""
    if _prices_migrate(trial):
        # The dearest generated price is 105, and a dear loan is at most as far above that again.
        return 0, 1.10
    if (price := trial.by_date("market_price")) is not None:
        return price, price
    prices = [float(loan.price) for loan in trial.assumptions.loans if not loan.defaulted]
    if trial.assumptions.buys:
        prices += list(trial.by_date("purchase_price"))
    return min(prices), max(prices)


def _discount_par_is_what_was_bought_cheaply(trial, flows):
    """Each side of the threshold holds today's purchases, and at most what it held before besides."""
    assumptions = trial.assumptions
    threshold = assumptions.constant("discount_threshold", Decimal("0.8"))
    performing = [loan for loan in assumptions.loans if not loan.defaulted]
    cheap = [
        loan for loan in performing if loan.purchase_price is not None and loan.purchase_price < threshold
    ]
    cheap_par = sum(loan.par for loan in cheap)
    prices = _purchase_prices(trial)
    bought = np.where(flows["pool.par"] > 0, flows["pool.purchases"], 0)
    bought_cheaply = bought * np.array([price < threshold for price in prices])
    sides = {
        "discount par": (flows["pool.discount_par"], cheap_par, bought_cheaply),
        "discount cost": (
            flows["pool.discount_cost"],
            sum(loan.par * loan.purchase_price for loan in cheap),
            bought_cheaply * np.array(prices, dtype=float),
        ),
        "other par": (
            flows["pool.par"] - flows["pool.discount_par"],
            assumptions.starting_par - cheap_par,
            bought - bought_cheaply,
        ),
    }
    for what, (held, at_start, added) in sides.items():
        before = np.array([float(at_start), *held[:-1]])
        _assert_between(trial, what, added, held, before + added)


def _purchase_prices(trial):
    """Under migration they move with the path's market, as docs/migration.md says."""
    assumptions = trial.assumptions
    prices = assumptions.timeline("purchase_price")
    if not (assumptions.migrates and assumptions.buys):
        return prices
    markets = exact_arithmetic(draw_path)(assumptions, trial.case.seed, trial.case.path).migration.markets
    volatility = assumptions.constant("migration.price_volatility", Decimal("0.03"))
    migration = Migration(assumptions)
    credit = migration.purchase_credit
    if is_ccc_rating(migration.rating(credit, credit.first_state)):
        volatility *= 3
    return [
        min(max(price * (1 + market * volatility), Decimal("0.01")), max(price, 1))
        for price, market in zip(prices, markets, strict=True)
    ]


def _a_sale_brings_the_pools_value(trial, flows):
    if any(sale.price for sale in trial.clauses(n.Sell)):
        return
    proceeds = flows["pool.sale_proceeds"]
    plain_sale = (proceeds > 0) & (flows["pool.purchases"] == 0)
    value = flows["opening(pool.market_value)"] + flows["opening(pool.defaulted_value)"]
    _assert_close(trial, "sale proceeds", proceeds[plain_sale], value[plain_sale], _rounding_slack(trial))


_ADDITIVE = (
    "pool.interest", "pool.scheduled_principal", "pool.prepayments", "pool.recoveries", "pool.defaults",
    "pool.losses", "opening(pool.par)", "opening(pool.market_value)", "opening(pool.defaulted_value)",
)  # fmt: skip


def _blocks_add_up(trial):
    """Until it trades, a pool is the sum of its blocks, unless a curve or a copula ties them together."""
    assumptions = trial.assumptions
    if len(trial.blocks) < 2 or assumptions.uses_copula or assumptions.default_curve:
        return
    # Each of these speaks of the whole pool.
    overrides = trial.overrides_without({"pool.par", *POOL_LISTS})
    whole = trial if overrides == trial.case.overrides else trial.but(overrides=overrides)
    declarations = trial.case.deal.tree.declarations
    first, *others = trial.blocks
    engine = ENGINES[trial.number // 7 % 2]
    try:
        runs = [
            whole.with_declarations(item for item in declarations if item not in left_out).run(engine)
            for left_out in ([first], others)
        ]
    except InputError:
        # Such as `recovery_rates = tape`, on the blocks that have no recoveries.
        return
    runs.append(whole.reference)
    trades = sum(
        flows["pool.purchases"] + (flows["pool.par"] != flows["opening(pool.par)"]) for flows in runs
    )
    trades += sum(flows["pool.sale_proceeds"] for flows in runs)
    dates = np.flatnonzero(trades)[0] + 1 if trades.any() else len(trades)
    for name in _ADDITIVE:
        one, other, both = (flows[name][:dates] for flows in runs)
        if name == "pool.interest":
            # A pool's interest is never negative, so a block whose servicing exceeds its coupon shows none.
            both = np.where((one == 0) | (other == 0), np.maximum(both, one + other), both)
        _assert_close(trial, f"{name} of the blocks", one + other, both, 2 * _rounding_slack(trial))


# Splitting a loan


def splitting(trial):
    """Under constant defaults, the first loan or line can be cut in two with no change."""
    if trial.assumptions.collections or trial.assumptions.uses_copula:
        raise NotApplicable
    block = trial.blocks[0]
    lines = {format_expr(line.target): line.segments[0].value for line in block.settings}
    declarations = list(trial.case.deal.tree.declarations)
    files = dict(trial.case.deal.beside)
    if "tape" in lines:
        heading, first_row, *rows = files[lines["tape"].value].splitlines()
        obligor, par, terms = first_row.split(",", 2)
        halves = [f"{obligor},{part},{terms}" for part in _in_two(Decimal(par))]
        files[lines["tape"].value] = "\n".join([heading, *halves, *rows, ""])
    else:
        terms = [line for line in block.settings if format_expr(line.target) != "par"]
        position = declarations.index(block)
        declarations[position : position + 1] = [
            n.Collateral(
                title=f"Cut {count}",
                settings=(setting("par", lines["par"].but(value=part, spelling="")), *terms),
            )
            for count, part in enumerate(_in_two(lines["par"].value))
        ]
        _as_shares_of_par(declarations, lines)
    split = trial.with_declarations(declarations, files, overrides=_with_first_par_split(trial))
    wrong = differences(trial, trial.reference, split.reference)
    assert not wrong, wrong[:6]
    # A new deal takes a new compile, so only some cases go through both engines.
    return trial.number % 3 == 0 and agree(split, split.reference, split.ir)


def _in_two(par):
    part = (par * Decimal("0.37")).quantize(Decimal("0.01"))
    return part, par - part


def _as_shares_of_par(declarations, lines):
    """A schedule in money is for the whole line, so its two parts need it as shares."""
    for position, item in enumerate(declarations):
        is_schedule = isinstance(item, n.Table) and item.name == lines.get("amortisation")
        if is_schedule and isinstance(item.rows[0].value, n.Money):
            rows = tuple(row.but(value=op(row.value, "/", lines["par"])) for row in item.rows)
            declarations[position] = item.but(rows=rows)


def _with_first_par_split(trial):
    if "pool.loan_par" not in trial.override_lines:
        return trial.case.overrides
    line = trial.contract.setting(trial.override_lines["pool.loan_par"])
    first, *others = line.segments[0].value.items
    halves = (first.but(value=part, spelling="") for part in _in_two(first.value))
    split = setting(line.target, n.List(items=(*halves, *others)))
    return (*trial.overrides_without({"pool.loan_par"}), format_setting(split))


# A run's own CSV


def own_csv(trial):
    """What `run` writes as CSV ties out, with the standard columns or with any others."""
    case = trial.case
    chance = random.Random(trial.number)
    chosen = _any_columns(trial, chance) if trial.number % 3 else []
    engine = chance.choice(ENGINES)
    options = {"scenario": case.scenario, "overrides": case.overrides, "collections": case.collections}
    flows = engine(case.deal, chosen, **options)
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "run.csv"
        report.write_text(flows_output(trial.contract, flows, chosen, soft=False).csv.to_csv(), "utf-8")
        result = tie_out(case.deal, report=report, **options)
    assert not result.unmatched_columns, result.unmatched_columns
    assert not result.unmatched_dates, result.unmatched_dates
    if not result.passed and engine is compiled:
        # A tie-out runs the interpreter, from which the compiled engine may part at a rounding tie.
        first_path = trial.but(seed=0, path=0)
        if agree(first_path, first_path.reference, first_path.ir):
            return True
    assert result.passed, (engine.__name__, result.breaks[:3])
    return False


def _any_columns(trial, chance):
    """Some of the deal's own expressions, and some whose text looks like a unit or a formula."""
    awkward = [
        "pool.par / (1000)",
        "-pool.interest",
        "pool.par * (100%)",
        "pool.defaults / pool.original_par",
    ]
    chosen = ["pool.par", chance.choice(awkward)]
    # A heading that names nothing, such as `5%`, is rightly not taken for a figure.
    expressions = [
        node
        for node in trial.contract.nodes
        if isinstance(node, n.Expr) and any(isinstance(part, n.Attribute | n.Under) for part in node.walk())
    ]
    for expr in chance.sample(expressions, min(8, len(expressions))):
        try:
            extra_column(trial.contract, format_expr(expr))
        except InputError:
            continue
        chosen.append(format_expr(expr))
    return list({text.casefold(): text for text in chosen}.values())
