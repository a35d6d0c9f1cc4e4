"""Tests that nothing uses, cures that cannot help, and triggers in the wrong order."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import permutations
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.printer import format_action
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.scenario.assumptions import Assumptions
from indenture.verify.lint.steps import Step, constant, heading, percent, reached

_Signs = frozenset[int]
_UP, _DOWN, _EITHER = frozenset({1}), frozenset({-1}), frozenset({1, -1})
_REDUCED = {
    "principal": ("balance", "principal", "pro_forma_interest"),
    "deferred": ("balance", "deferred_interest", "pro_forma_interest"),
    "losses": ("written_down",),
    "all": (),
}
_OWED = ("interest_unpaid", "unpaid", "arrears", "arrears_interest")


def check(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    roots = [*contract.all(n.Waterfall), *contract.all(n.Example), *contract.all(n.Note)]
    used = {id(node) for node in reached(contract, [*roots, *contract.all(n.Fee), *contract.all(n.Account)])}
    for test in contract.all(n.Test):
        if id(test) not in used:
            yield warning("unused-test", f"no clause or example uses `{test.name.text}`", test.name.span)
    for sequence in contract.all(n.Sequence):
        if id(sequence) not in used:
            yield warning("unused-sequence", f"no clause runs `{sequence.name.text}`", sequence.name.span)
    yield from _futile(contract, steps)
    yield from _order(assumptions, steps)


def _futile(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    helped: dict[Span, tuple[n.Name, n.Cure, bool]] = {}
    for step in steps:
        for name in step.cure.tests if step.cure else ():
            if step.cure and not (name.span in helped and helped[name.span][2]):
                signs = _Response(contract, step).slack(contract.find(name, n.Test))
                helped[name.span] = name, step.cure, 1 in signs
    for name, cure, helps in helped.values():
        if not helps:
            message = (
                f"`{format_action(cure.remedy).removeprefix('apply ')}` cannot help `{name.text}` to pass"
            )
            hint = "while the test fails, this clause pays all that it can"
            yield warning("futile-cure", message, name.span, hint)


class _Response:
    """Which ways an expression can move with one step's payment. Factors are taken to be positive."""

    def __init__(self, contract: Contract, step: Step) -> None:
        self.contract, self.spans = contract, set(step.spans)
        self.known: dict[str, _Signs] = {}
        self.moved = {(key, "balance"): _UP for key in step.targets} | {(step.source or "", "balance"): _DOWN}
        if isinstance(step.action, n.Reinvest):
            self.moved |= {("pool", figure): _UP for figure in ("par", "purchases", *POOL_MEASURES)}
        for party, debt in step.payees:
            self.moved |= {(party.key, figure): _DOWN for figure in _REDUCED.get(debt, _OWED)}
            self.moved |= {(party.key, figure): _UP for figure in ("paid", "interest_paid", "principal_paid")}

    def slack(self, test: n.Test) -> _Signs:
        top, bottom, trigger, sign = self.contract.coverage(test)
        signs = self.of(top) | _flip(self.of(bottom) | self.of(trigger))
        return signs if sign > 0 else _flip(signs)

    def of(self, expr: n.Node | None) -> _Signs:
        match expr:
            case None | n.Call(function=n.Name(key="opening" | "previous")) | n.Under(measure="due"):
                return frozenset()
            case n.Name():
                named = self.contract.names.get(expr.key)
                if expr.key not in self.known:
                    self.known[expr.key] = self.of(named.value if isinstance(named, n.Define) else None)
                return self.known[expr.key]
            case n.Under(measure="paid"):
                cited = self.contract.cited(expr.citation)
                return _UP if self.spans.intersection(clause.span for clause in cited) else frozenset()
            case n.Under():
                return _EITHER
            case n.Attribute(subject=n.Name(key="pool")):
                return self.moved.get(("pool", expr.field.key), frozenset())
            case n.Attribute(subject=n.Name(key=key)) if isinstance(self.contract.names[key], n.Test):
                return _EITHER
            case n.Attribute():
                parties = self.contract.members(expr.subject)
                return frozenset().union(*(self.moved.get((it.key, expr.field.key), ()) for it in parties))
            case n.Binary(operator="-" | "/"):
                return self.of(expr.left) | _flip(self.of(expr.right))
            case n.Unary():
                return _flip(self.of(expr.operand))
        parts = expr.arguments if isinstance(expr, n.Call) else expr.children()
        return frozenset().union(*map(self.of, parts))


def _flip(signs: _Signs) -> _Signs:
    return frozenset(-sign for sign in signs)


class _Level(NamedTuple):
    """A coverage test: something over the balances, or the interest, of some classes."""

    test: n.Test
    numerator: n.Expr
    classes: frozenset[tuple[str, str]]
    trigger: Decimal


def classes(contract: Contract, expr: n.Expr | None) -> frozenset[tuple[str, str]]:
    """The (note, attribute) pairs that an expression adds up, or none if it is anything else."""
    if isinstance(expr, n.Name) and isinstance(named := contract.names.get(expr.key), n.Define):
        return classes(contract, named.value)
    if isinstance(expr, n.Binary) and expr.operator == "+":
        left, right = classes(contract, expr.left), classes(contract, expr.right)
        return left | right if left and right else frozenset()
    fields = ("balance", "principal", "interest_due", "pro_forma_interest")
    if isinstance(expr, n.Attribute) and expr.field.key in fields and expr.subject != n.Name(text="pool"):
        parties = contract.members(expr.subject)
        if all(isinstance(party, n.Note) for party in parties):
            return frozenset((party.key, expr.field.key) for party in parties)
    return frozenset()


def _order(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    cures: dict[str, dict[str, tuple[int, Step]]] = {}
    for position, step in enumerate(steps):
        for cured in step.cure.tests if step.cure else ():
            cures.setdefault(cured.key, {}).setdefault(step.waterfall.key, (position, step))
    # A test for an event of default is set low on purpose.
    switches = [*contract.all(n.Event), *filter(None, (it.condition for it in contract.all(n.Waterfall)))]
    apart = {node.key for node in reached(contract, switches) if isinstance(node, n.Test)} - cures.keys()
    levels = []
    for test in contract.all(n.Test):
        top, bottom, level, sign = contract.coverage(test)
        covered, trigger = classes(contract, bottom), constant(assumptions, level)
        if covered and trigger and sign > 0 and test.key not in apart:
            levels.append(_Level(test, top, covered, trigger))
    found: dict[object, Diagnostic] = {}
    for one, other in permutations(levels, 2):
        if one.numerator != other.numerator or not one.classes <= other.classes:
            continue
        name, its_name, senior = one.test.name.text, other.test.name.text, one.classes < other.classes
        own, its = cures.get(one.test.key, {}), cures.get(other.test.key, {})
        levels_text = (
            f"`{name}` is set at {percent(one.trigger)} and `{its_name}` at {percent(other.trigger)}"
        )
        if senior and one.trigger < other.trigger and bool(own) == bool(its):
            message = f"{levels_text}, though `{its_name}` covers more classes"
            hint = "a senior test usually has the higher trigger"
            found.setdefault(name, warning("trigger-order", message, one.test.name.span, hint))
        for waterfall in (key for key in own if key in its):
            (position, step), (its_position, its_step) = own[waterfall], its[waterfall]
            if senior and its_position < position and _free(its_step, step):
                message = f"`{its_name}` is cured before the more senior `{name}`"
                hint = f"`{name}` is cured at {heading(step.path[0])}"
                span = its_step.path[0].span
                found.setdefault(span, warning("trigger-order", message, span, hint))
            shadows = not senior and one.trigger >= other.trigger and not one.test.when
            if shadows and position < its_position and _free(step, its_step):
                message = (
                    f"{levels_text} on the same ratio, so curing the first leaves the second nothing to do"
                )
                hint = "check the classes and the trigger of each"
                found.setdefault(its_name, warning("trigger-order", message, other.test.name.span, hint))
    yield from found.values()


def _free(first: Step, second: Step) -> bool:
    """Whether the first cure runs, without a cap, whenever the second does."""
    conditions = {guard for guard in first.guards if not isinstance(guard, tuple)}
    return conditions <= second.guards and not any(clause.limit for clause in first.path)
