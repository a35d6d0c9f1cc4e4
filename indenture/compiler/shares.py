"""Lower the sharing of one payment among several claims."""

from collections.abc import Sequence

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Graph, Value
from indenture.compiler.operations import TINY


def share_out(
    reader: Reader, amount: Value, claims: Sequence[Value], sizes: Sequence[Value] | None
) -> list[Value]:
    """Each claim's share of a payment. No share is negative or above its claim.

    Args:
        reader: Gives the deal's rounding.
        amount: The payment, which is at most the claims' total.
        claims: What each payee is owed.
        sizes: What they share in proportion to, or None to share in proportion to the claims.
    """
    if len(claims) == 1:
        return [amount]
    graph = reader.graph
    if sizes:
        return _adding_up(reader, amount, claims, _by_size(graph, amount, claims, sizes))
    # The clamp keeps float error from lifting a share above its claim.
    fraction_met = graph.minimum(amount / graph.maximum(graph.total(claims), TINY), 1.0)
    shares = [claim * fraction_met for claim in claims]
    return _adding_up(reader, amount, claims, shares) if reader.contract.terms.rounding else shares


def _adding_up(reader: Reader, amount: Value, claims: Sequence[Value], shares: list[Value]) -> list[Value]:
    """The shares, rounded so that they add up to `amount`.

    Each in turn takes at least what the later claims cannot, so the odd cent falls to the last in turn.
    """
    graph = reader.graph
    order = list(range(len(claims)))
    if reader.contract.terms.odd_cent == "first":
        order.append(order.pop(0))
    rounded = list(shares)
    left = amount
    for turn, payee in enumerate(order):
        later_claims = graph.total(claims[later] for later in order[turn + 1 :])
        share = graph.maximum(reader.round(shares[payee]), reader.snap(left - later_claims))
        rounded[payee] = graph.minimum(graph.minimum(share, claims[payee]), left)
        left = reader.snap(graph.unsigned(left - rounded[payee]))
    return rounded


def _by_size(graph: Graph, amount: Value, claims: Sequence[Value], sizes: Sequence[Value]) -> list[Value]:
    """Water filling: each share is `min(claim, level * size)`, at the level where they add up to `amount`.

    Each pass spreads what the full claims leave over the others. It fills one more, or changes nothing.
    """
    level = amount / graph.maximum(graph.total(sizes), TINY)
    for _ in range(len(claims) - 1):
        are_full = [graph.less(claim, level * size) for claim, size in zip(claims, sizes, strict=True)]
        full_claims = graph.total(
            graph.select(is_full, claim, 0.0) for is_full, claim in zip(are_full, claims, strict=True)
        )
        other_sizes = graph.total(
            graph.select(is_full, 0.0, size) for is_full, size in zip(are_full, sizes, strict=True)
        )
        has_others = graph.less(0.0, other_sizes)
        raised_level = graph.positive(amount - full_claims) / graph.maximum(other_sizes, TINY)
        level = graph.select(has_others, raised_level, level)
    return [graph.minimum(claim, level * size) for claim, size in zip(claims, sizes, strict=True)]
