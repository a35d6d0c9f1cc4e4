"""Clause labels that repeat or run backwards."""

import re
from collections.abc import Iterator, Sequence

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning

_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50}


def check(contract: Contract) -> Iterator[Diagnostic]:
    for node in contract.nodes:
        if isinstance(node, n.Waterfall | n.Sequence | n.Block):
            yield from _block([clause for clause in node.clauses if clause.label])


def _block(clauses: Sequence[n.Clause]) -> Iterator[Diagnostic]:
    first: dict[str, n.Clause] = {}
    for clause in clauses:
        earlier = first.setdefault(clause.label or "", clause)
        if earlier is not clause:
            message = f"{clause.label} is also the label of line {earlier.span.line}"
            yield warning("repeated-label", message, clause.span)
    labels, words = list(first), [label.strip("().") for label in first]
    if any(word.isupper() for word in words) and any(word.islower() for word in words):
        return
    # `(i)` and `(v)` are letters as well as numerals, so the labels are in order if any reading says so.
    readings = ([read(word.lower()) for word in words] for read in (_number, _numeral, _letters))
    slips = [
        next((k for k in range(1, len(ranks)) if ranks[k] < ranks[k - 1]), 0)
        for ranks in readings
        if all(ranks)
    ]
    if slips and all(slips):
        label, before = labels[max(slips)], labels[max(slips) - 1]
        hint = "clauses run as they are written, whatever their labels"
        yield warning("label-order", f"{label} comes after {before}", first[label].span, hint)


def _number(word: str) -> int:
    return int(word) + 1 if re.fullmatch(r"[0-9]{1,9}", word) else 0


def _numeral(word: str) -> int:
    values = [_ROMAN.get(letter, 0) for letter in word]
    signed = (
        -value if value < after else value for value, after in zip(values, [*values[1:], 0], strict=True)
    )
    return sum(signed) if all(values) else 0


def _letters(word: str) -> int:
    """After `(z)` come `(aa)`, `(bb)` and so on."""
    return 26 * len(word) + ord(word[0]) if re.fullmatch(r"([a-z])\1*", word) else 0
