"""Run a deal, and put its report together."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator
from decimal import localcontext
from pathlib import Path

from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, warning
from indenture.dsl.files import write_whole
from indenture.report.blocks import Content
from indenture.report.run import Run, further_columns
from indenture.report.sections import capital, coverage, lifetime, payments, record, simulated
from indenture.report.views.structure import terms_line
from indenture.report.views.tables import PERCENT, brief, shown
from indenture.runtime.compiled.executor import whole
from indenture.runtime.results import Simulation
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION

_PATHS = 10_000


class Report:
    """Get one from `build`."""

    def __init__(self, content: Content, inputs: Iterable[Path]) -> None:
        self._content, self._inputs = content, {path.resolve() for path in inputs}

    def __repr__(self) -> str:
        return f"<Report on {self._content.title!r}>"

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Those of the deal and of its runs. The report shows them too."""
        return tuple(self._content.warnings)

    def to_html(self) -> str:
        """One page, which loads nothing and runs no script."""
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
    ending = Path(path).suffix.casefold()
    if ending not in (".html", ".htm", ".xlsx"):
        hint = "`indenture run` and `indenture simulate` write CSV and JSON; for a PDF, print the page"
        raise error("a report's file must end in `.html` or `.xlsx`", Span(os.fspath(path)), hint)
    return ending == ".xlsx"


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
) -> Report:
    """Report on one scenario. `date` is the payment date to show in full: by default the first.

    A random scenario is simulated on `paths` paths, 10,000 by default, and `path` is the one that is
    followed date by date.
    """
    contract, seed, path = contract_of(deal), whole(seed, "seed", 0), whole(path, "path", 0)
    count = _PATHS if paths is None else whole(paths, "paths", 1)
    settings = read_overrides(contract, overrides)
    with localcontext(PRECISION):
        a = assume(deal, scenario, settings, collections)
        _require_a_pool(a)
        columns = further_columns(contract)
        flows = deal.run(
            scenario, overrides=settings, collections=collections, columns=columns, seed=seed, path=path
        )
        basis = f"One path, not an average: path {path} of seed {seed}" if a.random else ""
        run = Run(a, flows, flows.payment_date(_day(date)), basis)
        sections, warnings, result = [capital.capital(run)], [*deal.warnings, *flows.warnings], None
    if a.random:
        options = {"scenario": scenario, "overrides": settings, "collections": collections, "seed": seed}
        result, sample = simulated.simulate(
            deal.compile(), run, count, threads=threads, progress=progress, **options
        )
        sections += [simulated.means(run, result), simulated.distributions(run, sample, count)]
        own = (_of_path(item, path) for item in flows.warnings if item not in result.warnings)
        warnings = [*deal.warnings, *result.warnings, *own]
    elif paths is not None or path:
        hint = "set `defaults = gaussian_copula` for random defaults"
        warnings.append(warning("same-paths", "nothing is random, so nothing is simulated", help=hint))
    files = record.sources(a, collections)
    with localcontext(PRECISION):
        sections += [lifetime.outcome(run), lifetime.over_time(run)]
        sections += [coverage.tests(run)] if deal.tests else []
        sections += [payments.priority_of_payments(run), payments.cash_on_date(run)]
        sections.append(record.record(a, settings, files, seed, count if result else None))
        headlines = list(_headlines(run, result, bool(settings)))
    content = Content(deal.name, terms_line(contract), headlines, list(dict.fromkeys(warnings)), sections)
    return Report(content, [Path(contract.path), *(file for _, file in files if file)])


def _day(value: datetime.date | str | None) -> datetime.date | None:
    try:
        return None if value is None else datetime.date.fromisoformat(str(value).partition(" ")[0])
    except ValueError:
        raise error(f"`{value}` is not a date such as 2026-04-15") from None


def _require_a_pool(a: Assumptions) -> None:
    if a.collections or not a.portfolio.gaps:
        return
    gap = a.portfolio.gaps[0]
    needed = [
        item.name.text for item in (*a.contract.all(n.Input), *a.contract.all(n.Index)) if not a.has(item.key)
    ]
    columns = ", ".join(["date", "interest", "principal", "recoveries", "defaults", "par", *needed])
    hint = f"pass `--collections FILE`, a table of {columns}; or describe the loans, or name a `tape`"
    raise InputError(Diagnostic(f"there are no cash flows to report: {gap.message}", gap.span, hint))


def _of_path(item: Diagnostic, path: int) -> Diagnostic:
    return warning(item.code, f"on path {path}, {item.message}", item.span, item.help)


def _headlines(run: Run, result: Simulation | None, overridden: bool) -> Iterator[tuple[str, str]]:
    a = run.a
    name = ", ".join(filter(None, (a.name, "supplied collections" * bool(a.collections)))) or "none"
    yield "Scenario" + ", with overrides" * overridden, name
    yield "Pool at closing", brief(float(a.original_par), run.sign)
    yield "Notes at closing", brief(float(sum(map(a.size, a.contract.all(n.Note)))), run.sign)
    if result:
        yield "Paths", f"{result.paths:,}"
        yield "Seed", str(result.seed)
    elif a.starting_par:
        for label, column in (("Defaults", "pool.defaults"), ("Losses", "pool.losses")):
            yield f"{label}, of starting par", shown(run.total(column) / a.starting_par, PERCENT)
