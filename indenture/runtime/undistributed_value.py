"""Value that a run ends with, and that reached nobody."""

from collections.abc import Mapping

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.vocabulary import POOL_CASH
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.review_pool import loss_timing_share
from indenture.scenario.values import exact_arithmetic

_HALF_CENT = 0.005
_CLOSE_ENOUGH = 0.9999


def undistributed_value(
    assumptions: Assumptions, totals: Mapping[str, float], *, average: bool = False
) -> list[Diagnostic]:
    """Warn of value that reached nobody, and of a loss curve that was not met.

    Args:
        assumptions: The run's own.
        totals: Closing balances, and flows summed over the run, by lower-case name.
        average: Whether these are means over paths.
    """
    contract = assumptions.contract
    warnings = []

    def warn_if_any(key: str, code: str, message: str, hint: str = "") -> None:
        if totals.get(key, 0) >= _HALF_CENT:
            amount = f"{totals[key]:,.2f} on average" if average else f"{totals[key]:,.2f}"
            warnings.append(warning(code, message.format(amount), contract.all(n.Header)[0].span, hint))

    for flow in POOL_CASH:
        if flow not in contract.collectors:
            message = f"no account collects {{}} of {flow}"
            warn_if_any(f"pool.{flow}", "uncollected", message, "add it after `collects`")
    if assumptions.reaches_maturity:
        hint = "to sell it, start a waterfall with `if date >= maturity: sell pool`"
        warn_if_any(
            "pool.par", "unsold-pool", "{} of par is still performing at maturity, and pays nobody", hint
        )
        warn_if_any(
            "pool.pending_recoveries", "unsold-pool", "{} of recoveries would arrive after maturity", hint
        )
        for account in contract.all(n.Account):
            warn_if_any(
                f"{account.key}.balance", "cash-left", f"{{}} is left in `{account.name.text}` at maturity"
            )
    curve = assumptions.default_curve
    if curve and curve in assumptions.usage.keys:
        figure = "pool.losses" if curve == "cumulative_loss" else "pool.defaults"
        warnings += _unmet_loss_curve(assumptions, curve, totals[figure])
    return warnings


@exact_arithmetic
def _unmet_loss_curve(assumptions: Assumptions, curve: str, lost: float) -> list[Diagnostic]:
    lifetime_loss = assumptions.constant(curve) * assumptions.loss_curve_par
    wanted = float(lifetime_loss * loss_timing_share(assumptions))
    if lost >= wanted * _CLOSE_ENOUGH - _HALF_CENT:
        return []
    causes = ["too little par is left to default"]
    if any(isinstance(node, n.Sell) for node in assumptions.contract.nodes):
        causes.append("the pool is sold")
    of_losses = curve == "cumulative_loss"
    if of_losses and assumptions.constant("advances"):
        causes.append("advances repay defaulted loans")
    outcome = "the pool loses" if of_losses else "defaults come to"
    message = f"{outcome} only {lost:,.2f} of the {wanted:,.2f} that is asked for"
    hint = f"{', or '.join(causes)}, before the curve ends"
    return [warning("loss-timing", message, assumptions.place(curve), hint)]
