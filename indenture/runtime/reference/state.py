"""The deal at one instant, and what each expression means there."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.vocabulary import TRUTH
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period
from indenture.scenario.values import DUST, HALF_CENT, ONE, ZERO, Evaluator

Cells = defaultdict[tuple[object, str], Decimal]
"""Every figure by (owner, field). The owner is a name in lower case, or a clause's span."""


class Coverage(NamedTuple):
    numerator: Decimal
    denominator: Decimal
    trigger: Decimal
    slack: Decimal
    dust: Decimal
    passes: bool


@dataclass
class State(Evaluator):
    contract: Contract
    assumptions: Assumptions
    position: int
    period: Period
    cells: Cells = field(default_factory=lambda: defaultdict(Decimal))
    memory: dict[n.Call, list[Any]] = field(default_factory=dict)
    """For each function that looks back, what it carries from earlier dates."""
    path: Mapping[str, Sequence[Decimal]] = field(default_factory=dict)
    """Indices as they were drawn, where they are random."""
    opening: "State | None" = None
    account: str = ""
    dry_run: "Callable[[State, n.Citation], Decimal] | None" = None
    warnings: list[Diagnostic] = field(default_factory=list)

    def fork(self) -> "State":
        return replace(self, cells=self.cells.copy())

    def divided_by_zero(self, expr: n.Expr) -> None:
        if not any(earlier.span == expr.span for earlier in self.warnings):
            message = f"this divides by zero on {self.period.end}, which gives 10^15"
            self.warnings.append(warning("zero-divisor", message, expr.span, "guard it with `if`"))

    def leaf(self, expr: n.Expr) -> Any:
        match expr:
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Call() if expr.function.key == "opening":
                return (self.opening or self).read(expr.arguments[0])
            case n.Call():
                return self.recall(expr)
            case n.Under(measure="paid"):
                return self._paid_under(expr.citation)
            case n.Under() if self.dry_run:
                return self.dry_run(self if expr.measure == "unpaid" else self.opening or self, expr.citation)
        return ZERO

    def _paid_under(self, citation: n.Citation) -> Decimal:
        spans = {clause.span for clause in self.contract.cited(citation)}
        total = sum((self.cells[span, "paid"] for span in spans), ZERO)
        # If one cited clause runs another again, both have counted the payment.
        for (chain, figure), amount in self.cells.items():
            if figure == "paid again" and isinstance(chain, tuple):
                total -= amount * max(0, len(spans.intersection(chain)) - 1)
        return total

    def _name(self, name: n.Name) -> Any:
        period = self.period
        match found := self.contract.names.get(name.key):
            case n.Define():
                return self.read(found.value)
            case n.Event():
                return bool(self.cells[found.key, "occurred"])
            case n.Table():
                return self.assumptions.table(found, max(period.cutoff, found.rows[0].date))
            case n.Index() | n.Input() if found.key in self.path:
                return self.path[found.key][self.position]
            case n.Index() | n.Input():
                return self.assumptions.dated(found.key)[self.position].value
            case None if name.key == "available":
                return max(ZERO, self.cells[self.account, "balance"])
            case None if name.key == "year_fraction":
                return period.year_fraction(self.contract.terms.day_count)
            case None if name.key == "period":
                return Decimal(period.number)
            case None if self.contract.varies(name) != Varies.NEVER:
                return {"date": period.end, "scheduled_date": period.scheduled_end}.get(
                    name.key, period.start
                )
        return self.assumptions.leaf(name)

    def _attribute(self, expr: n.Attribute) -> Any:
        subject, figure = expr.subject, expr.field.key
        if figure in ("size", "original_par"):
            return self.assumptions.leaf(expr)
        if isinstance(subject, n.Name) and subject.key == "pool":
            parts = ("scheduled_principal", "prepayments") if figure == "principal" else (figure,)
            return sum(self.cells["pool", part] for part in parts)
        if isinstance(subject, n.Name) and isinstance(test := self.contract.names[subject.key], n.Test):
            found = self.coverage(test)
            if figure == "ratio":
                top, bottom, *_ = self.contract.coverage(test)
                return self.read(
                    n.Binary(operator="/", left=top, right=bottom, span=expr.span) if bottom else top
                )
            return not found.passes if figure == "fails" else getattr(found, figure)
        first, *others = (self.figure(party, figure) for party in self.contract.members(subject))
        return sum(others, first) if others else first

    def figure(self, party: n.Named, figure: str) -> Any:
        def cell(name: str) -> Decimal:
            return self.cells[party.key, name]

        match figure:
            case "balance" if isinstance(party, n.Note):
                return cell("principal") + cell("deferred_interest")
            case "paid":
                return cell("interest_paid") + cell("principal_paid")
            case "arrears":
                return cell("unpaid") - cell("current") - cell("arrears_interest")
            case "pro_forma_interest":
                opening = cell("opening_balance")
                return cell("due") * self.figure(party, "balance") / opening if opening >= HALF_CENT else ZERO
            case "controlling" if isinstance(party, n.Note):
                return (
                    sum(self.figure(senior, "balance") for senior in self.contract.seniors(party)) < HALF_CENT
                )
        return cell({"interest_due": "due", "interest_unpaid": "unpaid"}.get(figure, figure))

    def coverage(self, test: n.Test) -> Coverage:
        top, bottom, level, sign = self.contract.coverage(test)
        numerator, trigger = self.read(top), self.read(level)
        denominator = self.read(bottom) if bottom else ONE
        slack, dust = sign * (numerator - trigger * denominator), DUST[self.contract.unit(top)]
        applies = test.when is None or self.read(test.when)
        passes = slack > -dust or denominator < HALF_CENT or not applies
        return Coverage(numerator, denominator, trigger, slack, dust, passes)

    def recall(self, call: n.Call) -> Any:
        name, earlier = call.function.key, self.memory.get(call) or self.remember_closing(call)
        if name == "previous":
            return earlier[0]
        new_year = self.period.scheduled_end.year != self.period.scheduled_start.year
        total = self.read(call.arguments[0]) + (ZERO if name == "year_to_date" and new_year else sum(earlier))
        return total / max(1, min(len(earlier) + 1, self.period.number)) if name == "average" else total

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
