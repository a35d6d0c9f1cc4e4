"""What each expression and clause depends on. This finds cycles and the order of accruals."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import partial
from typing import NamedTuple, assert_never

from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.levels import EACH_LOAN, MIXED_GROUPS, Level, joint_level, level_of_call
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import BUILT_INS, DATE, DEAL_DATES, DURATION, HISTORY, RATING, TEXT

Accruing = n.Note | n.Fee | n.Account | n.Event
"""What is worked out at the start of each date, before any waterfall."""
_ACCRUED = frozenset(
    {
        "interest_due",
        "interest_unpaid",
        "pro_forma_interest",
        "coupon",
        "accrued",
        "due",
        "unpaid",
        "arrears",
        "arrears_interest",
    }
)
_CHOOSING = ("min", "max", "previous", "opening")
"""The functions whose value is that of one of their arguments."""
_TERMS_IN_A_STEP = 8
"""Roughly, for counting the steps of a cure from its size."""


class Varies(IntEnum):
    """What a value can change with. Each takes in those before it."""

    NEVER = 0
    BY_DATE = 1
    BY_PATH = 2


class Facts(NamedTuple):
    """What is known of an expression or clause, with all that it names written out."""

    varies: Varies = Varies.NEVER
    available: bool = False
    """Whether it reads `available`, and so needs a paying account."""
    depth: int = 1
    size: int = 1
    """How many terms it has."""
    level: Level = None


class _Subject(NamedTuple):
    """A term or clause whose facts are being worked out."""

    label: str
    """What messages call it."""
    is_clause: bool = False


class Dependencies:
    """Use this only on a deal whose names and units are sound, or catch what it raises."""

    def __init__(self, scope: Scope, units: Units, errors: list[Diagnostic]) -> None:
        self.scope = scope
        self.units = units
        self.errors = errors
        self.accruals: list[Accruing] = []
        """What is worked out at the start of a date, each after all that it reads."""
        self._known: dict[object, Facts] = {}
        self._under_way: dict[object, _Subject] = {}
        """Outermost first. To meet one of these again is to find a cycle."""
        self._ranges: list[tuple[int, n.Citation]] = []
        """Each citation of several clauses that is being followed, with the length of `_under_way` then."""

    def _once(self, key: object, subject: _Subject, used_at: Span, work_out: Callable[[], Facts]) -> Facts:
        """The facts of a term or clause, worked out at its first use. A cycle is reported at `used_at`."""
        if key in self._under_way:
            start = list(self._under_way).index(key)
            self._report_cycle([*self._under_way.values(), subject], start, used_at)
            return Facts()
        if key not in self._known:
            self._under_way[key] = subject
            try:
                self._known[key] = work_out()
            finally:
                del self._under_way[key]
        return self._known[key]

    def _report_cycle(self, subjects: list[_Subject], start: int, used_at: Span) -> None:
        """The cycle is `subjects` from position `start`."""
        cycle = subjects[start:]
        ranges = [(position, citation) for position, citation in self._ranges if position > start]
        if ranges:
            position, citation = ranges[-1]
            cited = subjects[position].label
            hint = f"`{format_expr(citation)}` takes in {cited}: split the range, so that it leaves that out"
        elif all(subject.is_clause for subject in cycle):
            hint = "a clause cannot run itself, or read what is due or unpaid under itself"
        else:
            hint = "use `previous(...)` to read the last date's value"
        route = " -> ".join(subject.label for subject in cycle)
        self.errors.append(Diagnostic(f"{cycle[-1].label} depends on itself: {route}", used_at, hint))

    # Expressions

    def all_of(self, *exprs: n.Expr | None) -> Facts:
        """The facts of a node that has these parts. None is a part that is left out."""
        return _combine(self.of(expr) for expr in exprs if expr)

    def of(self, expr: n.Expr) -> Facts:
        facts = self._facts(expr)
        if facts.level is MIXED_GROUPS:
            hint = "gather one of them first, as with `sum` or `largest`"
            raise error("this mixes terms whose loans are grouped in different ways", expr.span, hint)
        if facts.varies == Varies.BY_PATH and not facts.level:
            self._check_can_differ_by_path(expr)
        return _within_limits(facts, expr.span)

    def _check_can_differ_by_path(self, expr: n.Expr) -> None:
        """A path can choose among dates that the calendar gives, and compare them, but work out no others."""
        unit = self.units.of(expr)
        chooses = isinstance(expr, n.Name | n.Conditional) or (
            isinstance(expr, n.Call) and expr.function.key in _CHOOSING
        )
        if unit in (DURATION, TEXT, RATING):
            hint = "put the comparisons inside the `if`, and not the `if` inside a comparison"
            raise error(f"{unit.phrase} cannot depend on balances, rates or events", expr.span, hint)
        if unit == DATE and not chooses:
            message = "a date that depends on balances, rates or events can only be chosen or compared"
            raise error(message, expr.span, "work it out inside the `if`, as in `then date + 2 years`")

    def _facts(self, expr: n.Expr) -> Facts:
        match expr := n.concrete(expr):
            case n.Number() | n.Money() | n.Date() | n.Duration() | n.Truth() | n.Text():
                return Facts()
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Call() if expr.function.key in HISTORY:
                # The past cannot form a cycle. The checker visits the argument on its own.
                read_now = () if expr.function.key == "previous" else expr.arguments[:1]
                return _combine(map(self.of, read_now), Varies.BY_PATH)
            case n.Call() if reads.over_loans(self.scope, expr):
                return self._over_loans(expr)
            case n.Under(measure="paid"):
                return Facts(Varies.BY_PATH)
            case n.Under():
                return self._cited(expr.citation, expr.span)
            case n.Call() | n.Range() | n.List() | n.Unary() | n.Binary() | n.Conditional():
                return _combine(self.of(part) for part in reads.parts(expr) if isinstance(part, n.Expr))
            case _:
                assert_never(expr)

    def _over_loans(self, call: n.Call) -> Facts:
        parts = {part: self.of(part) for part in reads.parts(call) if isinstance(part, n.Expr)}
        level = level_of_call(self.scope, call, lambda part: parts[part].level)
        return _combine(parts.values(), Varies.BY_PATH)._replace(level=level)

    def _name(self, name: n.Name) -> Facts:
        declaration = self.scope.names.get(name.key)
        if declaration is None:
            if name.key == "available":
                return Facts(Varies.BY_PATH, available=True)
            # An unknown name has its own error, which needs no echo.
            is_dated = name.key in BUILT_INS and name.key not in DEAL_DATES
            return Facts(Varies.BY_DATE if is_dated else Varies.NEVER)
        match declaration := n.concrete(declaration):
            case n.Define() | n.Param():
                work_out = partial(self.all_of, declaration.value)
                return self._once(declaration.key, _named(declaration), name.span, work_out)
            case n.Event():
                return self.accrual(declaration, name.span)
            case n.Table():
                return Facts(Varies.BY_DATE)
            case n.Index() | n.Input():
                return Facts(Varies.BY_DATE if self.units.of(name) in (DATE, DURATION) else Varies.BY_PATH)
            case (
                n.Lookup()
                | n.Note()
                | n.Fee()
                | n.Group()
                | n.Account()
                | n.Ledger()
                | n.Test()
                | n.Sequence()
                | n.Waterfall()
            ):
                self.units.of(name)  # Reports that this is not a value.
                return Facts(Varies.BY_PATH)
            case _:
                assert_never(declaration)

    def _attribute(self, expr: n.Attribute) -> Facts:
        field = expr.field.key
        if isinstance(expr.subject, n.Attribute):
            return Facts()  # Its units have already been refused.
        if reads.loan_field(self.scope, expr):
            return Facts(Varies.BY_PATH, level=EACH_LOAN)
        if reads.pool_figure(expr):
            return Facts(Varies.NEVER if field == "original_par" else Varies.BY_PATH)
        if isinstance(test := reads.declared(self.scope, expr.subject), n.Test):
            return self.test(test, expr.span)
        parties = self.scope.members(expr.subject)
        if field == "size":
            return _combine(self.size(note, expr.span) for note in parties if isinstance(note, n.Note))
        for party in parties:
            # An account's balance includes the date's earnings.
            if isinstance(party, n.Account) or (isinstance(party, n.Note | n.Fee) and field in _ACCRUED):
                self.accrual(party, expr.span)
        return Facts(Varies.BY_PATH, size=len(parties))

    def refers_to_itself(self, call: n.Call) -> bool:
        """Whether the value of `previous(x)` at closing would need that same value."""
        return call in reads.nodes_read(self.scope, call.arguments[:1], through=(n.Define, n.Test))

    # Declarations

    def test(self, test: n.Test, used_at: Span) -> Facts:
        def work_out() -> Facts:
            return _combine([self.all_of(test.comparison, test.when)], Varies.BY_PATH)._replace(level=None)

        return self._once(test.key, _named(test), used_at, work_out)

    def size(self, note: n.Note, used_at: Span) -> Facts:
        subject = _Subject(f"`{note.name.text}.size`")
        return self._once((note.key, "size"), subject, used_at, lambda: self.all_of(note.size))

    def accrual(self, declaration: Accruing, used_at: Span) -> Facts:
        """Put a note, fee, account or event in `accruals`, after all that it reads."""

        def work_out() -> Facts:
            facts = self.all_of(*accrual_terms(declaration))
            self.accruals.append(declaration)
            return facts

        self._once(declaration.key, _named(declaration), used_at, work_out)
        return Facts(Varies.BY_PATH)

    # Clauses

    def clauses(self, clauses: Iterable[n.Clause], used_at: Span) -> Facts:
        facts = _combine([self._clause(clause, used_at) for clause in clauses], Varies.BY_PATH)
        # Clauses have an account of their own for `available`.
        return _within_limits(facts._replace(available=False, level=None), used_at)

    def _cited(self, citation: n.Citation, used_at: Span) -> Facts:
        is_range = len(self.scope.cited(citation)) > 1
        if is_range:
            self._ranges.append((len(self._under_way), citation))
        try:
            return self.clauses(self.scope.cited(citation, enclosed=True), used_at)
        finally:
            if is_range:
                self._ranges.pop()

    def _clause(self, clause: n.Clause, used_at: Span) -> Facts:
        def work_out() -> Facts:
            guards = self.all_of(clause.condition, clause.limit)
            if isinstance(clause.action, n.Rerun):
                inner = self._cited(clause.action.citation, clause.span)
            else:
                inner = self.clauses(self.scope.inner(clause.action), clause.span)
            return _combine([guards, inner, *self._action(clause.action, inner, used_at)])

        span = clause.span
        subject = _Subject(span.clause if span.label else f"line {span.line}", is_clause=True)
        # A parent cited for part of its block is a different dependency from the whole.
        return self._once((span, clause), subject, used_at, work_out)

    def _action(self, action: n.Action, inner: Facts, used_at: Span) -> list[Facts]:
        """The facts of what an action itself reads. `inner` are those of the clauses that it runs."""
        match action := n.concrete(action):
            case n.Pay():
                caps = [self.of(claim.limit) for claim in action.claims if claim.limit]
                return [*caps, *(self.accrual(party, used_at) for party, _ in self.scope.payees(action))]
            case n.Cure():
                remedy = self._action(action.remedy, inner, used_at)
                tests = _combine(self.test(self.scope.find(name, n.Test), name.span) for name in action.tests)
                # The tests are read again at each step.
                steps = max(1, inner.size // _TERMS_IN_A_STEP)
                return [*remedy, tests._replace(size=tests.size * steps)]
            case n.Split():
                return [self.all_of(*(share.fraction for share in action.shares))]
            case n.Issue():
                return [self.all_of(action.amount, action.price)]
            case n.Receive() | n.Write() | n.Book():
                return [self.of(action.amount)]
            case n.Sell():
                return [self.all_of(action.price)]
            case n.Deposit() | n.Draw() | n.Reinvest() | n.Apply() | n.Rerun() | n.Block():
                return []
            case _:
                assert_never(action)


def accrual_terms(declaration: Accruing) -> tuple[n.Expr | None, ...]:
    """The expressions that are read to work it out at the start of a date."""
    match declaration:
        case n.Note():
            return declaration.coupons
        case n.Fee():
            return declaration.amount, declaration.arrears_rate
        case n.Account():
            return (declaration.rate,)
        case n.Event():
            return declaration.when, declaration.until
        case _:
            assert_never(declaration)


def _named(declaration: n.Named) -> _Subject:
    return _Subject(f"`{declaration.name.text}`")


def _combine(parts: Iterable[Facts], varies: Varies = Varies.NEVER) -> Facts:
    """The facts of a node with these parts, which varies at least as much as `varies`."""
    parts = list(parts)
    return Facts(
        varies=max([varies, *(part.varies for part in parts)]),
        available=any(part.available for part in parts),
        depth=1 + max((part.depth for part in parts), default=0),
        size=1 + sum(part.size for part in parts),
        level=joint_level(part.level for part in parts),
    )


def _within_limits(facts: Facts, span: Span) -> Facts:
    if facts.depth > limits.EXPANDED_NESTING:
        raise error(f"written out in full, this nests more than {limits.EXPANDED_NESTING} deep", span)
    if facts.size > limits.EXPANDED_SIZE:
        raise error(f"written out in full, this has more than {limits.EXPANDED_SIZE:,} terms", span)
    return facts
