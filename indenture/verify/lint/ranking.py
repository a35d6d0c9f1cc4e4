"""A junior class that is paid ahead of a senior one, or a senior class that is written down first."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.verify.lint.steps import Step, heading

_COMPARED_AS = {
    "owed": ("interest on",),
    "current": ("interest on",),
    "deferred": ("deferred interest on",),
    "principal": ("principal of",),
    "losses": ("losses on",),
    "all": ("interest on", "principal of"),
}
"""The kinds of payment with which each debt competes."""
_WRITE_DOWN = "write-down"


class _Queue(NamedTuple):
    """Like is compared with like: one kind of debt, from one account, in one waterfall or one cure."""

    debt: str
    waterfall: str
    account: str
    cure: tuple[Span, ...]


class _Turn(NamedTuple):
    """The notes that one step pays, or writes down, together."""

    step: Step
    notes: list[n.Note]


def check_ranking(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    queues: defaultdict[_Queue, list[_Turn]] = defaultdict(list)
    for step in steps:
        for debt, notes in _notes_by_debt(contract, step):
            queue = _Queue(debt, step.waterfall.key, step.account, _path_to_cure(step))
            queues[queue].append(_Turn(step, notes))
    one_a_clause = {}
    for queue, turns in queues.items():
        for diagnostic in _out_of_turn(contract, queue.debt, turns):
            one_a_clause[diagnostic.span] = diagnostic
    yield from one_a_clause.values()


def _path_to_cure(step: Step) -> tuple[Span, ...]:
    for depth, clause in enumerate(step.path, start=1):
        if clause.action is step.cure:
            return step.spans[:depth]
    return ()


def _notes_by_debt(contract: Contract, step: Step) -> Iterator[tuple[str, list[n.Note]]]:
    action = step.action
    if isinstance(action, n.Write) and action.direction == "down":
        notes = [note for note in contract.members(n.List(items=action.notes)) if isinstance(note, n.Note)]
        if action.sharing == "in order":
            yield from ((_WRITE_DOWN, [note]) for note in notes)
        else:
            yield _WRITE_DOWN, notes
    by_debt: defaultdict[str, list[n.Note]] = defaultdict(list)
    for party, debt in step.payees:
        if isinstance(party, n.Note):
            for kind in _COMPARED_AS.get(debt, ()):
                by_debt[kind].append(party)
    yield from by_debt.items()


def _out_of_turn(contract: Contract, debt: str, turns: list[_Turn]) -> Iterator[Diagnostic]:
    """Compare each note's first turn with the first turns that came before it."""
    expected_order = [note.key for note in contract.all(n.Note)]
    if debt == _WRITE_DOWN:
        expected_order.reverse()
    rank = {key: position for position, key in enumerate(expected_order)}
    first_steps: dict[str, Step] = {}
    for step, notes in turns:
        newcomers = [note for note in notes if note.key not in first_steps]
        for note in newcomers:
            for key, early in first_steps.items():
                # A class that goes early under a cap or condition of its own is meant to.
                if rank[key] > rank[note.key] and early.runs_whenever(step):
                    yield _warning(debt, contract.names[key].name.text, early, note.name.text, step)
        for note in newcomers:
            first_steps[note.key] = step


def _warning(debt: str, early_note: str, early: Step, late_note: str, late: Step) -> Diagnostic:
    if debt == _WRITE_DOWN:
        message = f"`{early_note}` is written down before `{late_note}`, which ranks below it"
    else:
        message = f"`{early_note}` is paid ahead of `{debt} {late_note}`, which ranks above it"
    hint = f"`{late_note}` comes at {heading(late.clause)}; notes rank as they are declared"
    return warning("junior-first", message, early.clause.span, hint)
