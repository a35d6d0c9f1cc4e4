"""Refuse a cure that cannot be solved exactly: each test's slack must be linear in each payment.

The check finds the degree of each expression in the amount paid: fixed, linear or curved. Following each
clause to its account, it also refuses one that moves cash from an account to itself.
"""

from collections.abc import Iterable
from typing import NamedTuple, assert_never

from indenture.dsl import effects, reads
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.linear_sums import is_sum_of_par
from indenture.dsl.printer import format_action, format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import HISTORY

# Degrees, as of a polynomial, so those of a product add up. Anything beyond a straight line is curved.
_FIXED, _LINEAR, _CURVED = 0, 1, 2

_Moved = dict[tuple[str, str] | Span, int]
"""The degree of each figure that a payment moves, as (key, attribute), and of each clause's total."""

_FLOORED_FIGURES = ("arrears", "arrears_interest")
"""These reach zero before the claim that they are part of does, so they have a kink."""


class _Context(NamedTuple):
    """What encloses a clause as it runs."""

    account: str
    clauses: tuple[Span, ...] = ()
    """Outermost first."""
    cure: n.Cure | None = None
    again: bool = False
    """Whether `pay unpaid under` is running it a second time."""


class Cures:
    """Checks every step of every cure, wherever it is run from."""

    def __init__(self, scope: Scope, units: Units, errors: list[Diagnostic]) -> None:
        self.scope = scope
        self.units = units
        self.errors = errors
        self.warnings: dict[Span, Diagnostic] = {}
        """Cures that are curved only through a defined term for `available`. These deals still open."""
        self._refused: set[Span] = set()

    def check(self) -> None:
        for waterfall in self.scope.all(n.Waterfall):
            for clause in waterfall.clauses:
                self._clause(clause, _Context(waterfall.account.key))

    def _clause(self, clause: n.Clause, outer: _Context) -> None:
        account = effects.paying_account(clause, outer.account)
        context = outer._replace(account=account, clauses=(*outer.clauses, clause.span))
        action = clause.action
        if isinstance(action, n.Cure) and not context.cure:
            context = context._replace(cure=action)
            action = action.remedy
        if context.again and isinstance(action, n.Draw):
            return  # A second run draws nothing.
        if isinstance(action, n.Draw | n.Deposit) and action.account.key == account:
            hint = f"line {outer.clauses[0].line} runs it from that account" if outer.clauses else ""
            message = f"this moves cash from `{action.account.text}` to itself"
            self.errors.append(Diagnostic(message, action.span, hint))
        if context.cure and not isinstance(action, n.Block | n.Apply):
            self._step(action, context.cure, context)
            return
        if isinstance(action, n.Rerun):
            context = context._replace(again=True)
        for inner in self.scope.inner(action):
            self._clause(inner, context)

    def _step(self, action: n.Action, cure: n.Cure, context: _Context) -> None:
        by_size = isinstance(action, n.Pay) and action.sharing == "pro rata by size"
        if by_size or not isinstance(action, n.Pay | n.Deposit | n.Draw | n.Reinvest):
            hint = f"the cure is at {cure.span}; its steps can pay, deposit, draw or reinvest"
            self.errors.append(Diagnostic(f"a cure cannot run `{format_action(action)}`", action.span, hint))
            return
        *on_payees, on_cash = effects.effects(self.scope, action, context.account)
        if isinstance(action, n.Pay) and action.sharing == "pro rata":
            payments = [on_payees]
        else:
            payments = [[effect] for effect in on_payees]
        for payment in payments:
            moved = _figures_moved(self.scope, [*payment, on_cash])
            for span in context.clauses:
                moved[span] = _LINEAR
            for name in cure.tests:
                self._check_test(name, action, moved)

    def _check_test(self, name: n.Name, action: n.Action, moved: _Moved) -> None:
        """Refuse, or else warn of, a test that is not linear in one payment."""
        test = self.scope.find(name, n.Test)
        degrees = _Degrees(self.scope, self.units, moved, cash_through=(n.Define,))
        if name.span in self._refused or degrees.test(test) <= _LINEAR:
            return
        problem = f"`{name.text}` is not linear in `{format_action(action)}`"
        as_written = _Degrees(self.scope, self.units, moved, cash_through=())
        if as_written.test(test) > _LINEAR:
            self._refused.add(name.span)
            message = f"cannot solve this cure: {problem}"
            hint = as_written.hint()
            self.errors.append(Diagnostic(message, name.span, hint, code="curved-cure", subject=name.text))
        else:
            message = f"this cure can pay the wrong amount: {problem}"
            self.warnings.setdefault(name.span, warning("inexact-cure", message, name.span, degrees.hint()))


def _figures_moved(scope: Scope, payment: Iterable[effects.Effect]) -> _Moved:
    moved: _Moved = {}
    for effect in payment:
        for figure in effect.figures:
            moved[effect.subject, figure] = _CURVED if figure in _FLOORED_FIGURES else _LINEAR
        note = scope.names.get(effect.subject)
        if isinstance(note, n.Note) and "balance" in effect.figures:
            # Repaying it can hand control to any note below it.
            for junior in scope.all(n.Note)[len(scope.seniors(note)) + 1 :]:
                moved[junior.key, "controlling"] = _CURVED
    return moved


def _curved_if_any_moves(degrees: Iterable[int]) -> int:
    """The degree of a function that is not linear in its arguments."""
    return _FIXED if max(degrees, default=_FIXED) == _FIXED else _CURVED


class _Degrees:
    """How expressions answer to one payment."""

    def __init__(self, scope: Scope, units: Units, moved: _Moved, cash_through: reads.Kinds) -> None:
        self.scope = scope
        self.units = units
        self.moved = moved
        self.cash_through = cash_through
        """The kinds of term that are entered to see whether a clause reads `available`."""
        self.curved: list[n.Expr] = []
        """The expressions found to be curved, innermost first."""
        self._known: dict[n.Expr, int] = {}

    def test(self, test: n.Test) -> int:
        """The degree of a test's slack, `numerator - trigger * denominator`."""
        coverage = self.units.coverage(test)
        required = self.of(coverage.trigger) + self.of(coverage.denominator)
        if required > _LINEAR and not self.curved:
            self.curved.append(coverage.trigger)
        if self.of(test.when) != _FIXED:
            return _CURVED
        return max(self.of(coverage.numerator), required)

    def hint(self) -> str:
        """How to make the test linear, once it has been found to be curved."""
        term = format_expr(self.curved[0]) if self.curved else "..."
        return f"write `opening({term})` to fix that term for the date"

    def of(self, expr: n.Expr | None) -> int:
        if expr is None:
            return _FIXED
        if expr not in self._known:
            self._known[expr] = min(self._degree(expr), _CURVED)
            if self._known[expr] == _CURVED:
                self.curved.append(expr)
        return self._known[expr]

    def _degree(self, expr: n.Expr) -> int:
        match expr := n.concrete(expr):
            case n.Number() | n.Money() | n.Date() | n.Duration() | n.Truth() | n.Text():
                return _FIXED
            case n.Name():
                term = self.scope.names.get(expr.key)
                return self.of(term.value) if isinstance(term, n.Define) else _FIXED
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary(operator="-"):
                return self.of(expr.operand)
            case n.Binary(operator="+" | "-"):
                return max(self.of(expr.left), self.of(expr.right))
            case n.Binary(operator="*" | "of"):
                return self.of(expr.left) + self.of(expr.right)
            case n.Binary(operator="/"):
                return max(self.of(expr.left), _curved_if_any_moves([self.of(expr.right)]))
            case n.Conditional():
                condition = _curved_if_any_moves([self.of(expr.condition)])
                return max(condition, self.of(expr.then), self.of(expr.otherwise))
            case n.Call() if expr.function.key in ("opening", "previous"):
                return _FIXED
            case n.Call() if expr.function.key in HISTORY:
                return self.of(expr.arguments[0])
            case n.Call() if reads.over_loans(self.scope, expr):
                return self._over_loans(expr)
            case n.Under():
                return self._under(expr)
            case n.Call() | n.Unary() | n.Binary() | n.Range() | n.List():
                parts = (part for part in reads.parts(expr) if isinstance(part, n.Expr))
                return _curved_if_any_moves(map(self.of, parts))
            case _:
                assert_never(expr)

    def _over_loans(self, call: n.Call) -> int:
        """A purchase adds to a sum in proportion to its par, if each loan counts in proportion to its own."""
        parts = _curved_if_any_moves(self.of(part) for part in reads.parts(call) if isinstance(part, n.Expr))
        if parts == _CURVED or (effects.POOL, "par") not in self.moved:
            return parts
        return _LINEAR if is_sum_of_par(self.scope, call) else _CURVED

    def _attribute(self, expr: n.Attribute) -> int:
        field = expr.field.key
        if reads.loan_field(self.scope, expr):
            return _FIXED
        if reads.pool_figure(expr):
            return self.moved.get((effects.POOL, field), _FIXED)
        if isinstance(test := reads.declared(self.scope, expr.subject), n.Test):
            if field in ("numerator", "denominator", "trigger"):
                return self.of(getattr(self.units.coverage(test), field))
            slack = self.test(test)
            return slack if field == "slack" else _curved_if_any_moves([slack])
        return max(self.moved.get((party.key, field), _FIXED) for party in self.scope.members(expr.subject))

    def _under(self, expr: n.Under) -> int:
        if expr.measure == "due":
            return _FIXED  # It is read as the date opens.
        if expr.measure == "paid":
            return max(self.moved.get(clause.span, _FIXED) for clause in self.scope.cited(expr.citation))
        account = self.scope.find(expr.citation.block, n.Waterfall).account.key
        clauses = self.scope.cited(expr.citation, enclosed=True)
        return _CURVED if any(self._changes_claim(clause, account) for clause in clauses) else _FIXED

    def _changes_claim(self, clause: n.Clause, outer_account: str) -> bool:
        """Whether the payment can change what a clause would still claim."""
        account = effects.paying_account(clause, outer_account)
        action = clause.action
        own_caps = (cap.limit for cap in self.scope.payee_caps(action).values())
        guards = (clause.condition, clause.limit, *own_caps)
        if clause.span in self.moved or any(map(self.of, guards)) or isinstance(action, n.Cure):
            return True
        payees = self.scope.payees(action) if isinstance(action, n.Pay) else []
        if not self.moved.keys().isdisjoint(_figures_moved(self.scope, map(effects.payee_effect, payees))):
            return True
        reads_cash = (
            any(name.key == "available" for name in reads.names_read(self.scope, guards, self.cash_through))
            or any(payee.debt == "all" for payee in payees)
            or isinstance(action, n.Split | n.Deposit | n.Reinvest)
        )
        if reads_cash and (account, "balance") in self.moved:
            return True
        return any(self._changes_claim(inner, account) for inner in self.scope.inner(action))
