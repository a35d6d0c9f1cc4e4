"""Hypothesis strategies for cases, with menus that lean toward the deal's own boundaries."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, TypeVar

import hypothesis
from hypothesis import strategies as st

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.scenario.values import ONE, ZERO, Length
from indenture.verify.search.cases import Aim, Case, Phase, Space, round_to, shares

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
"""For each figure of a phase, the plainest first."""
SETTINGS: dict[str, list[Any]] = {
    "cdr": shares("0 2 5 8 12 20 35 60"),
    "cpr": shares("0 10 25 50"),
    "recovery": shares("0 30 50 70 95"),
    "recovery_lag": [Length(Decimal(months)) for months in (0, 6, 12)],
}
_OFFSETS = shares("-0.1 -1 -0.001 -3 -0.3 0 0.1")
_CASES_A_RUN = 35
"""A run of the pool model to maturity costs about as much as this many short cases."""
_DATES_A_CASE = 4


def _pick(menu: Sequence[T]) -> st.SearchStrategy[T]:
    # Hypothesis mixes the constants of whatever modules are loaded into draws of 100 or more,
    # and then a seed would not repeat the search.
    return st.sampled_from(menu[:: len(menu) // 99 + 1])


def _maybe(usual: Any, menu: Sequence[Any], odds: int) -> st.SearchStrategy[Any]:
    """An item of the menu one time in `odds`."""
    menu = menu[:: len(menu) * odds // 99 + 1]
    return _pick([*[usual] * (len(menu) * (odds - 1)), *menu])


def _values(space: Space) -> st.SearchStrategy[tuple[tuple[str, Any], ...]]:
    menus = (
        _maybe(None, [(key, value) for value in values], 3 if isinstance(values[0], bool) else 4)
        for key, values in space.variables.items()
        if key not in space.pinned and not isinstance(values[0], Length)
    )
    return st.tuples(*menus).map(lambda pairs: tuple(filter(None, pairs)))


def _collections(space: Space) -> st.SearchStrategy[Case]:
    aims = [
        Aim(side, test.key, offset)
        for offset in _OFFSETS
        for side, contract in enumerate(space.contracts)
        for test in contract.all(n.Test)
    ]
    odds = {"defaults": 3, "principal": 2, "interest": 2, "recovery": 2, "arrival": 3, "price": 3, "weak": 4}
    phase = st.builds(
        Phase,
        dates=_pick((1, 1, 1, 1, 2, 3)),
        values=_values(space),
        aim=st.one_of(st.none(), st.sampled_from(aims[:: len(aims) // 99 + 1])) if aims else st.none(),
        **{name: _maybe(getattr(Phase, name), menu, odds[name]) for name, menu in MENUS.items()},
    )
    years = Decimal(space.contracts[0].terms.months) / 12
    # A quiet run-up to a date that the terms single out, such as the end of reinvestment.
    lead = st.builds(
        Phase,
        dates=_pick(
            [count + step for count in space.milestones or [1] for step in (0, -1, 1) if count + step]
        ),
        defaults=_pick([round_to(rate * years, 1) for rate in shares("0 0 1 5")]),
        principal=_pick([round_to(rate * years, 1) for rate in shares("0 10 25 40")]),
        recovery=_pick((ZERO, ONE / 2)),
    )
    plans = [(leads, count) for count in (1, 2, 3, 4) for leads in (0, 0, 0, 1)]
    phases = _pick(plans).flatmap(lambda plan: st.tuples(*[lead] * plan[0], *[phase] * plan[1]))
    return st.builds(
        Case,
        base=_maybe(0, range(len(space.bases)), 4),
        phases=phases,
    )


def _scenarios(space: Space) -> st.SearchStrategy[Case]:
    families = {SCENARIO_SETTINGS[key].family for key in space.pinned & SCENARIO_SETTINGS.keys()} - {""}
    switches = [*range(1, 9), *space.milestones]
    settings = []
    for key, menu in (SETTINGS | space.variables).items():
        if key in space.pinned or (key in SETTINGS and SCENARIO_SETTINGS[key].family in families):
            continue
        # A param that is also a setting holds one value for the whole run.
        fixed = key == "recovery_lag" or any(isinstance(it.names.get(key), n.Param) for it in space.contracts)
        values = st.lists(_pick(menu), min_size=1, max_size=1 if fixed else 2).map(tuple)
        setting = st.tuples(st.just(key), values, _pick(switches))
        settings.append(setting if key == "cdr" else st.one_of(st.none(), setting))
    return st.builds(Case, settings=st.tuples(*settings).map(lambda found: tuple(filter(None, found))))


def _sample(strategy: st.SearchStrategy[Case], count: int, seed: int) -> list[Case]:
    """Distinct cases, spread over twice as many: Hypothesis draws runs of near copies."""
    found: dict[Case, None] = {}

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
    def draw(case: Case) -> None:
        found[case] = None

    if count:
        draw()
    drawn = list(found)
    return [drawn[k * len(drawn) // count] for k in range(count)] if len(drawn) > count else drawn


def draw_cases(space: Space, count: int, seed: int) -> list[Case]:
    """Short cases first, so that a failure starts small. Then the deal's scenarios, and others like them."""
    runs = count // _CASES_A_RUN if space.modelled else 0
    # Each test just failing, and all else well. The second date is for a test that starts late.
    tests = {
        test.comparison: Aim(side, test.key, _OFFSETS[0])
        for side, contract in enumerate(space.contracts)
        for test in contract.all(n.Test)
    }
    cases = [Case(phases=(Phase(aim=aim),) * 2) for aim in tests.values()][: count // 5]
    # Each election or declared event, both ways.
    flags = (key for key, menu in space.variables.items() if isinstance(menu[0], bool))
    cases += [
        Case(phases=(Phase(values=((key, value),)),) * 2)
        for key in flags
        for value in (True, False)
        if key not in space.pinned
    ][: count // 5]
    allowance = _DATES_A_CASE * count
    for case in _sample(_collections(space), count - runs - len(cases), seed):
        lead, *rest = case.phases
        if lead.dates > _DATES_A_CASE and rest:
            # Long run-ups share one allowance, so that a deal with 360 dates takes no longer.
            affordable = lead.dates <= min(count, allowance)
            allowance -= lead.dates * affordable
            case = case if affordable else Case(case.base, phases=tuple(rest))
        cases.append(case)
    cases.sort(key=lambda case: sum(phase.dates for phase in case.phases))
    own = [Case(base) for base in range(len(space.bases))] if space.modelled else []
    return [*cases, *own, *_sample(_scenarios(space), runs, seed)]
