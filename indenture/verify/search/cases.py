"""What the search varies, and how one case is bound to one deal or to two."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Self

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError
from indenture.dsl.literals import literal
from indenture.dsl.reads import names_read
from indenture.dsl.vocabulary import DATE, DURATION, MONEY, RATIO, TRUTH, Unit
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.bounds import within
from indenture.scenario.overrides import read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ONE, ZERO, Length
from indenture.verify.search.stated_date import StatedDate

__all__ = [
    "Aim",
    "DrawnSetting",
    "Phase",
    "SearchCase",
    "Setup",
    "Side",
    "Space",
    "literal",
    "round_to",
    "shares",
]


def shares(text: str) -> list[Decimal]:
    """Fractions, from a list of percentages."""
    return [Decimal(word) / 100 for word in text.split()]


def round_to(amount: Decimal, digits: int) -> Decimal:
    """Round to some significant digits."""
    return round(amount, digits - 1 - amount.adjusted()) + 0


class Side(NamedTuple):
    """One of the deals that a search runs: `verify` has one, and `diff` two."""

    deal: Deal
    names: Mapping[str, str] = {}
    """This deal's own key for each name that the first deal spells another way."""

    def key(self, key: str) -> str:
        return self.names.get(key, key)


class Setup(NamedTuple):
    """A scenario, or None for none at all, and lines that override it."""

    scenario: n.Scenario | None
    lines: tuple[str, ...] = ()

    def assume(self, deal: Deal, collections: Supply | None = None) -> Assumptions:
        overrides = read_overrides(contract_of(deal), self.lines)
        return Assumptions(collateral_of(deal), self.scenario, overrides, collections)


class Aim(NamedTuple):
    """Bring a test this far above its trigger, as a share of its denominator."""

    side: int
    test: str
    offset: Decimal


@dataclass(frozen=True)
class Phase:
    """Some dates on which the pool behaves one way. Shares are of its par, for each date."""

    dates: int = 1
    defaults: Decimal = ZERO
    principal: Decimal = ZERO
    interest: Decimal | None = None
    """A yearly rate. None is the pool's usual one."""
    recovery: Decimal = ZERO
    arrival: Decimal = ONE
    """The share of pending recoveries that comes in."""
    price: Decimal = ONE
    weak: Decimal = ZERO
    """The share that is rated CCC. Half as much was bought at a discount."""
    values: tuple[tuple[str, Any], ...] = ()
    """Inputs and indices, each with its value."""
    aim: Aim | None = None


class DrawnSetting(NamedTuple):
    """A line of a scenario, with one value or with two in turn."""

    key: str
    values: tuple[Any, ...]
    first_dates: int = 0
    """For how many dates the first of two values holds."""


@dataclass(frozen=True)
class SearchCase:
    """One thing to run a deal on. With none of its other fields, it is a base scenario as written."""

    base: int = 0
    """A position in `Space.bases`."""
    settings: tuple[DrawnSetting, ...] = ()
    """Changes to the scenario, for a run of the pool model."""
    phases: tuple[Phase, ...] = ()
    """How to make up collections, in place of the pool model."""
    supplied: Supply | None = field(default=None, compare=False)
    """Collections that the user gave."""
    stated: StatedDate | None = None
    """One date from stated balances, which the solver suggested."""

    @property
    def is_drawn(self) -> bool:
        """Whether any of it was made up, and not written by the user."""
        return bool(self.phases or self.settings or self.stated)

    @property
    def dates(self) -> int:
        """How many dates it has collections for, or 0 if it leaves that to the deal or the user."""
        return 1 if self.stated else sum(phase.dates for phase in self.phases)


_INDEX_LEVELS = shares("4 0 -0.5 1 2 3 6 8 12 20")
_SHARES_OF_PAR = shares("0 0.001 0.01 0.1 0.5 2 10")
_INPUT_LEVELS: dict[Unit, list[Any]] = {
    RATIO: shares("4 0 1 2 6 8 12 20 50 100"),
    TRUTH: [False, True],
    DURATION: [Length(Decimal(months)) for months in (12, 0, 3, 60)],
}
_MOST_LEVELS = 60
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_DEFAULT_YIELD = Decimal("0.08")


class Space:
    """The deals that cases run on, and the values that a case can give them.

    Args:
        sides: The deal or deals.
        bases: The scenarios that cases start from. Each has a setup for each side.
        pinned: The keys of settings that the search leaves alone.
    """

    def __init__(
        self, sides: Sequence[Side], bases: Sequence[Sequence[Setup]], pinned: Iterable[str]
    ) -> None:
        self.sides = sides
        self.pinned = set(pinned)
        self.contracts = [contract_of(side.deal) for side in sides]
        self.bases = [
            [_without_randomness(side.deal, setup) for side, setup in zip(sides, base, strict=True)]
            for base in bases
        ]
        self.plain = [
            [setup.assume(side.deal) for side, setup in zip(sides, base, strict=True)] for base in self.bases
        ]
        """The assumptions of each base and side, with nothing drawn."""
        self.first = self.plain[0][0]
        self.modelled = not any(assumptions.portfolio.gaps for assumptions in self.plain[0])
        """Whether every deal describes its pool well enough for the pool model."""
        self.figures = {figure for contract in self.contracts for figure in contract.pool_figures()}
        self.nodes = [node for contract in self.contracts for node in contract.nodes]
        self.nodes += [node for block in self.contracts[0].all(n.Invariant) for node in block.walk()]

    @classmethod
    def as_written(cls, deals: Sequence[Deal]) -> Self:
        """Deals with none of their scenarios, which is how the proofs take them."""
        return cls([Side(deal) for deal in deals], [[Setup(None) for _ in deals]], ())

    @cached_property
    def variables(self) -> dict[str, list[Any]]:
        """Each input and index, with values to try. The first stands in where no scenario gives one."""
        variables: dict[str, list[Any]] = {}
        for side, contract in zip(self.sides, self.contracts, strict=True):
            first_deals_key = {own: key for key, own in side.names.items()}
            for variable in (*contract.all(n.Index), *contract.all(n.Input)):
                key = first_deals_key.get(variable.key, variable.key)
                variables.setdefault(key, self._allowed_levels(contract, variable))
        return variables

    def _allowed_levels(self, contract: Contract, variable: n.Named) -> list[Any]:
        rule = contract.target(variable.name).rule
        unit = contract.unit(variable.name)
        allowed = []
        for level in (*self._usual_levels(variable, unit), *self._compared_levels(contract, variable, unit)):
            try:
                allowed.append(within(level, rule, "", variable.span))
            except InputError:
                continue
        return list(dict.fromkeys(allowed))[:_MOST_LEVELS]

    def _usual_levels(self, variable: n.Named, unit: Unit) -> list[Any]:
        if isinstance(variable, n.Index):
            return _INDEX_LEVELS
        if unit == MONEY:
            return [round_to(self.first.starting_par * share, 1) for share in _SHARES_OF_PAR]
        if unit == DATE:
            periods = self.first.periods
            return [period.end for period in (periods[-1], *periods[:6], periods[len(periods) // 2])]
        return _INPUT_LEVELS[unit]

    def _compared_levels(self, contract: Contract, variable: n.Named, unit: Unit) -> Iterator[Decimal]:
        """Each figure that the deal compares a variable with, and one on either side of it."""
        if unit not in (MONEY, RATIO):
            return
        for node in self.nodes:
            if not (isinstance(node, n.Binary) and node.operator in _COMPARISONS):
                continue
            for term, level in ((node.left, node.right), (node.right, node.left)):
                is_figure = isinstance(level, n.Money if unit == MONEY else n.Number)
                if is_figure and variable.name in names_read(contract, [term], through=()):
                    assert isinstance(level, n.Money | n.Number)
                    yield from (level.value * factor for factor in shares("100 99 101"))

    @cached_property
    def milestones(self) -> list[int]:
        """How many dates come before each one that the terms single out."""
        periods = self.first.periods
        days = {node.value for node in self.nodes if isinstance(node, n.Date)}
        days |= {node.date for node in self.nodes if isinstance(node, n.Row)}
        counts = {sum(period.end < day for period in periods) for day in days}
        for node in self.nodes:
            if isinstance(node, n.Binary) and n.Name(text="period") in (node.left, node.right):
                numbers = (side.value for side in (node.left, node.right) if isinstance(side, n.Number))
                counts |= {int(number) - periods[0].number for number in numbers}
        counts |= {4, 12, len(periods) - 1}
        return sorted(count for count in counts if 1 < count < len(periods))

    @cached_property
    def usual_yield(self) -> Decimal:
        """Roughly what the pool earns in a year, as a share of its par."""
        assumptions = self.first
        if assumptions.portfolio.gaps or not assumptions.described_par:
            return _DEFAULT_YIELD
        interest = ZERO
        for loan in assumptions.portfolio.loans:
            if not loan.defaulted:
                index = self.level(0, loan.index.casefold(), 0) if loan.index else ZERO
                interest += loan.par * (index + loan.margin - loan.servicing)
        return max(ZERO, round_to(interest / assumptions.described_par, 2))

    def level(self, base: int, key: str, position: int) -> Any:
        """A variable's value on one date, where the case does not set it."""
        for side, assumptions in zip(self.sides, self.plain[base], strict=True):
            if side.key(key) in assumptions.settings and _declares(side, key):
                timeline = assumptions.dated(side.key(key))
                return timeline[min(position, len(timeline) - 1)].value
        return self.variables[key][0]

    def _is_unset(self, base: int, key: str) -> bool:
        """Whether some deal declares a variable to which the base gives no value."""
        return any(
            _declares(side, key) and side.key(key) not in assumptions.settings
            for side, assumptions in zip(self.sides, self.plain[base], strict=True)
        )

    def _fits_a_column(self, key: str) -> bool:
        return not isinstance(self.variables[key][0], Length)

    def columns(self, case: SearchCase, side_number: int) -> dict[str, list[Any]]:
        """The inputs and indices that go with a case's collections, for one side."""
        side = self.sides[side_number]
        by_date = [dict(phase.values) for phase in case.phases for _ in range(phase.dates)]
        columns = {}
        for key in self.variables:
            needed = any(key in drawn for drawn in by_date) or self._is_unset(case.base, key)
            if needed and _declares(side, key) and self._fits_a_column(key):
                columns[side.key(key)] = [
                    drawn[key] if key in drawn else self.level(case.base, key, position)
                    for position, drawn in enumerate(by_date)
                ]
        return columns

    def setup(self, case: SearchCase, side_number: int) -> Setup:
        """One side's scenario, with the case's settings and whatever a run would otherwise lack."""
        scenario, lines = self.bases[case.base][side_number]
        if case.supplied is not None:
            return Setup(scenario, lines)
        if case.stated:
            start = self.first.periods[case.stated.position].start
            stated = case.stated.scenario_lines(self.contracts[side_number], side_number, start)
            return Setup(scenario, (*lines, *stated))
        texts = self._stand_in_prices(case, side_number)
        for setting in (*self._stand_in_variables(case), *case.settings):
            if setting.key not in self.variables or _declares(self.sides[side_number], setting.key):
                name, text = self._written(setting, side_number)
                texts[name] = text
        return Setup(scenario, (*lines, *(f"{name} = {text}" for name, text in texts.items())))

    def _stand_in_prices(self, case: SearchCase, side_number: int) -> dict[str, str]:
        """Terms for purchases and a market price, where a run needs them and the base gives none."""
        needed = {}
        if any(isinstance(node, n.Reinvest) for node in self.contracts[side_number].nodes):
            needed["purchase_price"] = "100%"
            if not case.phases:
                needed["purchase_spread"] = "4%"
                needed["purchase_term"] = "5 years"
        if not case.phases and self.figures & {"market_value", "ccc_value"}:
            loans = (loan for assumptions in self.plain[case.base] for loan in assumptions.portfolio.loans)
            if any(loan.price is None for loan in loans):
                needed["market_price"] = "100%"
        assumptions = self.plain[case.base][side_number]
        return {key: text for key, text in needed.items() if not assumptions.has(key)}

    def _stand_in_variables(self, case: SearchCase) -> Iterator[DrawnSetting]:
        """A value for each variable that neither the base nor a column of collections gives."""
        for key in self.variables:
            in_collections = case.phases and self._fits_a_column(key)
            if self._is_unset(case.base, key) and not in_collections:
                yield DrawnSetting(key, (self.level(case.base, key, 0),))

    def _written(self, setting: DrawnSetting, side_number: int) -> tuple[str, str]:
        """A setting's name and value, in one deal's words."""
        contract = self.contracts[side_number]
        name, unit = setting.key, RATIO
        if setting.key in self.variables:
            declared = contract.names[self.sides[side_number].key(setting.key)]
            name, unit = declared.name.text, contract.unit(declared.name)
        values = [value.quantize(CENT) if unit == MONEY else value for value in setting.values]
        first, *later = (literal(value, unit, contract.terms.currency) for value in values)
        if not later:
            return name, first
        periods = self.first.periods
        switch = periods[min(setting.first_dates, len(periods)) - 1].cutoff
        return name, f"{first} until {switch}, then {later[0]}"


def _declares(side: Side, key: str) -> bool:
    return isinstance(contract_of(side.deal).names.get(side.key(key)), n.Input | n.Index)


def _without_randomness(deal: Deal, setup: Setup) -> Setup:
    """Make defaults constant and indices certain, so that a replay needs no seed."""
    assumptions = setup.assume(deal)
    lines = list(setup.lines)
    if assumptions.choice("defaults") != "constant":
        lines.append("defaults = constant")
    for index in contract_of(deal).all(n.Index):
        if assumptions.constant(f"{index.key}.volatility"):
            lines.append(f"{index.name.text}.volatility = 0%")
    return Setup(setup.scenario, tuple(lines))
