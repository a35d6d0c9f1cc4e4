"""Small helpers for the text of a report."""

from textwrap import fill

_WIDTH = 80


def plural(number: int, noun: str) -> str:
    """A count with its noun, as in `1 run` and `1,200 runs`."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def wrapped(text: str, margin: str = "") -> str:
    """Fit a paragraph to the terminal. With a margin, its later lines hang under the first."""
    hanging = margin + "  " if margin else ""
    return fill(text, _WIDTH, initial_indent=margin, subsequent_indent=hanging, break_on_hyphens=False)
