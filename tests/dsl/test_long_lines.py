"""How `fmt` breaks a line that is too long."""

import pytest

from indenture.dsl.parser import parse_file
from indenture.dsl.printer import format_file

CHAIN = """\
define target = (
    if cumulative(pool.losses) > 10% of pool.original_par then 15% of pool.par
    else if period > 24 then 5% of pool.par + $1,000,000
    else if period > 12 then 4% of pool.par
    else 3% of pool.par + $1)
"""
SUM = """\
define funds = round(
    collections_of_interest + collections_of_principal + liquidation_proceeds + investment_earnings
    + repurchase_amounts
    - (
        servicer_advances_repaid + supplemental_servicing_fees + insurance_premiums_refunded
        + other_amounts_kept))
"""
# As release 0.1 printed them.
OLD_CHAIN = """\
define target = (
    if cumulative(pool.losses) > 10% of pool.original_par then 15% of pool.par else if period > 24
    then 5% of pool.par + $1,000,000 else if period > 12 then 4% of pool.par else 3% of pool.par
    + $1)  # why
"""


def on_one_row(text):
    return " ".join(text.split()).replace("( ", "(") + "\n"


def formatted(text):
    return format_file(parse_file(text, "long.deal").file)


@pytest.mark.parametrize("text", [CHAIN, SUM])
def test_a_chain_breaks_between_branches_and_a_sum_inside_its_call(text):
    assert formatted(on_one_row(text)) == text
    assert formatted(text) == text


@pytest.mark.parametrize("text", [OLD_CHAIN, on_one_row(SUM).replace("round(", "round(\n    ")])
def test_what_the_first_release_formatted_stays_as_it_is(text):
    assert formatted(text) == text
