"""A deal's capital structure: how its notes rank, where they attach, and what covers them at market value."""

from collections.abc import Mapping
from decimal import Decimal, localcontext

from indenture.analytics.losses.tranche import Tranche
from indenture.api.deal import Deal
from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides
from indenture.scenario.values import PRECISION, ZERO


def ranks(contract: Contract) -> list[list[n.Note]]:
    """Notes as written, senior first. Neighbours rank together if their principal is only ever paid, and
    written down, pro rata with each other."""
    shares: list[tuple[set[str], bool]] = []
    for node in contract.nodes:
        if isinstance(node, n.Pay):
            keys = {party.key for party, debt in contract.payees(node) if debt == "principal"}
        elif isinstance(node, n.Write) and node.direction == "down":
            keys = {party.key for item in node.notes for party in contract.members(item)}
        else:
            continue
        shares.append((keys, str(node.sharing).startswith("pro rata")))
    found: list[list[n.Note]] = []
    for note in contract.all(n.Note):
        pair = {note.key, found[-1][-1].key} if found else set()
        together = [pair <= keys and pro_rata for keys, pro_rata in shares if pair & keys]
        if together and all(together):
            found[-1].append(note)
        else:
            found.append([note])
    return found


def attachment_points(
    deal: Deal, scenario: str | None = None, *, overrides: Overrides = None
) -> dict[str, Tranche]:
    """Each note's tranche of the performing par at the start of the run.

    Notes that rank together share a tranche. One that has no balance, or that no par covers, is left out.
    """
    with localcontext(PRECISION):
        a = assume(deal, scenario, overrides)
        pool = a.starting_par
        found: dict[str, Tranche] = {}
        if not pool:
            raise error("the pool has no performing par, so no note attaches to it", a.place("pool.par"))
        left = pool
        for rank in ranks(a.contract):
            balances = {note.name.text: _balance(a, note) for note in rank}
            size = sum(balances.values(), ZERO)
            if size > 0 and left >= Decimal("0.005"):
                tranche = Tranche(float(max(left - size, ZERO) / pool), float(left / pool))
                found |= {name: tranche for name, balance in balances.items() if balance > 0}
            left -= size
        return found


def _balance(a: Assumptions, note: n.Note) -> Decimal:
    deferred, written = (a.constant(f"{note.key}.{x}", ZERO) for x in ("deferred_interest", "written_down"))
    return max(ZERO, Decimal(a.constant(f"{note.key}.balance", a.size(note) + deferred - written)))


class Liquidation:
    """What the deal's assets would fetch, and what it owes, just before the run's date number `position`."""

    def __init__(self, a: Assumptions, position: int) -> None:
        self.contract = contract = a.contract
        self._pending = float(a.constant("pool.pending_recoveries", ZERO))
        self._pool: dict[str, float] = {}
        """Each figure of the pool that counts, and its weight. Empty if the pool has no prices."""
        if a.collections:
            given = set(a.collections.columns if position else ())
            defaulted = (
                "pool.defaulted_value" if "pool.defaulted_value" in given else "pool.pending_recoveries"
            )
            if "pool.market_value" in given:
                self._pool = {"pool.market_value": 1.0, defaulted: 1.0}
            elif a.has("market_price"):
                price = float(a.timeline("market_price")[max(position - 1, 0)])
                self._pool = {"pool.par": price, defaulted: 1.0}
        elif a.has("market_price") or all(loan.price is not None or loan.defaulted for loan in a.loans):
            self._pool = {"pool.market_value": 1.0, "pool.defaulted_value": 1.0}
        # Recoveries that a scenario states belong to no loan, so `defaulted_value` does not hold them.
        self._pending *= not a.collections and position <= a.first_recovery
        self._cash = [f"{account.name.text}.balance" for account in contract.all(n.Account)]
        self._debts = [f"{fee.name.text}.unpaid" for fee in contract.all(n.Fee) if not fee.residual] + [
            f"{note.name.text}.{figure}"
            for note in contract.all(n.Note)
            for figure in ("balance", "interest_unpaid")
            if not note.residual
        ]
        self.figures = [*self._pool, "pool.pending_recoveries", *self._cash, *self._debts]
        """What the methods need to be given."""

    def assets(self, values: Mapping[str, float]) -> float | None:
        if not self._pool:
            return None
        pool = sum(values[name] * weight for name, weight in self._pool.items())
        stated = min(self._pending, values["pool.pending_recoveries"])
        return pool + stated + sum(values[name] for name in self._cash)

    def nav(self, values: Mapping[str, float]) -> float | None:
        assets = self.assets(values)
        return None if assets is None else assets - sum(values[name] for name in self._debts)

    def coverage(self, values: Mapping[str, float]) -> dict[str, float]:
        """Market-value OC, for each note that has a coupon and a balance."""
        assets, senior = self.assets(values), 0.0
        found: dict[str, float] = {}
        for rank in ranks(self.contract) if assets is not None else ():
            balances = {x.name.text: values[f"{x.name.text}.balance"] for x in rank if not x.residual}
            senior += sum(balances.values())
            found |= {name: (assets or 0) / senior for name, balance in balances.items() if balance >= 0.005}
        return found
