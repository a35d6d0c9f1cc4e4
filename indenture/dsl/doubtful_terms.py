"""Warnings that every command gives, about terms that are likely to pay what was not meant.

They need only the deal's text. The milder doubts that `check` alone raises are in `verify/lint/`.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations

from indenture.dsl import effects, reads
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import RATIO

_OPPOSITE_COMPARISONS = {">=": "<", "<=": ">", "!=": "=="}

_Requirement = tuple[n.Expr, bool]
"""A condition in a standard form, and whether it must be true or false."""


def doubtful_terms(scope: Scope, units: Units) -> list[Diagnostic]:
    """The warnings on a deal that has passed its checks."""
    return [*_opposite_waterfalls(scope), *_tables_in_coupons(scope, units), *_idle_write_ups(scope)]


def _read_now(scope: Scope, roots: Iterable[n.Node | None], not_inside: tuple[str, ...]) -> Iterator[n.Node]:
    """What some terms read, through definitions, tests and citations, but not inside the functions named."""
    seen: set[n.Node] = set()
    waiting = [root for root in roots if root]
    while waiting:
        node = waiting.pop()
        if node in seen or (isinstance(node, n.Call) and node.function.key in not_inside):
            continue
        seen.add(node)
        yield node
        if isinstance(term := reads.declared(scope, node), n.Define | n.Test):
            waiting.append(term)
        waiting += reads.parts(node)


# Waterfalls that are meant as alternatives


def _opposite_waterfalls(scope: Scope) -> Iterator[Diagnostic]:
    waterfalls = scope.all(n.Waterfall)
    requirements = [_requirements(scope, item.condition) if item.condition else set() for item in waterfalls]
    for first, second in combinations(range(len(waterfalls)), 2):
        disputed = [term for term, holds in requirements[first] if (term, not holds) in requirements[second]]
        if not disputed:
            continue
        between = waterfalls[first:second]
        moved = [_moved_figure(scope, term, between, waterfalls[second]) for term in disputed]
        # One disputed term that cannot move is enough to keep the two apart.
        if all(moved):
            names = f"`{waterfalls[first].name.text}` and `{waterfalls[second].name.text}`"
            message = (
                f"{names} can both run on one date, or neither: `{min(map(str, moved))}` can change "
                "after the first condition is read, and before the second"
            )
            hint = "decide it once a date, with an `event` or with `opening(...)`"
            condition = waterfalls[second].condition
            assert condition
            yield warning("both-waterfalls", message, condition.span, hint)


def _requirements(scope: Scope, condition: n.Expr, holds: bool = True) -> set[_Requirement]:
    """What must each be so for a condition to be true, or with `holds` false, to be false."""
    expr = reads.definition(scope, condition)
    if isinstance(expr, n.Unary):
        return _requirements(scope, expr.operand, not holds)
    if isinstance(expr, n.Attribute) and expr.field.key == "fails":
        return {(expr.but(field=n.Name(text="passes")), not holds)}
    if not isinstance(expr, n.Binary):
        return {(expr, holds)}
    if expr.operator in _OPPOSITE_COMPARISONS:
        return _requirements(scope, expr.but(operator=_OPPOSITE_COMPARISONS[expr.operator]), not holds)
    if expr.operator == ">":
        return {(expr.but(operator="<", left=expr.right, right=expr.left), holds)}
    if expr.operator == ("and" if holds else "or"):
        sides = _requirements(scope, expr.left, holds) | _requirements(scope, expr.right, holds)
        return {(expr, holds), *sides}
    return {(expr, holds)}


def _moved_figure(scope: Scope, term: n.Expr, earlier: list[n.Waterfall], last: n.Waterfall) -> str | None:
    """A figure that the term reads, and that one of the earlier waterfalls can change."""
    moved: set[tuple[str, str]] = set()
    for waterfall in earlier:
        for effect in _effects(scope, waterfall.clauses, waterfall.account.key):
            moved.update((effect.subject, figure) for figure in effect.figures)
    for node in _read_now(scope, [term], not_inside=("opening", "previous")):
        if isinstance(node, n.Expr) and _is_moved(scope, node, moved, earlier, last):
            return format_expr(node)
    return None


def _is_moved(
    scope: Scope, expr: n.Expr, moved: set[tuple[str, str]], earlier: list[n.Waterfall], last: n.Waterfall
) -> bool:
    if isinstance(expr, n.Name):
        return expr.key == "available" and (last.account.key, "balance") in moved
    if isinstance(expr, n.Under):
        cited = scope.block(expr.citation.block)
        is_paid_between = isinstance(cited, n.Sequence) or any(cited is item for item in earlier)
        return expr.measure == "unpaid" or (expr.measure == "paid" and is_paid_between)
    if reads.over_loans(scope, expr):
        return (effects.POOL, "par") in moved
    if not isinstance(expr, n.Attribute) or reads.loan_field(scope, expr):
        return False
    if figure := reads.pool_figure(expr):
        return (effects.POOL, figure) in moved
    if isinstance(reads.declared(scope, expr.subject), n.Test):
        return False  # Its own figures are read next.
    parties = scope.members(expr.subject)
    if expr.field.key == "controlling" and isinstance(parties[0], n.Note):
        return any((senior.key, "balance") in moved for senior in scope.seniors(parties[0]))
    return any((party.key, expr.field.key) in moved for party in parties)


def _effects(scope: Scope, clauses: Iterable[n.Clause], outer_account: str) -> Iterator[effects.Effect]:
    for clause in clauses:
        account = effects.paying_account(clause, outer_account)
        yield from effects.effects(scope, clause.action, account)
        yield from _effects(scope, scope.inner(clause.action), account)


# Coupons


def _tables_in_coupons(scope: Scope, units: Units) -> Iterator[Diagnostic]:
    """A table's row holds for the payment on its date, and so for the whole period before that."""
    for note in scope.all(n.Note):
        for node in _read_now(scope, note.coupons, not_inside=("previous",)):
            table = reads.declared(scope, node)
            if isinstance(table, n.Table) and len(table.rows) > 1 and units.declared(table) == RATIO:
                name = table.name.text
                first, second, *_ = table.rows
                message = (
                    f"the coupon of `{note.name.text}` reads `{name}` on each payment date, so a new row "
                    "holds from the start of the period in which it falls"
                )
                step = f"{format_expr(first.value)} until {second.date}, then {format_expr(second.value)}"
                hint = f"to step on the day itself, write the coupon as in `{step}`"
                yield warning("coupon-table", message, node.span, hint)


# Write-ups


def _idle_write_ups(scope: Scope) -> Iterator[Diagnostic]:
    """`write up` restores only what has been written down."""
    nodes = list(scope.file.walk())
    writes = [node for node in nodes if isinstance(node, n.Write)]
    can_restore = {note.key for write in writes if write.direction == "down" for note in _notes(scope, write)}
    for node in nodes:
        target = node.target if isinstance(node, n.Setting) else None
        if isinstance(target, n.Attribute) and target.field.key == "written_down":
            can_restore.add(format_expr(target.subject).casefold())
    for write in writes:
        for note in _notes(scope, write):
            if note.key not in can_restore:
                name = note.name.text
                message = (
                    f"`write up` does nothing to `{name}`: no clause writes it down, "
                    f"and no scenario states `{name}.written_down`"
                )
                hint = f"for a further drawing, write `issue {format_expr(write.amount)} in {name}`"
                yield warning("idle-write-up", message, write.span, hint)


def _notes(scope: Scope, write: n.Write) -> list[n.Named]:
    return [*scope.members(n.List(items=write.notes))]
