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
    for key, item in items.items():
        if key.casefold() == name.casefold():
            return item
    raise KeyError(f"no result `{name}`; {suggest(name, items) or 'see the keys of this result'}")


class Estimate(NamedTuple):
    mean: float | None
    """None if the metric does not exist, as for the loss of a note with no size."""
    se: float | None
    """The standard error. None if there are too few paths to tell."""
    upper_bound: float | None = None
    """With 95% confidence, given in place of a bare zero when no path shows a loss."""

    def to_dict(self) -> dict[str, float | None]:
        return {"mean": self.mean, "se": self.se} | (
            {"upper_bound": self.upper_bound} if self.upper_bound else {}
        )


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
    deal: str
    scenario: str | None
    paths: int
    seed: int
    seconds: float
    """Leaves out start-up and compiling."""
    sampling: str
    level: float
    """Of value at risk and expected shortfall."""
    tau: float | None
    start: date
    dates: tuple[date, ...]
    notes: dict[str, dict[str, Estimate]]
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

    def __repr__(self) -> str:
        return f"<Simulation of {self.deal!r}, {self.scenario or 'no scenario'}: {self.paths:,} paths>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("simulation", self)

    def plot(self, name: str | None = None) -> Figure:
        """A Matplotlib figure of mean cash and losses, a kept column's bands, or a metric's distribution."""
        return presentation.plot("simulation", self, name)

    def __getitem__(self, name: str) -> Estimate:
        """One metric, as in `result["E.expected_loss"]`."""
        note, _, metric = name.rpartition(".")
        return _find(_find(self.notes, note), metric)

    def to_dict(self) -> dict[str, Any]:
        """What `indenture simulate --format json` prints."""
        plain = ("deal", "scenario", "paths", "seed", "seconds", "sampling", "level", "tau")
        return {name: getattr(self, name) for name in plain} | {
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

    def to_frame(self) -> pd.DataFrame:
        """A row for each note, with each metric and its standard error."""
        import pandas as pd

        rows = [
            {
                f"{metric}{suffix}": part
                for metric, value in metrics.items()
                for suffix, part in zip(("", "_se"), value, strict=False)
            }
            for metrics in self.notes.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.notes), name="note"), dtype=float)

    def tests_frame(self) -> pd.DataFrame:
        """A row for each date, with columns such as `oc_e.failing`."""
        import pandas as pd

        columns = {
            f"{test}.{kind}": values
            for test, found in self.tests.items()
            for kind, values in found._asdict().items()
        }
        return pd.DataFrame(columns, pd.DatetimeIndex(self.dates, name="date"))

    def values_frame(self) -> pd.DataFrame:
        """A row for each path."""
        import pandas as pd

        if not self.values:
            raise KeyError("this run kept no values by path; pass `per_path=True`")
        return pd.DataFrame(self.values | {"weight": self.weights}).rename_axis("path")

    def flows_frame(self, name: str) -> pd.DataFrame:
        """A kept column, with a row for each path and a column for each date."""
        import pandas as pd

        return pd.DataFrame(
            _find(self.flows, name), columns=pd.DatetimeIndex(self.dates, name="date")
        ).rename_axis("path")


@dataclass(frozen=True, kw_only=True, eq=False)
class Gradient:
    value: float
    """Of the soft form."""
    value_se: float | None
    gradient: dict[str, float]
    """The slope per 1.0 of each param, note size and numeric scenario setting."""
    se: dict[str, float | None]
    collections: dict[str, Floats] = field(repr=False)
    """The slope in each cell of supplied collections, in the shape in which they were given."""
    paths: int
    seed: int
    tau: float
    seconds: float
    warnings: tuple[Diagnostic, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        return presentation.notebook_html("gradient", self)

    def plot(self, *parameters: str) -> Figure:
        """A Matplotlib figure of some slopes, or else of all of them."""
        return presentation.plot("gradient", self, parameters)

    def __getitem__(self, parameter: str) -> float:
        return _find(self.gradient, parameter)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"slope": self.gradient, "se": self.se}, dtype=float).rename_axis("parameter")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Grid:
    """Arrays have one axis for each setting, in the order given."""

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
        return f"<Grid of {' x '.join(f'{len(values)} {name}' for name, values in self.axes.items())}>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("grid", self)

    def plot(self, *metrics: str) -> Figure:
        """A Matplotlib figure of some metrics, or else of each note's expected loss."""
        return presentation.plot("grid", self, metrics)

    def __getitem__(self, name: str) -> Floats:
        return _find(self.values, name)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        index = pd.MultiIndex.from_product(
            [list(map(_label, values)) for values in self.axes.values()], names=list(self.axes)
        )
        return pd.DataFrame({name: values.ravel() for name, values in self.values.items()}, index)


def _label(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True, eq=False)
class Book:
    deals: dict[str, Simulation]
    loss: dict[str, Estimate]
    """The loss metrics of all the holdings together, as a share of their total."""
