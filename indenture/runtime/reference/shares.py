"""Share one payment among several claims."""

from decimal import Decimal

from indenture.dsl.settings import Terms
from indenture.scenario.values import ZERO, to_cents

UNLIMITED = Decimal("Infinity")


def share_out(amount: Decimal, claims: list[Decimal], weights: list[Decimal], terms: Terms) -> list[Decimal]:
    """Shares that follow the weights and add up to `amount`, with none negative or above its claim."""
    if len(claims) == 1:
        return [amount]
    exact = _by_weight(amount, claims, weights)
    order = list(range(len(claims)))
    if terms.odd_cent == "first":
        order.append(order.pop(0))
    shares, left = [ZERO] * len(claims), amount
    for rank, payee in enumerate(order):
        others = sum((claims[later] for later in order[rank + 1 :]), ZERO)
        share = max(to_cents(exact[payee], terms.rounding), left - others)
        shares[payee] = min(share, claims[payee], left)
        left -= shares[payee]
    return shares


def _by_weight(amount: Decimal, claims: list[Decimal], weights: list[Decimal]) -> list[Decimal]:
    """What one claim cannot take goes to the rest."""
    shares = [ZERO] * len(claims)
    waiting = sorted((k for k, weight in enumerate(weights) if weight), key=lambda k: claims[k] / weights[k])
    for rank, payee in enumerate(waiting):
        shares[payee] = min(claims[payee], amount * weights[payee] / sum(weights[k] for k in waiting[rank:]))
        amount -= shares[payee]
    return shares
