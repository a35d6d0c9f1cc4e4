"""The tables that sum up a result."""

from collections.abc import Iterator

from indenture.report.views.tables import FINE, PERCENT, TEXT, YEARS, Table, money_form
from indenture.runtime.results import Simulation

ERROR = "± s.e."
DEBTS = ("balance", "interest_unpaid", "written_down")
"""What a note is still owed."""


def simulation_tables(result: Simulation) -> Iterator[Table]:
    money = money_form(max((found["total_paid"].mean or 0 for found in result.notes.values()), default=0))
    yield _estimates(
        result,
        "Mean returns",
        {
            "total_paid": ("Total paid", money),
            "wal": ("Average life", YEARS),
            "mean_irr": ("Mean IRR", PERCENT),
            "irr_of_mean": ("IRR of mean cash", PERCENT),
        },
        "Lives are in years. Each s.e. is the standard error of the figure to its left.",
    )
    level = f"{result.level * 100:g}%"
    note = (
        "A note's loss is the share of it that its cash, discounted at its coupon, does not repay. "
        "A residual note's cash is not discounted."
    )
    bounds = {name: bound for name, found in result.notes.items() if (bound := found["expected_loss"][2])}
    if bounds:
        note += (
            f" No path showed a loss on {', '.join(bounds)}: with 95% confidence, the probability of one "
            f"is below {max(bounds.values()) * 100:.2g}%."
        )
    yield _estimates(
        result,
        "Loss, as a share of each note",
        {
            "expected_loss": ("Expected loss", FINE),
            "probability_of_loss": ("Probability of loss", PERCENT),
            "value_at_risk": (f"{level} value at risk", PERCENT),
            "expected_shortfall": (f"{level} shortfall", PERCENT),
        },
        note,
    )


def _estimates(result: Simulation, title: str, metrics: dict[str, tuple[str, str]], note: str) -> Table:
    columns = [pair for heading, form in metrics.values() for pair in ((heading, form), (ERROR, form))]
    rows = [
        [name, *(part for metric in metrics for part in found[metric][:2])]
        for name, found in result.notes.items()
    ]
    return Table(title, [("Class", TEXT), *columns], rows, note)
