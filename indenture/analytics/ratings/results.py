"""What `rate` gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from indenture.dsl.diagnostics import Diagnostic
from indenture.runtime.results import _find

if TYPE_CHECKING:
    import pandas as pd

LABEL = "implied by a model, not an agency's rating"


class NotApplicable(Exception):
    """A method cannot rate this deal. The text says why."""


class Measure(NamedTuple):
    """A figure of the pool that a method used."""

    value: float
    source: str


@dataclass(frozen=True, kw_only=True)
class ImpliedRating:
    """One class under one method."""

    implied_rating: str
    """On Moody's scale, or such as `below Caa3` if the class meets no rating that the method tries."""
    figure: float
    """What was rated: an expected loss or its upper bound, or a break-even default rate."""
    hurdle: float
    """What this rating asks of `figure`: its idealised loss, or its scenario default rate."""
    cushion: float
    """How far `figure` is on the safe side of `hurdle`."""
    life: float | None = None
    """In years, with no defaults."""
    expected_loss: float | None = None
    """With no stress, and not a bound."""
    se: float | None = None
    """Of a simulated `expected_loss`."""
    is_upper_bound: bool = False
    """Whether too few paths showed a loss, so that `figure` is a bound."""
    unverified: tuple[str, ...] = ()
    """The keys of the method file that are marked as unverified, and decide this rating."""
    remark: str = ""


@dataclass(frozen=True, kw_only=True)
class MethodRatings:
    """Every class under one method. Index it by a class's name."""

    notes: dict[str, ImpliedRating] = field(default_factory=dict)
    not_applicable: str = ""
    """Why the method gives no ratings, if it gives none."""
    inputs: dict[str, Measure] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    """Those that hold the method's figures."""

    def __getitem__(self, note: str) -> ImpliedRating:
        if self.not_applicable:
            raise KeyError(f"this method does not apply: {self.not_applicable}")
        return _find(self.notes, note)


@dataclass(frozen=True, kw_only=True, repr=False)
class Ratings:
    """Ratings implied by a model. Index it by method and then by class, as in `result["binomial"]["A"]`."""

    deal: str
    scenario: str | None
    methods: dict[str, MethodRatings]
    unrated: dict[str, str]
    """The classes that no method rates, each with the reason."""
    warnings: tuple[Diagnostic, ...]

    def __repr__(self) -> str:
        return f"<Ratings of {self.deal!r}, {self.scenario or 'no scenario'}: {LABEL}>"

    def __getitem__(self, method: str) -> MethodRatings:
        return _find(self.methods, method)

    def to_dict(self) -> dict[str, Any]:
        """What `indenture rate --format json` prints."""
        methods = {
            name: asdict(method) | {"inputs": {key: item._asdict() for key, item in method.inputs.items()}}
            for name, method in self.methods.items()
        }
        heading = {"deal": self.deal, "scenario": self.scenario, "basis": LABEL}
        return heading | {"methods": methods, "unrated": self.unrated}

    def to_frame(self) -> pd.DataFrame:
        """A row for each method and class."""
        import pandas as pd

        rows = [
            {"method": name, "note": note} | asdict(rating)
            for name, method in self.methods.items()
            for note, rating in method.notes.items()
        ]
        columns = ["method", "note", *ImpliedRating.__dataclass_fields__]
        return pd.DataFrame(rows, columns=columns).set_index(["method", "note"])


def best_rating(cushions: Mapping[str, float]) -> tuple[str, str]:
    """The best rating that has a cushion, and the rating whose hurdle to show with it."""
    for rating, cushion in cushions.items():
        if cushion >= 0:
            return rating, rating
    lowest = list(cushions)[-1]
    return f"below {lowest}", lowest
