"""Ratings implied by a model, as `indenture rate` prints them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import TYPE_CHECKING

from indenture.report.tables import PERCENT, TEXT, WIDTH, Table, small_percent
from indenture.report.terminal.output import Output, run_title

if TYPE_CHECKING:
    from indenture.analytics.ratings.results import MethodRatings, Ratings

_TITLES = {
    "simulation": "Simulated expected loss",
    "binomial": "Binomial expansion",
    "breakeven": "Break-even default rate",
}
_LOSS = ".5%"
_AGAINST_IDEALISED_LOSS = [
    ("hurdle", "idealised", _LOSS),
    ("cushion", "cushion", _LOSS),
    ("life", "life", ".3f"),
]
_COLUMNS = {
    "simulation": [("figure", "loss", _LOSS), ("se", "se", _LOSS), *_AGAINST_IDEALISED_LOSS],
    "binomial": [
        ("expected_loss", "unstressed", ".6%"),
        ("figure", "stressed", _LOSS),
        *_AGAINST_IDEALISED_LOSS,
    ],
    "breakeven": [
        ("figure", "break-even", PERCENT),
        ("hurdle", "scenario rate", PERCENT),
        ("cushion", "cushion", PERCENT),
    ],
}
"""For each method: the field, heading and format of each column."""
_SHARES = ("warr", "probability", "sdr")


def ratings_output(result: Ratings) -> Output:
    """A table for each method, with what it rests on."""
    return Output(_describe(result), _csv(result), result.to_dict())


def _wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines)


def _headlines(result: Ratings) -> Iterator[str]:
    for name, method in result.methods.items():
        if method.notes:
            ratings = (f"{note} {rating.implied_rating or '-'}" for note, rating in method.notes.items())
            yield f"{_TITLES[name]}: {', '.join(ratings)}."


def _describe(result: Ratings) -> Iterator[Table | str]:
    from indenture.analytics.ratings.results import LABEL

    yield _wrapped([run_title(result.deal, result.scenario), f"Each rating is {LABEL}.", *_headlines(result)])
    for name, method in result.methods.items():
        if method.not_applicable:
            yield _wrapped([f"{_TITLES[name]} does not apply: {method.not_applicable}."])
            continue
        columns = _COLUMNS[name]
        yield Table.from_columns(
            _TITLES[name],
            [("note", TEXT), ("implied", TEXT), *((heading, form) for _, heading, form in columns)],
            [
                [note, rating.implied_rating, *(getattr(rating, field) for field, _, _ in columns)]
                for note, rating in method.notes.items()
            ],
        )
        # A path is never broken over lines, so that it can be copied.
        yield "\n".join([_wrapped(list(_footnotes(method))), *(f"From {file}" for file in method.files)])
    if result.unrated:
        yield _wrapped([f"{note} is not rated: {reason}." for note, reason in result.unrated.items()])


def _footnotes(method: MethodRatings) -> Iterator[str]:
    for note, rating in method.notes.items():
        if rating.remark:
            yield f"{note}: {rating.remark}."
    for note, rating in method.notes.items():
        if rating.unverified:
            yield f"{note}: unverified figures decide this rating ({', '.join(rating.unverified)})."
    by_source: dict[str, list[str]] = {}
    for name, (value, source) in method.inputs.items():
        figure = small_percent(value, 6) if name in _SHARES else f"{value:.6g}"
        by_source.setdefault(source, []).append(f"{name} {figure}")
    for source, figures in by_source.items():
        yield f"From {source}: {', '.join(figures)}."
    yield from method.remarks


def _csv(result: Ratings) -> Table:
    """A row for each method and class. A method that does not apply has one row, which says why."""
    from indenture.analytics.ratings.results import LABEL, ImpliedRating

    headings = ["method", "note", *(field.name for field in fields(ImpliedRating)), "method_remarks", "basis"]
    rows = []
    for name, method in result.methods.items():
        shared = {"method": name, "method_remarks": " ".join(method.remarks), "basis": LABEL}
        if method.not_applicable:
            rows.append(shared | {"remark": f"does not apply: {method.not_applicable}"})
        for note, rating in method.notes.items():
            rows.append(shared | asdict(rating) | {"note": note, "unverified": " ".join(rating.unverified)})
    return Table(headings, [[row.get(heading) for heading in headings] for row in rows])
