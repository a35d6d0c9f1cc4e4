"""The figures of each rating method, from the shipped files or from a user's."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from indenture.analytics.ratings.toml_section import Section
from indenture.dsl.diagnostics import Span, error, listing
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.ratings import on_moodys_scale
from indenture.scenario.idealised import IdealisedTable, read_idealised, shipped_table

METHODS = ("simulation", "binomial", "breakeven")
SHIPPED_METHODS = Path(__file__).with_name("methods")
MONITOR_MEASURES = ("spwarf", "drd", "odm", "idm", "rdm", "wal")

MethodPaths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
"""Files or folders that replace shipped method files."""
Timing = tuple[float, ...]
"""The share of defaults that falls in each year."""

_TABLE = "idealised table"
_MEASURES = "pool's measures"
_BY_ENDING = {".csv": _TABLE, ".deal": _MEASURES}


class RatePaths(NamedTuple):
    """Each index follows its curve times exp(step * volatility * sqrt(years))."""

    volatility: float
    steps: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class MethodFile:
    path: str
    unverified: tuple[str, ...]
    """The keys whose figures no source confirms."""


@dataclass(frozen=True, kw_only=True)
class SimulationMethod(MethodFile):
    loss_share: float
    fewest_losses: float


@dataclass(frozen=True, kw_only=True)
class BinomialMethod(MethodFile):
    loss_share: float
    timings: tuple[Timing, ...]
    timing_weights: tuple[float, ...]
    rate_paths: RatePaths
    rate_weights: tuple[float, ...]
    stress: dict[str, float]
    """By rating, best first."""


@dataclass(frozen=True, kw_only=True)
class BreakEvenMethod(MethodFile):
    timings: tuple[Timing, ...]
    rate_paths: RatePaths
    constant: float
    divisors: dict[str, float]
    """By the name of a measure of the pool."""
    multiples: dict[str, float]
    """By rating, best first."""


class Methods(NamedTuple):
    table: IdealisedTable
    simulation: SimulationMethod
    binomial: BinomialMethod
    breakeven: BreakEvenMethod
    measures: Path
    """The file that defines the measures of a pool."""


def read_methods(paths: MethodPaths = ()) -> Methods:
    """The shipped methods, with any replacements.

    Args:
        paths: A TOML file replaces the method that it names, a CSV file the idealised table, and a deal
            file the pool's measures. A folder stands for its TOML and CSV files, and its `pool.deal`.
    """
    given: dict[str, Path] = {}
    for path in _files(paths):
        replaces = _BY_ENDING.get(path.suffix.casefold()) or _method_named(Section.of_file(path))
        if replaces in given:
            raise error(f"`{given[replaces]}` already replaces the {replaces} file", Span(str(path)))
        given[replaces] = path

    def file(method: str) -> Section:
        return Section.of_file(given.get(method, SHIPPED_METHODS / f"{method}.toml"))

    return Methods(
        table=read_idealised(given[_TABLE]) if _TABLE in given else shipped_table(),
        simulation=_simulation(file("simulation")),
        binomial=_binomial(file("binomial")),
        breakeven=_breakeven(file("breakeven")),
        measures=given.get(_MEASURES, SHIPPED_METHODS / "pool.deal"),
    )


def _files(paths: MethodPaths) -> list[Path]:
    files = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not os.path.isdir(path):
            files.append(path)
            continue
        inside = sorted(file for file in path.glob("*") if file.suffix.casefold() in (".toml", ".csv"))
        inside += path.glob("pool.deal")
        if not inside:
            raise error("this folder has no `.toml` file, `.csv` file or `pool.deal`", Span(str(path)))
        files += inside
    return files


def _method_named(file: Section) -> str:
    if file.value("method") not in METHODS:
        raise file.wrong("method", listing(METHODS))
    return str(file.value("method"))


def _unverified(file: Section, *keys: str) -> tuple[str, ...]:
    """Check that a file has no keys but these, and give those that it marks."""
    file.allow_only(["method", "unverified", *keys])
    return tuple(file.words("unverified", keys))


def _simulation(file: Section) -> SimulationMethod:
    return SimulationMethod(
        path=file.span.file,
        unverified=_unverified(file, "loss_share", "fewest_losses"),
        loss_share=file.number("loss_share", 0, 1),
        fewest_losses=file.number("fewest_losses", 1, 1e6),
    )


def _binomial(file: Section) -> BinomialMethod:
    unverified = _unverified(file, "loss_share", "timings", "rate_paths", "stress")
    timings = file.section("timings")
    timings.allow_only(["shares", "weights"])
    shares = timings.rows_of_shares("shares")
    rates = file.section("rate_paths")
    rates.allow_only(["volatility", "steps", "weights"])
    rate_paths = _rate_paths(rates)
    return BinomialMethod(
        path=file.span.file,
        unverified=unverified,
        loss_share=file.number("loss_share", 0, 1),
        timings=shares,
        timing_weights=timings.weights("weights", len(shares)),
        rate_paths=rate_paths,
        rate_weights=rates.weights("weights", len(rate_paths.steps)),
        stress=_by_rating(file.section("stress")),
    )


def _breakeven(file: Section) -> BreakEvenMethod:
    unverified = _unverified(file, "timings", "rate_paths", "formula", "multiples")
    timings = file.section("timings")
    timings.allow_only(["shares"])
    rates = file.section("rate_paths")
    rates.allow_only(["volatility", "steps"])
    formula = file.section("formula")
    formula.allow_only(["constant", "warf", "diversity", *MONITOR_MEASURES])
    divisors = {name: formula.number(name) for name in formula.values if name != "constant"}
    for name, divisor in divisors.items():
        if not divisor:
            raise formula.wrong(name, "a divisor other than zero", "leave a measure out to ignore it")
    return BreakEvenMethod(
        path=file.span.file,
        unverified=unverified,
        timings=timings.rows_of_shares("shares"),
        rate_paths=_rate_paths(rates),
        constant=formula.number("constant", -1, 1),
        divisors=divisors,
        multiples=_by_rating(file.section("multiples")),
    )


def _rate_paths(section: Section) -> RatePaths:
    return RatePaths(section.number("volatility", 0, 1), section.numbers("steps", -10, 10))


def _by_rating(section: Section) -> dict[str, float]:
    """Multipliers, on the one scale and best first. None may be harsher than that of a better rating."""
    spellings: dict[str, str] = {}
    for key in section.values:
        rating = on_moodys_scale(key)
        if rating is None:
            raise error(f"unknown rating `{key}`", section.place(key), "write one such as `B2` or `BB-`")
        if rating in spellings:
            raise error(f"`{key}` is the same rating as `{spellings[rating]}`", section.place(key))
        spellings[rating] = key
    multipliers: dict[str, float] = {}
    for rating in filter(spellings.__contains__, RATING_FACTORS):
        multiplier = section.number(spellings[rating], 0.01, 10)
        if multipliers and multiplier > min(multipliers.values()):
            raise section.wrong(spellings[rating], "no larger than the figure of any better rating")
        multipliers[rating] = multiplier
    return multipliers
