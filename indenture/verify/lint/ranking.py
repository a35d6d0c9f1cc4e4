"""A junior class that is paid ahead of a senior one."""

from collections.abc import Iterator

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.verify.lint.steps import Step, heading

_LIKE = {
    "owed": ("interest on",),
    "current": ("interest on",),
    "deferred": ("deferred interest on",),
    "principal": ("principal of",),
    "losses": ("losses on",),
    "all": ("interest on", "principal of"),
}
_WRITE_DOWN = "write-down"
_Turn = tuple[Step, list[n.Note]]


def check(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    """Compare like with like: one kind of debt, from one account, in one waterfall or one cure."""
    queues: dict[tuple[object, ...], list[_Turn]] = {}
    for step in steps:
        cure = next((k for k, clause in enumerate(step.path) if clause.action is step.cure), -1)
        for debt, notes in _turns(contract, step):
            queue = (debt, step.waterfall.key, step.account, step.spans[: cure + 1])
            queues.setdefault(queue, []).append((step, notes))
    ranks = {note.key: rank for rank, note in enumerate(contract.all(n.Note))}
    found = {}
    for (debt_key, *_), turns in queues.items():
        sign = -1 if debt_key == _WRITE_DOWN else 1
        first: dict[str, Step] = {}
        for step, notes in turns:
            for note in (note for note in notes if note.key not in first):
                # A class that goes early under a cap or condition of its own is meant to.
                for key, early in first.items():
                    if sign * (ranks[key] - ranks[note.key]) > 0 and early.guards <= step.guards:
                        found[early.path[-1].span] = _warning(contract, str(debt_key), key, early, note, step)
            first |= {note.key: step for note in notes if note.key not in first}
    yield from found.values()


def _turns(contract: Contract, step: Step) -> Iterator[tuple[str, list[n.Note]]]:
    if isinstance(write := step.action, n.Write) and write.direction == "down":
        notes = [note for note in contract.members(n.List(items=write.notes)) if isinstance(note, n.Note)]
        for group in [[note] for note in notes] if write.sharing == "in order" else [notes]:
            yield _WRITE_DOWN, group
    by_debt: dict[str, list[n.Note]] = {}
    for party, debt in step.payees:
        if isinstance(party, n.Note):
            for like in _LIKE.get(debt, ()):
                by_debt.setdefault(like, []).append(party)
    yield from by_debt.items()


def _warning(contract: Contract, debt: str, key: str, early: Step, note: n.Note, late: Step) -> Diagnostic:
    first, second = contract.names[key].name.text, note.name.text
    if debt == _WRITE_DOWN:
        message = f"`{first}` is written down before `{second}`, which ranks below it"
    else:
        message = f"`{first}` is paid ahead of `{debt} {second}`, which ranks above it"
    hint = f"`{second}` comes at {heading(late.path[-1])}; notes rank as they are declared"
    return warning("junior-first", message, early.path[-1].span, hint)
