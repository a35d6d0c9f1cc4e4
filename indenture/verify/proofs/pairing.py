"""Guess which figure of one deal's state is which of another's. The proof checks the guess."""

from collections import deque
from collections.abc import Hashable

from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.verify.proofs.dates import Lowering


def state_kind(lowering: Lowering, port: Port) -> Hashable:
    """Only figures of one kind can pair, since they must range over the same values."""
    assert isinstance(port.name, tuple)
    owner, figure = port.name
    if isinstance(owner, n.Call):
        return n.Call, lowering.contract.unit(owner)
    if isinstance(owner, tuple):
        note_key, _hurdle_rate = owner
        return note_key, figure
    declared = lowering.contract.names.get(owner)
    return type(declared) if isinstance(declared, n.Account | n.Ledger | n.Event) else port


def pair_states(old: Lowering, new: Lowering) -> dict[Port, Port]:
    """For each of the new deal's figures, the old one with the same part to play, or name, or place."""
    by_role, stayed_in_step = _pair_by_role(old, new)
    by_name = [(port, port) for port in new.states]
    by_place = [(old_port, new_port) for new_port in new.states for old_port in old.states]
    guesses = [*by_role, *by_name] if stayed_in_step else [*by_name, *by_role]
    pairs: dict[Port, Port] = {}
    free_old = set(old.states)
    free_new = set(new.states)
    for old_port, new_port in (*guesses, *by_place):
        both_free = old_port in free_old and new_port in free_new
        if both_free and state_kind(old, old_port) == state_kind(new, new_port):
            pairs[new_port] = old_port
            free_old.remove(old_port)
            free_new.remove(new_port)
    return pairs


def _pair_by_role(old: Lowering, new: Lowering) -> tuple[list[tuple[Port, Port]], bool]:
    """Walk the two programs in step, back from what they pay. That sees through any renaming.

    It gives the figures that were met together, and whether the programs matched all the way.
    """
    paid = [cell for cell in old.reader.cells if cell[1] in ("interest_paid", "principal_paid")]
    queue = deque((old.reader[cell], new.reader[cell]) for cell in paid)
    seen = set()
    met: list[tuple[Port, Port]] = []
    while queue:
        old_value, new_value = queue.popleft()
        if old_value.operation != new_value.operation:
            return met, False
        if (old_value, new_value) in seen:
            continue
        seen.add((old_value, new_value))
        queue += zip(old_value.arguments, new_value.arguments, strict=True)
        if old_value.operation == "input" and old_value.port in old.states and new_value.port in new.states:
            met.append((old_value.port, new_value.port))
            queue.append((old.step.outputs[old_value.port], new.step.outputs[new_value.port]))
    return met, True
