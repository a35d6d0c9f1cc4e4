"""One line of collateral, whether it came from a tape or from a description in the deal."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from operator import attrgetter

from indenture.dsl.diagnostics import NOWHERE, Span


@dataclass(frozen=True, slots=True)
class Loan:
    """A loan, or several equal ones.

    Rates and prices are fractions: 3.25% is 0.0325 and a price of 99.5 is 0.995.
    """

    obligor: str
    """Rows with the same obligor default as one. Empty if the tape names none: the row stands alone."""
    par: Decimal
    """The principal that is owed."""
    maturity: date
    margin: Decimal
    """The spread of a floating loan, or the whole coupon of a fixed one."""
    index: str | None = None
    """The deal's own spelling of the index. None for a fixed rate."""
    floor: Decimal | None = None
    """A floor on the index."""
    servicing: Decimal = Decimal(0)
    """The yearly rate that the servicer keeps out of the interest."""
    day_count: str | None = None
    """None for the deal's own."""
    amortisation: str = "bullet"
    """`bullet`, `level_pay`, `straight_line`, or the name of a table of scheduled balances in the deal."""
    age: int = 0
    """Whole months since the loan was made."""
    pd: Decimal | None = None
    """The probability of default within a year."""
    rating: str | None = None
    """On Moody's scale, such as `Caa1`."""
    recovery: Decimal | None = None
    """The share of par that comes back after a default."""
    industry: str | None = None
    price: Decimal | None = None
    """What the loan would sell for, as a share of par."""
    purchase_price: Decimal | None = None
    """What the deal paid for it, as a share of par."""
    defaulted: bool = False
    count: int | None = 1
    """How many equal loans share this par. None for a granular line."""
    span: Span = NOWHERE
    interest_only_until: date | None = None
    """Monthly payments on or before this day repay no principal."""
    balloon_default: Decimal | None = None
    """The share of the balloon that defaults at maturity. None for the scenario's."""

    # The loan's own speeds, in place of the scenario's: at most one of defaults and one of prepayments.
    cdr: Decimal | None = None
    mdr: Decimal | None = None
    sda: Decimal | None = None
    cpr: Decimal | None = None
    smm: Decimal | None = None
    psa: Decimal | None = None
    abs: Decimal | None = None


_POSITIONS = {field.name: position for position, field in enumerate(fields(Loan))}
_all_fields = attrgetter(*_POSITIONS)


def with_fields(loan: Loan, changes: Mapping[str, object]) -> Loan:
    """As `dataclasses.replace`, which is too slow to call for each row of a large tape."""
    values = list(_all_fields(loan))
    for name, value in changes.items():
        values[_POSITIONS[name]] = value
    return Loan(*values)
