"""Rate a deal's classes by every method that applies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import get_args

from indenture.analytics.arguments import FRACTION, numbers, whole
from indenture.analytics.ratings.binomial import rate_by_binomial
from indenture.analytics.ratings.breakeven import rate_by_breakeven
from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.method_files import METHODS, MethodPaths, Timing, read_methods
from indenture.analytics.ratings.pool_measures import PoolMeasures
from indenture.analytics.ratings.results import MethodRatings, NotApplicable, Ratings
from indenture.analytics.ratings.simulation import rate_by_simulation
from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.api.model import Model
from indenture.dsl.diagnostics import error, listing, warning
from indenture.numerics.sampling import Method
from indenture.runtime.silencing import audible_in
from indenture.scenario.idealised import IdealisedTable
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.values import exact_arithmetic


@exact_arithmetic
def rate(
    deal: Deal | Model,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    methods: Iterable[str] = METHODS,
    method_files: MethodPaths = (),
    pool: Mapping[str, float] | None = None,
    timing: Sequence[float] | None = None,
    paths: int = 100_000,
    seed: int = 0,
    sampling: Method | None = None,
    threads: int | None = None,
) -> Ratings:
    """Each class's rating and cushion, as implied by a model. None of them is an agency's.

    A method that cannot apply says why in its `not_applicable`, and the others still run.

    Args:
        deal: A deal, or one that is already compiled.
        scenario: By default `base`, or else the first.
        overrides: Settings that replace the scenario's.
        methods: Any of `simulation`, `binomial` and `breakeven`.
        method_files: Files or folders that replace the shipped methods or the idealised table.
        pool: Measures that outrank the deal's and the tape's: `warf`, `wal`, `diversity`, `warr`,
            `probability`, `spwarf`, `drd`, `odm`, `idm`, `rdm` or `sdr`.
        timing: The share of defaults in each year, in place of the methods' own timings.
        paths: How many to simulate.
        seed: Of those paths.
        sampling: By default `importance`, which finds the rare losses of senior classes.
        threads: By default, one for each core.
    """
    model = deal.compile() if isinstance(deal, Deal) else deal
    chosen = _chosen(methods)
    files = read_methods(method_files)
    shares = None if timing is None else _checked_timing(timing)
    paths = whole("paths", paths, 1, 10**10)
    if sampling not in (None, *get_args(Method)):
        raise error(f"unknown sampling `{sampling}`", help=f"use {listing(get_args(Method))}")
    case = Case(model, scenario, read_overrides(contract_of(model.deal), overrides))
    measures = PoolMeasures(case, pool or {}, files.measures)

    runners: dict[str, Callable[[], MethodRatings]] = {
        "simulation": lambda: rate_by_simulation(case, files, paths, seed, sampling, threads),
        "binomial": lambda: rate_by_binomial(case, files, measures, shares, threads),
        "breakeven": lambda: rate_by_breakeven(case, files.breakeven, measures, shares, threads),
    }
    results = {}
    for name in chosen:
        try:
            if not case.rated:
                raise NotApplicable("no class has both a coupon and a balance")
            results[name] = _noting_long_lives(runners[name](), files.table)
        except NotApplicable as reason:
            results[name] = MethodRatings(not_applicable=str(reason))

    unread = measures.unread_options()
    if shares and not any(result.notes for name, result in results.items() if name != "simulation"):
        unread.append("timing")
    for name in unread:
        case.warnings.append(warning("unused-setting", f"`{name}` has no effect on the methods that ran"))
    # Runs repeat a warning at one place, with other amounts.
    once_each = {(item.code, item.span if item.span.file else item.message): item for item in case.warnings}
    return Ratings(
        deal=model.deal.name,
        scenario=case.assumptions.name,
        methods=results,
        unrated=case.unrated,
        warnings=audible_in(case.contract, once_each.values()),
    )


def _chosen(methods: Iterable[str]) -> list[str]:
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        if name not in METHODS:
            raise error(f"unknown method `{name}`", help=f"use {listing(METHODS)}")
    if not names:
        raise error("name at least one method", help=f"use {listing(METHODS)}")
    return [name for name in METHODS if name in names]


def _checked_timing(timing: Sequence[float]) -> Timing:
    shares = numbers("timing", timing, FRACTION)
    if shares.ndim != 1:
        raise error("`timing` must be a list, with the share of defaults in each year")
    if abs(shares.sum() - 1) > 1e-6:
        raise error(f"`timing` must add up to 100%, but it adds up to {100 * shares.sum():g}%")
    return tuple(shares.tolist())


def _noting_long_lives(result: MethodRatings, table: IdealisedTable) -> MethodRatings:
    """Say so if the idealised table was read past its end."""
    lives = [rating.life or 0.0 for rating in result.notes.values()]
    if "probability" in result.inputs and "wal" in result.inputs:
        lives.append(result.inputs["wal"].value)
    if max(lives) <= table.years + 1e-9:
        return result
    remark = f"The idealised table stops at {table.years} years, so its last year's hazard is carried on."
    return replace(result, remarks=(*result.remarks, remark))
