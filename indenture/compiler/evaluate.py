"""Run the IR directly with NumPy. It needs no compile, which suits tests and small programs."""

from collections.abc import Callable
from typing import Any

from indenture.compiler.ir import Port, Program, Value
from indenture.compiler.operations import OPERATIONS


def evaluate(program: Program, read: Callable[[Port], Any]) -> dict[Port, Any]:
    """The outputs of a hard or soft program. Inputs are floats, or arrays that broadcast together."""
    known: dict[Value, Any] = {}
    for value in program.values:
        if value.arguments:
            known[value] = OPERATIONS[value.operation].evaluate(
                *[known[argument] for argument in value.arguments]
            )
        else:
            known[value] = read(value.port) if value.operation == "input" else value.data
    return {port: known[value] for port, value in program.outputs.items()}
