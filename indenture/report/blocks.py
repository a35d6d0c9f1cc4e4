"""What a report is made of, whichever way it is written out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from indenture.dsl.diagnostics import Diagnostic
from indenture.report.tables import Table
from indenture.report.views.structure import Priority

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A figure that is drawn only if it is shown."""

    title: str
    draw: Callable[[], Figure]
    """Called inside `house_style`, and only for a page."""
    note: str = ""


@dataclass(frozen=True)
class Diagram:
    """The priority of payments, clause by clause."""

    priorities: Sequence[Priority]
    table: Table
    """The same, for a workbook."""


@dataclass(frozen=True)
class Stepper:
    """Controls that move its section's diagram, and these tables, to any date and scenario."""

    tables: Sequence[Table]
    """Of the report's own date, for a page with no scripts and for a workbook."""
    data: Callable[[], dict[str, Any]]
    """Called only for a page."""


@dataclass(frozen=True)
class Section:
    """One heading of a report, and what is under it."""

    title: str
    """Also the name of its sheet."""
    blocks: Sequence[Table | Chart | Diagram | Stepper]
    basis: str = ""
    """In a random scenario, which paths the figures come from."""
    lead: str = ""
    series: Sequence[Table] = field(default=())
    """Long tables. A page folds them away, and a workbook gives each a sheet named by its title."""


@dataclass(frozen=True)
class Content:
    """The whole of a report, ready to be written as a page or a workbook."""

    title: str
    subtitle: str
    headlines: Sequence[tuple[str, str]]
    warnings: Sequence[Diagnostic]
    sections: Sequence[Section]
