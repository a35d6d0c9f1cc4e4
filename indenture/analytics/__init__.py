"""Loss distributions and what they mean for tranches. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.analytics.allocation import TrancheLoss, simulate_allocation
    from indenture.analytics.continuous import Beta, NormalApproximation, Vasicek
    from indenture.analytics.discrete import Binomial
    from indenture.analytics.distribution import LossDistribution
    from indenture.analytics.one_factor import OneFactor
    from indenture.analytics.soft import SoftLoss, annealed_tau, soft_loss
    from indenture.analytics.spreads import fair_spreads
    from indenture.analytics.tranche import Tranche

_MODULES = {
    "Beta": "continuous",
    "Binomial": "discrete",
    "LossDistribution": "distribution",
    "NormalApproximation": "continuous",
    "OneFactor": "one_factor",
    "SoftLoss": "soft",
    "Tranche": "tranche",
    "TrancheLoss": "allocation",
    "Vasicek": "continuous",
    "annealed_tau": "soft",
    "fair_spreads": "spreads",
    "simulate_allocation": "allocation",
    "soft_loss": "soft",
}

__all__ = [
    "Beta",
    "Binomial",
    "LossDistribution",
    "NormalApproximation",
    "OneFactor",
    "SoftLoss",
    "Tranche",
    "TrancheLoss",
    "Vasicek",
    "annealed_tau",
    "fair_spreads",
    "simulate_allocation",
    "soft_loss",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
