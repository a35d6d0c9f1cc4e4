"""One scenario bound to one deal: its settings, and the pool that the run starts with."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from math import ceil
from typing import Self

from indenture.dsl import nodes as n
from indenture.dsl.collateral_settings import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS, PROJECTION_SETTINGS
from indenture.dsl.diagnostics import error, listing
from indenture.dsl.settings import single, word
from indenture.dsl.state_settings import DEFAULT_CURVES, PURCHASED
from indenture.files.loan import Loan, with_fields
from indenture.files.transition_matrix import TransitionMatrix, read_matrix
from indenture.scenario.holdings import FromSetting, Holding
from indenture.scenario.loan_list import LoanList
from indenture.scenario.portfolio import Portfolio
from indenture.scenario.scenario_values import ScenarioValues
from indenture.scenario.schedule import periods
from indenture.scenario.values import ONE, ZERO

__all__ = ["DEFAULT_SPEEDS", "PREPAYMENT_SPEEDS", "Assumptions"]

LARGE_POOL = 50_000
"""Rows of collateral times payment dates, above which a pool is projected as arrays."""


class Assumptions(ScenarioValues):
    """All that a run is given. `review` it before the run."""

    @property
    def uses_copula(self) -> bool:
        """Whether defaults are drawn through a factor: by a copula, or by migration."""
        return not self.collections and self.choice("defaults") != "constant"

    @property
    def migrates(self) -> bool:
        return not self.collections and self.choice("defaults") == "migration"

    @cached_property
    def transition_matrix(self) -> TransitionMatrix:
        """It is kept once it is read, and so goes with a job to another machine."""
        key = "migration.matrix"
        if not self.has(key):
            raise error(
                f"`defaults = migration` needs `{key}`", self.place("defaults"), f'add `{key} = "FILE"`'
            )
        name = single(self.settings[key])
        if not isinstance(name, n.Text):
            raise error(f"`{key}` must be the name of a file, in double quotes", name.span)
        file = self.contract.folder / name.value
        if "\0" in name.value or not file.exists():
            raise error(f"cannot find the file `{file}`", name.span)
        return read_matrix(file)

    @property
    def default_curve(self) -> str | None:
        """Which of `DEFAULT_CURVES` the scenario gives."""
        return next(filter(self.has, DEFAULT_CURVES), None)

    @property
    def random(self) -> bool:
        """Whether paths differ from one another."""
        return bool(self.volatile_indices) | self.uses_copula

    @property
    def volatile_indices(self) -> list[str]:
        """The keys of the indices that stray from their curves at random."""
        modelled = (index.key for index in self.contract.all(n.Index) if not self.supplies(index.key))
        return [key for key in modelled if self.constant(f"{key}.volatility")]

    @cached_property
    def buys(self) -> bool:
        """Whether the deal has a clause that reinvests."""
        return any(isinstance(node, n.Reinvest) for node in self.contract.nodes)

    def speed(self, keys: Iterable[str]) -> str | None:
        """Which of `DEFAULT_SPEEDS`, or of `PREPAYMENT_SPEEDS`, the scenario gives."""
        return next(filter(self.has, keys), None)

    @property
    def projects_as_arrays(self) -> bool:
        """Whether the deal's own loans are merged where they behave alike, and projected in floats."""
        if self.migrates:
            return False
        key = "projection.model"
        self.usage.read_key(key)
        model = word(self.settings[key], PROJECTION_SETTINGS[key]) if self.has(key) else "automatic"
        if model == "automatic":
            return len(self.portfolio.loans) * len(periods(self.contract.terms)) > LARGE_POOL
        return model == "arrays"

    def table_of(self, amortisation: str) -> n.Table | None:
        """The table of balances that a loan's `amortisation` names, unless it is a built-in word."""
        key = amortisation.casefold()
        declared = self.contract.names.get(key)
        return declared if isinstance(declared, n.Table) and key not in ("bullet", "level_pay") else None

    def pays_monthly(self, amortisation: str) -> bool:
        """Whether such a loan repays by monthly instalments, and so not by a balloon or a table."""
        return amortisation.casefold() != "bullet" and not self.table_of(amortisation)

    # The loans held at the start

    @cached_property
    def portfolio(self) -> Portfolio:
        """The loans as the deal describes them, at closing."""
        return self.collateral.portfolio(self.checked)

    @property
    def described_par(self) -> Decimal:
        return self.portfolio.loan_list.performing_par

    @property
    def described_holdings(self) -> list[Holding]:
        return self.portfolio.loan_list.holdings

    @property
    def unscaled_holdings(self) -> list[Holding]:
        """The deal's own loans at the start, before they are scaled to any stated `pool.par`."""
        return self._unscaled_loans.holdings

    @cached_property
    def _unscaled_loans(self) -> LoanList:
        described = self.portfolio.loan_list
        holdings = described.holdings
        if self.has("pool.loan_par"):
            stated = tuple(self.entries("pool.loan_par"))
            if len(stated) != len(holdings):
                message = f"`pool.loan_par` has {len(stated)} entries, but the pool has {len(holdings)} rows"
                raise error(message, self.place("pool.loan_par"), "remove it to scale all the rows alike")
            return described.memo.get(
                ("par", stated), lambda: LoanList(list(map(_with_par, holdings, stated)))
            )
        if not (self.mid_life and self.has("pool.par")):
            return described
        start = self.periods[0].start
        return described.memo.get(("unmatured", start), lambda: _without_matured(described, start))

    @cached_property
    def earlier_purchases(self) -> list[Holding]:
        """What the scenario says was bought before the start, and is still held."""
        columns = [self.entries(key) for key in PURCHASED]
        if not any(columns[0]) and not self._states_default_of_purchase():
            return []
        if len({len(column) for column in columns}) > 1:
            message = f"{listing(PURCHASED, 'and')} must each have one entry for each purchase"
            raise error(message, self.place(PURCHASED[0]))
        return [
            Holding(self._purchased_loan(par, spread, price, maturity), purchased=True)
            for par, spread, price, maturity in zip(*columns, strict=True)
        ]

    def _states_default_of_purchase(self) -> bool:
        """A purchase with no performing par is still held while it awaits a recovery."""
        if not (self.is_list("pool.purchased_par") and any(self.entries("pool.default_par"))):
            return False
        return any(row > len(self.portfolio.loans) for row in self.entries("pool.default_row"))

    @cached_property
    def unscaled_par(self) -> Decimal:
        return self._unscaled_loans.performing_par

    @cached_property
    def purchased_par(self) -> Decimal:
        return _performing_par(held.loan for held in self.earlier_purchases)

    @cached_property
    def starting_par(self) -> Decimal:
        """Performing par as the run starts, earlier purchases included."""
        return Decimal(self.constant("pool.par", self.unscaled_par + self.purchased_par))

    @cached_property
    def par_scale(self) -> Decimal:
        """What the par of each of the deal's own performing loans is multiplied by."""
        if not self.unscaled_par:
            return ONE
        return (self.starting_par - self.purchased_par) / self.unscaled_par

    @cached_property
    def own_loans(self) -> LoanList:
        """The deal's own loans at the start, in its order. A loan's `age` is as at `clock.start`."""
        before_clock = periods(self.contract.terms)[: self.clock_position]
        months_gone = round(sum(period.months for period in before_clock))
        unscaled = self._unscaled_loans
        scale = self.par_scale
        if scale == 1 and not months_gone:
            return unscaled
        key = ("scaled", scale, months_gone)
        return unscaled.memo.get(key, lambda: _scaled_and_aged(unscaled, scale, months_gone))

    @cached_property
    def holdings(self) -> list[Holding]:
        """The loans at the start: the deal's own, and then earlier purchases."""
        own = self.own_loans.holdings
        return [*own, *self.earlier_purchases] if self.earlier_purchases else own

    @cached_property
    def loans(self) -> list[Loan]:
        return [held.loan for held in self.holdings] if self.earlier_purchases else self.own_loans.loans

    @property
    def sample_loans(self) -> list[Loan]:
        """Enough of `loans` to tell which words any has, and which figures any has or lacks."""
        return [held.loan for held in (*self.own_loans.samples, *self.earlier_purchases)]

    @property
    def loss_curve_par(self) -> Decimal:
        """What `cumulative_loss` or `defaults.cumulative` is a share of."""
        return Decimal(self.constant("clock.par", self.starting_par))

    # Purchases

    @property
    def pool_index(self) -> str | None:
        """The index that most of the pool's floating par is on. Purchases are on it too."""
        return self.portfolio.loan_list.main_index

    def purchase(self, position: int, par: Decimal, price: Decimal | None = None) -> Holding:
        """The loan that `reinvest` buys on the date at this position, at the scenario's price or another."""
        spread = self.dated("purchase_spread")[position].value
        if price is None:
            price = self.dated("purchase_price")[position].value
        loan = self._purchased_loan(par, spread, price, self._purchase_maturity(position))
        origins = {
            "margin": FromSetting("purchase_spread", position),
            "price": FromSetting("purchase_price", position),
            "purchase_price": FromSetting("purchase_price", position),
        }
        return Holding(loan, origins, purchased=True, bought_on=position)

    def _purchased_loan(self, par: Decimal, spread: Decimal, price: Decimal, maturity: date) -> Loan:
        return Loan(
            obligor="",
            par=par,
            maturity=maturity,
            margin=spread,
            index=self.pool_index,
            price=price,
            purchase_price=price,
            count=None,
            span=self.place("purchase_price"),
        )

    def _purchase_maturity(self, position: int) -> date:
        repaid_on = self.arrivals("purchase_term")[position]
        if repaid_on < len(self.periods):
            return self.periods[repaid_on].scheduled_end
        due: date = self.constant("purchase_term").after(self.periods[position].scheduled_end)
        return max(due, self.periods[-1].cutoff + timedelta(days=1))

    # Defaults from before the start

    @cached_property
    def first_recovery(self) -> int:
        """The position of the date on which loans that are in default at the start are recovered."""
        lag = self.months("recovery_lag")
        elapsed = ZERO
        for position, period in enumerate(self.periods):
            elapsed += period.months
            if elapsed >= lag:
                return position
        return len(self.periods)

    @property
    def defaulted_holdings(self) -> list[Holding]:
        """The loans that a tape marks as in default. Stated recoveries take their place."""
        if self.has("pool.pending_recoveries"):
            return []
        return self.own_loans.defaulted

    def awaited_shares(self, key: str) -> list[Decimal]:
        """For one of `AWAITED`, the share of the written value that falls on each date from the first.

        A list has an entry for each date. In mid-life a total comes from defaults on each of the last
        few dates, so it arrives in equal parts over `recovery_lag`. At closing it arrives at the end of it.
        """
        if not self.has(key):
            return []
        if self.is_list(key):
            return [ONE] * len(self.entries(key))
        if not self.mid_life:
            return [*[ZERO] * self.first_recovery, ONE]
        dates = self.first_recovery + 1
        if self.first_recovery == len(self.periods):
            dates = max(dates, ceil(self.months("recovery_lag") / self.contract.terms.months))
        return [ONE / dates] * dates

    # Random paths

    @property
    def stated_path(self) -> tuple[int, int] | None:
        """The seed and the number of the random path that the starting state came from."""
        if not self.has("draws.seed"):
            return None
        with self.usage.paused():
            return int(self.constant("draws.seed")), int(self.constant("draws.path", 0))

    def continues(self, seed: int | None, path: int) -> bool:
        """Whether the starting state came from this very path. No seed stands for the expected path."""
        if seed is None:
            return self.has("draws.start") and not self.stated_path
        return self.stated_path == (seed, path)

    def since_first_draw(self) -> Self:
        """The same scenario from `draws.start`, on the deal's own loans. It shares this run's `usage`."""
        self.usage.read_key("draws.seed")
        self.usage.read_key("draws.path")
        first = self.period_after("draws.start", periods(self.contract.terms)[self.clock_position].start)
        if not self.clock_position <= first < self.periods[0].number:
            raise error("`draws.start` must be from `clock.start` to `start`", self.place("draws.start"))
        earlier = copy(self)
        for name in _OF_THE_START:
            vars(earlier).pop(name, None)
        earlier.periods = periods(self.contract.terms)[first : self.periods[-1].number]
        earlier.settings = {
            key: value for key, value in self.settings.items() if not self.targets[key].stated
        }
        if self.has("pool.first_state"):
            self.usage.read_key("pool.first_state")
            earlier.settings["pool.loan_state"] = self.settings["pool.first_state"]
        earlier._timelines = {}
        return earlier


_OF_THE_START = (
    "_unscaled_loans",
    "own_loans",
    "earlier_purchases",
    "unscaled_par",
    "purchased_par",
    "starting_par",
    "par_scale",
    "holdings",
    "loans",
    "first_recovery",
)
"""The cached properties that depend on where a run starts."""


def _performing_par(loans: Iterable[Loan]) -> Decimal:
    return sum((loan.par for loan in loans if not loan.defaulted), ZERO)


def _without_matured(loans: LoanList, start: date) -> LoanList:
    """A loan that has matured was repaid, so it holds none of a par that is stated later."""
    holdings = [held if held.loan.maturity > start else _with_par(held, ZERO) for held in loans.holdings]
    unmatured = LoanList(holdings)
    return unmatured if unmatured.performing_par else loans


def _scaled_and_aged(loans: LoanList, scale: Decimal, months: int) -> LoanList:
    holdings = []
    for held in loans.holdings:
        par = held.loan.par if held.loan.defaulted else held.loan.par * scale
        loan = with_fields(held.loan, {"par": par, "age": held.loan.age + months})
        holdings.append(Holding(loan, held.origins, held.stops_at_maturity))
    return LoanList(holdings)


def _with_par(held: Holding, par: Decimal) -> Holding:
    """A performing loan with a stated par, which no longer moves with the deal's."""
    if held.loan.defaulted:
        return held
    origins = {field: origin for field, origin in held.origins.items() if field != "par"}
    return replace(held, loan=with_fields(held.loan, {"par": par}), origins=origins)
