"""Make a failing case as short and plain as a fixed amount of work allows."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from math import prod
from typing import Protocol, TypeVar

from indenture.dsl.diagnostics import InputError
from indenture.scenario.values import ONE
from indenture.verify.search.cases import Case, Phase
from indenture.verify.search.drawing import MENUS, SETTINGS
from indenture.verify.search.run_case import Play

_WORK = 1_200
"""In dates played. Setting a case up counts for a few, and running the pool model for many."""


class Failure(Protocol):
    @property
    def play(self) -> Play: ...


F = TypeVar("F", bound=Failure)


def shrink(failure: F, attempt: Callable[[Case], F | None]) -> F:
    """`attempt` plays a case up to the date on which it fails in the same way, if it does."""
    tried, work, improved = {failure.play.case}, 0, failure.play.case.supplied is None
    while improved:
        improved, dates = False, failure.play.played
        for case in _simpler(_cut(failure.play.case, dates)):
            if case in tried:
                continue
            if work >= _WORK:
                return failure
            tried.add(case)
            try:
                found = attempt(case)
            except InputError:
                found = None
            length = sum(phase.dates for phase in case.phases) or len(failure.play.assumptions[0].periods)
            work += (found.play.played if found else length) + (2 if case.phases else 50)
            if found and found.play.played <= dates:
                failure, improved = found, True
                break
    return failure


def _cut(case: Case, dates: int) -> Case:
    phases = []
    for phase in case.phases:
        if dates > 0:
            phases.append(replace(phase, dates=min(dates, phase.dates)))
        dates -= phase.dates
    return replace(case, phases=tuple(phases))


def _simpler(case: Case) -> Iterator[Case]:
    """Fewer dates first, then fewer things going on, then plainer figures."""
    phases, settings = case.phases, case.settings

    def swap(k: int, **changes: object) -> Case:
        return replace(case, phases=(*phases[:k], replace(phases[k], **changes), *phases[k + 1 :]))  # type: ignore[arg-type]

    if phases:
        yield Case(phases=(Phase(),))
        yield replace(case, phases=(replace(phases[-1], dates=1),))
        yield replace(case, base=0)
        # All that happened to the pool, on one date.
        defaults, principal = (
            round(1 - prod(((1 - getattr(it, name)) ** it.dates for it in phases), start=ONE), 3)
            for name in ("defaults", "principal")
        )
        if len(phases) > 1 or phases[0].dates > 1:
            yield replace(
                case, phases=(replace(phases[-1], dates=1, defaults=defaults, principal=principal),)
            )
    for k, phase in enumerate(phases):
        if len(phases) > 1:
            yield replace(case, phases=phases[:k] + phases[k + 1 :])
        for dates in (1, phase.dates // 2, phase.dates - 1):
            if 0 < dates < phase.dates:
                yield swap(k, dates=dates)
    for k, phase in enumerate(phases):
        plain = {field.name: field.default for field in fields(Phase) if field.name != "dates"}
        yield swap(k, **plain)
        yield from (swap(k, **{name: value}) for name, value in plain.items())
        yield from (swap(k, values=tuple(it for it in phase.values if it != pair)) for pair in phase.values)
    for k, phase in enumerate(phases):
        for name, menu in MENUS.items():
            if (value := getattr(phase, name)) in menu:
                yield from (swap(k, **{name: plainer}) for plainer in menu[: menu.index(value)])
    for k in range(len(settings)):
        yield replace(case, settings=settings[:k] + settings[k + 1 :])
    for k, (key, values, _) in enumerate(settings):
        levels = SETTINGS.get(key, [])
        lower = levels[: levels.index(values[0])] if values[0] in levels else []
        for value in values if len(values) > 1 else lower:
            yield replace(case, settings=(*settings[:k], (key, (value,), 0), *settings[k + 1 :]))
