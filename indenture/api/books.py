"""Run several deals on shared paths."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from indenture.api.internals import LoadedDeal, contract_of
from indenture.api.requests import Requests, check_level
from indenture.compiler.cache import running_time
from indenture.dsl.diagnostics import error, listing
from indenture.numerics.sampling import Method
from indenture.runtime.compiled.book import BookJob, BookTotals, book_shares
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.simulation import SimulationJob
from indenture.runtime.results import Book
from indenture.scenario.overrides import Overrides
from indenture.scenario.values import exact_arithmetic


@exact_arithmetic
def simulate_book(
    deals: Mapping[str, LoadedDeal],
    scenario: str | Mapping[str, str] | None = None,
    *,
    holdings: Mapping[str, Mapping[str, float]] | None = None,
    paths: int = 10_000,
    seed: int = 0,
    overrides: Overrides = None,
    sampling: Method = "plain",
    level: float = 0.99,
    per_path: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Book:
    """Run deals on shared paths: one economy, and one draw for each obligor, industry and index by name.

    Loans that name no obligor belong to their own deal alone. Arguments that are not listed here are as for
    `Model.simulate`.

    Args:
        deals: Each `Deal`, under a name for the book.
        scenario: One name for all of them, or a name for each.
        holdings: For each deal, the amount held of each note. By default, all of every note.
    """
    check_level(level)
    scenarios = scenario if isinstance(scenario, Mapping) else dict.fromkeys(deals, scenario)
    unknown = {*(holdings or ()), *scenarios} - deals.keys()
    if unknown or not deals:
        raise error(f"the book has no deal {listing(sorted(unknown))}".rstrip())
    if len({contract_of(deal).terms.currency for deal in deals.values()}) > 1:
        raise error("the deals of a book must have one currency")
    if not isinstance(overrides, Mapping | str):
        overrides = list(overrides or ())

    jobs = {}
    namespaces = _namespaces(deals)
    for name, deal in deals.items():
        binder = Requests(deal, "numba")
        request, _ = binder.bind(scenarios.get(name), overrides, None, None, (), None)
        request = replace(request, namespace=namespaces[name])
        jobs[name] = SimulationJob(request, binder.sampling(request, paths, seed, sampling), {}, per_path)
    job = BookJob(list(jobs.values()), book_shares(jobs, holdings))

    started = running_time()
    totals = BookTotals(job, level)
    for chunk in Executor(threads, client, progress).run(job):
        totals.add(chunk)
    seconds = running_time() - started
    results = {name: of_deal.result(seconds) for name, of_deal in zip(deals, totals.deals, strict=True)}
    return Book(deals=results, loss=totals.loss())


def _namespaces(deals: Mapping[str, LoadedDeal]) -> dict[str, str]:
    """What names each deal's unnamed obligors: its title, as when it runs alone, unless that is taken."""
    namespaces: dict[str, str] = {}
    for name, deal in deals.items():
        title = contract_of(deal).title
        # No title can hold a quotation mark.
        namespaces[name] = f'{title} "{name}"' if title in namespaces.values() else title
    return namespaces
