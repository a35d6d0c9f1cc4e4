"""Run a deal, and put its report together."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from indenture.analytics.compliance.checks import check_compliance
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, warning
from indenture.dsl.files import write_whole
from indenture.report.blocks import Content, Section
from indenture.report.run import Run, further_columns
from indenture.report.scenarios import other_scenarios
from indenture.report.sections import (
    capital,
    comparison,
    compliance,
    coverage,
    credit_bands,
    lifetime,
    payments,
    record,
    simulated,
    stepping,
)
from indenture.report.tables import PERCENT, brief, shown
from indenture.report.views.structure import terms_line
from indenture.runtime.compiled.executor import whole
from indenture.runtime.results import Simulation
from indenture.runtime.silencing import Silencer
from indenture.runtime.trace import measuring_cures
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import exact_arithmetic

_PATHS = 10_000


class Report:
    """Get one from `build`."""

    def __init__(self, content: Content, inputs: Iterable[Path]) -> None:
        self._content = content
        self._inputs = {path.resolve() for path in inputs}

    def __repr__(self) -> str:
        return f"<Report on {self._content.title!r}>"

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Those of the deal and of its runs. The report shows them too."""
        return tuple(self._content.warnings)

    def to_html(self) -> str:
        """One page, which loads nothing. It has one script, for its controls, and reads without it."""
        from indenture.report.page import to_html

        return to_html(self._content)

    def to_xlsx(self) -> bytes:
        """A workbook of the page's tables."""
        from indenture.report.workbook import to_xlsx

        return to_xlsx(self._content)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a page or a workbook, by the file's ending. A failure leaves any old file as it was."""
        workbook = is_workbook(path)
        if Path(path).resolve() in self._inputs:
            raise error("this would overwrite one of the report's own inputs", Span(os.fspath(path)))
        write_whole(path, self.to_xlsx() if workbook else self.to_html())


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Whether a file's ending asks for a workbook and not a page. Any other ending is an error."""
    ending = Path(path).suffix.casefold()
    if ending not in (".html", ".htm", ".xlsx"):
        hint = "`indenture run` and `indenture simulate` write CSV and JSON; for a PDF, print the page"
        raise error("a report's file must end in `.html` or `.xlsx`", Span(os.fspath(path)), hint)
    return ending == ".xlsx"


@exact_arithmetic
def build(
    deal: Deal,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    date: datetime.date | str | None = None,
    paths: int | None = None,
    seed: int = 0,
    path: int = 0,
    threads: int | None = None,
    progress: bool = False,
    allow: Iterable[str] = (),
    compare: Iterable[str] | None = None,
) -> Report:
    """Report on one scenario.

    Args:
        deal: From `load` or `parse`.
        scenario: By default `base`, or else the first.
        overrides: Settings that replace the scenario's, as for `Deal.run`.
        collections: A table to use in place of the pool model.
        date: The payment date to show in full. By default the first.
        paths: How many to simulate of a random scenario. By default 10,000.
        seed: Of the random draws.
        path: The path of a random scenario that is followed date by date.
        threads: By default, one for each core.
        progress: Whether to show the simulation's progress on standard error.
        allow: The codes of warnings to leave out, besides those that the deal's comments allow.
        compare: The other scenarios that the reader can switch to. By default, those that are not random,
            as far as the deal's size allows. A random one is shown as the path that `seed` and `path` give.
    """
    contract = contract_of(deal)
    seed = whole(seed, "seed", 0)
    path = whole(path, "path", 0)
    path_count = _PATHS if paths is None else whole(paths, "paths", 1)
    settings = read_overrides(contract, overrides)
    assumptions = assume(deal, scenario, settings, collections)
    _require_a_pool(assumptions)
    options: dict[str, Any] = {"overrides": settings, "collections": collections, "seed": seed}
    run = _run(deal, scenario, path, options, _day(date))
    flows = run.flows
    others = other_scenarios(deal, run, settings, compare, lambda name: _run(deal, name, path, options))
    silencer = Silencer(contract.text, contract.path, allow)

    sections = [capital.capital(run)]
    warnings = list(deal.warnings)
    standing_sections, standing_warnings = _as_it_stands(deal, run, scenario, settings)
    sections += standing_sections
    result = None
    if assumptions.random:
        result, sample = simulated.simulate(
            deal.compile(), run, path_count, scenario=scenario, threads=threads, progress=progress, **options
        )
        sections += [simulated.means(run, result), simulated.distributions(run, sample, path_count)]
        in_a_note = credit_bands.assumed_for_the_band(run, sample)
        warnings += [item for item in result.warnings if item not in in_a_note]
        warnings += [_of_path(item, path) for item in flows.warnings if item not in result.warnings]
    else:
        warnings += flows.warnings
        if paths is not None or path:
            hint = "set `defaults = gaussian_copula` for random defaults"
            warnings.append(warning("same-paths", "nothing is random, so nothing is simulated", help=hint))

    sections.append(lifetime.outcome(run))
    if others.runs:
        sections.append(comparison.comparison(run, others, silencer.audible, overridden=bool(settings)))
    sections.append(lifetime.over_time(run))
    warnings += [item for item in standing_warnings if item not in warnings]
    if contract.running_tests:
        sections.append(coverage.tests(run))
    controls = stepping.stepper([run, *others.runs])
    sections += [payments.priority_of_payments(run, controls), payments.cash_on_date(run)]
    files = record.sources(assumptions, collections)
    sections.append(record.record(assumptions, settings, files, seed, path_count if result else None))
    headlines = list(_headlines(run, result, bool(settings)))
    warnings = silencer.audible(warnings)
    content = Content(deal.name, terms_line(contract), headlines, warnings, sections)
    inputs = [*files, *(item for other in others.runs for item in record.sources(other.assumptions, None))]
    return Report(content, [Path(contract.path), *(file for _, file in inputs if file)])


def _run(
    deal: Deal, scenario: str | None, path: int, options: dict[str, Any], day: datetime.date | None = None
) -> Run:
    """Run one scenario with all that a report reads. `options` are keywords of `Deal.run`."""
    assumptions = assume(deal, scenario, options["overrides"], options["collections"])
    with measuring_cures():
        flows = deal.run(scenario, columns=further_columns(contract_of(deal)), path=path, **options)
    basis = f"One path, not an average: path {path} of seed {options['seed']}" if assumptions.random else ""
    return Run(assumptions, flows, flows.payment_date(day), basis)


def _as_it_stands(
    deal: Deal, run: Run, scenario: str | None, settings: list[n.Setting]
) -> tuple[list[Section], list[Diagnostic]]:
    """The sections on the pool at the start, and their warnings.

    A run does not need every term, so one that cannot be measured is no reason to refuse the report.
    """
    try:
        result = check_compliance(deal, scenario, overrides=settings)
    except InputError as problem:
        cause = problem.diagnostics[0]
        message = f"the report leaves out compliance and the pool's composition: {cause.message}"
        return [], [warning("not-measured", message, cause.span, cause.help)]
    sections = []
    if any(test.result != "not measured" for test in result.tests.values()):
        sections.append(compliance.compliance(result))
    if result.pool and sum(map(len, result.pool.values())) > len(result.pool):
        sections.append(compliance.pool(run, result))
    # The run has already given its own warnings about the scenario.
    codes_given = {item.code for item in run.flows.warnings}
    return sections, [item for item in result.warnings if item.code not in codes_given]


def _day(value: datetime.date | str | None) -> datetime.date | None:
    try:
        return None if value is None else datetime.date.fromisoformat(str(value).partition(" ")[0])
    except ValueError:
        raise error(f"`{value}` is not a date such as 2026-04-15") from None


def _require_a_pool(assumptions: Assumptions) -> None:
    """Refuse a deal that has neither a full description of its loans nor supplied collections."""
    if assumptions.collections or not assumptions.portfolio.gaps:
        return
    gap = assumptions.portfolio.gaps[0]
    needed = [
        item.name.text
        for item in (*assumptions.contract.all(n.Input), *assumptions.contract.all(n.Index))
        if not assumptions.has(item.key)
    ]
    columns = ", ".join(["date", "interest", "principal", "recoveries", "defaults", "par", *needed])
    hint = f"pass `--collections FILE`, a table of {columns}; or describe the loans, or name a `tape`"
    raise InputError(Diagnostic(f"there are no cash flows to report: {gap.message}", gap.span, hint))


def _of_path(item: Diagnostic, path: int) -> Diagnostic:
    return replace(item, message=f"on path {path}, {item.message}")


def _headlines(run: Run, result: Simulation | None, overridden: bool) -> Iterator[tuple[str, str]]:
    assumptions = run.assumptions
    sources = [assumptions.name] if assumptions.name else []
    if assumptions.collections:
        sources.append("supplied collections")
    yield "Scenario, with overrides" if overridden else "Scenario", ", ".join(sources) or "none"
    yield "Pool at closing", brief(float(assumptions.original_par), run.sign)
    yield (
        "Notes at closing",
        brief(float(sum(map(assumptions.size, assumptions.contract.all(n.Note)))), run.sign),
    )
    if result:
        yield "Paths", f"{result.paths:,}"
        yield "Seed", str(result.seed)
    elif assumptions.starting_par:
        for label, column in (("Defaults", "pool.defaults"), ("Losses", "pool.losses")):
            if None not in run.flows.exact(column):
                yield (
                    f"{label}, of starting par",
                    shown(run.total(column) / assumptions.starting_par, PERCENT),
                )
