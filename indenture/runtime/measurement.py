"""Work out a deal's terms and tests on some loans as they stand on one day, with no run.

The notes, accounts and ledgers are as the scenario starts them. Nothing has been collected or has accrued,
so a test of interest has nothing to cover. Call this under `exact_arithmetic`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.collateral.reference.pool import Figures, Pool
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import Diagnostic, error
from indenture.dsl.levels import EACH_LOAN
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH
from indenture.runtime.reference.starting_state import starting_state
from indenture.runtime.reference.state import TestFigures
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO
from indenture.terms.assets import Asset, starting_assets
from indenture.terms.fields import Fields
from indenture.terms.gathering import Gathering, Group, Item, Loans, contributions
from indenture.terms.lots import DEFAULTED, PERFORMING, LoanSizes, Lot, Part, lots_of


class Contribution(NamedTuple):
    """One loan's part in a term, or one group's."""

    name: str
    """The loan's obligor, or what the group's loans share."""
    rows: tuple[int, ...]
    """The places of its loans among the measurement's `assets`."""
    value: Any
    """Of the expression that is gathered, such as the loan's rating factor."""
    amount: Decimal | None
    """What it adds to the total. None if the term is not gathered."""


class Makeup(NamedTuple):
    """The loans or groups behind one figure."""

    expr: n.Expr
    """A call such as `sum(...)`, or a term that has a value for each loan or group."""
    total: Decimal | None
    contributions: list[Contribution]


class Measurement:
    def __init__(
        self,
        assumptions: Assumptions,
        day: date | None = None,
        assets: Sequence[Asset] | None = None,
        principal_cash: Decimal | None = None,
    ) -> None:
        """Nothing is worked out until it is asked for.

        Args:
            assumptions: Gives the notes' balances, the indices and inputs, and any price that a loan lacks.
            day: The measurement date. By default, the day on which the scenario starts.
            assets: The loans. By default, `starting_assets(assumptions)`. Change one with `Asset.with_par`,
                and make those of another tape with `TapeRows`.
            principal_cash: The balance of the account that collects principal, which can be negative. By
                default, its balance as the scenario starts.
        """
        self.assumptions = assumptions
        self.contract = contract = assumptions.contract
        self.day = day = day or assumptions.periods[0].start
        self.assets = starting_assets(assumptions) if assets is None else list(assets)
        position = sum(period.end <= day for period in assumptions.periods[:-1])
        sizes = LoanSizes.of(assumptions)
        lots: list[Lot] = []
        for row, asset in enumerate(self.assets):
            loan = asset.holding.loan
            lots += lots_of(row, asset, [Part(DEFAULTED if loan.defaulted else PERFORMING, loan.par)], sizes)
        self._loans = Loans(Fields(assumptions, position, day, as_on_tape=True), lots)

        pool = _StandingPool(self._loans)
        state = starting_state(assumptions, pool, contract.memories(), {}, pool)
        instant = assumptions.periods[position].opening_instant
        if day != instant.end:
            instant = replace(instant, end=day, scheduled_end=day)
        self.state = replace(state, position=position, period=instant)
        self._principal_account = contract.collectors.get("scheduled_principal")
        if principal_cash is not None:
            if not self._principal_account:
                raise error("no account collects principal", contract.all(n.Header)[0].span)
            self.state.cells[self._principal_account.key, "balance"] = principal_cash

    @property
    def principal_cash(self) -> Decimal:
        return self.state.cells[self._principal_account.key, "balance"] if self._principal_account else ZERO

    @property
    def warnings(self) -> list[Diagnostic]:
        """Of what has been worked out so far."""
        return [*self.assumptions.warnings, *self.state.warnings]

    def read(self, expr: n.Expr) -> Any:
        """The value of a checked expression that has one for the pool."""
        return self.state.read(expr)

    def terms(self) -> dict[str, Decimal | bool]:
        """Each defined term that is one amount, ratio or truth value, and that needs no paying account."""
        contract = self.contract
        return {
            term.name.text: self.read(term.name)
            for term in contract.all(n.Define)
            if contract.unit(term.name) in (MONEY, RATIO, TRUTH)
            and not contract.level(term.name)
            and not contract.needs_account(term.name)
        }

    def tests(self) -> dict[str, TestFigures]:
        return {test.name.text: self.state.test_figures(test) for test in self.contract.all(n.Test)}

    def makeup(self, expr: n.Expr) -> list[Makeup]:
        """The loans behind an expression, such as `Contract.term` gives.

        For a term of the pool, or a test's figure, there is one result for each gathering that it reads.
        """
        contract = self.contract
        gathering = Gathering(self._loans, self.state)
        if level := contract.level(expr):
            items = self._loans.lots if level == EACH_LOAN else gathering.items(expr)
            values = gathering.values(expr, items)
            parts = [_contribution(item, value, None) for item, value in zip(items, values, strict=True)]
            return [Makeup(expr, None, parts)]
        read = reads.nodes_read(contract, [expr], through=(n.Define, n.Test))
        calls = (node for node in read if isinstance(node, n.Call) and reads.over_loans(contract, node))
        return [_makeup(gathering, call) for call in dict.fromkeys(calls) if not contract.level(call)]


def _makeup(gathering: Gathering, call: n.Call) -> Makeup:
    entries = gathering.entries(call)
    amounts = zip(entries, contributions(call, entries), strict=True)
    parts = [_contribution(entry.item, entry.value, amount) for entry, amount in amounts]
    return Makeup(call, gathering.value(call), parts)


def _contribution(item: Item, value: Any, amount: Decimal | None) -> Contribution:
    if isinstance(item, Group):
        return Contribution(str(item.name), tuple(lot.row for lot in item.lots), value, amount)
    return Contribution(item.asset.holding.loan.obligor, (item.row,), value, amount)


class _StandingPool(Pool):
    """Reports the figures of some loans that do not move."""

    def __init__(self, loans: Loans) -> None:
        super().__init__(loans.fields.assumptions)
        self._loans = loans

    def loans(self, purchases: Decimal, *, sold: bool) -> Loans:
        return self._loans

    def at_start(self) -> Figures:
        figures: Figures = defaultdict(Decimal)
        read = self.assumptions.contract.pool_figures(term.name for term in self._terms()).keys()
        for lot in self._loans.lots:
            for figure, weight in self._weights(
                lot, needs_ratings=bool(read & {"ccc_par", "ccc_value"})
            ).items():
                figures[figure] += lot.par * lot.weight * weight
        return figures

    def _terms(self) -> list[n.Named]:
        contract = self.assumptions.contract
        return [*contract.all(n.Define), *contract.all(n.Test)]

    def _weights(self, lot: Lot, *, needs_ratings: bool) -> dict[str, Decimal | int]:
        """What a unit of a lot's par adds to each of the pool's figures."""
        holding = lot.asset.holding
        price = self._figure("price", lot)
        if lot.state.defaulted:
            recovery = self._figure("recovery", lot)
            return {"defaulted_par": 1, "defaulted_value": price, "pending_recoveries": recovery}
        weights: dict[str, Decimal | int] = {"par": 1, "market_value": price}
        if needs_ratings and precedence.is_rated_ccc(self.assumptions, holding):
            weights |= {"ccc_par": 1, "ccc_value": price}
        if cost := precedence.discount_cost(self.assumptions, holding):
            weights |= {"discount_par": 1, "discount_cost": cost.value}
        return weights

    def _figure(self, field: str, lot: Lot) -> Decimal:
        own = self._loans.fields.figure(field, lot)
        return own.value if own else ZERO
