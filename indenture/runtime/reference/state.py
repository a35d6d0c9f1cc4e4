"""The deal at one instant, and what each expression means there."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple, Protocol, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, error, warning
from indenture.dsl.reads import over_loans, pool_figure
from indenture.dsl.settings import target_key
from indenture.dsl.vocabulary import DATES_WITHIN, FOR_THE_COMPILER, SHARE_BEFORE, TRUTH
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period
from indenture.scenario.supplied_collections import BlankInput
from indenture.scenario.values import DUST, HALF_CENT, ONE, ZERO, Evaluator, Leaf
from indenture.scenario.windows import earlier_dates_within
from indenture.terms.gathering import Gathering, Loans

Cells = defaultdict[tuple[object, str], Decimal]
"""Every figure by (owner, field). The owner is a name in lower case, or a clause's span."""

CELL_OF_FIGURE = {"interest_due": "due", "interest_unpaid": "unpaid"}
"""A note's interest is kept in the same cells as a fee."""


class TestFigures(NamedTuple):
    numerator: Decimal
    denominator: Decimal
    trigger: Decimal
    slack: Decimal
    dust: Decimal
    """A slack that is less negative than this still passes."""
    passes: bool


class HeldLoans(Protocol):
    """The pool's loans on one date."""

    def loans(self, purchases: Decimal, *, sold: bool) -> Loans:
        """With the par that the date's clauses have bought so far, unless they have sold the pool."""


@dataclass
class State(Evaluator):
    contract: Contract
    assumptions: Assumptions
    position: int
    """Of the date in the run, from 0."""
    period: Period
    cells: Cells = field(default_factory=lambda: defaultdict(Decimal))
    memory: dict[n.Call, list[Any]] = field(default_factory=dict)
    """For each function that looks back, what it carries from earlier dates."""
    path: Mapping[str, Sequence[Decimal]] = field(default_factory=dict)
    """Indices as they were drawn, where they are random."""
    opening: "State | None" = None
    """The state before this date's first clause, once there is one."""
    account: str = ""
    """The paying account, for `available`."""
    dry_run: "Callable[[State, n.Citation], Decimal] | None" = None
    warnings: list[Diagnostic] = field(default_factory=list)
    held: HeldLoans | None = None
    """None if the run reads no term about loans."""

    def fork(self) -> "State":
        """A copy that can be changed without changing this one."""
        return replace(self, cells=self.cells.copy())

    def divided_by_zero(self, expr: n.Expr) -> None:
        if not any(earlier.span == expr.span for earlier in self.warnings):
            message = f"this divides by zero on {self.period.end}, which gives 10^15"
            self.warnings.append(warning("zero-divisor", message, expr.span, "guard it with `if`"))

    def leaf(self, expr: Leaf) -> Any:
        match expr:
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Call():
                if expr.function.key == "opening":
                    return (self.opening or self).read(expr.arguments[0])
                if expr.function.key in FOR_THE_COMPILER:
                    return self._for_the_compiler(expr)
                if over_loans(self.contract, expr):
                    return self._gather(expr)
                return self.recall(expr)
            case n.Under():
                return self._under(expr)
            case _:
                assert_never(expr)

    def _for_the_compiler(self, call: n.Call) -> Decimal:
        terms = self.contract.terms
        first = call.arguments[0]
        if call.function.key == SHARE_BEFORE:
            return self.period.share_before(self.read(first), day_count=self.read(call.arguments[1]))
        if call.function.key == DATES_WITHIN:
            return Decimal(earlier_dates_within(terms, self.period, self.read(first)))
        stated = self.assumptions.entries(target_key(first)) or [terms.closing]
        return Decimal((stated[0] - terms.closing).days)

    def _gather(self, call: n.Call) -> Decimal:
        if not self.held:
            raise error("this needs the pool's loans, which are not known here", call.span)
        # `count_as_read` has recorded the settings that loans are given by, alike for both engines.
        with self.assumptions.usage.paused():
            loans = self.held.loans(self.cells["pool", "purchases"], sold=bool(self.cells["pool", "sold"]))
            return Gathering(loans, self).value(call)

    def _under(self, expr: n.Under) -> Decimal:
        if expr.measure == "paid":
            return self._paid_under(expr.citation)
        if not self.dry_run:
            # Nothing is due at closing.
            return ZERO
        start = self if expr.measure == "unpaid" else self.opening or self
        return self.dry_run(start, expr.citation)

    def _paid_under(self, citation: n.Citation) -> Decimal:
        # In written order, since the last digit of a sum depends on it.
        spans = dict.fromkeys(clause.span for clause in self.contract.cited(citation))
        total = sum((self.cells[span, "paid"] for span in spans), ZERO)
        # If one cited clause runs another again, both have counted the payment.
        for (clauses, figure), amount in self.cells.items():
            if figure == "paid again" and isinstance(clauses, tuple):
                times_counted = len(spans.keys() & clauses)
                total -= amount * max(0, times_counted - 1)
        return total

    def _name(self, name: n.Name) -> Any:
        declared = self.contract.names.get(name.key)
        if declared is None:
            return self._built_in(name)
        if isinstance(declared, n.Define):
            return self.read(declared.value)
        if isinstance(declared, n.Event):
            return bool(self.cells[declared.key, "occurred"])
        if isinstance(declared, n.Table):
            return self.assumptions.table(declared, max(self.period.cutoff, declared.rows[0].date))
        if isinstance(declared, n.Index | n.Input):
            if declared.key in self.path:
                return self.path[declared.key][self.position]
            collections = self.assumptions.collections
            if collections and (declared.key, self.position) in collections.blanks:
                raise self._blank(f"`{declared.name.text}`", name)
            return self.assumptions.dated(declared.key)[self.position].value
        return self.assumptions.leaf(name)

    def _blank(self, what: str, reader: n.Node) -> BlankInput:
        assert self.assumptions.collections
        message = f"{what} is blank on {self.period.end}, but the run needs it"
        span = self.assumptions.collections.spans[self.position]
        return BlankInput(Diagnostic(message, span, f"see {reader.span}"))

    def _built_in(self, name: n.Name) -> Any:
        match name.key:
            case "available":
                return max(ZERO, self.cells[self.account, "balance"])
            case "year_fraction":
                return self.period.year_fraction(self.contract.terms.day_count)
            case "period":
                return Decimal(self.period.number)
            case "date":
                return self.period.end
            case "scheduled_date":
                return self.period.scheduled_end
            case "period_start":
                return self.period.start
        return self.assumptions.leaf(name)

    def _attribute(self, expr: n.Attribute) -> Any:
        figure = expr.field.key
        if figure in ("size", "original_par"):
            return self.assumptions.leaf(expr)
        if pool_figure(expr) == "principal":
            return self.cells["pool", "scheduled_principal"] + self.cells["pool", "prepayments"]
        if pool_figure(expr):
            return self.cells["pool", figure]
        if isinstance(expr.subject, n.Name):
            owner = self.contract.names[expr.subject.key]
            if isinstance(owner, n.Test):
                return self._test_attribute(owner, expr)
        first, *others = (self.figure(party, figure) for party in self.contract.members(expr.subject))
        return sum(others, first) if others else first

    def _test_attribute(self, test: n.Test, expr: n.Attribute) -> Any:
        figures = self.test_figures(test)
        if expr.field.key == "fails":
            return not figures.passes
        if expr.field.key != "ratio":
            return getattr(figures, expr.field.key)
        numerator, denominator, *_ = self.contract.coverage(test)
        if not denominator:
            return self.read(numerator)
        return self.read(n.Binary(operator="/", left=numerator, right=denominator, span=expr.span))

    def figure(self, party: n.Named, figure: str) -> Any:
        """A figure of a note, fee, account or ledger."""

        def cell(name: str) -> Decimal:
            return self.cells[party.key, name]

        match figure:
            case "balance" if isinstance(party, n.Note):
                return cell("principal") + cell("deferred_interest")
            case "coupon" if self.cells.get((party.key, "blank coupon")):
                raise self._blank(f"an input of `{party.name.text}.coupon`", party)
            case "paid":
                return cell("interest_paid") + cell("principal_paid")
            case "arrears":
                return cell("unpaid") - cell("current") - cell("arrears_interest")
            case "pro_forma_interest":
                if cell("opening_balance") < HALF_CENT:
                    return ZERO
                return cell("due") * self.figure(party, "balance") / cell("opening_balance")
            case "controlling" if isinstance(party, n.Note):
                seniors = self.contract.seniors(party)
                return sum(self.figure(senior, "balance") for senior in seniors) < HALF_CENT
        return cell(CELL_OF_FIGURE.get(figure, figure))

    def test_figures(self, test: n.Test) -> TestFigures:
        top, bottom, level, direction = self.contract.coverage(test)
        numerator = self.read(top)
        trigger = self.read(level)
        denominator = self.read(bottom) if bottom else ONE
        slack = direction * (numerator - trigger * denominator)
        dust = DUST[self.contract.unit(top)]
        applies = test.when is None or self.read(test.when)
        passes = slack > -dust or denominator < HALF_CENT or not applies
        return TestFigures(numerator, denominator, trigger, slack, dust, passes)

    def recall(self, call: n.Call) -> Any:
        """The value of a function that looks back at earlier dates."""
        function = call.function.key
        earlier = self.memory.get(call) or self.remember_closing(call)
        if function == "previous":
            return earlier[0]
        if isinstance(window := call.arguments[-1], n.Duration):
            count = earlier_dates_within(self.contract.terms, self.period, self.read(window))
            earlier = earlier[-count:] if count else []
        new_year = self.period.scheduled_end.year != self.period.scheduled_start.year
        total = self.read(call.arguments[0])
        if not (function == "year_to_date" and new_year):
            total += sum(earlier)
        if function == "average":
            dates_so_far = min(len(earlier) + 1, self.period.number)
            return total / max(1, dates_so_far)
        return total

    def remember_closing(self, call: n.Call) -> list[Any]:
        """What `previous` gives on the first date. Only the state at closing has no memory of it."""
        if call.function.key != "previous":
            return []
        if len(call.arguments) > 1:
            return [self.read(call.arguments[1])]
        if self.contract.refers_to_itself(call):
            return [False if self.contract.unit(call) == TRUTH else ZERO]
        return [self.read(call.arguments[0])]

    def carried(self, call: n.Call) -> list[Any]:
        """What a function that looks back takes from the end of this date to the next."""
        if call.function.key in ("cumulative", "year_to_date"):
            return [self.recall(call)]
        return [*self.memory[call], self.read(call.arguments[0])][1:]

    def hurdle_left(self, note: n.Named, rate: n.Expr) -> Decimal:
        """What a note must still be paid to have earned an IRR. It is negative once it has earned more."""
        left: Decimal = self.cells[(note.key, rate), "hurdle"] - self.figure(note, "paid")
        return left + self.cells[note.key, "issue_proceeds"]
