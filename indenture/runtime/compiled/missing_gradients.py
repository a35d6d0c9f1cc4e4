"""Effects of a parameter that no path's derivative shows. A bare zero for one of them would be wrong."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from indenture.collateral.compiled.pool_model import PoolModel
from indenture.dsl import nodes as n
from indenture.dsl.collateral_settings import PROJECTION_SETTINGS
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.linear_sums import per_loan_nodes
from indenture.dsl.reads import declarations_read, declared, loan_field, lookup_called, nodes_read
from indenture.dsl.settings import single
from indenture.dsl.state_settings import POOL_MODEL_SETTINGS
from indenture.dsl.units import COMPARISONS
from indenture.dsl.vocabulary import DURATION, MONEY, RATIO
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import DEFAULT_SPEEDS, Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.values import exact_arithmetic

_COMPARE = "compare two runs on one seed"


class _NoSlope(NamedTuple):
    """Parameters whose slope would lack a term, or be infinite."""

    parameters: Iterable[str]
    reason: str
    span: Span
    help: str = _COMPARE


@exact_arithmetic
def missing_gradients(pool: PoolModel, slopes: Mapping[str, float]) -> tuple[set[str], list[Diagnostic]]:
    """The parameters to leave out of a gradient, and warnings of those and of any that lack a step."""
    floats = pool.floats
    left_out: dict[str, Diagnostic] = {}
    partial: dict[str, Diagnostic] = {}
    with pool.assumptions.usage.paused():
        for names, reason, span, hint in _without_slope(pool):
            for name in names:
                message = f"there is no slope in `{name}`{reason}"
                left_out.setdefault(name, warning("no-slope", message, span, hint))
        for expr, what in _unsmoothed_steps(floats):
            for name in sorted(_parameters_moving(floats, [expr]) - left_out.keys()):
                if slopes[name]:
                    message = f"the slope in `{name}` leaves out the step that it makes through {what}"
                    partial.setdefault(name, warning("partial-slope", message, expr.span, _COMPARE))
                else:
                    message = f"there is no slope in `{name}`, which moves the deal in steps, through {what}"
                    left_out[name] = warning("no-slope", message, expr.span, _COMPARE)
    warnings = [replace(item, subject=name) for name, item in (*left_out.items(), *partial.items())]
    return set(left_out), warnings


def _at_an_end(value: Dual, ends: tuple[int, ...], span: Span) -> _NoSlope:
    """The parameters that move a rate while it is at an end of its range."""
    is_at_an_end = sum(value.value == end for end in ends)
    names = [name for name, slope in value.slopes.items() if (slope * is_at_an_end != 0).any()]
    return _NoSlope(names, " while it holds a rate at 0% or 100%", span, "set it a little inside its range")


def _without_slope(pool: PoolModel) -> Iterator[_NoSlope]:
    assumptions = pool.assumptions
    if assumptions.collections:
        return
    if assumptions.migrates:
        yield from _in_the_migrating_pool(pool.floats)
        return
    ends: dict[str, tuple[int, ...]] = dict.fromkeys(("cdr", "mdr", "cpr", "smm"), (1,))
    if pool.copula:
        ends |= dict.fromkeys(("correlation", "industry_correlation", "recovery_volatility"), (0,))
        ends["purchase.pd"] = (0, 1)
        if "recovery" in pool.processes:
            ends |= dict.fromkeys(("recovery", "recovery_correlation"), (0, 1))
        yield from _in_the_copula(pool.floats)
    for key in filter(assumptions.has, ends):
        yield _at_an_end(pool.floats.timeline(key), ends[key], assumptions.place(key))
    yield from _in_amortisation_tables(pool.floats)


def _in_the_migrating_pool(floats: FloatValues) -> Iterator[_NoSlope]:
    """Its feeds carry no slopes, so name each parameter that moves a loan, or a loan's weight in a sum."""
    assumptions = floats.assumptions
    contract = floats.contract
    keys = _keys_of_the_pool(assumptions)
    settings = [assumptions.settings[key] for key in keys]
    for _, block in assumptions.collateral.blocks:
        settings += block.values()
    exprs = [segment.value for setting in settings for segment in setting.segments]
    for loan in assumptions.sample_loans:
        if table := assumptions.table_of(loan.amortisation):
            exprs += [row.value for row in table.rows]
    for call in contract.loan_calls():
        exprs += [node for node in per_loan_nodes(contract, call) if isinstance(node, n.Name | n.Attribute)]
    names = {floats.parameters[key] for key in keys if key in floats.parameters}
    names |= _parameters_moving(floats, exprs)
    yield _NoSlope(sorted(names), ", which moves the migrating loans", assumptions.place("defaults"))


def _keys_of_the_pool(assumptions: Assumptions) -> list[str]:
    """The settings that the pool model has read, with the loans' indices and the pool's stated figures."""
    indices = {loan.index.casefold() for loan in assumptions.sample_loans if loan.index}
    keys = []
    for key in assumptions.settings:
        subject, _, _ = key.partition(".")
        is_of_the_model = key in POOL_MODEL_SETTINGS or key in PROJECTION_SETTINGS or subject == "purchase"
        is_stated = subject == "pool" and assumptions.targets[key].stated
        if is_stated or subject in indices or (is_of_the_model and key in assumptions.usage.keys):
            keys.append(key)
    return keys


def _in_the_copula(floats: FloatValues) -> Iterator[_NoSlope]:
    assumptions = floats.assumptions
    # A threshold is infinite until the first date on which a default can happen.
    for key in filter(assumptions.has, DEFAULT_SPEEDS):
        yield _at_an_end(floats.timeline(key)[:1], (0,), assumptions.place(key))
    for terms, loan in zip(assumptions.portfolio.terms, assumptions.portfolio.loans, strict=True):
        if "pd" in terms:
            yield _at_an_end(floats.value(terms["pd"]), (0, 1), loan.span)
    if assumptions.choice("defaults") == "student_t_copula":
        freedom = single(assumptions.settings["degrees_of_freedom"])
        yield _NoSlope(sorted(_parameters_moving(floats, [freedom])), ", which sets the copula", freedom.span)
        yield _NoSlope(["degrees_of_freedom"], "", freedom.span)
    for _, settings in assumptions.collateral.blocks:
        if count := settings.get("loans"):
            yield _NoSlope(
                sorted(_parameters_moving(floats, [single(count)])), ", which counts the loans", count.span
            )


def _in_amortisation_tables(floats: FloatValues) -> Iterator[_NoSlope]:
    """Until its first row, a table of money stands at its loans' par, if that is more."""
    assumptions = floats.assumptions
    portfolio = assumptions.portfolio
    for table in floats.contract.all(n.Table):
        if table.key in ("bullet", "level_pay") or floats.contract.unit(table.name) != MONEY:
            continue
        rows = [row for row, loan in enumerate(portfolio.loans) if loan.amortisation.casefold() == table.key]
        if rows and sum(portfolio.loans[row].par for row in rows) >= assumptions.read(table.rows[0].value):
            written = [portfolio.terms[row]["par"] for row in rows if "par" in portfolio.terms[row]]
            names = sorted(_parameters_moving(floats, written))
            yield _NoSlope(names, ", which shapes an amortisation table", table.span)


def _unsmoothed_steps(floats: FloatValues) -> Iterator[tuple[n.Expr, str]]:
    """Expressions that the soft form does not smooth, since they are the same on every path."""
    assumptions = floats.assumptions
    contract = floats.contract
    # A param's own line counts only while it is in force, and so is among the settings.
    worked_out = (item for item in contract.all(n.Named) if item.key not in contract.on_request)
    declarations = (item for item in worked_out if not isinstance(item, n.Param | n.Input))
    blocks = contract.all(n.Collateral)
    read_by_blocks = (item for item in declarations_read(contract, blocks) if item.key in contract.on_request)
    for root in (*declarations, *blocks, *read_by_blocks, *assumptions.settings.values()):
        for node in root.walk():
            lookup = lookup_called(contract, node) if isinstance(node, n.Call) else None
            if lookup and isinstance(node, n.Call):
                for axis, key in zip(lookup.axes, node.arguments, strict=True):
                    if axis.between != "interpolated":
                        yield key, "the key of a table"
            if not isinstance(node, n.Binary):
                continue
            if node.operator in COMPARISONS and contract.level(node):
                yield node, "a condition on each loan"
            elif node.operator in COMPARISONS and _same_on_every_path(floats, node):
                yield node, "a condition that is the same on every path"
            elif node.operator in ("*", "of", "/") and contract.unit(node) == DURATION:
                yield node, "a date or a duration"
    if assumptions.has("discount_threshold"):
        yield single(assumptions.settings["discount_threshold"]), "`discount_threshold`"


def _same_on_every_path(floats: FloatValues, expr: n.Expr) -> bool:
    """Inputs and indices can be given by path, so conditions on them are smoothed."""
    contract = floats.contract
    numbers = (
        leaf for leaf in _leaves(floats, [expr]) if isinstance(declared(contract, leaf), n.Input | n.Index)
    )
    return contract.varies(expr) < Varies.BY_PATH and not any(
        contract.unit(leaf) in (MONEY, RATIO) for leaf in numbers
    )


def _leaves(floats: FloatValues, exprs: Iterable[n.Expr]) -> set[n.Expr]:
    """The names and attributes that some expressions read, through terms and through settings."""
    settings = floats.assumptions.settings
    leaves: set[n.Expr] = set()
    roots: list[n.Node] = list(exprs)
    while roots:
        for node in nodes_read(floats.contract, [roots.pop()]):
            if isinstance(node, n.Name | n.Attribute) and node not in leaves:
                leaves.add(node)
                source = declared(floats.contract, node)
                if isinstance(source, n.Param | n.Input) and source.key in settings:
                    roots += settings[source.key].segments
    return leaves


def _parameters_moving(floats: FloatValues, exprs: Iterable[n.Expr]) -> set[str]:
    names: set[str] = set()
    for leaf in _leaves(floats, exprs):
        if isinstance(leaf, n.Name) and leaf.key in floats.parameters:
            names.add(floats.parameters[leaf.key])
        elif loan_field(floats.contract, leaf):
            continue
        elif isinstance(leaf, n.Attribute) and leaf.field.key in ("size", "original_par"):
            names |= floats.value(leaf).slopes.keys()
    return names
