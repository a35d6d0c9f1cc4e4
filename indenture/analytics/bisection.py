"""Bisect for several notes at once, with few runs of a grid."""

from collections.abc import Callable, Iterator, Mapping, Sequence

Bracket = tuple[float, float]
"""A rate at which a note passes, and a higher one at which it fails."""


def bisect_together(
    brackets: Mapping[str, Bracket],
    fails: Callable[[list[float]], Mapping[str, Sequence[bool]]],
    tolerance: float,
    halvings_a_run: int = 4,
) -> dict[str, Bracket]:
    """Halve each bracket until it is no wider than `tolerance`.

    A run costs more than its rates do. So each run takes every rate that the next few halvings could ask for,
    and the result is that of plain bisection.

    Args:
        brackets: By note.
        fails: Runs some rates, and gives whether each note fails at each of them.
        tolerance: The widest bracket that is narrow enough.
        halvings_a_run: A run has up to two to this power of rates for each note.
    """
    narrowed = dict(brackets)
    while rates := sorted(
        {rate for bracket in narrowed.values() for rate in _middles(bracket, tolerance, halvings_a_run)}
    ):
        outcomes = fails(rates)
        for note, (low, high) in narrowed.items():
            fails_at = dict(zip(rates, outcomes[note], strict=True))
            while high - low > tolerance and (middle := (low + high) / 2) in fails_at:
                low, high = (low, middle) if fails_at[middle] else (middle, high)
            narrowed[note] = low, high
    return narrowed


def _middles(bracket: Bracket, tolerance: float, halvings: int) -> Iterator[float]:
    low, high = bracket
    if halvings and high - low > tolerance:
        middle = (low + high) / 2
        yield middle
        yield from _middles((low, middle), tolerance, halvings - 1)
        yield from _middles((middle, high), tolerance, halvings - 1)
