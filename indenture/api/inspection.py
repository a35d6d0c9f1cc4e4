"""What `check` finds out about a deal's scenarios and tapes without running them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

from indenture.api.deal import Deal
from indenture.api.internals import assume, collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, suggest, warning
from indenture.dsl.vocabulary import MONEY, RATIO, SCENARIO_SETTINGS, Unit
from indenture.files import Tape
from indenture.files.declared_columns import MISSING_COLUMN
from indenture.files.loan import Loan
from indenture.scenario.overrides import Overrides
from indenture.scenario.portfolio import files_layout
from indenture.scenario.problems import Problems
from indenture.scenario.review import review
from indenture.scenario.review_loans import fields_read
from indenture.scenario.supplied_collections import column_key, column_names
from indenture.scenario.tape_columns import tape_column
from indenture.scenario.unused_settings import unused_without_copula
from indenture.scenario.values import ZERO, exact_arithmetic


@exact_arithmetic
def check_scenarios(deal: Deal, only: str | None = None, overrides: Overrides = None) -> list[Diagnostic]:
    """Raise the errors of every scenario that can be run, and return their warnings.

    Settings of the `collateral:` and `files:` blocks that can have no effect are among the warnings.

    Args:
        deal: The deal.
        only: The one scenario to check. By default, all but those that only serve as parents, which need
            not be complete.
        overrides: Settings to put on top of each scenario.
    """
    contract = contract_of(deal)
    parents = {scenario.parent.key for scenario in contract.scenarios.values() if scenario.parent}
    parents.discard("base")
    names: list[str | None] = [name for name in deal.scenarios if name.casefold() not in parents]
    if only or not names:
        names = [only or None]

    warnings = [item for item in collateral_of(deal).warnings if item not in deal.warnings]
    warnings += _unusable_file_settings(contract)
    errors: list[Diagnostic] = []
    try:
        warnings += _check_loan_terms(deal)
    except InputError as problem:
        errors += problem.diagnostics
    for name in names:
        try:
            warnings += _check_scenario(deal, name, overrides)
        except InputError as problem:
            errors += problem.diagnostics
    if errors:
        raise InputError(*dict.fromkeys(errors))
    return list(dict.fromkeys(warnings))


def _check_loan_terms(deal: Deal) -> list[Diagnostic]:
    """Read every declared column of every tape, which a run does only for those that it needs.

    A column that the tape lacks is only a warning if no payment depends on it, since the deal still runs.
    """
    collateral = collateral_of(deal)
    warnings: list[Diagnostic] = []
    problems = Problems()
    for block, settings in collateral.blocks:
        for column in contract_of(deal).columns.values() if "tape" in settings else ():
            with problems.collected():
                warnings += tape_column(collateral.tape(block).cells, column).warnings
    errors = []
    for cause in problems.errors:
        if cause.code == MISSING_COLUMN and cause.subject not in fields_read(contract_of(deal)):
            warnings.append(warning(MISSING_COLUMN, cause.message, cause.span, cause.help))
        else:
            errors.append(cause)
    if errors:
        raise InputError(*errors)
    return warnings


def _check_scenario(deal: Deal, name: str | None, overrides: Overrides) -> list[Diagnostic]:
    contract = contract_of(deal)
    assumptions = assume(deal, name, overrides)
    modelled = not assumptions.portfolio.gaps
    # Inputs can come with the collections, and so can indices if the deal describes no pool.
    given = [item.key for item in contract.all(n.Input)]
    if not modelled:
        given += [index.key for index in contract.all(n.Index)]
        if name is None:
            given.append("purchase_price")
    review(assumptions, modelled=modelled, given=given)
    return [*assumptions.warnings, *(unused_without_copula(assumptions) if modelled else ())]


def _unusable_file_settings(contract: Contract) -> Iterator[Diagnostic]:
    """Warn of the settings in `files:` that no collections, curve or report could use."""
    layout = files_layout(contract)
    for suffix, names in (("column", layout.columns), ("unit", layout.units)):
        for name in names:
            key = f"{name}_{suffix}"
            unit = _column_unit(contract, name)
            if unit is None:
                message = f"`{key}` has no effect: no table can have a figure `{name}`"
                hint = suggest(key, (f"{known}_{suffix}" for known in column_names(contract)))
                yield warning("unused-setting", message, layout.spans[key], hint)
            elif suffix == "unit" and unit != RATIO:
                message = f"`{key}` has no effect: `{name}` is {unit.phrase}, not a rate or a ratio"
                yield warning("unused-setting", message, layout.spans[key])


def _column_unit(contract: Contract, name: str) -> Unit | None:
    """The unit of a column of this name in collections, a curve or a report. None if there can be none."""
    if name == "date":
        return Unit.DATE
    if name in ("rate", "value"):
        return RATIO
    if name in SCENARIO_SETTINGS and SCENARIO_SETTINGS[name].by_date:
        return SCENARIO_SETTINGS[name].unit
    if (column_key(contract, name) or "").startswith("pool."):
        return MONEY
    try:
        return contract.unit(contract.expression(name))
    except InputError:
        return None


@dataclass(frozen=True)
class TapeSummary:
    """How a tape was read, and what it holds. Averages are of performing loans, weighted by par."""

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
    """Years from closing to maturity."""
    amortisation: dict[str, Decimal] = field(default_factory=dict)
    """The performing par that repays in each way: `bullet`, `level_pay`, or by a table's name."""
    defaulted_loans: int = 0
    """How many of `loans` are in default."""
    performing_obligors: int = 0
    """How many of `obligors` have a loan that is not in default."""


@exact_arithmetic
def tape_summaries(deal: Deal) -> list[TapeSummary]:
    """A summary of each tape, once its block's settings have filled its blanks."""
    collateral = collateral_of(deal)
    closing = contract_of(deal).terms.closing
    loans = assume(deal, None).portfolio.loans
    summaries = []
    start = 0
    for block, settings in collateral.blocks:
        if "tape" in settings:
            tape = collateral.tape(block)
            tape = replace(tape, ignored=_undeclared(tape, contract_of(deal)))
            summaries.append(_summarise(tape, loans[start : start + len(tape.loans)], closing))
            start += len(tape.loans)
        else:
            start += 1
    return summaries


def _undeclared(tape: Tape, contract: Contract) -> tuple[str, ...]:
    """The headings that neither the pool model nor any `column` reads."""
    declared = set()
    for column in contract.columns.values():
        # `check_scenarios` tells of a column that cannot be read.
        with suppress(InputError):
            declared.add(tape_column(tape.cells, column).heading)
    return tuple(heading for heading in tape.ignored if heading not in declared)


def _summarise(tape: Tape, loans: list[Loan], closing: date) -> TapeSummary:
    performing = [loan for loan in loans if not loan.defaulted]
    life = _average((loan, Decimal((loan.maturity - closing).days) / 365) for loan in performing)
    return TapeSummary(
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
        amortisation=_par_by_amortisation(performing),
        defaulted_loans=len(loans) - len(performing),
        performing_obligors=len({loan.obligor or loan.span for loan in performing}),
    )


def _par_by_amortisation(loans: list[Loan]) -> dict[str, Decimal]:
    par: dict[str, Decimal] = {}
    for loan in loans:
        if loan.par:
            kind = loan.amortisation.casefold()
            par[kind] = par.get(kind, ZERO) + loan.par
    return par


def _average(values: Iterable[tuple[Loan, Decimal]]) -> Decimal | None:
    """Weighted by par. None if there is no par."""
    pairs = list(values)
    par = sum((loan.par for loan, _ in pairs), ZERO)
    if not par:
        return None
    return sum((loan.par * value for loan, value in pairs), ZERO) / par
