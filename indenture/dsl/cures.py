"""Refuse a cure that cannot be solved exactly: each test's slack must be linear in each payment."""

from collections.abc import Iterator

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span
from indenture.dsl.printer import format_action, format_expr
from indenture.dsl.scope import Payee, Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import HISTORY, POOL_MEASURES

_FIXED, _LINEAR, _CURVED = 0, 1, 2
_Moved = dict[object, int]
"""How each figure, as (name, attribute), and each clause's total answers to a payment."""

_OWED = {"interest_unpaid": 1, "unpaid": 1, "interest_paid": 1, "arrears": 2, "arrears_interest": 2}
_BALANCE = {"balance": 1, "pro_forma_interest": 1}
_EFFECTS = {
    "deferred": _BALANCE | {"deferred_interest": 1, "interest_paid": 1},
    "principal": _BALANCE | {"principal": 1, "principal_paid": 1},
    "losses": {"written_down": 1, "principal_paid": 1},
    "all": {"interest_paid": 1},
}


class Cures:
    def __init__(self, scope: Scope, units: Units, errors: list[Diagnostic]) -> None:
        self.scope, self.units, self.errors = scope, units, errors
        self._solved: set[object] = set()

    def check(self) -> None:
        for waterfall in self.scope.all(n.Waterfall):
            for clause in waterfall.clauses:
                self._clause(clause, waterfall.account.key, (), None)

    def _clause(
        self,
        clause: n.Clause,
        account: str,
        above: tuple[Span, ...],
        cure: n.Cure | None,
        again: bool = False,
    ) -> None:
        account = clause.source.key if clause.source else account
        above, action = (*above, clause.span), clause.action
        if isinstance(action, n.Cure) and not cure:
            cure, action = action, action.remedy
        if again and isinstance(action, n.Draw):
            return  # A second run draws nothing.
        if isinstance(action, n.Draw | n.Deposit) and action.account.key == account:
            hint = f"line {above[0].line} runs it from that account" if len(above) > 1 else ""
            self.errors.append(
                Diagnostic(f"this moves cash from `{action.account.text}` to itself", action.span, hint)
            )
        if cure and not isinstance(action, n.Block | n.Apply):
            self._step(action, account, above, cure)
        else:
            for inner in self.scope.inner(action):
                self._clause(inner, account, above, cure, again or isinstance(action, n.Rerun))

    def _step(self, action: n.Action, account: str, above: tuple[Span, ...], cure: n.Cure) -> None:
        by_size = isinstance(action, n.Pay) and action.sharing == "pro rata by size"
        if by_size or not isinstance(action, n.Pay | n.Deposit | n.Draw | n.Reinvest):
            hint = f"the cure is at {cure.span}; its steps can pay, deposit, draw or reinvest"
            self.errors.append(Diagnostic(f"a cure cannot run `{format_action(action)}`", action.span, hint))
            return
        for moved in self._movements(action):
            moved |= dict.fromkeys([(account, "balance"), *above], _LINEAR)
            for name in cure.tests:
                curved: list[n.Expr] = []
                if (
                    _Degrees(self.scope, self.units, moved, curved).test(self.scope.find(name, n.Test))
                    > _LINEAR
                ):
                    self._refuse(name, action, curved)

    def _refuse(self, test: n.Name, action: n.Action, curved: list[n.Expr]) -> None:
        if test.span not in self._solved:
            self._solved.add(test.span)
            term = format_expr(curved[0]) if curved else "..."
            self.errors.append(
                Diagnostic(
                    f"cannot solve this cure: `{test.text}` is not linear in `{format_action(action)}`",
                    test.span,
                    f"write `opening({term})` to fix that term for the date",
                )
            )

    def _movements(self, action: n.Action) -> Iterator[_Moved]:
        if isinstance(action, n.Reinvest):
            yield {("pool", figure): _LINEAR for figure in ("par", "purchases", *POOL_MEASURES)}
        elif isinstance(action, n.Draw):
            yield {(action.account.key, "balance"): _LINEAR}
        elif isinstance(action, n.Pay | n.Deposit):
            each = [_effects(self.scope, payee) for payee in self.scope.payees(action)]
            if isinstance(action, n.Pay) and action.sharing == "pro rata":
                each = [{figure: degree for moved in each for figure, degree in moved.items()}]
            yield from each


def _effects(scope: Scope, payee: Payee) -> _Moved:
    party, debt = payee
    if isinstance(party, n.Account):
        return {(party.key, "balance"): _LINEAR}
    moved: _Moved = {(party.key, field): degree for field, degree in _EFFECTS.get(debt, _OWED).items()}
    moved[party.key, "paid"] = _LINEAR
    if isinstance(party, n.Note) and debt in ("principal", "deferred"):
        juniors = scope.all(n.Note)[len(scope.seniors(party)) + 1 :]
        moved |= {(junior.key, "controlling"): _CURVED for junior in juniors}
    return moved


class _Degrees:
    """How expressions answer to one payment. `curved` collects those that bend, innermost first."""

    def __init__(self, scope: Scope, units: Units, moved: _Moved, curved: list[n.Expr]) -> None:
        self.scope, self.units, self.moved, self.curved = scope, units, moved, curved
        self._known: dict[n.Expr, int] = {}

    def test(self, test: n.Test) -> int:
        numerator, denominator, trigger, _ = self.units.coverage(test)
        required = self.of(trigger) + (self.of(denominator) if denominator else _FIXED)
        if required > _LINEAR and not self.curved:
            self.curved.append(trigger)
        if test.when and self.of(test.when):
            return _CURVED
        return max(self.of(numerator), required)

    def of(self, expr: n.Expr) -> int:
        if expr not in self._known:
            self._known[expr] = min(self._degree(expr), _CURVED)
            if self._known[expr] == _CURVED:
                self.curved.append(expr)
        return self._known[expr]

    def _degree(self, expr: n.Expr) -> int:
        match expr:
            case n.Name():
                found = self.scope.names.get(expr.key)
                return self.of(found.value) if isinstance(found, n.Define) else _FIXED
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary(operator="-"):
                return self.of(expr.operand)
            case n.Binary(operator="+" | "-"):
                return max(self.of(expr.left), self.of(expr.right))
            case n.Binary(operator="*" | "of"):
                return self.of(expr.left) + self.of(expr.right)
            case n.Binary(operator="/"):
                return self.of(expr.left) + _CURVED * self.of(expr.right)
            case n.Conditional():
                return max(_CURVED * self.of(expr.condition), self.of(expr.then), self.of(expr.otherwise))
            case n.Call() if expr.function.key in ("opening", "previous"):
                return _FIXED
            case n.Call() if expr.function.key in HISTORY:
                return self.of(expr.arguments[0])
            case n.Call():
                return _CURVED * max(map(self.of, expr.arguments))
            case n.Under(measure="paid"):
                return max(self.moved.get(clause.span, _FIXED) for clause in self.scope.cited(expr.citation))
            case n.Under(measure="unpaid"):
                account = self.scope.find(expr.citation.block, n.Waterfall).account.key
                clauses = self.scope.cited(expr.citation, enclosed=True)
                return _CURVED * any(self._touched(clause, account) for clause in clauses)
        return _CURVED * max(
            (self.of(child) for child in expr.children() if isinstance(child, n.Expr)), default=0
        )

    def _attribute(self, expr: n.Attribute) -> int:
        subject, field = expr.subject, expr.field.key
        if isinstance(subject, n.Name):
            if subject.key == "pool":
                return self.moved.get(("pool", field), _FIXED)
            if isinstance(test := self.scope.names.get(subject.key), n.Test):
                coverage = self.units.coverage(test)
                if field in ("numerator", "denominator", "trigger"):
                    return self.of(part) if (part := getattr(coverage, field)) else _FIXED
                return self.test(test) * (1 if field == "slack" else _CURVED)
        return max(self.moved.get((party.key, field), _FIXED) for party in self.scope.members(subject))

    def _touched(self, clause: n.Clause, account: str) -> bool:
        """Whether the payment can change what a clause would still claim."""
        account = clause.source.key if clause.source else account
        action = clause.action
        terms = [term for term in (clause.condition, clause.limit) if term]
        reads_cash = any(node == n.Name(text="available") for term in terms for node in term.walk())
        if clause.span in self.moved or any(map(self.of, terms)) or isinstance(action, n.Cure):
            return True
        if isinstance(action, n.Pay):
            payees = self.scope.payees(action)
            if any(figure in self.moved for payee in payees for figure in _effects(self.scope, payee)):
                return True
            reads_cash |= any(payee.debt == "all" for payee in payees)
        reads_cash |= isinstance(action, n.Split | n.Deposit | n.Reinvest)
        if reads_cash and (account, "balance") in self.moved:
            return True
        return any(self._touched(inner, account) for inner in self.scope.inner(action))
