"""Run the IR directly with NumPy. It needs no compile, which suits tests and small programs."""

from collections.abc import Callable
from typing import Any

from indenture.compiler.ir import Port, Program, Value
from indenture.compiler.operations import OPERATIONS


def evaluate(program: Program, read: Callable[[Port], Any]) -> dict[Port, Any]:
    """The outputs of a program.

    Args:
        program: A hard or soft form.
        read: Gives each input, as a float or as arrays that broadcast together.
    """
    results: dict[Value, Any] = {}
    for value in program.values:
        if value.arguments:
            arguments = [results[argument] for argument in value.arguments]
            results[value] = OPERATIONS[value.operation].evaluate(*arguments)
        elif value.operation == "input":
            results[value] = read(value.port)
        else:
            results[value] = value.constant
    return {port: results[value] for port, value in program.outputs.items()}
