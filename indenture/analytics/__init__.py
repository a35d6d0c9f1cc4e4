"""Questions that are asked of a deal's runs: losses, prices, break-evens, ratings and the best structure.

It may import `api` and all that `api` may. Start at `losses`, `pricing`, `ratings` or `structuring`. Each
public name is imported on first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.analytics.compliance.checks import check_compliance, check_trade
    from indenture.analytics.compliance.results import Compliance, TradeCheck
    from indenture.analytics.losses.allocation import TrancheLoss, simulate_allocation
    from indenture.analytics.losses.continuous import Beta, NormalApproximation, Vasicek
    from indenture.analytics.losses.discrete import Binomial
    from indenture.analytics.losses.distribution import LossDistribution
    from indenture.analytics.losses.one_factor import OneFactor
    from indenture.analytics.losses.soft_loss import SoftLoss, annealed_tau, soft_loss
    from indenture.analytics.losses.spreads import fair_spreads
    from indenture.analytics.losses.tape_losses import TapeLosses
    from indenture.analytics.losses.tranche import Tranche
    from indenture.analytics.pricing.prices import NotePrice, Pricing, price_notes
    from indenture.analytics.ratings.rating import rate
    from indenture.analytics.ratings.results import ImpliedRating, Ratings
    from indenture.analytics.structuring.breakeven import BreakEven, BreakEvens, break_evens
    from indenture.analytics.structuring.capital_structure import attachment_points
    from indenture.analytics.structuring.optimization import Limit, Optimum, optimize

_MODULES = {
    "Beta": "losses.continuous",
    "Binomial": "losses.discrete",
    "BreakEven": "structuring.breakeven",
    "BreakEvens": "structuring.breakeven",
    "ImpliedRating": "ratings.results",
    "Compliance": "compliance.results",
    "Limit": "structuring.optimization",
    "LossDistribution": "losses.distribution",
    "NormalApproximation": "losses.continuous",
    "NotePrice": "pricing.prices",
    "OneFactor": "losses.one_factor",
    "Optimum": "structuring.optimization",
    "Pricing": "pricing.prices",
    "Ratings": "ratings.results",
    "SoftLoss": "losses.soft_loss",
    "TapeLosses": "losses.tape_losses",
    "TradeCheck": "compliance.results",
    "Tranche": "losses.tranche",
    "TrancheLoss": "losses.allocation",
    "Vasicek": "losses.continuous",
    "annealed_tau": "losses.soft_loss",
    "attachment_points": "structuring.capital_structure",
    "break_evens": "structuring.breakeven",
    "check_compliance": "compliance.checks",
    "check_trade": "compliance.checks",
    "fair_spreads": "losses.spreads",
    "optimize": "structuring.optimization",
    "price_notes": "pricing.prices",
    "rate": "ratings.rating",
    "simulate_allocation": "losses.allocation",
    "soft_loss": "losses.soft_loss",
}

__all__ = [
    "Beta",
    "Binomial",
    "BreakEven",
    "BreakEvens",
    "Compliance",
    "ImpliedRating",
    "Limit",
    "LossDistribution",
    "NormalApproximation",
    "NotePrice",
    "OneFactor",
    "Optimum",
    "Pricing",
    "Ratings",
    "SoftLoss",
    "TapeLosses",
    "TradeCheck",
    "Tranche",
    "TrancheLoss",
    "Vasicek",
    "annealed_tau",
    "attachment_points",
    "break_evens",
    "check_compliance",
    "check_trade",
    "fair_spreads",
    "optimize",
    "price_notes",
    "rate",
    "simulate_allocation",
    "soft_loss",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
