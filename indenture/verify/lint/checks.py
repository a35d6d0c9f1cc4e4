"""Gather every warning on a deal, and leave out those that the user has allowed."""

from collections.abc import Iterable

from indenture.api.deal import Deal
from indenture.api.inspection import check_scenarios
from indenture.api.internals import assume, contract_of
from indenture.dsl.diagnostics import Diagnostic
from indenture.runtime.silencing import Silencer
from indenture.scenario.overrides import Overrides
from indenture.scenario.values import exact_arithmetic
from indenture.verify.lint.amounts import check_amounts
from indenture.verify.lint.cash import check_cash
from indenture.verify.lint.labels import check_labels
from indenture.verify.lint.ranking import check_ranking
from indenture.verify.lint.steps import flatten
from indenture.verify.lint.timing import check_timing
from indenture.verify.lint.triggers import check_triggers


@exact_arithmetic
def static_checks(
    deal: Deal, scenario: str | None = None, *, overrides: Overrides = None, allow: Iterable[str] = ()
) -> list[Diagnostic]:
    """Every warning on a deal's files, scenarios and terms, but those that `allow` or a comment silences.

    Args:
        deal: A loaded deal.
        scenario: Check this one alone, and take params and sizes from it. By default each is checked.
        overrides: Settings that outrank the scenario's.
        allow: The codes of warnings to leave out, such as `stranded-cash`.
    """
    contract = contract_of(deal)
    warnings = [*deal.warnings, *check_scenarios(deal, scenario, overrides)]
    assumptions = assume(deal, scenario, overrides)
    steps = flatten(contract)
    of_terms = [
        *check_cash(assumptions, steps),
        *check_ranking(contract, steps),
        *check_triggers(assumptions, steps),
        *check_timing(assumptions, steps),
        *check_labels(contract),
        *check_amounts(assumptions, steps),
    ]
    of_terms.sort(key=lambda warning: (warning.span.line, warning.span.column))
    given_by_runs = {(warning.code, warning.span) for warning in warnings}
    warnings += [warning for warning in of_terms if (warning.code, warning.span) not in given_by_runs]
    return Silencer(contract.text, contract.path, allow).audible(warnings)
