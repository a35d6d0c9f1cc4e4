"""Share one payment among several claims."""

from decimal import Decimal

from indenture.dsl.deal_terms import Terms
from indenture.scenario.values import ZERO, to_cents

UNLIMITED = Decimal("Infinity")


def share_out(amount: Decimal, claims: list[Decimal], weights: list[Decimal], terms: Terms) -> list[Decimal]:
    """Shares that follow the weights and add up to `amount`, with none negative or above its claim."""
    if len(claims) == 1:
        return [amount]
    exact = _by_weight(amount, claims, weights)
    # The payee who comes last takes what rounding leaves over.
    order = list(range(len(claims)))
    if terms.odd_cent == "first":
        order.append(order.pop(0))
    shares = [ZERO] * len(claims)
    left = amount
    for rank, payee in enumerate(order):
        later_claims = sum((claims[later] for later in order[rank + 1 :]), ZERO)
        share = max(to_cents(exact[payee], terms.rounding), left - later_claims)
        shares[payee] = min(share, claims[payee], left)
        left -= shares[payee]
    return shares


def _by_weight(amount: Decimal, claims: list[Decimal], weights: list[Decimal]) -> list[Decimal]:
    """What one claim cannot take goes to the rest, so those that fill up first are paid first."""
    shares = [ZERO] * len(claims)
    weighted = [payee for payee, weight in enumerate(weights) if weight]
    weighted.sort(key=lambda payee: claims[payee] / weights[payee])
    for rank, payee in enumerate(weighted):
        weight_left = sum(weights[other] for other in weighted[rank:])
        shares[payee] = min(claims[payee], amount * weights[payee] / weight_left)
        amount -= shares[payee]
    return shares
