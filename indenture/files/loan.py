"""One line of collateral, whether it came from a tape or from a description in the deal."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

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
    """`bullet`, `level_pay`, or the name of a table of scheduled balances in the deal."""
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
