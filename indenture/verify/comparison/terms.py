"""What differs in the text of two deals, once appearance is set aside."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any, NamedTuple

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import NOWHERE, InputError, Span
from indenture.dsl.printer import format_clause, format_declaration, format_entry, format_expr, format_setting
from indenture.dsl.settings import target_key
from indenture.dsl.vocabulary import FILE_SETTINGS, FILE_SUFFIXES
from indenture.files import Tape
from indenture.scenario.portfolio import by_key
from indenture.scenario.tape_columns import tape_column
from indenture.verify.comparison.meaning import Meaning, renamed


@dataclass(frozen=True)
class Change:
    """One line that differs between two deals."""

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
    """One line of a deal."""

    meaning: object
    """Equal for two lines that do the same."""
    text: str
    span: Span
    wording: str = ""
    """The text in the old deal's names, without its label."""


_NO_ROW = _Row(None, "", NOWHERE)


class _Subject(NamedTuple):
    """One part of a deal, such as a note or a waterfall."""

    name: str
    rows: list[_Row]
    is_term: bool = True
    is_group: bool = False


class _Reader:
    """Cuts a deal into subjects, and those into rows."""

    def __init__(self, deal: Deal, to_old: Mapping[str, str], shared_columns: Sequence[str]) -> None:
        self.shared_columns = shared_columns
        self.deal = deal
        self.contract = contract_of(deal)
        self.to_old = to_old
        self.meaning = Meaning(self.contract, to_old)

    def subjects(self) -> dict[object, _Subject]:
        """Each part of the deal, under a key that pairs it with the same part of another deal."""
        contract = self.contract
        subjects: dict[object, _Subject] = {}
        header = contract.all(n.Header)[0]
        for term in fields(contract.terms):
            value = getattr(contract.terms, term.name)
            span = by_key(header.settings).get(term.name, header).span
            text = ", ".join(map(str, value)) if isinstance(value, tuple) else value
            rows = [] if value is None else [_Row(value, f"{term.name} = {text}", span)]
            subjects["deal", term.name] = _Subject("deal", rows)
        for number, block in enumerate(contract.all(n.Collateral)):
            name = f'collateral "{block.title}"' if block.title else "collateral"
            subjects["collateral", number] = _Subject(name, self._collateral_rows(block))
        for item in contract.names.values():
            name = f"{item.kind} {item.name.text}"
            rows = list(self._declaration_rows(item))
            subjects[self.meaning.key(item.key)] = _Subject(name, rows, is_group=isinstance(item, n.Group))
        for key, column in contract.columns.items():
            subjects["column", key] = _Subject(f"column {column.name.text}", list(self._column_rows(column)))
        for scenario in contract.scenarios.values():
            heading = _Row(scenario.parent, format_declaration(scenario), scenario.span)
            rows = [heading, *self._setting_rows(scenario.settings)]
            subjects["scenario", scenario.name.key] = _Subject(
                f"scenario {scenario.name.text}", rows, is_term=False
            )
        for invariant in contract.all(n.Invariant):
            rows = [self._row(line.condition, format_expr) for line in invariant.conditions]
            subjects["invariant", invariant.title] = _Subject(
                f'invariant "{invariant.title}"', rows, is_term=False
            )
        return subjects

    def order_of(self, kind: type[n.Named], among: set[object]) -> dict[str, str]:
        """The names of some declarations by their shared key, in the deal's order."""
        names = {self.meaning.key(item.key): item.name.text for item in self.contract.all(kind)}
        return {key: name for key, name in names.items() if key in among}

    def _row(
        self, node: Any, show: Callable[[Any], str], without: tuple[str, ...] = (), depth: int = 0
    ) -> _Row:
        """A node as `show` prints it. The fields in `without` have rows of their own."""
        margin = "  " * depth
        label = getattr(node, "label", None)
        text = f"{margin}{label} {show(node)}" if label else margin + show(node)
        wording = margin + show(renamed(node, self.to_old)).casefold()
        return _Row((depth, self.meaning.of(node, without)), text, node.span, wording)

    def _setting_rows(self, settings: Sequence[n.Setting]) -> list[_Row]:
        def key_of(setting: n.Setting) -> str:
            # This is the same for `amortization` and `amortisation`.
            return target_key(renamed(setting.target, self.to_old))

        rows = []
        for setting in sorted(settings, key=key_of):
            meaning = (key_of(setting), self.meaning.of(setting.segments))
            rows.append(self._row(setting, format_setting)._replace(meaning=meaning))
        return rows

    def _collateral_rows(self, block: n.Collateral) -> list[_Row]:
        """A tape is compared by its loans, so the settings that say how to read it are left out."""
        settings = by_key(block.settings)
        rows = self._setting_rows(
            [setting for key, setting in settings.items() if not _is_about_reading(key)]
        )
        if "tape" in settings:
            tape = collateral_of(self.deal).tape(block)
            meanings = zip(self.meaning.loans(tape.loans), self._declared_values(tape), strict=True)
            for loan, meaning in zip(tape.loans, meanings, strict=True):
                text = loan.span.text or f"a loan of {loan.par:,.2f} to {loan.obligor}"
                rows.append(_Row(meaning, text, loan.span))
        return rows

    def _column_rows(self, column: n.Column) -> Iterator[_Row]:
        yield self._row(column, format_declaration, without=("name", "rows"))
        for entry in column.rows:
            yield self._row(entry, format_entry)

    def _declared_values(self, tape: Tape) -> list[tuple[object, ...]]:
        """Each loan's values in the columns that both deals declare."""
        columns: list[Sequence[object]] = []
        for key in self.shared_columns:
            try:
                columns.append(tape_column(tape.cells, self.contract.columns[key]).values)
            except InputError:
                # A deal still runs with a column that it cannot read, if no payment depends on it.
                columns.append(["unreadable"] * len(tape.loans))
        return [tuple(column[row] for column in columns) for row in range(len(tape.loans))]

    def _declaration_rows(self, item: n.Named) -> Iterator[_Row]:
        yield self._row(item, format_declaration, without=("clauses", "rows"))
        if isinstance(item, n.Table):
            for table_row in item.rows:
                yield self._row(table_row, lambda row: f"{row.date}: {format_expr(row.value)}")
        if isinstance(item, n.Lookup):
            for entry in item.rows:
                yield self._row(entry, format_entry)
        yield from self._clause_rows(getattr(item, "clauses", ()), 0)

    def _clause_rows(self, clauses: Sequence[n.Clause], depth: int) -> Iterator[_Row]:
        for clause in clauses:
            action = clause.action
            without = ("action",) if isinstance(action, n.Block | n.Split) else ()
            row = self._row(clause, format_clause, without, depth)
            yield row._replace(meaning=(row.meaning, isinstance(action, n.Split)))
            if isinstance(action, n.Block):
                yield from self._clause_rows(action.clauses, depth + 1)
            elif isinstance(action, n.Split):
                yield from self._share_rows(action, depth + 1)

    def _share_rows(self, split: n.Split, depth: int) -> Iterator[_Row]:
        """A share's fraction is on one line with the start of its clause."""
        for share in split.shares:
            fraction = self._row(share.fraction, format_expr, depth=depth)
            first, *rest = self._clause_rows([share.clause], depth)
            text = f"{fraction.text}: {first.text.lstrip()}"
            yield _Row((fraction.meaning, first.meaning), text, share.span, fraction.wording + first.wording)
            yield from rest


def _is_about_reading(key: str) -> bool:
    return key == "tape" or key in FILE_SETTINGS or key.endswith(tuple(FILE_SUFFIXES))


def changes(old: Deal, new: Deal, to_old: Mapping[str, str]) -> list[Change]:
    """The lines that differ. With no change of a term among them, the deals do the same on any assumptions.

    Args:
        old: A deal.
        new: Another.
        to_old: The old spelling of each renamed name, by its new key.
    """
    shared_columns = sorted(contract_of(old).columns.keys() & contract_of(new).columns.keys())
    old_reader = _Reader(old, {}, shared_columns)
    new_reader = _Reader(new, to_old, shared_columns)
    old_subjects, new_subjects = old_reader.subjects(), new_reader.subjects()
    in_both = old_subjects.keys() & new_subjects.keys()
    direct: list[Change] = []
    # A row can mean something else only because a group, a day count or a cited clause changed elsewhere.
    indirect: list[Change] = []
    for key in old_subjects | new_subjects:
        subject = old_subjects.get(key) or new_subjects[key]
        if subject.is_group and key not in in_both:
            # A group is shorthand. Its members show in the meaning of each line that uses it.
            continue
        old_rows = old_subjects[key].rows if key in old_subjects else []
        new_rows = new_subjects[key].rows if key in new_subjects else []
        for before, after in _unlike_rows(old_rows, new_rows):
            change = Change(subject.name, before.text, after.text, before.span, after.span, subject.is_term)
            if before.wording and before.wording == after.wording:
                indirect.append(change)
            else:
                direct.append(change)
    for kind, name in ((n.Note, "the ranking of the notes"), (n.Waterfall, "the order of the waterfalls")):
        old_order, new_order = old_reader.order_of(kind, in_both), new_reader.order_of(kind, in_both)
        if list(old_order) != list(new_order):
            direct.append(Change(name, ", ".join(old_order.values()), ", ".join(new_order.values())))
    if any(change.is_term for change in direct):
        return direct
    return [*indirect, *direct]


def _unlike_rows(old_rows: list[_Row], new_rows: list[_Row]) -> Iterator[tuple[_Row, _Row]]:
    """Align the rows by meaning, and give the pairs that differ. `_NO_ROW` faces an added or removed one."""
    old_meanings = [row.meaning for row in old_rows]
    new_meanings = [row.meaning for row in new_rows]
    if old_meanings == new_meanings:
        return
    matcher = SequenceMatcher(None, old_meanings, new_meanings, autojunk=False)
    for tag, old_start, old_stop, new_start, new_stop in matcher.get_opcodes():
        if tag != "equal":
            yield from zip_longest(
                old_rows[old_start:old_stop], new_rows[new_start:new_stop], fillvalue=_NO_ROW
            )
