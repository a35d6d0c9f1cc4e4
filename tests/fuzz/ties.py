"""Find where the interpreter stood so near a boundary that floats may rightly fall on its other side."""

from contextlib import ExitStack
from decimal import Decimal
from unittest.mock import patch

from indenture.dsl.vocabulary import MONEY
from indenture.runtime.reference import clauses, interpreter, shares
from indenture.runtime.reference.state import State
from indenture.scenario import values

GUARD, RELATIVE_GUARD = Decimal("1e-6"), Decimal("5e-15")
"""The compiled engine takes a figure within 1e-4 cent and a few ulps of a boundary to be on it."""
ON_IT = Decimal("1e-20")


def first_tie(run):
    """The position of the first date on which `run()` meets a tie, or None. The closing counts as 0."""
    ties, today = [], [0]
    to_cents, date = values.to_cents, interpreter.Interpreter._date
    compare, coverage = values._compare, State.test_figures

    def rounded(amount, mode):
        if mode and amount.is_finite():
            past = (abs(amount) + (0 if mode == "down" else values.HALF_CENT)) % values.CENT
            # A figure exactly on the boundary is no excuse: both engines must round it alike.
            if ON_IT < min(past, values.CENT - past) < GUARD + abs(amount) * RELATIVE_GUARD:
                ties.append(today[0])
        return to_cents(amount, mode)

    def near(difference, unit):
        if unit == MONEY and ON_IT < values.HALF_CENT - abs(difference) < GUARD:
            ties.append(today[0])

    def compared(sign, left, right, unit):
        near(left - right if unit == MONEY else None, unit)
        return compare(sign, left, right, unit)

    def covered(self, test):
        found = coverage(self, test)
        near(found.slack, MONEY if found.dust == values.HALF_CENT else None)
        return found

    def dated(self, position, given):
        today[0] = position
        return date(self, position, given)

    with ExitStack() as stack:
        for module in (values, clauses, interpreter, shares):
            stack.enter_context(patch.object(module, "to_cents", rounded))
        stack.enter_context(patch.object(interpreter.Interpreter, "_date", dated))
        stack.enter_context(patch.object(values, "_compare", compared))
        stack.enter_context(patch.object(State, "test_figures", covered))
        run()
    return min(ties, default=None)
