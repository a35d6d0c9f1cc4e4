"""What tests in several folders share."""

import textwrap
from pathlib import Path

import pytest

import indenture

ROOT = Path(__file__).parents[1]
DEALS = ROOT / "deals"
DATA = ROOT / "tests" / "data"


def shared(relative):
    """A file that is kept outside the project. The test is skipped without it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the project")
    return path


def small_deal(body, *, terms="", collateral="par = $1,000", maturity="2030-01-15", frequency="annual"):
    """A deal on yearly 30/360 dates from 2027-01-15, so that a year's accrual is the plain coupon."""
    first = {"annual": "2027-01-15", "quarterly": "2026-04-15", "monthly": "2026-02-15"}[frequency]
    header = (
        f"closing = 2026-01-15\nfirst_payment = {first}\nmaturity = {maturity}\nfrequency = {frequency}\n"
    )
    blocks = {'deal "Small"': f"{header}day_count = 30/360\n{terms}", "collateral": collateral}
    text = "".join(
        f"{head}:\n{textwrap.indent(textwrap.dedent(lines), '  ')}\n" for head, lines in blocks.items()
    )
    return indenture.parse(text + textwrap.dedent(body))


def collections(**columns):
    """Supplied collections in which what is not given is zero."""
    dates = len(next(iter(columns.values())))
    return {
        name: [0] * dates for name in ("interest", "principal", "recoveries", "defaults", "par")
    } | columns
