"""Rate each class by its break-even default rate, against each rating's scenario default rate.

A class's break-even is the cumulative default rate up to which it survives every timing and rate path.
"""

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.bisection import bisect_together
from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.default_runs import DefaultRuns
from indenture.analytics.ratings.method_files import BreakEvenMethod, Timing
from indenture.analytics.ratings.pool_measures import PoolMeasures
from indenture.analytics.ratings.results import (
    ImpliedRating,
    Measure,
    MethodRatings,
    NotApplicable,
    best_rating,
)

_SCAN = np.linspace(0, 1, 21).round(12).tolist()
_TOLERANCE = 0.00005
_NOTABLE_SHORTFALL = 0.01
_NEVER = -1.0
"""The break-even of a class that fails with no defaults, which is below every scenario default rate."""


def rate_by_breakeven(
    case: Case, method: BreakEvenMethod, pool: PoolMeasures, timing: Timing | None, threads: int | None
) -> MethodRatings:
    """`timing` replaces all of the method's own."""
    inputs = _inputs(method, pool)
    hurdles = {
        rating: min(1.0, multiple * inputs["sdr"].value) for rating, multiple in method.multiples.items()
    }
    timings = [timing] if timing else method.timings
    runs = DefaultRuns(case, inputs["warr"].value, timings, method.rate_paths, threads)

    # The hurdles are among the scanned rates, so no rating depends on the tolerance of the search.
    rates = sorted({*_SCAN, *hurdles.values()})
    scan = runs.run(rates)
    break_evens = _bisect(runs, {name: _bracket(rates, scan.survives[name]) for name in case.rated})

    notes = {}
    for name, break_even in break_evens.items():
        rating, shown = _rating(break_even, hurdles)
        on_central_path, _ = _bracket(rates, scan.survives[name][:, :, [runs.central_path]])
        harmless = ["timings"] if timing else []
        if _rating(on_central_path, hurdles)[0] == rating:
            harmless.append("rate_paths")
        if rating == next(iter(hurdles)) and method.multiples[rating] == 1:
            harmless.append("multiples")

        figure = max(break_even, 0.0)
        notes[name] = ImpliedRating(
            implied_rating=rating,
            figure=figure,
            hurdle=hurdles[shown],
            cushion=figure - hurdles[shown],
            unverified=tuple(key for key in method.unverified if key not in harmless),
            remark=_remark(break_even, hurdles[shown], rates, scan.defaults),
        )
    summary = f"{runs.summary} Every rating has the same recovery."
    return MethodRatings(notes=notes, inputs=inputs, remarks=(summary, *runs.remarks), files=(method.path,))


def _inputs(method: BreakEvenMethod, pool: PoolMeasures) -> dict[str, Measure]:
    """The pool's measures, with `sdr`, the scenario default rate that the method's multiples apply to."""
    if pool.is_given("sdr"):
        return pool.measures("sdr", "warr", for_monitor=True)
    inputs = pool.measures(*method.divisors, "warr", for_monitor=True)
    rate = method.constant + sum(inputs[name].value / divisor for name, divisor in method.divisors.items())
    if rate <= 0:
        raise NotApplicable(f"the formula gives a scenario default rate of {rate:.2%} for this pool")
    return inputs | {"sdr": Measure(rate, "the method's formula")}


def _remark(break_even: float, hurdle: float, rates: list[float], defaults: Floats) -> str:
    """Say if a class fails at once, or survives a rate that the pool has too little par left to suffer."""
    if break_even == _NEVER:
        return "it loses, or misses interest, with no defaults at all"
    highest_survived = max(rate for rate in rates if rate <= break_even)
    for rate in (hurdle, highest_survived):
        placed = defaults[rates.index(rate)].min()
        if placed < rate * (1 - _NOTABLE_SHORTFALL):
            return f"the pool runs off early, so at {rate:.2%} as little as {placed:.2%} of par defaults"
    return ""


def _rating(break_even: float, hurdles: dict[str, float]) -> tuple[str, str]:
    return best_rating({rating: break_even - hurdle for rating, hurdle in hurdles.items()})


def _bracket(rates: list[float], survives: Floats) -> tuple[float, float]:
    """The last rate before a class first fails any run, and the rate at which it does."""
    failing = np.flatnonzero(~survives.all(axis=(1, 2)))
    if not len(failing):
        return rates[-1], rates[-1]
    if failing[0] == 0:
        return _NEVER, _NEVER
    return rates[failing[0] - 1], rates[failing[0]]


def _bisect(runs: DefaultRuns, brackets: dict[str, tuple[float, float]]) -> dict[str, float]:
    """Narrow every class's bracket in the same grids, and give the rate that each is known to survive."""

    def fails(rates: list[float]) -> dict[str, list[bool]]:
        survives = runs.run(rates).survives
        return {name: [not by_run.all() for by_run in survives[name]] for name in brackets}

    narrowed = bisect_together(brackets, fails, _TOLERANCE, halvings_a_run=2)
    return {name: low for name, (low, _) in narrowed.items()}
