"""Loss distributions, prices and break-evens. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.analytics.allocation import TrancheLoss, simulate_allocation
    from indenture.analytics.breakeven import BreakEven, BreakEvens, break_evens
    from indenture.analytics.capital import attachment_points
    from indenture.analytics.continuous import Beta, NormalApproximation, Vasicek
    from indenture.analytics.discrete import Binomial
    from indenture.analytics.distribution import LossDistribution
    from indenture.analytics.one_factor import OneFactor
    from indenture.analytics.optimization import Limit, Optimum, optimize
    from indenture.analytics.pricing import NotePrice, Pricing, price_notes
    from indenture.analytics.soft import SoftLoss, annealed_tau, soft_loss
    from indenture.analytics.spreads import fair_spreads
    from indenture.analytics.tape_losses import TapeLosses
    from indenture.analytics.tranche import Tranche

_MODULES = {
    "Beta": "continuous",
    "Binomial": "discrete",
    "BreakEven": "breakeven",
    "BreakEvens": "breakeven",
    "Limit": "optimization",
    "LossDistribution": "distribution",
    "NormalApproximation": "continuous",
    "NotePrice": "pricing",
    "OneFactor": "one_factor",
    "Optimum": "optimization",
    "Pricing": "pricing",
    "SoftLoss": "soft",
    "TapeLosses": "tape_losses",
    "Tranche": "tranche",
    "TrancheLoss": "allocation",
    "Vasicek": "continuous",
    "annealed_tau": "soft",
    "attachment_points": "capital",
    "break_evens": "breakeven",
    "fair_spreads": "spreads",
    "optimize": "optimization",
    "price_notes": "pricing",
    "simulate_allocation": "allocation",
    "soft_loss": "soft",
}

__all__ = [
    "Beta",
    "Binomial",
    "BreakEven",
    "BreakEvens",
    "Limit",
    "LossDistribution",
    "NormalApproximation",
    "NotePrice",
    "OneFactor",
    "Optimum",
    "Pricing",
    "SoftLoss",
    "TapeLosses",
    "Tranche",
    "TrancheLoss",
    "Vasicek",
    "annealed_tau",
    "attachment_points",
    "break_evens",
    "fair_spreads",
    "optimize",
    "price_notes",
    "simulate_allocation",
    "soft_loss",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
