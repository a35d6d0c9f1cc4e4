"""The notes, and the collateral behind them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial

from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.files.loan import Loan
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.tables import PERCENT, TEXT, WHOLE, Table, brief
from indenture.report.views import canvas
from indenture.report.views.plots import note_colours
from indenture.report.views.structure import capital_table
from indenture.scenario.assumptions import Assumptions

_LARGEST = 5
_CHARACTERS_ACROSS = 105


def capital(run: Run) -> Section:
    """The notes against the pool, their terms, and the largest obligors."""
    sizes = {note.name.text: float(run.assumptions.size(note)) for note in run.contract.all(n.Note)}
    stack = partial(_stack, run, sizes, float(run.assumptions.original_par))
    chart = Chart("Notes against the pool, at closing", stack)
    return Section("Capital structure", [chart, capital_table(run.assumptions), *_obligors(run)])


def _stack(run: Run, sizes: dict[str, float], par: float) -> Figure:
    """One bar of the notes, over one of the pool."""
    figure, (axes,) = canvas.panels(height=1.3)
    colours = note_colours(run.contract)
    whole = max(par, sum(sizes.values())) or 1
    left = 0.0
    key = []
    for name, size in sizes.items():
        if not size:
            continue
        key.append((name, axes.barh(1, size, 0.8, left, color=colours[name], edgecolor="white")[0]))
        if size / whole * _CHARACTERS_ACROSS > len(name) + 0.5:
            is_dark = sum(to_rgb(colours[name])) < 1.55
            ink = "white" if is_dark else canvas.INK
            axes.text(left + size / 2, 1, name, color=ink, ha="center", va="center", weight="bold")
        left += size
    axes.barh(0, par, 0.8, color=canvas.RULE, edgecolor="white")
    axes.text(par / 2, 0, f"{brief(par, run.sign)} of par", ha="center", va="center")
    axes.set_yticks([0, 1], ["Pool", "Notes"], color=canvas.INK)
    axes.set_xlim(0, whole)
    axes.grid(visible=False)
    canvas.unit_axis(axes.xaxis, "money", run.sign)
    canvas.legend(figure, key)
    return figure


def _named(assumptions: Assumptions) -> list[list[Loan]]:
    """The performing loans of each obligor that a tape names, the largest first."""
    by_obligor = defaultdict(list)
    for tape in assumptions.collateral.tapes.values():
        for loan in tape.loans:
            if loan.obligor and not loan.defaulted:
                by_obligor[loan.obligor].append(loan)
    return sorted(by_obligor.values(), key=lambda loans: -sum(loan.par for loan in loans))


def _distinct(words: Iterable[str | None]) -> str | None:
    return ", ".join(dict.fromkeys(filter(None, words))) or None


def _obligors(run: Run) -> Iterator[Table]:
    """A table of the largest obligors, if the tape names any."""
    obligors = _named(run.assumptions)
    whole = run.assumptions.described_par
    if not obligors or not whole:
        return

    def row(loans: list[Loan]) -> list[object]:
        par = sum((loan.par for loan in loans), Decimal())
        industries = _distinct(loan.industry for loan in loans)
        ratings = _distinct(loan.rating for loan in loans)
        return [loans[0].obligor, industries, ratings, len(loans), par, par / whole]

    yield Table.from_columns(
        "Largest obligors",
        [
            *((heading, TEXT) for heading in ("Obligor", "Industry", "Rating")),
            ("Loans", WHOLE),
            (f"Par ({run.currency})", run.money),
            ("Share of pool", PERCENT),
        ],
        [row(loans) for loans in obligors[:_LARGEST]],
        f"Performing par as on the tape, which names {len(obligors):,} performing obligors.",
    ).trimmed()
