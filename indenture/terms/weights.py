"""The weight of a loan in a sum: what a unit of its par adds, in any state that it could be in.

This is for sums that `dsl/linear_sums.py` accepts. The caller makes a lot for each loan and state that it
cares about, such as the loan in default, or with another rating and price.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.scenario.values import ONE, ZERO, Evaluator
from indenture.terms.assets import Asset
from indenture.terms.fields import Fields
from indenture.terms.gathering import Gathering, Loans
from indenture.terms.lots import LoanState, Lot


def unit_lot(row: int, asset: Asset, state: LoanState) -> Lot:
    """A unit of an asset's par, in a state."""
    return Lot(row, asset, state, ONE)


class Weigher(Gathering):
    """Weighs lots of one unit of par. None of it is taken by any `lowest`, except within `taking`."""

    def __init__(self, fields: Fields, pool: Evaluator) -> None:
        super().__init__(Loans(fields, []), pool)
        self._taken_by: n.Call | None = None

    @contextmanager
    def taking(self, selection: n.Call) -> Iterator[None]:
        """Weigh each lot as if this call of `lowest` had taken all of it."""
        self._taken_by = selection
        try:
            yield
        finally:
            self._taken_by = None

    def selected_par(self, call: n.Call, lots: Sequence[Lot]) -> list[Decimal]:
        return [ONE if call == self._taken_by else ZERO] * len(lots)

    def last_arguments(self, call: n.Call, lots: Sequence[Lot]) -> list[Decimal | None]:
        """What a call gathers or ranks by. It is None for a lot that does not meet the call's condition."""
        meets = self.meets(call, lots)
        taken = [lot for lot, is_met in zip(lots, meets, strict=True) if is_met]
        values = iter(self.values(call.arguments[-1], taken))
        return [next(values) if is_met else None for is_met in meets]

    def meets(self, call: n.Call, lots: Sequence[Lot]) -> list[bool]:
        return self.values(call.where, lots) if call.where else [True] * len(lots)

    def weights(self, call: n.Call, lots: Sequence[Lot]) -> list[Decimal]:
        """In a sum, or in the dividend of a weighted average."""
        return [value or ZERO for value in self.last_arguments(call, lots)]

    def gains(self, call: n.Call, selection: n.Call, lots: Sequence[Lot]) -> list[Decimal]:
        """How much more each lot weighs in a sum once the call of `lowest` has taken it."""
        can_be_taken = self.meets(selection, lots)
        eligible = [lot for lot, is_met in zip(lots, can_be_taken, strict=True) if is_met]
        left = self.weights(call, eligible)
        with self.taking(selection):
            taken = self.weights(call, eligible)
        gains = (after - before for before, after in zip(left, taken, strict=True))
        return [next(gains) if is_met else ZERO for is_met in can_be_taken]
