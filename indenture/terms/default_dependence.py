"""Tell whether a term about loans depends on the loans in default, or on their prices."""

from collections.abc import Iterable, Sequence
from itertools import compress

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.levels import EACH_LOAN, gathered_level
from indenture.terms.lots import Lot
from indenture.terms.weights import Weigher

_SETTLED_BY = {"and": (False, False), "or": (True, True), "implies": (False, True), "*": (0, 0), "of": (0, 0)}
"""The value of each side of an operator that makes the other side irrelevant."""


def can_gather_defaults(contract: Contract, call: n.Call) -> bool:
    """Whether a call runs over loans, with no condition that plainly leaves out those in default."""
    if gathered_level(call, contract.level) != EACH_LOAN:
        return False
    return not call.where or _in_default(contract, call.where) is not False


def _in_default(contract: Contract, written: n.Expr) -> bool | None:
    """What a condition is for any loan in default, or None if that takes more to tell."""
    condition = reads.definition(contract, written)
    if reads.loan_field(contract, condition) == "defaulted":
        return True
    if isinstance(condition, n.Unary):
        operand = _in_default(contract, condition.operand)
        return None if operand is None else not operand
    if isinstance(condition, n.Binary) and condition.operator in ("and", "or"):
        sides = {_in_default(contract, condition.left), _in_default(contract, condition.right)}
        deciding = condition.operator == "or"
        if deciding in sides:
            return deciding
        return None if None in sides else not deciding
    return None


def moves_with_price(
    weigher: Weigher, call: n.Call, selections: Iterable[n.Call], lots: Sequence[Lot]
) -> bool:
    """Whether another `loan.price` for any of some lots could change a sum. False is certain.

    `selections` are the calls of `lowest` in the sum.
    """
    if _gathered_moves(weigher, call, lots):
        return True
    for selection in selections:
        if _gathered_moves(weigher, selection, lots):
            return True
        eligible = list(compress(lots, weigher.meets(selection, lots)))
        with weigher.taking(selection):
            if _gathered_moves(weigher, call, eligible):
                return True
    return False


def _gathered_moves(weigher: Weigher, call: n.Call, lots: Sequence[Lot]) -> bool:
    if call.where and any(_moves(weigher, call.where, lots)):
        return True
    gathered = list(compress(lots, weigher.meets(call, lots)))
    return any(_moves(weigher, call.arguments[-1], gathered))


def _moves(weigher: Weigher, written: n.Node, lots: Sequence[Lot]) -> list[bool]:
    """For each lot, whether an expression could change with its price."""
    contract = weigher.contract
    if not (lots and isinstance(written, n.Expr) and contract.level(written)):
        return [False] * len(lots)
    expr = reads.definition(contract, written)
    if isinstance(expr, n.Attribute) or reads.over_loans(contract, expr):
        return [reads.loan_field(contract, expr) == "price"] * len(lots)
    if isinstance(expr, n.Conditional):
        return _choice_moves(weigher, expr, lots)
    if isinstance(expr, n.Binary) and expr.operator in _SETTLED_BY:
        return _either_side_moves(weigher, expr, lots)
    by_part = [_moves(weigher, part, lots) for part in reads.parts(expr)]
    return list(map(any, zip(*by_part, strict=True)))


def _choice_moves(weigher: Weigher, expr: n.Conditional, lots: Sequence[Lot]) -> list[bool]:
    conditions = weigher.values(expr.condition, lots)
    branches = {}
    for outcome, branch in ((True, expr.then), (False, expr.otherwise)):
        taking = [lot for lot, holds in zip(lots, conditions, strict=True) if holds == outcome]
        branches[outcome] = iter(_moves(weigher, branch, taking))
    branch_moves = [next(branches[holds]) for holds in conditions]
    return list(map(any, zip(_moves(weigher, expr.condition, lots), branch_moves, strict=True)))


def _either_side_moves(weigher: Weigher, expr: n.Binary, lots: Sequence[Lot]) -> list[bool]:
    """Nothing times the price is nothing, and `false and ...` is false."""
    unsettled = list(range(len(lots)))
    moves = [False] * len(lots)
    for side, settling in zip((expr.left, expr.right), _SETTLED_BY[expr.operator], strict=True):
        open_lots = [lots[place] for place in unsettled]
        outcomes = zip(
            unsettled, _moves(weigher, side, open_lots), weigher.values(side, open_lots), strict=True
        )
        still_unsettled = []
        for place, side_moves, value in outcomes:
            if side_moves or value != settling:
                moves[place] |= side_moves
                still_unsettled.append(place)
            else:
                moves[place] = False
        unsettled = still_unsettled
    return moves
