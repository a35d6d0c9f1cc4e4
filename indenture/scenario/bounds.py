"""Check a value against the bounds of its setting."""

from decimal import Decimal
from typing import Any

from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import RATIO, Rule
from indenture.scenario.values import Length


def within(value: Any, rule: Rule, what: str, span: Span) -> Any:
    """The value, if the rule allows it. `what` names it in the error if not."""
    number = value.in_months if isinstance(value, Length) else value
    if not isinstance(number, Decimal):
        return value
    is_percentage = rule.unit == RATIO and not rule.whole and rule.low != 1

    def show(figure: Any) -> str:
        if is_percentage:
            return f"{float(figure) * 100:,.10g}%"
        unit = " months" if isinstance(value, Length) else ""
        return f"{float(figure):,.15g}{unit}"

    low = None if rule.low is None else Decimal(str(rule.low))
    high = None if rule.high is None else Decimal(str(rule.high))
    if low == 0 and number < 0:
        raise error(f"`{what}` cannot be negative, but it is {show(number)}", span)
    too_low = low is not None and number < low
    too_high = high is not None and number > high
    if too_low or too_high:
        allowed = f"at least {show(low)}" if high is None else f"from {show(low)} to {show(high)}"
        lacks_percent_sign = is_percentage and high is not None and high < number <= 100 * high
        hint = f"did you mean `{number:f}%`?" if lacks_percent_sign else ""
        raise error(f"`{what}` must be {allowed}, but it is {show(number)}", span, hint)
    if rule.whole and number % 1:
        raise error(f"`{what}` must be a whole number, but it is {show(number)}", span)
    return value
