"""Lower a lookup table. Each row and column gets a weight from its key, and the values are added up."""

from collections.abc import Callable
from itertools import pairwise

from indenture.compiler.ir import Graph, Value
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import error
from indenture.dsl.lookups import KEY_DUST, Keys, LookupTable
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH


def lower_lookup(
    contract: Contract, graph: Graph, call: n.Call, table: LookupTable, read: Callable[[n.Expr], Value]
) -> Value:
    """The value of a call of a table. `read` lowers its keys."""
    varies = contract.varies(call)
    signed = table.unit != TRUTH
    if varies == Varies.NEVER:
        return graph.input("constant", call, signed=signed)
    reads_param = any(isinstance(item, n.Param) for item in reads.declarations_read(contract, [call]))
    has_slope = reads_param and any(axis.between == "interpolated" for axis in table.axes)
    if varies == Varies.BY_DATE and not has_slope:
        return graph.input("series", call, signed=signed)

    axis = table.axes[0]
    if len(table.axes) > 1 or axis.unit not in (MONEY, RATIO) or table.otherwise is None:
        message = (
            f"cannot compile this use of `{table.name}`: a key that varies in a run could miss the table"
        )
        hint = "only a table by one number, with an `otherwise:` line, can take one; or use `run`"
        raise error(message, call.span, hint)
    weights = _weights(graph, axis, read(call.arguments[0]))
    missed = float(table.otherwise[0])
    rows = zip(weights, table.rows, strict=True)
    value = graph.total(weight * (float(row[0]) - missed) for weight, row in rows) + missed
    return value if signed else graph.unsigned(value)


def _weights(graph: Graph, axis: Keys, key: Value) -> list[Value]:
    """The share of each row in the value. They add up to one, or to zero for a key that is not there."""
    dust = float(KEY_DUST)
    keys = [float(value) for value in axis.values]
    reached = [graph.negate(graph.less(key - value, -dust)) for value in keys]
    not_passed = [graph.less(key - value, dust) for value in keys]
    if not axis.between:
        return [low * high for low, high in zip(reached, not_passed, strict=True)]
    if axis.between == "stepped":
        progress = reached
    else:
        ramps = (graph.positive((key - low) / (high - low)) for low, high in pairwise(keys))
        progress = [reached[0], *(graph.minimum(ramp, 1.0) for ramp in ramps)]
    weights = [this - following for this, following in pairwise([*progress, graph.number(0.0)])]
    return weights if axis.between == "stepped" else [weight * not_passed[-1] for weight in weights]
