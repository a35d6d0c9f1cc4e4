"""The one way from a result to the code that shows it.

`report` is built on results, so it cannot be imported here until someone asks to see one.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _view(module: str, function: str) -> Any:
    return getattr(import_module(f"indenture.report.views.{module}"), function)


def notebook_html(kind: str, subject: object) -> str:
    """What a notebook shows, from `show_KIND` in `report/views/notebook.py`."""
    html: str = _view("notebook", f"show_{kind}")(subject)
    return html


def plot(kind: str, subject: object, choice: object) -> Figure:
    """A figure of the chosen columns or metrics, from `plot_KIND` in `report/views/plots.py`."""
    figure: Figure = _view("plots", f"plot_{kind}")(subject, choice)
    return figure
