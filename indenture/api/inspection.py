"""What `check` finds out about a deal's scenarios and tapes without running them."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, localcontext

from indenture.api.deal import Deal
from indenture.api.internals import assume, collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.files.loan import Loan
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.values import PRECISION, ZERO


def check_scenarios(deal: Deal, only: str | None = None, overrides: Overrides = None) -> list[Diagnostic]:
    """Raise the errors of every scenario that can be run, and return their warnings.

    Inputs can come with the collections, and so can indices if the deal describes no pool.
    A scenario that only serves as a parent need not be complete.
    """
    contract = contract_of(deal)
    parents = {scenario.parent.key for scenario in contract.scenarios.values() if scenario.parent}
    names: list[str | None] = [name for name in deal.scenarios if name.casefold() not in parents - {"base"}]
    warnings: list[Diagnostic] = []
    errors: list[Diagnostic] = []
    with localcontext(PRECISION):
        for name in [only] if only else names or [None]:
            try:
                assumptions = assume(deal, name, overrides)
                modelled = not assumptions.portfolio.gaps
                later = [*contract.all(n.Input), *([] if modelled else contract.all(n.Index))]
                given = [item.key for item in later] + ["purchase_price"] * (not modelled and name is None)
                review(assumptions, modelled=modelled, given=given)
                warnings += assumptions.warnings
            except InputError as problem:
                errors += problem.diagnostics
    if errors:
        raise InputError(*dict.fromkeys(errors))
    return list(dict.fromkeys(warnings))


@dataclass(frozen=True)
class TapeSummary:
    file: str
    columns: dict[str, str]
    units: dict[str, str]
    ignored: tuple[str, ...]
    loans: int
    obligors: int
    par: Decimal
    defaulted_par: Decimal
    average_spread: Decimal | None
    average_coupon: Decimal | None
    average_life: Decimal
    """Years from closing to maturity, weighted by par."""


def tape_summaries(deal: Deal) -> list[TapeSummary]:
    found, closing = [], contract_of(deal).terms.closing
    with localcontext(PRECISION):
        placed = {loan.span: loan for loan in assume(deal, None).portfolio.loans}
        for tape in collateral_of(deal).tapes.values():
            loans = [placed[loan.span] for loan in tape.loans]
            performing = [loan for loan in loans if not loan.defaulted]
            life = _average((loan, Decimal((loan.maturity - closing).days) / 365) for loan in performing)
            summary = TapeSummary(
                file=loans[0].span.file if loans else "",
                columns=dict(tape.columns),
                units=dict(tape.units),
                ignored=tape.ignored,
                loans=len(loans),
                obligors=len({loan.obligor or loan.span for loan in loans}),
                par=sum((loan.par for loan in performing), ZERO),
                defaulted_par=sum((loan.par for loan in loans if loan.defaulted), ZERO),
                average_spread=_average((loan, loan.margin) for loan in performing if loan.index),
                average_coupon=_average((loan, loan.margin) for loan in performing if not loan.index),
                average_life=life or ZERO,
            )
            found.append(summary)
    return found


def _average(values: Iterable[tuple[Loan, Decimal]]) -> Decimal | None:
    pairs = list(values)
    par = sum((loan.par for loan, _ in pairs), ZERO)
    return sum((loan.par * value for loan, value in pairs), ZERO) / par if par else None
