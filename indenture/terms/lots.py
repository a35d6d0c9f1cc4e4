"""Cut the pool into lots: the parts of it that have one value in every field of a loan."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from math import ceil
from typing import NamedTuple

from indenture.dsl.ratings import Rating
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.state_prices import Quote
from indenture.scenario.values import ONE, ZERO
from indenture.terms.assets import Asset

_SMALL_LOAN = Decimal("0.001")
"""The share of the pool's par that one loan of a granular line has at most."""
_ROUNDING = Decimal("1e-9")


class LoanState(NamedTuple):
    """What has become of a loan in a run. None leaves a field as the tape and the scenario give it."""

    defaulted: bool = False
    rating: Rating | None = None
    price: Quote | None = None
    name: str | None = None
    """Of its state in a transition matrix."""
    pending: Decimal | None = None
    """For a loan in default, what a unit of its par has still to recover."""


PERFORMING = LoanState()
DEFAULTED = LoanState(defaulted=True)


class Part(NamedTuple):
    """Some of an asset's par, in one state."""

    state: LoanState
    par: Decimal
    is_assumed: bool = False
    """Whether the par belongs to no loan in particular, and this asset only stands in."""


class Lot(NamedTuple):
    """A share of each of some equal loans. Under a default rate, 2% of a loan can be in default."""

    row: int
    """The asset's place in the pool."""
    asset: Asset
    state: LoanState
    par: Decimal
    """Of one whole loan."""
    copies: Decimal = ONE
    """How many equal loans the asset stands for."""
    weight: Decimal = ONE
    """`copies`, times the share of each that is in this state."""
    is_assumed: bool = False


class LoanSizes(NamedTuple):
    """The most par that one loan has, where a line does not say how many loans it is."""

    granular: Decimal
    purchased: Decimal

    @classmethod
    def of(cls, assumptions: Assumptions) -> "LoanSizes":
        """A purchased loan is as large as the average one at closing."""
        performing = [loan for loan in assumptions.portfolio.loans if not loan.defaulted and loan.par]
        small = max(ONE, assumptions.described_par * _SMALL_LOAN)
        counted_par = sum((loan.par for loan in performing if loan.count), ZERO)
        count = sum(loan.count or 0 for loan in performing)
        return cls(small, counted_par / count if count else small)


def lots_of(row: int, asset: Asset, parts: Iterable[Part], sizes: LoanSizes) -> Iterator[Lot]:
    """A lot for each part of an asset that has any par."""
    held = [part for part in parts if part.par > 0]
    if not held:
        return
    total = sum((part.par for part in held), ZERO)
    count = asset.holding.loan.count
    if count is None:
        size = sizes.purchased if asset.holding.purchased else sizes.granular
        count = max(1, ceil(total / size - _ROUNDING))
    copies = Decimal(count)
    par = total / copies
    for part in held:
        yield Lot(row, asset, part.state, par, copies, copies * part.par / total, part.is_assumed)
