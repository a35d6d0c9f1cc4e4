"""What simulations, grids and gradients give back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from indenture.dsl.diagnostics import Diagnostic, suggest
from indenture.runtime import presentation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from indenture.compiler.kernels import Floats

T = TypeVar("T")

PER_PATH = ("total_paid", "expected_loss", "probability_of_loss", "wal", "mean_irr")
"""The metrics that are the mean of a value on each path."""
LOSS_METRICS = (
    "expected_loss",
    "probability_of_loss",
    "loss_deviation",
    "value_at_risk",
    "expected_shortfall",
)
METRICS = ("total_paid", *LOSS_METRICS, "wal", "mean_irr", "irr_of_mean")


def _find(items: Mapping[str, T], name: str) -> T:
    """The item with this name, in any case of letters."""
    for key, item in items.items():
        if key.casefold() == name.casefold():
            return item
    raise KeyError(f"no result `{name}`; {suggest(name, items) or 'see the keys of this result'}")


class Estimate(NamedTuple):
    """A metric's value, as far as the paths can tell it."""

    mean: float | None
    """None if the metric does not exist, as for the loss of a note with no size."""
    se: float | None
    """The standard error. None if there are too few paths to tell."""
    upper_bound: float | None = None
    """With 95% confidence, given in place of a bare zero when no path shows a loss."""

    def to_dict(self) -> dict[str, float | None]:
        """Its fields by name, with `upper_bound` only if there is one."""
        figures = {"mean": self.mean, "se": self.se}
        if self.upper_bound:
            figures["upper_bound"] = self.upper_bound
        return figures


class Failures(NamedTuple):
    """The probability that a test fails, for each date."""

    failing: Floats
    """Before the date's first clause."""
    uncured: Floats
    """At the end of the date."""
    ever: Floats
    """At either time, on this date or an earlier one."""
    failing_se: Floats
    uncured_se: Floats
    ever_se: Floats


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation:
    """The result of `Model.simulate`."""

    deal: str
    """Its title."""
    scenario: str | None
    paths: int
    seed: int
    seconds: float
    """Leaves out start-up and compiling."""
    sampling: str
    level: float
    """Of value at risk and expected shortfall."""
    tau: float | None
    """None for the hard form."""
    start: date
    dates: tuple[date, ...]
    notes: dict[str, dict[str, Estimate]]
    """Each note's metrics."""
    tests: dict[str, Failures]
    mean_flows: dict[str, Floats]
    """Each note's mean cash on each date."""
    values: dict[str, Floats]
    """With `per_path`: the value on each path behind a mean, such as `E.expected_loss`."""
    flows: dict[str, Floats]
    """Each column asked for by `keep`, with shape (paths, dates)."""
    weights: Floats
    """With `per_path` or `keep`: each path's weight. All are 1 unless sampling is by importance."""
    warnings: tuple[Diagnostic, ...]
    _edges: dict[str, tuple[int, float]] = field(default_factory=dict)
    """For the gradient of expected shortfall: where each note's tail starts. See `Tail.edge`."""
    tests_left_out: tuple[str, ...] = ()
    """The tests that need the loans themselves, and that no payment depends on. They were not worked out."""

    def __repr__(self) -> str:
        return f"<Simulation of {self.deal!r}, {self.scenario or 'no scenario'}: {self.paths:,} paths>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("simulation", self)

    def plot(self, name: str | None = None) -> Figure:
        """A Matplotlib figure.

        Args:
            name: A kept column, for its bands, or a metric, for its distribution. By default the figure
                shows mean cash and losses.
        """
        return presentation.plot("simulation", self, name)

    def __getitem__(self, name: str) -> Estimate:
        """One metric, as in `result["E.expected_loss"]`."""
        note, _, metric = name.rpartition(".")
        return _find(_find(self.notes, note), metric)

    def to_dict(self) -> dict[str, Any]:
        """What `indenture simulate --format json` prints."""
        plain = ("deal", "scenario", "paths", "seed", "seconds", "sampling", "level", "tau")
        left_out = {"tests_left_out": list(self.tests_left_out)} if self.tests_left_out else {}
        return (
            {name: getattr(self, name) for name in plain}
            | left_out
            | {
                "notes": {
                    note: {metric: value.to_dict() for metric, value in metrics.items()}
                    for note, metrics in self.notes.items()
                },
                "dates": [day.isoformat() for day in self.dates],
                "tests": {
                    test: {kind: values.tolist() for kind, values in failures._asdict().items()}
                    for test, failures in self.tests.items()
                },
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each note, with each metric and its standard error."""
        import pandas as pd

        rows = []
        for metrics in self.notes.values():
            row = {}
            for metric, estimate in metrics.items():
                row[metric] = estimate.mean
                row[f"{metric}_se"] = estimate.se
            rows.append(row)
        return pd.DataFrame(rows, pd.Index(list(self.notes), name="note"), dtype=float)

    def tests_frame(self) -> pd.DataFrame:
        """A row for each date, with columns such as `oc_e.failing`."""
        import pandas as pd

        columns = {
            f"{test}.{kind}": values
            for test, failures in self.tests.items()
            for kind, values in failures._asdict().items()
        }
        return pd.DataFrame(columns, pd.DatetimeIndex(self.dates, name="date"))

    def values_frame(self) -> pd.DataFrame:
        """A row for each path."""
        import pandas as pd

        if not self.values:
            raise KeyError("this run kept no values by path; pass `per_path=True`")
        return pd.DataFrame(self.values | {"weight": self.weights}).rename_axis("path")

    def flows_frame(self, name: str) -> pd.DataFrame:
        """A kept column, with a row for each path and a column for each date.

        Args:
            name: As it was given in `keep`.
        """
        import pandas as pd

        dates = pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame(_find(self.flows, name), columns=dates).rename_axis("path")


@dataclass(frozen=True, kw_only=True, eq=False)
class Gradient:
    """The result of `Model.gradient`."""

    value: float
    """Of the soft form."""
    value_se: float | None
    gradient: dict[str, float]
    """The slope per 1.0 of each param, note size and numeric scenario setting."""
    se: dict[str, float | None]
    """The standard error of each slope. None if there are too few paths to tell."""
    collections: dict[str, Floats] = field(repr=False)
    """The slope in each cell of supplied collections, in the shape in which they were given."""
    paths: int
    seed: int
    tau: float
    seconds: float
    """Leaves out start-up, compiling, and the check at another `tau`."""
    warnings: tuple[Diagnostic, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        return presentation.notebook_html("gradient", self)

    def plot(self, *parameters: str) -> Figure:
        """A Matplotlib figure of slopes.

        Args:
            parameters: Those to show. By default, all of them.
        """
        return presentation.plot("gradient", self, parameters)

    def __getitem__(self, parameter: str) -> float:
        """One slope, as in `result["cdr"]`."""
        return _find(self.gradient, parameter)

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter, with its slope and standard error."""
        import pandas as pd

        return pd.DataFrame({"slope": self.gradient, "se": self.se}, dtype=float).rename_axis("parameter")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Grid:
    """The result of `Model.grid`. Arrays have one axis for each setting, in the order given."""

    axes: dict[str, tuple[Any, ...]]
    values: dict[str, Floats]
    """Each metric, such as `E.expected_loss`. NaN where it does not exist."""
    se: dict[str, Floats]
    """Zero unless the scenario is random."""
    flows: dict[str, Floats]
    """Each column asked for by `keep`, with dates as a last axis."""
    dates: tuple[date, ...]
    warnings: tuple[Diagnostic, ...]

    def __repr__(self) -> str:
        sizes = [f"{len(values)} {name}" for name, values in self.axes.items()]
        return f"<Grid of {' x '.join(sizes)}>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("grid", self)

    def plot(self, *metrics: str) -> Figure:
        """A Matplotlib figure of metrics over the grid.

        Args:
            metrics: Those to show. By default, each note's expected loss.
        """
        return presentation.plot("grid", self, metrics)

    def __getitem__(self, name: str) -> Floats:
        """One metric, as in `result["E.expected_loss"]`."""
        return _find(self.values, name)

    def to_frame(self) -> pd.DataFrame:
        """A row for each combination, with a column for each metric."""
        import pandas as pd

        labels = [[_label(value) for value in values] for values in self.axes.values()]
        index = pd.MultiIndex.from_product(labels, names=list(self.axes))
        return pd.DataFrame({name: values.ravel() for name, values in self.values.items()}, index)


def _label(value: Any) -> Any:
    """A value by date is a list, which cannot label a row."""
    return tuple(value) if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True, eq=False)
class Book:
    """The result of `simulate_book`."""

    deals: dict[str, Simulation]
    loss: dict[str, Estimate]
    """The loss metrics of all the holdings together, as a share of their total."""
