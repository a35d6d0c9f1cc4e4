"""What an expression, clause or declaration reads, directly or through the terms that it names.

`Node.walk` visits every word as written. These functions visit only what is read, so the `balance` of
`A.balance` and the `max` of `max(...)` are never taken for the deal's own terms of those names.
"""

from collections.abc import Iterable, Iterator

from indenture.dsl import nodes as n
from indenture.dsl.loan_vocabulary import OVER_LOANS
from indenture.dsl.scope import Scope

Kinds = tuple[type[n.Named], ...]


def parts(node: n.Node) -> tuple[n.Node, ...]:
    """The nodes that `node` reads directly, in written order."""
    if isinstance(node, n.Attribute):
        return (node.subject,)
    if isinstance(node, n.Call):
        return (*node.arguments, *filter(None, (node.where, node.by)))
    if isinstance(node, n.Lookup | n.Column):
        return ()
    if isinstance(node, n.Input):
        return (node.default,) if node.default else ()
    if isinstance(node, n.Account):
        return tuple(term for term in (node.opening, node.rate) if term)
    children = tuple(node.children())
    if isinstance(node, n.Named | n.Scenario):
        # The first child is the name being declared.
        return children[1:]
    return children


def nodes_read(
    scope: Scope, roots: Iterable[n.Node | None], through: Kinds = (n.Define,)
) -> Iterator[n.Node]:
    """Every node that `roots` read, themselves included, in written order.

    Args:
        scope: The deal whose names are looked up.
        roots: Where to start. None is skipped, so an optional term needs no check.
        through: The kinds of declaration to enter. Each is entered once, just after the first name that
            refers to it, and is itself among the results. Pass `()` for only what is written in `roots`.
    """
    entered: set[str] = set()
    waiting = [root for root in roots if root is not None]
    waiting.reverse()
    while waiting:
        node = waiting.pop()
        yield node
        declaration = declared(scope, node)
        if isinstance(declaration, through) and declaration.key not in entered:
            entered.add(declaration.key)
            waiting.append(declaration)
        waiting.extend(reversed(parts(node)))


def names_read(
    scope: Scope, roots: Iterable[n.Node | None], through: Kinds = (n.Define,)
) -> Iterator[n.Name]:
    """Each use of a name among `nodes_read`, built-in names included."""
    return (node for node in nodes_read(scope, roots, through) if isinstance(node, n.Name))


def declarations_read(
    scope: Scope, roots: Iterable[n.Node | None], through: Kinds = (n.Define,)
) -> list[n.Named]:
    """The declarations that `names_read` refer to, each once, in order of first use."""
    keys = dict.fromkeys(name.key for name in names_read(scope, roots, through))
    return [scope.names[key] for key in keys if key in scope.names]


def declared(scope: Scope, node: n.Node | None) -> n.Named | None:
    """The declaration that `node` names. None if it is a built-in name, or no name at all."""
    return scope.names.get(node.key) if isinstance(node, n.Name) else None


def definition(scope: Scope, expr: n.Expr) -> n.Expr:
    """What a defined term stands for, through any chain of them. Any other expression is itself."""
    followed: set[str] = set()
    # A deal that is still being checked may have a cycle.
    while isinstance(term := declared(scope, expr), n.Define) and term.key not in followed:
        followed.add(term.key)
        expr = term.value
    return expr


def loan_field(scope: Scope, node: n.Node) -> str | None:
    """The `par` of `loan.par`. None if `node` is not a field of a loan."""
    if isinstance(node, n.Attribute) and isinstance(node.subject, n.Name) and node.subject.key == "loan":
        return None if "loan" in scope.names else node.field.key
    return None


def lookup_called(scope: Scope, call: n.Call) -> n.Lookup | None:
    """The table that a call looks up. None if it calls a function."""
    table = scope.names.get(call.function.key)
    return table if isinstance(table, n.Lookup) else None


def over_loans(scope: Scope, node: n.Node) -> bool:
    """Whether `node` calls a function, such as `sum`, that looks at all the loans."""
    return isinstance(node, n.Call) and node.function.key in OVER_LOANS and not lookup_called(scope, node)


def needs_loans(scope: Scope, roots: Iterable[n.Node | None]) -> bool:
    """Whether any of `roots` cannot be worked out without the loans themselves."""
    read = nodes_read(scope, roots, through=(n.Define, n.Test))
    return any(over_loans(scope, node) or loan_field(scope, node) for node in read)


def pool_figure(node: n.Node) -> str | None:
    """The `par` of `pool.par`. None if `node` is not a figure of the pool."""
    if isinstance(node, n.Attribute) and isinstance(node.subject, n.Name) and node.subject.key == "pool":
        return node.field.key
    return None
