"""Draw cases with Hypothesis, from menus that lean toward the deal's own boundaries."""

import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypeVar

import hypothesis
from hypothesis import configuration
from hypothesis import strategies as st

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.scenario.values import ONE, ZERO, Length
from indenture.verify.search.cases import Aim, DrawnSetting, Phase, SearchCase, Space, round_to, shares

T = TypeVar("T")

MENUS = {
    "defaults": shares("1 2 3 5 7 10 15 20 30 50 75 100"),
    "principal": shares("1 2 5 10 20 30 40 50 60 70 80 90 95 99 100"),
    "interest": shares("0 1 2 3 4 5 6 7 10 15 30 100 0.5 0.2 0.1 0.03 0.01"),
    "recovery": shares("50 100 30 70 90"),
    "arrival": shares("0 50"),
    "price": shares("50 80 95 102"),
    "weak": shares("5 10 25 60"),
}
"""Values for each figure of a phase, the plainest first."""
_ODDS = {"defaults": 3, "principal": 2, "interest": 2, "recovery": 2, "arrival": 3, "price": 3, "weak": 4}
"""A figure comes from its menu in one phase of this many."""
SETTINGS: dict[str, list[Any]] = {
    "cdr": shares("0 2 5 8 12 20 35 60"),
    "cpr": shares("0 10 25 50"),
    "recovery": shares("0 30 50 70 95"),
    "recovery_lag": [Length(Decimal(months)) for months in (0, 6, 12)],
}
"""Values for each setting of the pool model, the plainest first."""
_OFFSETS = shares("-0.1 -1 -0.001 -3 -0.3 0 0.1")
"""How far from its trigger a test is put."""
_JUST_FAILING = _OFFSETS[0]
_CASES_A_RUN = 35
"""A run of the pool model to maturity costs about as much as this many short cases."""
_DATES_A_CASE = 4
_LONGEST_MENU = 99
"""Hypothesis mixes the constants of loaded modules into longer draws, and a seed would then not repeat."""

_storage_lock = threading.Lock()


def draw_cases(space: Space, count: int, seed: int) -> list[SearchCase]:
    """Short cases first, so that a failure starts small. Then the deal's scenarios, and others like them."""
    full_runs = count // _CASES_A_RUN if space.modelled else 0
    cases = _each_test_failing(space)[: count // 5]
    cases += _each_flag_both_ways(space)[: count // 5]
    with _temporary_storage():
        with_collections = _sample(_collections(space), count - full_runs - len(cases), seed)
        with_settings = _sample(_scenarios(space), full_runs, seed)
    cases += _with_affordable_run_ups(with_collections, count)
    cases.sort(key=lambda case: case.dates)
    if space.modelled:
        cases += [SearchCase(base) for base in range(len(space.bases))]
    return cases + with_settings


def _each_test_failing(space: Space) -> list[SearchCase]:
    """Each test just failing, and all else well. The second date is for a test that starts late."""
    aims = {
        test.comparison: Aim(side, test.key, _JUST_FAILING)
        for side, contract in enumerate(space.contracts)
        for test in contract.running_tests
    }
    return [_twice(Phase(aim=aim)) for aim in aims.values()]


def _each_flag_both_ways(space: Space) -> list[SearchCase]:
    """Each input that is a truth, such as an election or a declared event."""
    return [
        _twice(Phase(values=((key, value),)))
        for key, menu in space.variables.items()
        if isinstance(menu[0], bool) and key not in space.pinned
        for value in (True, False)
    ]


def _twice(phase: Phase) -> SearchCase:
    return SearchCase(phases=(phase, phase))


def _with_affordable_run_ups(cases: list[SearchCase], count: int) -> Iterator[SearchCase]:
    """Long run-ups share one allowance of dates, so that a deal with 360 dates takes no longer."""
    allowance = _DATES_A_CASE * count
    for case in cases:
        run_up, *rest = case.phases
        if run_up.dates <= _DATES_A_CASE or not rest:
            yield case
        elif run_up.dates <= min(count, allowance):
            allowance -= run_up.dates
            yield case
        else:
            yield replace(case, phases=tuple(rest))


def _pick(menu: Sequence[T]) -> st.SearchStrategy[T]:
    return st.sampled_from(menu[:: len(menu) // _LONGEST_MENU + 1])


def _maybe(usual: Any, menu: Sequence[Any], odds: int) -> st.SearchStrategy[Any]:
    """An item of the menu one time in `odds`, and otherwise the usual value."""
    menu = menu[:: len(menu) * odds // _LONGEST_MENU + 1]
    padding = [usual] * (len(menu) * (odds - 1))
    return _pick([*padding, *menu])


def _without_none(items: tuple[T | None, ...]) -> tuple[T, ...]:
    return tuple(item for item in items if item is not None)


def _phase_values(space: Space) -> st.SearchStrategy[tuple[tuple[str, Any], ...]]:
    """Values for some of the inputs and indices."""
    pairs = []
    for key, menu in space.variables.items():
        if key not in space.pinned and not isinstance(menu[0], Length):
            odds = 3 if isinstance(menu[0], bool) else 4
            pairs.append(_maybe(None, [(key, value) for value in menu], odds))
    return st.tuples(*pairs).map(_without_none)


def _phases(space: Space) -> st.SearchStrategy[Phase]:
    aims = [
        Aim(side, test.key, offset)
        for offset in _OFFSETS
        for side, contract in enumerate(space.contracts)
        for test in contract.running_tests
    ]
    return st.builds(
        Phase,
        dates=_pick((1, 1, 1, 1, 2, 3)),
        values=_phase_values(space),
        aim=st.one_of(st.none(), _pick(aims)) if aims else st.none(),
        **{name: _maybe(getattr(Phase, name), menu, _ODDS[name]) for name, menu in MENUS.items()},
    )


def _run_ups(space: Space) -> st.SearchStrategy[Phase]:
    """A quiet phase that ends near a date which the terms single out, such as the end of reinvestment."""
    years = Decimal(space.contracts[0].terms.months) / 12
    lengths = [count + step for count in space.milestones or [1] for step in (0, -1, 1) if count + step]
    return st.builds(
        Phase,
        dates=_pick(lengths),
        defaults=_pick([round_to(rate * years, 1) for rate in shares("0 0 1 5")]),
        principal=_pick([round_to(rate * years, 1) for rate in shares("0 10 25 40")]),
        recovery=_pick((ZERO, ONE / 2)),
    )


def _collections(space: Space) -> st.SearchStrategy[SearchCase]:
    """Cases of one to four phases. One in four has a run-up before them."""
    phase = _phases(space)
    run_up = _run_ups(space)

    def phases(plan: tuple[int, int]) -> st.SearchStrategy[tuple[Phase, ...]]:
        run_up_count, phase_count = plan
        return st.tuples(*[run_up] * run_up_count, *[phase] * phase_count)

    plans = [(run_up_count, phase_count) for phase_count in (1, 2, 3, 4) for run_up_count in (0, 0, 0, 1)]
    base = _maybe(0, range(len(space.bases)), 4)
    return st.builds(SearchCase, base=base, phases=_pick(plans).flatmap(phases))


def _scenarios(space: Space) -> st.SearchStrategy[SearchCase]:
    """Cases that run the pool model to maturity, on drawn settings."""
    pinned_settings = space.pinned & SCENARIO_SETTINGS.keys()
    pinned_families = {SCENARIO_SETTINGS[key].family for key in pinned_settings} - {""}
    switch_dates = [*range(1, 9), *space.milestones]
    settings = []
    for key, menu in (SETTINGS | space.variables).items():
        if key in space.pinned or (key in SETTINGS and SCENARIO_SETTINGS[key].family in pinned_families):
            continue
        # A param that is also a setting holds one value for the whole run.
        is_param = any(isinstance(contract.names.get(key), n.Param) for contract in space.contracts)
        most_values = 1 if is_param or key == "recovery_lag" else 2
        values = st.lists(_pick(menu), min_size=1, max_size=most_values).map(tuple)
        setting = st.tuples(st.just(key), values, _pick(switch_dates)).map(DrawnSetting._make)
        settings.append(setting if key == "cdr" else st.one_of(st.none(), setting))
    return st.builds(SearchCase, settings=st.tuples(*settings).map(_without_none))


def _sample(strategy: st.SearchStrategy[SearchCase], count: int, seed: int) -> list[SearchCase]:
    """Distinct cases, spread over twice as many: Hypothesis draws runs of near copies."""
    distinct: dict[SearchCase, None] = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        hypothesis.settings.get_profile("default"),
        max_examples=2 * count + 10,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def draw(case: SearchCase) -> None:
        distinct[case] = None

    if count:
        draw()
    drawn = list(distinct)
    if len(drawn) <= count:
        return drawn
    return [drawn[position * len(drawn) // count] for position in range(count)]


@contextmanager
def _temporary_storage() -> Iterator[None]:
    """Keep Hypothesis from leaving its caches in the working folder, unless the user gave it a place."""
    if os.environ.get("HYPOTHESIS_STORAGE_DIRECTORY"):
        yield
        return
    with _storage_lock, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # The caller's own Hypothesis tests keep their folder. There is no public way to read it.
        usual = getattr(configuration, "__hypothesis_home_directory", None)
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(usual)
