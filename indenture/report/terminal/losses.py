"""Tranche losses under a distribution of pool loss, as `indenture loss` prints them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from indenture.report.summaries import confidence
from indenture.report.tables import Table, small_percent
from indenture.report.terminal.output import Output

if TYPE_CHECKING:
    from indenture.analytics.losses.study import LossStudy

_HEADINGS = {
    "attach": "attach",
    "detach": "detach",
    "expected_loss": "expected loss",
    "probability_of_loss": "chance of loss",
    "value_at_risk": "value at risk",
    "fair_spread": "spread, bp",
    "mean": "mean",
    "se": "standard error",
    "deviation": "deviation",
    "paths_with_loss": "paths hit",
}


def loss_output(title: str, study: LossStudy, remarks: Sequence[str]) -> Output:
    """`title` describes the pool, and `remarks` come last."""
    records: list[dict[str, Any]] = []
    tranches: dict[str, dict[str, Any]] = {}
    for name, figures in study.tranches.items():
        simulated = study.simulated.get(name, {})
        prefixed = {f"simulated_{key}": value for key, value in simulated.items()}
        records.append({"tranche": name, **figures, **prefixed})
        tranches[name] = {**figures, "simulated": simulated} if simulated else figures
    records = records or [study.pool]
    return Output(
        text=_describe(title, study, list(remarks)),
        csv=Table(list(records[0]), [list(record.values()) for record in records]),
        data={"years": study.years, "level": study.level, "pool": study.pool, "tranches": tranches},
    )


def _share(value: float) -> str:
    """A percentage. A rare loss must not print as zero."""
    return small_percent(value, 4) if 0 < value < 1e-5 else f"{value:.4%}"


def _cell(figures: Mapping[str, Any], name: str) -> str:
    value = figures[name]
    if name == "mean" and figures["upper_bound"]:
        return f"< {_share(figures['upper_bound'])}"
    if name == "fair_spread":
        return f"{value * 10_000:,.2f}"
    if name in ("attach", "detach"):
        return f"{value:.2%}"
    if name == "paths_with_loss":
        return f"{value:,}"
    return _share(value)


def _table(tranches: Mapping[str, Mapping[str, Any]], title: str) -> Table:
    names = [name for name in next(iter(tranches.values())) if name in _HEADINGS]
    rows = [[label, *(_cell(figures, name) for name in names)] for label, figures in tranches.items()]
    return Table(["tranche", *(_HEADINGS[name] for name in names)], rows, title=title)


def _describe(title: str, study: LossStudy, remarks: list[str]) -> Iterator[Table | str]:
    level = confidence(study.level)
    yield (
        f"{title}\nPool loss: mean {_share(study.pool['mean'])}, "
        f"deviation {_share(study.pool['deviation'])}, {level} quantile {_share(study.pool['value_at_risk'])}"
    )
    if study.tranches:
        yield _table(study.tranches, f"Loss, as a share of each tranche; value at risk at {level}")
    if study.simulated:
        title = f"On {study.paths:,} paths, seed {study.seed}; `<` is a 95% upper bound"
        yield _table(study.simulated, title)
    bounds = [figures["error_bound"] for figures in study.tranches.values() if "error_bound" in figures]
    if bounds:
        bound = _share(max(bounds))
        remarks.append(f"Losses are put on a grid, which moves an expected loss by at most {bound}.")
    if remarks:
        yield "\n".join(remarks)
