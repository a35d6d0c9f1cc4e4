"""What differs in the text of two deals, once appearance is set aside."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any, NamedTuple

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import NOWHERE, Span
from indenture.dsl.printer import format_clause, format_declaration, format_expr, format_setting
from indenture.dsl.settings import target_key
from indenture.dsl.vocabulary import FILE_SETTINGS, FILE_SUFFIXES
from indenture.scenario.portfolio import by_key
from indenture.verify.comparison.meaning import Meaning, renamed


@dataclass(frozen=True)
class Change:
    subject: str
    """Such as `note A` or `waterfall interest_priority`."""
    old: str
    """Empty for an addition."""
    new: str
    """Empty for a removal."""
    old_span: Span = NOWHERE
    new_span: Span = NOWHERE
    is_term: bool = True
    """False in a scenario, an invariant or an example."""


class _Row(NamedTuple):
    meaning: object
    text: str
    span: Span
    look: str = ""
    """The text in the old deal's names, without its label."""


class _Reader:
    def __init__(self, deal: Deal, names: Mapping[str, str]) -> None:
        self.deal, self.contract, self.names = deal, contract_of(deal), names
        self.meaning = Meaning(self.contract, names)

    def subjects(self) -> Iterator[tuple[object, str, bool, list[_Row]]]:
        """For each part of the deal: a key to pair it by, its name, whether it is a term, and its rows."""
        contract, header = self.contract, self.contract.all(n.Header)[0]
        for term in fields(contract.terms):
            value, setting = getattr(contract.terms, term.name), by_key(header.settings).get(term.name)
            row = _Row(value, f"{term.name} = {value}", (setting or header).span)
            yield ("deal", term.name), "deal", True, [row] * (value is not None)
        for number, block in enumerate(contract.all(n.Collateral)):
            subject = f'collateral "{block.title}"' if block.title else "collateral"
            yield ("collateral", number), subject, True, list(self._collateral(block))
        for item in contract.names.values():
            yield self.meaning.key(item.key), f"{item.kind} {item.name.text}", True, list(self._rows(item))
        for scenario in contract.scenarios.values():
            head = _Row(scenario.parent, format_declaration(scenario), scenario.span)
            rows = [head, *self._settings(scenario.settings)]
            yield ("scenario", scenario.name.key), f"scenario {scenario.name.text}", False, rows
        for invariant in contract.all(n.Invariant):
            rows = [self._row(line.condition, format_expr) for line in invariant.conditions]
            yield ("invariant", invariant.title), f'invariant "{invariant.title}"', False, rows

    def _row(self, node: Any, show: Any, without: tuple[str, ...] = (), depth: int = 0) -> _Row:
        label = getattr(node, "label", None)
        text = "  " * depth + (f"{label} " if label else "") + show(node)
        look = "  " * depth + show(renamed(node, self.names)).casefold()
        return _Row((depth, self.meaning.of(node, without)), text, node.span, look)

    def _settings(self, settings: Sequence[n.Setting]) -> list[_Row]:
        ordered = sorted(settings, key=lambda setting: target_key(renamed(setting.target, self.names)))
        rows = (self._row(setting, format_setting) for setting in ordered)
        # One block spells `amortization`, and the other `amortisation`.
        return [
            row._replace(meaning=(target_key(renamed(it.target, self.names)), self.meaning.of(it.segments)))
            for row, it in zip(rows, ordered, strict=True)
        ]

    def _collateral(self, block: n.Collateral) -> Iterator[_Row]:
        reading = ("tape", *FILE_SETTINGS)
        settings = by_key(block.settings)
        yield from self._settings(
            [
                it
                for key, it in settings.items()
                if key not in reading and not key.endswith(tuple(FILE_SUFFIXES))
            ]
        )
        loans = collateral_of(self.deal).tape(block).loans if "tape" in settings else ()
        for loan, meaning in zip(loans, self.meaning.loans(loans), strict=True):
            yield _Row(meaning, loan.span.text or f"a loan of {loan.par:,.2f} to {loan.obligor}", loan.span)

    def _rows(self, item: n.Named) -> Iterator[_Row]:
        yield self._row(item, format_declaration, ("clauses", "rows"))
        for row in item.rows if isinstance(item, n.Table) else ():
            yield self._row(row, lambda it: f"{it.date}: {format_expr(it.value)}")
        yield from self._clauses(getattr(item, "clauses", ()), 0)

    def _clauses(self, clauses: Sequence[n.Clause], depth: int) -> Iterator[_Row]:
        for clause in clauses:
            action = clause.action
            nests = isinstance(action, n.Block | n.Split)
            row = self._row(clause, format_clause, ("action",) * nests, depth)
            yield row._replace(meaning=(row.meaning, isinstance(action, n.Split)))
            if isinstance(action, n.Block):
                yield from self._clauses(action.clauses, depth + 1)
            for share in action.shares if isinstance(action, n.Split) else ():
                first, *rest = self._clauses([share.clause], depth + 1)
                head = self._row(share.fraction, format_expr, depth=depth + 1)
                text = f"{head.text}: {first.text.lstrip()}"
                yield _Row((head.meaning, first.meaning), text, share.span, head.look + first.look)
                yield from rest


def changes(old: Deal, new: Deal, names: Mapping[str, str]) -> list[Change]:
    """With no change of a term in the list, the two deals do the same on any assumptions."""
    readers = _Reader(old, {}), _Reader(new, names)
    befores, afters = ({key: part for key, *part in reader.subjects()} for reader in readers)
    found: list[Change] = []
    # A row can mean something else only because a group, a day count or a cited clause changed elsewhere.
    echoes: list[Change] = []
    for key in befores | afters:
        subject, is_term, _ = befores.get(key) or afters[key]
        rows: Any = [side[key][2] if key in side else [] for side in (befores, afters)]
        if str(subject).startswith("group ") and not all(rows):
            continue
        for before, after in _unlike(*rows):
            change = Change(str(subject), before.text, after.text, before.span, after.span, bool(is_term))
            (echoes if before.look and before.look == after.look else found).append(change)
    for kind, subject in ((n.Note, "the ranking of the notes"), (n.Waterfall, "the order of the waterfalls")):
        orders = [
            {
                key: it.name.text
                for it in side.contract.all(kind)
                if (key := side.meaning.key(it.key)) in befores.keys() & afters
            }
            for side in readers
        ]
        if list(orders[0]) != list(orders[1]):
            found.append(Change(subject, ", ".join(orders[0].values()), ", ".join(orders[1].values())))
    return found if any(change.is_term for change in found) else [*echoes, *found]


def _unlike(befores: list[_Row], afters: list[_Row]) -> Iterator[tuple[_Row, _Row]]:
    meanings = [[row.meaning for row in rows] for rows in (befores, afters)]
    if meanings[0] == meanings[1]:
        return
    matcher = SequenceMatcher(None, meanings[0], meanings[1], autojunk=False)
    for tag, start, stop, its_start, its_stop in matcher.get_opcodes():
        if tag != "equal":
            yield from zip_longest(
                befores[start:stop], afters[its_start:its_stop], fillvalue=_Row(None, "", NOWHERE)
            )
