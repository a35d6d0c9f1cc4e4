"""Whether an expression has one value for the pool, one for each loan, or one for each group of loans."""

from collections.abc import Callable, Iterable

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import error
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope

Level = n.Expr | None
"""None for the pool, `EACH_LOAN`, or else what the loans are grouped by."""

EACH_LOAN = n.Name(text="each loan")
MIXED_GROUPS = n.Name(text="groups of several kinds")
"""An error. No deal can spell either of these names."""


def joint_level(levels: Iterable[Level]) -> Level:
    """The level of an expression with parts at these levels. Beside a loan, a group is that loan's own."""
    finer = {level for level in levels if level is not None}
    if EACH_LOAN in finer:
        return EACH_LOAN
    if len(finer) > 1:
        return MIXED_GROUPS
    return next(iter(finer), None)


def described(level: n.Expr) -> str:
    """As in "has a value for ..."."""
    return "each loan" if level == EACH_LOAN else f"each group by `{format_expr(level)}`"


def gathered_level(call: n.Call, level_of: Callable[[n.Expr], Level]) -> n.Expr:
    """What a function such as `sum` runs over: loans, or groups."""
    return level_of(call.arguments[-1]) or (level_of(call.where) if call.where else None) or EACH_LOAN


def level_of_call(scope: Scope, call: n.Call, level_of: Callable[[n.Expr], Level]) -> Level:
    """The level of a call of a function over loans, whose parts must be at levels that suit it."""
    function = call.function.key
    gathered = gathered_level(call, level_of)
    subject = call.arguments[-1]
    if gathered != EACH_LOAN:
        has = f"`{format_expr(subject)}` has a value for {described(gathered)}"
        if function in ("weighted_average", "lowest"):
            raise error(f"`{function}` runs over loans, but {has}", subject.span, "use `mean` or `sum`")
        if call.where and level_of(call.where) not in (None, gathered):
            hint = "put the condition inside the term that makes the groups"
            raise error(f"this condition is not about whole groups, but {has}", call.where.span, hint)
    if function == "lowest":
        if level_of(call.arguments[0]):
            raise error("`lowest` selects one amount for the whole pool", call.arguments[0].span)
        return EACH_LOAN
    if not call.by:
        return None
    if level_of(call.by) != EACH_LOAN:
        raise error("`by` needs a value for each loan, such as `loan.industry`", call.by.span)
    return reads.definition(scope, call.by)
