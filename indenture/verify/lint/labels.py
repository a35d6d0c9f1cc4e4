"""Clause labels that repeat or run backwards."""

import re
from collections.abc import Iterator, Sequence

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning

_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50}


def check_labels(contract: Contract) -> Iterator[Diagnostic]:
    for node in contract.nodes:
        if isinstance(node, n.Waterfall | n.Sequence | n.Block):
            yield from _check_block(node.clauses)


def _check_block(clauses: Sequence[n.Clause]) -> Iterator[Diagnostic]:
    first_with_label: dict[str, n.Clause] = {}
    for clause in clauses:
        if not clause.label:
            continue
        first = first_with_label.setdefault(clause.label, clause)
        if first is not clause:
            message = f"{clause.label} is also the label of line {first.span.line}"
            yield warning("repeated-label", message, clause.span)
    labels = list(first_with_label)
    position = _out_of_order([label.strip("().") for label in labels])
    if position is not None:
        label = labels[position]
        message = f"{label} comes after {labels[position - 1]}"
        hint = "clauses run as they are written, whatever their labels"
        yield warning("label-order", message, first_with_label[label].span, hint)


def _out_of_order(words: list[str]) -> int | None:
    """The position of the first label that ranks below the one before it.

    `(i)` and `(v)` are letters as well as numerals, so the reading that holds up longest counts.
    """
    if any(word.isupper() for word in words) and any(word.islower() for word in words):
        return None
    first_drops = []
    for rank_of in (_as_number, _as_numeral, _as_letters):
        ranks = [rank_of(word.lower()) for word in words]
        if not all(ranks):
            continue
        drops = [position for position in range(1, len(ranks)) if ranks[position] < ranks[position - 1]]
        if not drops:
            return None
        first_drops.append(drops[0])
    return max(first_drops, default=None)


# Each of these gives a label's rank, or 0 if it cannot be read that way.


def _as_number(word: str) -> int:
    return int(word) + 1 if re.fullmatch(r"[0-9]{1,9}", word) else 0


def _as_numeral(word: str) -> int:
    values = [_ROMAN.get(letter, 0) for letter in word]
    if not all(values):
        return 0
    following = [*values[1:], 0]
    return sum(-value if value < after else value for value, after in zip(values, following, strict=True))


def _as_letters(word: str) -> int:
    """After `(z)` come `(aa)`, `(bb)` and so on."""
    return 26 * len(word) + ord(word[0]) if re.fullmatch(r"([a-z])\1*", word) else 0
