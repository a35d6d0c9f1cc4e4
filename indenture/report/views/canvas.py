"""Matplotlib figures in the house style. Nothing here touches pyplot or leaves a setting changed."""

import io
import itertools
import math
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib import dates as mdates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from indenture.report.tables import brief, month_and_year, printable

INK = "#1c2733"
MUTED = "#66727f"
RULE = "#dde2e8"
RED = "#c0392b"
NAVY = "#17375e"
BLUE = "#2f74b5"
TEAL = "#2f9c8b"
AMBER = "#e2a33a"
GREY = "#aab3bd"
WIDTH = 9.0
"""Of every figure, in inches."""
_LEGEND_CHARACTERS = 125
_SWATCH_CHARACTERS = 6

_RANKS = (NAVY, BLUE, "#7fbbe0", TEAL, "#a9d18e", "#7a5fa6", "#c7b3e0", "#a34f74", "#e6a9c0", "#5f6f52")
_RESIDUALS = (AMBER, "#c9752b", "#f0cf8a")
_DISTINCT = (
    NAVY,
    AMBER,
    TEAL,
    RED,
    "#7fbbe0",
    "#8b6fb3",
    "#a9d18e",
    "#8c5a3c",
    "#e08fb8",
    MUTED,
    BLUE,
    "#b5b52f",
)
_STYLE = {
    "font.size": 9,
    "figure.constrained_layout.hspace": 0.07,
    "figure.constrained_layout.wspace": 0.04,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "legend.frameon": False,
    "legend.handlelength": 1.3,
    "legend.columnspacing": 1.4,
    "svg.fonttype": "none",
}
_DRAWING = threading.RLock()


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_svg_(self) -> str:
        return svg(self, outlines=True)


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib reads its settings from one shared table, so borrow that and put it back."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]):
        yield


def panels(count: int = 1, *, across: int = 1, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, `across` to a row of `height` inches. Call this inside `house_style`."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Picture(figsize=(WIDTH, height * down + 0.3), layout="constrained")
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(count)]


def svg(figure: Figure, *, name: str = "", outlines: bool = False) -> str:
    """An `<svg>` element. Its ids depend on `name`, so that several can share a page."""
    buffer = io.StringIO()
    settings: Any = {"svg.hashsalt": name or "indenture", "svg.fonttype": "path" if outlines else "none"}
    with house_style(), mpl.rc_context(settings), warnings.catch_warnings():
        if not outlines:
            # The browser draws the text, in its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = buffer.getvalue()
    # Outlined text is repeated in comments, which a name could close.
    return re.sub(r'(?<=<g) id="[^"]*"|<!--.*-->', "", text[text.index("<svg") :])


def colours(names: Sequence[str], residual: Sequence[str] = ()) -> dict[str, str]:
    """A colour for each note: cool ones in order of rank, and warm ones for residual notes."""
    rated = [name for name in names if name not in residual]
    blend = LinearSegmentedColormap.from_list("ranks", _RANKS)
    last = max(len(_RANKS), len(rated)) - 1
    by_name = {name: to_hex(blend(rank / last)) for rank, name in enumerate(rated)}
    by_name |= {name: _RESIDUALS[rank % len(_RESIDUALS)] for rank, name in enumerate(residual)}
    return {name: by_name[name] for name in names}


def distinct(names: Sequence[str]) -> dict[str, str]:
    """A colour for each of some lines that have no rank."""
    return dict(zip(names, itertools.cycle(_DISTINCT)))


def short(text: str, most: int = 36) -> str:
    """A label, cut to `most` characters."""
    return printable(text if len(text) <= most else text[: most - 1] + "…")


def legend(owner: Axes | Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """A key below a whole figure, or beside one panel."""
    labels = [short(label) for label, _ in entries]
    handles = [handle for _, handle in entries]
    # Matplotlib drops a label that starts with an underscore, so the text goes in afterwards.
    blank = ["-"] * len(entries)
    if isinstance(owner, Figure):
        widths = [len(label) + _SWATCH_CHARACTERS for label in labels]
        across = len(labels) if sum(widths) <= _LEGEND_CHARACTERS else _LEGEND_CHARACTERS // max(widths)
        key = owner.legend(handles, blank, loc="outside lower center", ncols=max(1, across))
    else:
        key = owner.legend(
            handles, blank, loc="upper left", bbox_to_anchor=(1, 1), ncols=math.ceil(len(labels) / 12) or 1
        )
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set_text(label)


def days(dates: Sequence[date]) -> Any:
    """Dates as Matplotlib's numbers."""
    return mdates.date2num(list(dates))  # type: ignore[no-untyped-call]


def date_axis(axes: Axes, dates: Sequence[date], *, ticks: int = 12) -> None:
    """Years for a long run, and the payment dates themselves for a short one."""
    years = range(dates[0].year + 1, dates[-1].year + 1)
    if len(years) > 2:
        step = next(step for step in (1, 2, 3, 5, 10, 20, 50, 500) if len(years) / step <= ticks)
        marks = {date(year, 1, 1): str(year) for year in years[::step]}
    else:
        step = math.ceil(len(dates) / max(2, ticks * 2 // 3))
        marks = {day: month_and_year(day) for day in dates[::step]}
    axes.set_xticks(days(list(marks)), list(marks.values()))


def unit_axis(axis: Axis, unit: str, sign: str = "") -> None:
    """Label an axis in a `unit`: `money`, `ratio` for percentages, or anything else for plain numbers."""

    def label(value: float, _: object) -> str:
        if unit == "money":
            return brief(value, sign)
        # Adding zero turns -0.0 into 0.0.
        return f"{round(value * 100, 9) + 0:,.6g}%" if unit == "ratio" else f"{value:,.6g}"

    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(label))
