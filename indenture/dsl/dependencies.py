"""What each expression and clause depends on. This finds cycles and the order of accruals."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import BUILT_INS, DATE, DEAL_DATES, DURATION, HISTORY

Accruing = n.Note | n.Fee | n.Account | n.Event
_ACCRUED = frozenset(
    {
        "interest_due",
        "interest_unpaid",
        "pro_forma_interest",
        "coupon",
        "due",
        "unpaid",
        "arrears",
        "arrears_interest",
    }
)


class Varies(IntEnum):
    NEVER = 0
    BY_DATE = 1
    BY_PATH = 2


class Facts(NamedTuple):
    varies: Varies = Varies.NEVER
    available: bool = False
    """Whether it reads `available`, and so needs a paying account."""
    depth: int = 1
    size: int = 1


def _combine(parts: Iterable[Facts], varies: Varies = Varies.NEVER) -> Facts:
    found = list(parts)
    return Facts(
        max([varies, *(part.varies for part in found)]),
        any(part.available for part in found),
        1 + max((part.depth for part in found), default=0),
        1 + sum(part.size for part in found),
    )


class Dependencies:
    """Use this only on a deal whose names and units are sound, or catch what it raises."""

    def __init__(self, scope: Scope, units: Units, errors: list[Diagnostic]) -> None:
        self.scope, self.units, self.errors = scope, units, errors
        self.accruals: list[Accruing] = []
        """What is worked out at the start of a date, each after all that it reads."""
        self._known: dict[object, Facts] = {}
        self._open: dict[object, str] = {}

    def _entity(self, key: object, label: str, used_at: Span, work: Callable[[], Facts]) -> Facts:
        if key in self._open:
            loop = [*list(self._open.values())[list(self._open).index(key) :], label]
            hint = (
                "use `previous(...)` to read the last date's value"
                if any(step.startswith("`") for step in loop)
                else "a clause cannot run itself, or read what is due or unpaid under itself"
            )
            self.errors.append(Diagnostic(f"{label} depends on itself: {' -> '.join(loop)}", used_at, hint))
            return Facts()
        if key not in self._known:
            self._open[key] = label
            try:
                self._known[key] = work()
            finally:
                del self._open[key]
        return self._known[key]

    def all_of(self, *exprs: n.Expr | None) -> Facts:
        return _combine(self.of(expr) for expr in exprs if expr)

    def of(self, expr: n.Expr) -> Facts:
        facts = self._facts(expr)
        if facts.varies == Varies.BY_PATH and self.units.of(expr) in (DATE, DURATION):
            hint = "put the comparisons inside the `if`, and not the `if` inside a comparison"
            raise error("a date or duration cannot depend on balances, rates or events", expr.span, hint)
        return _bounded(facts, expr.span)

    def _facts(self, expr: n.Expr) -> Facts:
        match expr:
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Call() if expr.function.key in HISTORY:
                # The past cannot form a cycle. The checker visits the argument on its own.
                now = () if expr.function.key == "previous" else expr.arguments[:1]
                return _combine(map(self.of, now), Varies.BY_PATH)
            case n.Call():
                return self.all_of(*expr.arguments)
            case n.Under(measure="paid"):
                return Facts(Varies.BY_PATH)
            case n.Under():
                return self.clauses(self.scope.cited(expr.citation, enclosed=True), expr.span)
        return _combine(self.of(child) for child in expr.children() if isinstance(child, n.Expr))

    def _name(self, name: n.Name) -> Facts:
        match found := self.scope.names.get(name.key):
            case None if name.key == "available":
                return Facts(Varies.BY_PATH, available=True)
            case None:
                # An unknown name has its own error, which needs no echo.
                dated = name.key in BUILT_INS and name.key not in DEAL_DATES
                return Facts(Varies.BY_DATE if dated else Varies.NEVER)
            case n.Define() | n.Param():
                return self._entity(
                    found.key, f"`{found.name.text}`", name.span, lambda: self.all_of(found.value)
                )
            case n.Event():
                return self.accrual(found, name.span)
            case n.Table():
                return Facts(Varies.BY_DATE)
        return Facts(Varies.BY_DATE if self.units.of(name) in (DATE, DURATION) else Varies.BY_PATH)

    def _attribute(self, expr: n.Attribute) -> Facts:
        subject, field = expr.subject, expr.field.key
        if isinstance(subject, n.Attribute):
            return Facts()  # Its units have already been refused.
        if isinstance(subject, n.Name):
            if subject.key == "pool":
                return Facts(Varies.NEVER if field == "original_par" else Varies.BY_PATH)
            if isinstance(test := self.scope.names.get(subject.key), n.Test):
                return self.test(test, expr.span)
        parties = self.scope.members(subject)
        if field == "size":
            return _combine(self.size(note, expr.span) for note in parties if isinstance(note, n.Note))
        for party in parties:
            if not isinstance(party, n.Ledger) and (field in _ACCRUED or isinstance(party, n.Account)):
                self.accrual(party, expr.span)
        return Facts(Varies.BY_PATH, size=len(parties))

    def test(self, test: n.Test, used_at: Span) -> Facts:
        def work() -> Facts:
            return _combine([self.all_of(test.comparison, test.when)], Varies.BY_PATH)

        return self._entity(test.key, f"`{test.name.text}`", used_at, work)

    def size(self, note: n.Note, used_at: Span) -> Facts:
        return self._entity(
            (note.key, "size"), f"`{note.name.text}.size`", used_at, lambda: self.all_of(note.size)
        )

    def accrual(self, item: Accruing, used_at: Span) -> Facts:
        def work() -> Facts:
            facts = self.all_of(*accrual_terms(item))
            self.accruals.append(item)
            return facts

        self._entity(item.key, f"`{item.name.text}`", used_at, work)
        return Facts(Varies.BY_PATH)

    def clauses(self, clauses: Iterable[n.Clause], used_at: Span) -> Facts:
        found = [self._clause(clause, used_at) for clause in clauses]
        return _bounded(_combine(found, Varies.BY_PATH)._replace(available=False), used_at)

    def _clause(self, clause: n.Clause, used_at: Span) -> Facts:
        action = clause.action

        def work() -> Facts:
            parts = [self.all_of(clause.condition, clause.limit)]
            inner = self.clauses(self.scope.inner(action), clause.span)
            payment = action.remedy if isinstance(action, n.Cure) else action
            if isinstance(payment, n.Pay):
                for party, _ in self.scope.payees(payment):
                    parts.append(self.accrual(party, used_at))
            if isinstance(action, n.Cure):
                tests = _combine(self.test(self.scope.find(name, n.Test), name.span) for name in action.tests)
                parts.append(tests._replace(size=tests.size * max(1, inner.size // 8)))
            elif isinstance(action, n.Split):
                parts.append(self.all_of(*(share.fraction for share in action.shares)))
            elif isinstance(action, n.Receive | n.Write | n.Book):
                parts.append(self.of(action.amount))
            elif isinstance(action, n.Sell):
                parts.append(self.all_of(action.price))
            return _combine([*parts, inner])._replace(depth=1 + max(part.depth for part in (*parts, inner)))

        # A parent cited for part of its block is a different dependency from the whole.
        heading = clause.span.clause
        label = heading if ", clause " in heading else f"line {clause.span.line}"
        return self._entity((clause.span, clause), label, used_at, work)

    def refers_to_itself(self, call: n.Call) -> bool:
        """Whether the value of `previous(x)` at closing would need that same value."""
        seen: set[n.Node] = set()
        stack: list[n.Node] = [call.arguments[0]]
        while stack:
            node = stack.pop()
            if node == call:
                return True
            found = self.scope.names.get(node.key) if isinstance(node, n.Name) else None
            if isinstance(found, n.Define | n.Test) and found not in seen:
                seen.add(found)
                stack.append(found)
            # The `balance` of `A.balance` and the `max` of `max(...)` are not the deal's terms of that name.
            if isinstance(node, n.Attribute):
                stack.append(node.subject)
            else:
                stack.extend(node.arguments if isinstance(node, n.Call) else node.children())
        return False


def accrual_terms(item: Accruing) -> tuple[n.Expr | None, ...]:
    match item:
        case n.Note():
            return (item.coupon,)
        case n.Fee():
            return item.amount, item.arrears_rate
        case n.Account():
            return (item.rate,)
    return item.when, item.until


def _bounded(facts: Facts, span: Span) -> Facts:
    if facts.depth > limits.EXPANDED_NESTING:
        raise error(f"written out in full, this nests more than {limits.EXPANDED_NESTING} deep", span)
    if facts.size > limits.EXPANDED_SIZE:
        raise error(f"written out in full, this has more than {limits.EXPANDED_SIZE:,} terms", span)
    return facts
