"""Tests that nothing uses, cures that cannot help, and triggers in the wrong order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import permutations
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.printer import format_action
from indenture.dsl.reads import declarations_read, definition, nodes_read, pool_figure
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.unit_mistakes import percent
from indenture.verify.lint.directions import can_help
from indenture.verify.lint.steps import Limit, Step, constant, heading

_COVERED_ATTRIBUTES = ("balance", "principal", "interest_due", "pro_forma_interest")


def check_triggers(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    yield from _unused(assumptions.contract)
    yield from _futile(assumptions.contract, steps)
    yield from _misordered(assumptions, steps)


def _keys_used(contract: Contract, roots: Iterable[n.Node | None]) -> set[str]:
    through = (n.Define, n.Test, n.Event, n.Sequence)
    return {declaration.key for declaration in declarations_read(contract, roots, through)}


def _unused(contract: Contract) -> Iterator[Diagnostic]:
    users = (n.Waterfall, n.Example, n.Note, n.Fee, n.Account)
    used = _keys_used(contract, [item for item in contract.file.declarations if isinstance(item, users)])
    for test in contract.running_tests:
        if test.key not in used:
            yield warning("unused-test", f"no clause or example uses `{test.name.text}`", test.name.span)
    for sequence in contract.all(n.Sequence):
        if sequence.key not in used:
            yield warning("unused-sequence", f"no clause runs `{sequence.name.text}`", sequence.name.span)


def _futile(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    """Each test that a cure names, but that none of the cure's steps can help."""
    cured: dict[Span, tuple[n.Name, n.Cure]] = {}
    helped: set[Span] = set()
    for step in steps:
        if not step.cure:
            continue
        for name in step.cure.tests:
            cured[name.span] = name, step.cure
            if name.span not in helped and can_help(contract, step, contract.find(name, n.Test)):
                helped.add(name.span)
    for name, cure in cured.values():
        if name.span not in helped:
            remedy = format_action(cure.remedy).removeprefix("apply ")
            hint = "while the test fails, this clause pays all that it can"
            if _covers_interest_due(contract, contract.find(name, n.Test)):
                hint += "; paying principal does not lower `.interest_due`, so use `.pro_forma_interest`"
            yield warning("futile-cure", f"`{remedy}` cannot help `{name.text}` to pass", name.span, hint)


def _covers_interest_due(contract: Contract, test: n.Test) -> bool:
    denominator = contract.coverage(test).denominator
    parts = nodes_read(contract, [denominator], through=(n.Define,))
    return any(isinstance(part, n.Attribute) and part.field.key == "interest_due" for part in parts)


class NoteFigure(NamedTuple):
    note: str
    attribute: str


def covered_figures(contract: Contract, expr: n.Expr | None) -> frozenset[NoteFigure]:
    """The notes' balances or interest that an expression adds up. Empty if it is anything else."""
    expr = expr and definition(contract, expr)
    if isinstance(expr, n.Binary) and expr.operator == "+":
        left = covered_figures(contract, expr.left)
        right = covered_figures(contract, expr.right)
        return left | right if left and right else frozenset()
    if isinstance(expr, n.Attribute) and expr.field.key in _COVERED_ATTRIBUTES and not pool_figure(expr):
        parties = contract.members(expr.subject)
        if all(isinstance(party, n.Note) for party in parties):
            return frozenset(NoteFigure(party.key, expr.field.key) for party in parties)
    return frozenset()


class _CureStep(NamedTuple):
    position: int
    step: Step


class _CoverageTest(NamedTuple):
    """A floor on something over the balances, or the interest, of some classes."""

    test: n.Test
    numerator: n.Expr
    covered: frozenset[NoteFigure]
    trigger: Decimal
    cures: dict[str, _CureStep]
    """The first step that cures it in each waterfall."""


def _coverage_tests(assumptions: Assumptions, steps: list[Step]) -> Iterator[_CoverageTest]:
    contract = assumptions.contract
    cures: defaultdict[str, dict[str, _CureStep]] = defaultdict(dict)
    for position, step in enumerate(steps):
        for cured in step.cure.tests if step.cure else ():
            cures[cured.key].setdefault(step.waterfall.key, _CureStep(position, step))
    # A test for an event of default is set low on purpose.
    switches = [*contract.all(n.Event), *(waterfall.condition for waterfall in contract.all(n.Waterfall))]
    set_apart = _keys_used(contract, switches) - cures.keys()
    for test in contract.running_tests:
        coverage = contract.coverage(test)
        covered = covered_figures(contract, coverage.denominator)
        trigger = constant(assumptions, coverage.trigger)
        if covered and trigger and coverage.sign > 0 and test.key not in set_apart:
            yield _CoverageTest(test, coverage.numerator, covered, trigger, cures[test.key])


def _misordered(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    one_a_place: dict[Span, Diagnostic] = {}
    for first, second in permutations(_coverage_tests(assumptions, steps), 2):
        if first.numerator != second.numerator or not first.covered <= second.covered:
            continue
        compare = _same_ratio if first.covered == second.covered else _senior_and_junior
        for diagnostic in compare(first, second):
            one_a_place.setdefault(diagnostic.span, diagnostic)
    yield from one_a_place.values()


def _senior_and_junior(senior: _CoverageTest, junior: _CoverageTest) -> Iterator[Diagnostic]:
    senior_name = senior.test.name.text
    junior_name = junior.test.name.text
    if senior.trigger < junior.trigger and bool(senior.cures) == bool(junior.cures):
        message = f"{_both_triggers(senior, junior)}, though `{junior_name}` covers more classes"
        hint = "a senior test usually has the higher trigger"
        yield warning("trigger-order", message, senior.test.name.span, hint)
    for early, late in _cured_first(junior, senior):
        message = f"`{junior_name}` is cured before the more senior `{senior_name}`"
        hint = f"`{senior_name}` is cured at {heading(late.path[0])}"
        yield warning("trigger-order", message, early.path[0].span, hint)


def _same_ratio(first: _CoverageTest, second: _CoverageTest) -> Iterator[Diagnostic]:
    if first.trigger >= second.trigger and not first.test.when and any(_cured_first(first, second)):
        triggers = _both_triggers(first, second)
        message = f"{triggers} on the same ratio, so curing the first leaves the second nothing to do"
        hint = "check the classes and the trigger of each"
        yield warning("trigger-order", message, second.test.name.span, hint)


def _both_triggers(first: _CoverageTest, second: _CoverageTest) -> str:
    return (
        f"`{first.test.name.text}` is set at {percent(first.trigger)} "
        f"and `{second.test.name.text}` at {percent(second.trigger)}"
    )


def _cured_first(first: _CoverageTest, second: _CoverageTest) -> Iterator[tuple[Step, Step]]:
    """Both cures, in each waterfall where the first comes earlier and runs uncapped if the second does."""
    for waterfall, early in first.cures.items():
        late = second.cures.get(waterfall)
        if late is None or early.position >= late.position:
            continue
        conditions = {guard for guard in early.step.guards if not isinstance(guard, Limit)}
        if conditions <= late.step.guards and not any(clause.limit for clause in early.step.path):
            yield early.step, late.step
