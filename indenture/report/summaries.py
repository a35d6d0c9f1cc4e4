"""The summary of a simulation: which estimates are shown, in which groups, and what is said about them.

`simulation_tables` lays it out for a page or a notebook, and `terminal/simulation.py` for 80 columns.
"""

from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import NamedTuple

from indenture.report.tables import FINE, PERCENT, TEXT, WHOLE, YEARS, Table, money_form, small_percent
from indenture.runtime.results import Simulation

ERROR = "± s.e."
"""The heading of a column of standard errors."""
DEBTS = ("balance", "interest_unpaid", "written_down")
"""The columns that add up to what a note is still owed."""


class Metric(NamedTuple):
    """How one estimate is shown. `WHOLE` marks money, which keeps its cents when it is small."""

    name: str
    terminal_heading: str
    terminal_form: str
    page_heading: str | None
    """None if a page leaves it out. `{level}` stands for the confidence level."""
    page_form: str


RETURNS = (
    Metric("total_paid", "total paid", WHOLE, "Total paid", WHOLE),
    Metric("wal", "life", ".3f", "Average life", YEARS),
    Metric("mean_irr", "mean IRR", ".3%", "Mean IRR", PERCENT),
    Metric("irr_of_mean", "IRR of mean", ".3%", "IRR of mean cash", PERCENT),
)
LOSSES = (
    Metric("expected_loss", "expected", ".5%", "Expected loss", FINE),
    Metric("probability_of_loss", "probability", ".4%", "Probability of loss", PERCENT),
    Metric("loss_deviation", "deviation", ".3%", None, PERCENT),
    Metric("value_at_risk", "value at risk", ".2%", "{level} value at risk", PERCENT),
    Metric("expected_shortfall", "shortfall", ".2%", "{level} shortfall", PERCENT),
)
LOSS_TITLE = "Loss, as a share of each note"


def confidence(level: float) -> str:
    """The level of the tail measures, such as `99%`."""
    return f"{level * 100:g}%"


def bound_text(bound: float) -> str:
    """An upper bound on a loss, as a percentage to two figures."""
    return small_percent(bound, 2)


def unseen_losses(result: Simulation) -> dict[str, float]:
    """For each note that lost on no path, the 95% upper bound on its probability of loss."""
    bounds = {note: estimates["expected_loss"].upper_bound for note, estimates in result.notes.items()}
    return {note: bound for note, bound in bounds.items() if bound}


def unusual_methods(result: Simulation, soft_form: str) -> list[str]:
    """A phrase for any sampling that is not plain, and `soft_form` followed by any temperature."""
    phrases = []
    if result.sampling != "plain":
        phrases.append(f"{result.sampling} sampling")
    if result.tau:
        phrases.append(f"{soft_form} {result.tau:g}")
    return phrases


def simulation_tables(result: Simulation) -> Iterator[Table]:
    """The returns and then the losses, with each standard error in a column of its own."""
    footnote = "Lives are in years. Each s.e. is the standard error of the figure to its left."
    yield _estimates(result, "Mean returns", RETURNS, footnote)
    footnote = (
        "A note's loss is the share of it that its cash, discounted at its coupon, does not repay. "
        "A residual note's cash is not discounted."
    )
    if bounds := unseen_losses(result):
        footnote += (
            f" No path showed a loss on {', '.join(bounds)}: with 95% confidence, the probability of one "
            f"is below {bound_text(max(bounds.values()))}."
        )
    yield _estimates(result, LOSS_TITLE, LOSSES, footnote)


def _estimates(result: Simulation, title: str, metrics: Sequence[Metric], footnote: str) -> Table:
    most_paid = max((estimates["total_paid"].mean or 0 for estimates in result.notes.values()), default=0)
    columns = [("Class", TEXT)]
    rows: dict[str, list[object]] = {note: [note] for note in result.notes}
    for metric in metrics:
        if metric.page_heading is None:
            continue
        form = money_form(most_paid) if metric.page_form == WHOLE else metric.page_form
        columns += [(metric.page_heading.format(level=confidence(result.level)), form), (ERROR, form)]
        for note, estimates in result.notes.items():
            rows[note] += [estimates[metric.name].mean, estimates[metric.name].se]
    return Table.from_columns(title, columns, list(rows.values()), footnote)


def tests_left_out(result: Simulation) -> str:
    """A note of the tests that have no failure rate."""
    names = ", ".join(result.tests_left_out)
    return fill(f"Not simulated, since they need each loan and no payment depends on them: {names}.", 100)
