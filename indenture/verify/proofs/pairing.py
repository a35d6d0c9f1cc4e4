"""Guess which figure of one deal's state is which of another's. The proof checks the guess."""

from collections import deque
from collections.abc import Hashable

from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.verify.proofs.dates import Lowering


def kind(lowering: Lowering, port: Port) -> Hashable:
    """Only figures of one kind can pair, since they must range over the same values."""
    assert isinstance(port.name, tuple)
    owner, figure = port.name
    if isinstance(owner, n.Call):
        return n.Call, lowering.contract.unit(owner)
    if isinstance(owner, tuple):
        return owner[0], figure
    declared = lowering.contract.names.get(owner)
    return type(declared) if isinstance(declared, n.Account | n.Ledger | n.Event) else port


def pair_states(old: Lowering, new: Lowering) -> dict[Port, Port]:
    """For each of the new deal's figures, the old one with the same part to play, or name, or place."""
    pairs: dict[Port, Port] = {}
    taken: set[Port] = set()

    def pair(ours: Port, theirs: Port) -> bool:
        free = theirs not in pairs and ours not in taken and ours in old.states and theirs in new.states
        if free and kind(old, ours) == kind(new, theirs):
            pairs[theirs] = ours
            taken.add(ours)
            return True
        return False

    # Walk the two programs in step, back from what they pay. That sees through any renaming.
    paid = [cell for cell in old.reader.cells if cell[1] in ("interest_paid", "principal_paid")]
    queue = deque((old.reader[cell], new.reader[cell]) for cell in paid)
    seen, in_step, found = set(), True, []
    while queue and in_step:
        a, b = queue.popleft()
        in_step = a.operation == b.operation
        if in_step and (a, b) not in seen:
            seen.add((a, b))
            queue += zip(a.arguments, b.arguments, strict=True)
            if a.operation == "input" and a.port in old.states and b.port in new.states:
                found.append((a.port, b.port))
                queue.append((old.step.outputs[a.port], new.step.outputs[b.port]))
    namesakes = [(port, port) for port in new.states]
    for ours, theirs in [*found, *namesakes] if in_step else [*namesakes, *found]:
        pair(ours, theirs)
    for theirs in new.states:
        for ours in old.states:
            pair(ours, theirs)
    return pairs
