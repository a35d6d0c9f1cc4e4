"""A deal's capital structure: how its notes rank, where they attach, and what covers them at market value."""

from collections.abc import Iterator, Mapping

from indenture.analytics.losses.tape_losses import TapeLosses
from indenture.analytics.losses.tranche import Tranche
from indenture.analytics.starting_balance import starting_balance
from indenture.analytics.unread_settings import (
    collateral_terms,
    keys_read,
    places,
    unread_overrides,
)
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, error
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.unused_settings import excusing
from indenture.scenario.values import HALF_CENT, ZERO, exact_arithmetic


def ranks(contract: Contract) -> list[list[n.Note]]:
    """The notes as written, senior first, in groups that rank together.

    Neighbours rank together if their principal is only ever paid, and written down, pro rata with each other.
    """
    sharings = list(_principal_sharings(contract))
    groups: list[list[n.Note]] = []
    for note in contract.all(n.Note):
        pair = {note.key, groups[-1][-1].key} if groups else set()
        together = [pair <= keys and pro_rata for keys, pro_rata in sharings if pair & keys]
        if together and all(together):
            groups[-1].append(note)
        else:
            groups.append([note])
    return groups


def _principal_sharings(contract: Contract) -> Iterator[tuple[set[str], bool]]:
    """For each payment or write-down: the notes whose principal it moves, and whether it does so pro rata."""
    for node in contract.nodes:
        if isinstance(node, n.Pay):
            keys = {party.key for party, debt in contract.payees(node) if debt == "principal"}
        elif isinstance(node, n.Write) and node.direction == "down":
            keys = {party.key for item in node.notes for party in contract.members(item)}
        else:
            continue
        yield keys, str(node.sharing).startswith("pro rata")


@exact_arithmetic
def attachment_points(
    deal: Deal, scenario: str | None = None, *, overrides: Overrides = None
) -> dict[str, Tranche]:
    """Each note's tranche of the performing par at the start of the run.

    Notes that rank together share a tranche. One that has no balance, or that no par covers, is left out.

    Args:
        deal: From `load` or `parse`.
        scenario: By default `base`, or else the first. Only its starting par and balances are read.
        overrides: Settings that replace the scenario's.
    """
    assumptions = assume(deal, scenario, overrides)
    pool = assumptions.starting_par
    if not pool:
        raise error(
            "the pool has no performing par, so no note attaches to it", assumptions.place("pool.par")
        )
    tranches: dict[str, Tranche] = {}
    par_left = pool
    for rank in ranks(assumptions.contract):
        balances = {note.name.text: starting_balance(assumptions, note) for note in rank}
        size = sum(balances.values(), ZERO)
        if size > 0 and par_left >= HALF_CENT:
            tranche = Tranche(float(max(par_left - size, ZERO) / pool), float(par_left / pool))
            tranches |= {name: tranche for name, balance in balances.items() if balance > 0}
        par_left -= size
    return tranches


def _attachment_keys(assumptions: Assumptions) -> set[str]:
    """The settings that `attachment_points` reads."""
    keys = ["pool.par"]
    terms: list[n.Node | None] = [*collateral_terms(assumptions, ["par"])]
    for note in assumptions.contract.all(n.Note):
        if assumptions.has(f"{note.key}.balance"):
            keys.append(f"{note.key}.balance")
        else:
            keys += [f"{note.key}.{figure}" for figure in ("size", "deferred_interest", "written_down")]
            terms.append(None if assumptions.has(f"{note.key}.size") else note.size)
    return keys_read(assumptions, keys, terms)


@exact_arithmetic
def loss_warnings(
    deal: Deal, scenario: str | None, overrides: Overrides, tape: TapeLosses | None, *, attaches: bool
) -> list[Diagnostic]:
    """The warnings of a study of losses, in which an override is unused only if no part reads it.

    Args:
        deal: The deal that is studied.
        scenario: Its scenario.
        overrides: Those that the user gave.
        tape: The deal's own loans, or None if the pool's loss has a stated distribution.
        attaches: Whether the tranches are the deal's `attachment_points`.
    """
    settings = read_overrides(contract_of(deal), overrides)
    assumptions = assume(deal, scenario, settings)
    read = _attachment_keys(assumptions) if attaches else set()
    if tape:
        return excusing(tape.warnings, places(assumptions, read))
    return list(unread_overrides(assumptions, settings, read, "losses under a stated distribution"))


def _pool_weights(assumptions: Assumptions, position: int) -> dict[str, float]:
    """The figures that add up to the pool's market value, each with its weight. Empty with no prices."""
    if not assumptions.collections:
        all_priced = all(loan.price is not None or loan.defaulted for loan in assumptions.loans)
        if assumptions.has("market_price") or all_priced:
            return {"pool.market_value": 1.0, "pool.defaulted_value": 1.0}
        return {}
    # Supplied figures are for the ends of periods, so there are none before the first date.
    supplied = set(assumptions.collections.columns if position else ())
    defaulted = "pool.defaulted_value" if "pool.defaulted_value" in supplied else "pool.pending_recoveries"
    if "pool.market_value" in supplied:
        return {"pool.market_value": 1.0, defaulted: 1.0}
    if assumptions.has("market_price"):
        price = float(assumptions.timeline("market_price")[max(position - 1, 0)])
        return {"pool.par": price, defaulted: 1.0}
    return {}


class Liquidation:
    """What the deal's assets would fetch, and what it owes, just before the run's date number `position`."""

    def __init__(self, assumptions: Assumptions, position: int) -> None:
        contract = assumptions.contract
        self.contract = contract
        self._pool = _pool_weights(assumptions, position)
        self.settings_read = ["market_price"] if "pool.par" in self._pool else []
        """What is read here, and not by way of the run's columns."""
        self._cash = [f"{account.name.text}.balance" for account in contract.all(n.Account)]
        self._debts = [f"{fee.name.text}.unpaid" for fee in contract.all(n.Fee) if not fee.residual]
        for note in contract.all(n.Note):
            if not note.residual:
                self._debts += [f"{note.name.text}.balance", f"{note.name.text}.interest_unpaid"]
        self.figures = [*self._pool, *self._cash, *self._debts]
        """What the methods need to be given."""

    def assets(self, values: Mapping[str, float]) -> float | None:
        """The pool at market value, and the cash in accounts. None if the pool has no prices."""
        if not self._pool:
            return None
        pool = sum(values[name] * weight for name, weight in self._pool.items())
        return pool + sum(values[name] for name in self._cash)

    def nav(self, values: Mapping[str, float]) -> float | None:
        """The assets, less what is owed on fees and on notes that have a coupon."""
        assets = self.assets(values)
        return None if assets is None else assets - sum(values[name] for name in self._debts)

    def coverage(self, values: Mapping[str, float]) -> dict[str, float]:
        """Market-value OC, for each note that has a coupon and a balance."""
        assets = self.assets(values)
        if assets is None:
            return {}
        ratios: dict[str, float] = {}
        debt_so_far = 0.0
        for rank in ranks(self.contract):
            names = [note.name.text for note in rank if not note.residual]
            balances = {name: values[f"{name}.balance"] for name in names}
            debt_so_far += sum(balances.values())
            ratios |= {name: assets / debt_so_far for name, balance in balances.items() if balance >= 0.005}
        return ratios
