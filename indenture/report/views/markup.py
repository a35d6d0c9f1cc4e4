"""HTML from templates, which escape every value."""

from functools import cache
from pathlib import Path

import jinja2

from indenture.dsl.diagnostics import Diagnostic
from indenture.report import tables
from indenture.report.summaries import ERROR
from indenture.report.views.structure import KINDS


@cache
def templates(*folders: Path) -> jinja2.Environment:
    """The templates here, and those in any other folders."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).parent, *folders]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": tables.shown, "place": place}
    environment.globals |= {"KINDS": KINDS, "ERROR": ERROR, "CENTS": tables.CENTS}
    return environment


def place(item: Diagnostic) -> str:
    """Where a warning points, without the folders of the machine that it was made on."""
    where = ":".join(str(part) for part in (Path(item.span.file).name, item.span.line) if part)
    return ", ".join(filter(None, (where, item.span.clause)))
