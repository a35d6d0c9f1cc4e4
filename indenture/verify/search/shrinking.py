"""Make a failing case as short and plain as a fixed amount of work allows.

The method is greedy: try each simplification in turn, keep the first that still fails, and start again.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import fields, replace
from decimal import Context, Decimal
from math import prod
from typing import Any, NamedTuple, Protocol, TypeVar

from indenture.dsl.diagnostics import InputError
from indenture.scenario.values import ONE, ZERO
from indenture.verify.search.cases import DrawnSetting, Phase, SearchCase
from indenture.verify.search.drawing import MENUS, SETTINGS
from indenture.verify.search.run_case import Play
from indenture.verify.search.stated_date import StatedDate

# Work is counted in dates played. Setting a case up counts for a few, and running the pool model for many.
_WORK_ALLOWED = 1_200
_SETUP_WORK = 2
_POOL_MODEL_WORK = 50


class Failure(Protocol):
    """Whatever the caller records of a case that fails. Its play stopped on the failing date."""

    @property
    def play(self) -> Play: ...


F = TypeVar("F", bound=Failure)


class _Simplification(NamedTuple):
    key: Hashable
    """No key is tried twice."""
    case: SearchCase


def shrink(failure: F, attempt: Callable[[SearchCase], F | None]) -> F:
    """The simplest failure found, starting from this one.

    `attempt` plays a case up to the date on which it fails in the same way, and gives None if it does not.
    """
    if failure.play.case.supplied is not None:
        return failure
    tried: set[Hashable] = {failure.play.case}
    work = 0
    while True:
        dates = failure.play.played
        for key, case in _simplifications(_first_dates(failure.play.case, dates)):
            if key in tried:
                continue
            if work >= _WORK_ALLOWED:
                return failure
            tried.add(key)
            try:
                simpler = attempt(case)
            except InputError:
                simpler = None
            full_length = case.dates or len(failure.play.assumptions[0].periods)
            work += simpler.play.played if simpler else full_length
            work += _SETUP_WORK if case.phases or case.stated else _POOL_MODEL_WORK
            if simpler and simpler.play.played <= dates:
                failure = simpler
                break
        else:
            return failure


def _first_dates(case: SearchCase, dates: int) -> SearchCase:
    phases = []
    for phase in case.phases:
        if dates > 0:
            phases.append(replace(phase, dates=min(dates, phase.dates)))
        dates -= phase.dates
    return replace(case, phases=tuple(phases))


def _simplifications(case: SearchCase) -> Iterator[_Simplification]:
    """Fewer dates first, then fewer things going on, then plainer figures."""
    if case.stated:
        for key, stated in _simpler_stated_dates(case.stated):
            yield _Simplification(key, replace(case, stated=stated))
        return
    for simplify in (_shorter, _quieter, _plainer, _with_simpler_settings):
        for simpler in simplify(case):
            yield _Simplification(simpler, simpler)


def _with_phase(case: SearchCase, position: int, **changes: Any) -> SearchCase:
    phases = list(case.phases)
    phases[position] = replace(phases[position], **changes)
    return replace(case, phases=tuple(phases))


def _shorter(case: SearchCase) -> Iterator[SearchCase]:
    phases = case.phases
    if not phases:
        return
    last_date = replace(phases[-1], dates=1)
    yield SearchCase(phases=(Phase(),))
    yield replace(case, phases=(last_date,))
    yield replace(case, base=0)
    if case.dates > 1:
        # All that happened to the pool, on one date.
        defaults = _compounded([(phase.defaults, phase.dates) for phase in phases])
        principal = _compounded([(phase.principal, phase.dates) for phase in phases])
        yield replace(case, phases=(replace(last_date, defaults=defaults, principal=principal),))
    for position, phase in enumerate(phases):
        if len(phases) > 1:
            yield replace(case, phases=phases[:position] + phases[position + 1 :])
        for dates in (1, phase.dates // 2, phase.dates - 1):
            if 0 < dates < phase.dates:
                yield _with_phase(case, position, dates=dates)


def _compounded(runs: list[tuple[Decimal, int]]) -> Decimal:
    """The share of par that goes in all, given the share on each date of some runs of dates."""
    left = prod(((1 - share) ** dates for share, dates in runs), start=ONE)
    return round(1 - left, 3)


def _quieter(case: SearchCase) -> Iterator[SearchCase]:
    quiet = {field.name: field.default for field in fields(Phase) if field.name != "dates"}
    for position, phase in enumerate(case.phases):
        yield _with_phase(case, position, **quiet)
        for name, value in quiet.items():
            yield _with_phase(case, position, **{name: value})
        for dropped in phase.values:
            yield _with_phase(case, position, values=tuple(pair for pair in phase.values if pair != dropped))


def _plainer(case: SearchCase) -> Iterator[SearchCase]:
    for position, phase in enumerate(case.phases):
        for name, menu in MENUS.items():
            for value in _listed_before(getattr(phase, name), menu):
                yield _with_phase(case, position, **{name: value})


def _listed_before(value: Any, menu: list[Any]) -> list[Any]:
    return menu[: menu.index(value)] if value in menu else []


def _with_simpler_settings(case: SearchCase) -> Iterator[SearchCase]:
    settings = case.settings
    for position in range(len(settings)):
        yield replace(case, settings=settings[:position] + settings[position + 1 :])
    for position, (key, values, _) in enumerate(settings):
        constants = values if len(values) > 1 else _listed_before(values[0], SETTINGS.get(key, []))
        for value in constants:
            constant = DrawnSetting(key, (value,))
            yield replace(case, settings=(*settings[:position], constant, *settings[position + 1 :]))


def _simpler_stated_dates(stated: StatedDate) -> Iterator[tuple[Hashable, StatedDate]]:
    """Nearer to closing, then with fewer figures, then with fewer digits. Each has the key of its change."""
    if stated.position:
        yield "first date", replace(stated, position=0)
    feeds = [figure for figure in stated.figures if not figure.is_balance]
    balances = [figure for figure in stated.figures if figure.is_balance]
    groups = [feeds, balances]
    while groups:
        group = groups.pop()
        if group:
            kept = tuple(figure for figure in stated.figures if figure not in group)
            yield frozenset(group), replace(stated, figures=kept)
        if len(group) > 1:
            half = len(group) // 2
            groups += [group[:half], group[half:]]
    for position, figure in enumerate(stated.figures):
        for value in (ZERO, Context(prec=1).plus(figure.value), Context(prec=2).plus(figure.value)):
            if value == figure.value:
                break
            figures = list(stated.figures)
            figures[position] = rounder = figure._replace(value=value)
            yield rounder, replace(stated, figures=tuple(figures))
