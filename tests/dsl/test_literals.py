import datetime
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from indenture.dsl import nodes as n
from indenture.dsl.literals import literal
from indenture.dsl.parser import parse_fragment
from indenture.dsl.vocabulary import DURATION, MONEY, RATIO, TRUTH


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1250, MONEY, "€1,250"),
        (-1250.5, MONEY, "-€1,250.50"),
        (Decimal("1.234"), MONEY, "€1.2340"),
        (Decimal("-0.00"), MONEY, "€0"),
        (Decimal("3E+8"), MONEY, "€300,000,000"),
        (0.07, RATIO, "7%"),
        (Fraction(1, 8), RATIO, "12.5%"),
        (5e-324, None, "0"),
        (100, None, "100"),
        (6, DURATION, "6 months"),
        (Decimal(1), TRUTH, "true"),
        (np.False_, TRUTH, "false"),
        (datetime.datetime(2026, 1, 15, 9, 30), None, "2026-01-15"),
        (np.array([0.01, 0.025]), RATIO, "[1%, 2.5%]"),
    ],
)
def test_a_value_is_written_as_a_deal_writes_it(value, unit, text):
    assert literal(value, unit, "EUR") == text


@pytest.mark.parametrize("unit", [MONEY, RATIO, DURATION, None])
@pytest.mark.parametrize(
    "digits",
    ["1.234", "0.30000000000000004", "1.5e-50", "123456789012.1234567890123456789012345678"],
)
def test_the_parser_reads_back_every_digit_whatever_the_precision(digits, unit):
    with localcontext(prec=3):
        node = parse_fragment(literal(Decimal(digits), unit), "expr", "test")
    assert (node.count if isinstance(node, n.Duration) else node.value) == Decimal(digits)


@pytest.mark.parametrize("value", [None, float("nan"), Decimal("Infinity"), 1j])
def test_what_the_language_cannot_say_is_refused(value):
    with pytest.raises(ValueError, match="is not"):
        literal(value, RATIO)
