"""Everything that shows a result: in a terminal, a notebook, an HTML page or a workbook.

It may import every package but `cli`. Start at `document.build` for a page or a workbook, at `terminal` for
what a command prints, and at `views.notebook` for a notebook. All of them share `tables`, `narration` and
`summaries`. `Report` and `build` are imported on first use, since they need Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.report.document import Report, build

__all__ = ["Report", "build"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("indenture.report.document"), name)


def __dir__() -> list[str]:
    return list(__all__)
