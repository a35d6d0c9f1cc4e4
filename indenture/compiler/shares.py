"""Lower the sharing of one payment among several claims."""

from collections.abc import Sequence

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Value
from indenture.compiler.operations import TINY


def share_out(
    reader: Reader, amount: Value, claims: Sequence[Value], sizes: Sequence[Value] | None
) -> list[Value]:
    """Shares of `amount`, by claim or else by size. None is negative or above its claim."""
    if len(claims) == 1:
        return [amount]
    g = reader.g
    if sizes:
        shares = _by_size(reader, amount, claims, sizes)
    else:
        # The clamp keeps float dust from lifting a share above its claim.
        part = g.minimum(amount / g.maximum(g.total(claims), TINY), 1.0)
        shares = [claim * part for claim in claims]
    if not (reader.contract.terms.rounding or sizes):
        return shares
    order = list(range(len(claims)))
    if reader.contract.terms.odd_cent == "first":
        order.append(order.pop(0))
    left = amount
    for rank, payee in enumerate(order):
        others = g.total(claims[later] for later in order[rank + 1 :])
        share = g.maximum(reader.round(shares[payee]), reader.snap(left - others))
        shares[payee] = g.minimum(g.minimum(share, claims[payee]), left)
        left = reader.snap(g.unsigned(left - shares[payee]))
    return shares


def _by_size(reader: Reader, amount: Value, claims: Sequence[Value], sizes: Sequence[Value]) -> list[Value]:
    """Raise one level per unit of size. Each pass fills at least one more claim, or changes nothing."""
    g = reader.g
    level = amount / g.maximum(g.total(sizes), TINY)
    for _ in claims[1:]:
        full = [g.less(claim, level * size) for claim, size in zip(claims, sizes, strict=True)]
        taken = g.total(g.select(filled, claim, 0.0) for filled, claim in zip(full, claims, strict=True))
        rest = g.total(g.select(filled, 0.0, size) for filled, size in zip(full, sizes, strict=True))
        level = g.select(g.less(0.0, rest), g.positive(amount - taken) / g.maximum(rest, TINY), level)
    return [g.minimum(claim, level * size) for claim, size in zip(claims, sizes, strict=True)]
