"""Run a step as its machine code would, through slots and with regions skipped, but with no compile."""

import numpy as np

from indenture.compiler.evaluate import evaluate
from indenture.compiler.ir import Port, Program
from indenture.compiler.operations import OPERATIONS


def through_slots(layout, read):
    """Stands in for `evaluate`. A slot that was never written is a KeyError."""
    shared = evaluate(Program({Port("output", value): value for value in layout.uniforms}), read)
    slots = {layout.slots[port]: read(port) for port in layout.program.inputs if port in layout.slots}
    needed = True
    for loop in layout.allocation.loops:
        if (loop.region and not needed) or not (loop.stores or loop.guard):
            continue
        known = {value: slots[slot] for value, slot in loop.loads.items()}

        def get(value, known=known):
            if value.uniform:
                return shared[Port("output", value)] if value.constant is None else value.constant
            return known[value]

        for value in loop.values:
            known[value] = OPERATIONS[value.operation].evaluate(*map(get, value.arguments))
        slots |= {slot: get(value) for slot, value in loop.stores.items()}
        if loop.guard:
            needed = np.any(get(loop.guard))
    return {port: slots[layout.slots[port]] for port in layout.program.outputs}
