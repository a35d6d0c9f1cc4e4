"""Collect a deal's errors, and check one expression for the place where it stands.

The `check_*` modules apply this to each declaration, setting and clause.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.dependencies import Dependencies, Varies
from indenture.dsl.diagnostics import Diagnostic, InputError, Span
from indenture.dsl.levels import described
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import ATTRIBUTES, HISTORY, RATING, TEXT, Unit

_NOT_REPORTED = ("original_par", "purchases", "sale_proceeds")


class Place(Enum):
    """Where an expression stands, which decides what it may read."""

    CONSTANT = auto()
    """Only what is known at closing."""
    DEAL = auto()
    """Any figure, but not `available`, since no account is paying."""
    CLAUSE = auto()
    """Anything that has one value."""
    DEFINITION = auto()
    """Anything, even with a value for each loan or group."""


class Checker:
    """Carries on after an error, so that one pass finds them all."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.errors: list[Diagnostic] = []
        self.units = Units(scope, self.errors)
        self.dependencies = Dependencies(scope, self.units, self.errors)
        self.inexact_cures: list[Diagnostic] = []
        self.failures = 0
        """Counts failures with nothing to say too: those that only echo an earlier error."""

    @contextmanager
    def attempt(self, span: Span | None = None) -> Iterator[None]:
        """Note a failure and carry on."""
        try:
            yield
        except InputError as problem:
            self.failures += 1
            self.errors.extend(problem.diagnostics)
        except RecursionError:
            message = f"written out in full, this nests more than {limits.EXPANDED_NESTING} deep"
            raise InputError(*self.errors, Diagnostic(message, span or self.scope.file.span)) from None

    def fail(self, message: str, span: Span, help: str = "") -> None:
        self.errors.append(Diagnostic(message, span, help))

    def value(self, expr: n.Expr | None, unit: Unit | None, what: str, place: Place = Place.DEAL) -> None:
        """Check an expression.

        Args:
            expr: The expression, or None for an optional one that is left out.
            unit: The unit that it must have, or None for any but text.
            what: What messages call it, such as "a cap".
            place: Where it stands.
        """
        if expr is None:
            return
        if unit:
            self.units.expect(expr, unit, what)
        else:
            unit = self.units.of(expr)
            if unit == TEXT and not reads.needs_loans(self.scope, [expr]):
                self.fail(f"{what} cannot be text", expr.span)
            elif unit == RATING and place is Place.CONSTANT:
                self.fail(f"{what} cannot be a rating", expr.span, "use `define`")
        with self.attempt(expr.span):
            facts = self.dependencies.of(expr)
            if facts.level and place is not Place.DEFINITION:
                self._refuse_many_values(expr, what)
            elif place is Place.CONSTANT and facts.varies != Varies.NEVER:
                hint = "it can use numbers, params, note sizes and `pool.original_par`"
                self.fail(f"{what} must be known at closing", expr.span, hint)
            elif facts.available and place not in (Place.CLAUSE, Place.DEFINITION):
                hint = "name the account's `balance`"
                self.fail(f"{what} has no paying account for `available`", expr.span, hint)
            for node in expr.walk():
                if isinstance(node, n.Call) and node.function.key in (*HISTORY, "opening"):
                    self._look_back(node)

    def _refuse_many_values(self, expr: n.Expr, what: str) -> None:
        """Point at the part of an expression that has a value for each loan or group."""
        if not reads.over_loans(self.scope, expr) and not isinstance(expr, n.Attribute):
            for part in reads.parts(expr):
                if isinstance(part, n.Expr) and self.dependencies.of(part).level:
                    self._refuse_many_values(part, what)
                    return
        level = self.dependencies.of(expr).level
        assert level
        message = (
            f"`{format_expr(expr)}` has a value for {described(level)}, but {what} needs one for the pool"
        )
        self.fail(message, expr.span, "gather it with `sum`, `count`, `weighted_average` or `largest`")

    def _look_back(self, call: n.Call) -> None:
        """Check a call that reads its argument at an earlier time."""
        argument, *constants = call.arguments
        if self.dependencies.of(argument).available:
            self.fail(f"`{call.function.key}` cannot take `available`", call.span)
        if self.dependencies.of(argument).level:
            self._refuse_many_values(argument, f"`{call.function.key}`")
        for constant in constants:
            self.value(constant, None, "a starting value", Place.CONSTANT)


def reported_figure(expr: n.Expr) -> str | None:
    """The figure that `expr` names, if it is one that the collateral reports."""
    figure = reads.pool_figure(expr)
    return figure if figure in ATTRIBUTES["pool"] and figure not in _NOT_REPORTED else None
