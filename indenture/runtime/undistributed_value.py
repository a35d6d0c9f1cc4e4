"""Value that a run ends with, and that reached nobody."""

from collections.abc import Mapping

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.vocabulary import POOL_CASH
from indenture.scenario.assumptions import Assumptions


def leftovers(
    assumptions: Assumptions, totals: Mapping[str, float], average: bool = False
) -> list[Diagnostic]:
    """Warn of value that reached nobody. `totals` has closing balances, and flows summed over the run."""
    contract, found = assumptions.contract, []
    header, mean = contract.all(n.Header)[0].span, " on average" * average

    def note(code: str, key: str, message: str, hint: str) -> None:
        if totals.get(key, 0) >= 0.005:
            found.append(warning(code, message.format(f"{totals[key]:,.2f}{mean}"), header, hint))

    for flow in POOL_CASH:
        if flow not in contract.collectors:
            note(
                "uncollected",
                f"pool.{flow}",
                f"no account collects {{}} of {flow}",
                "add it after `collects`",
            )
    if assumptions.reaches_maturity:
        sale = "to sell it, start a waterfall with `if date >= maturity: sell pool`"
        note("unsold-pool", "pool.par", "{} of par is still performing at maturity, and pays nobody", sale)
        note("unsold-pool", "pool.pending_recoveries", "{} of recoveries would arrive after maturity", sale)
        for account in contract.all(n.Account):
            note(
                "cash-left",
                f"{account.key}.balance",
                f"{{}} is left in `{account.name.text}` at maturity",
                "",
            )
    if assumptions.has("cumulative_loss") and not assumptions.collections and "pool.losses" in totals:
        wanted = float(assumptions.constant("cumulative_loss") * assumptions.starting_par)
        if totals["pool.losses"] < wanted * 0.9999:
            message = (
                f"the pool loses only {totals['pool.losses']:,.2f} of the {wanted:,.2f} that is asked for"
            )
            found.append(warning("loss-timing", message, assumptions.place("cumulative_loss")))
    return found
