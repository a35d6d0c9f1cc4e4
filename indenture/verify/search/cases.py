"""What the search varies, and how one case is bound to one deal or to two."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.vocabulary import CURRENCY_SIGNS, DATE, DURATION, MONEY, RATIO, TRUTH, Unit
from indenture.scenario.assumptions import Assumptions, within
from indenture.scenario.overrides import read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ONE, ZERO, Length


def shares(text: str) -> list[Decimal]:
    """Fractions, from a list of percentages."""
    return [Decimal(word) / 100 for word in text.split()]


class Side(NamedTuple):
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
    aim: Aim | None = None


@dataclass(frozen=True)
class Case:
    """A base scenario with either settings for the pool model, or phases of supplied collections."""

    base: int = 0
    settings: tuple[tuple[str, tuple[Any, ...], int], ...] = ()
    """Each key with one value, or with two and the number of dates for which the first holds."""
    phases: tuple[Phase, ...] = ()
    supplied: Supply | None = field(default=None, compare=False)


_LEVELS: dict[Unit, list[Any]] = {
    RATIO: shares("4 0 1 2 6 8 12 20 50 100"),
    TRUTH: [False, True],
    DURATION: [Length(Decimal(months)) for months in (12, 0, 3, 60)],
}
_NEEDED = {"purchase_price": "100%", "purchase_spread": "4%", "purchase_term": "5 years"}


class Space:
    """Use inside `localcontext(PRECISION)`."""

    def __init__(
        self, sides: Sequence[Side], bases: Sequence[Sequence[Setup]], pinned: Iterable[str]
    ) -> None:
        """Each base has a setup for each side. The search leaves the `pinned` keys alone."""
        self.sides, self.pinned = sides, set(pinned)
        self.contracts = [contract_of(side.deal) for side in sides]
        self.bases = [
            [_steady(side.deal, setup) for side, setup in zip(sides, base, strict=True)] for base in bases
        ]
        self.plain = [
            [setup.assume(side.deal) for side, setup in zip(sides, base, strict=True)] for base in self.bases
        ]
        self.first = self.plain[0][0]
        self.modelled = not any(assumptions.portfolio.gaps for assumptions in self.plain[0])
        self.figures = {figure for contract in self.contracts for figure in contract.pool_figures()}
        self.nodes = [node for contract in self.contracts for node in contract.nodes]
        self.nodes += [node for block in self.contracts[0].all(n.Invariant) for node in block.walk()]

    @cached_property
    def variables(self) -> dict[str, list[Any]]:
        """Each input and index, with values to try. The first stands in where no scenario gives one."""
        found: dict[str, list[Any]] = {}
        for side, contract in zip(self.sides, self.contracts, strict=True):
            common = {own: key for key, own in side.names.items()}
            for item in (*contract.all(n.Index), *contract.all(n.Input)):
                rule, values = contract.target(item.name).rule, []
                for value in self._values(item, contract.unit(item.name)):
                    try:
                        values.append(within(value, rule, "", item.span))
                    except InputError:
                        continue
                found.setdefault(common.get(item.key, item.key), list(dict.fromkeys(values))[:60])
        return found

    def _values(self, item: n.Named, unit: Unit) -> Iterator[Any]:
        if isinstance(item, n.Index):
            yield from shares("4 0 -0.5 1 2 3 6 8 12 20")
        elif unit == MONEY:
            par = self.first.starting_par
            yield from (round_to(par * share, 1) for share in shares("0 0.001 0.01 0.1 0.5 2 10"))
        elif unit == DATE:
            periods = self.first.periods
            yield from (period.end for period in (periods[-1], *periods[:6], periods[len(periods) // 2]))
        else:
            yield from _LEVELS[unit]
        # Either side of each figure that the deal compares it with.
        for node in self.nodes if unit in (MONEY, RATIO) else ():
            if isinstance(node, n.Binary) and node.operator[0] in "<>=!":
                for term, level in ((node.left, node.right), (node.right, node.left)):
                    if isinstance(level, n.Money if unit == MONEY else n.Number) and item.name in term.walk():
                        yield from (level.value * factor for factor in shares("100 99 101"))

    @cached_property
    def milestones(self) -> list[int]:
        """How many dates come before each one that the terms single out."""
        periods = self.first.periods
        days = {node.value for node in self.nodes if isinstance(node, n.Date)}
        days |= {node.date for node in self.nodes if isinstance(node, n.Row)}
        found = {sum(period.end < day for period in periods) for day in days}
        for node in self.nodes:
            if isinstance(node, n.Binary) and n.Name(text="period") in (node.left, node.right):
                numbers = (side.value for side in (node.left, node.right) if isinstance(side, n.Number))
                found |= {int(number) - periods[0].number for number in numbers}
        return sorted(count for count in found | {4, 12, len(periods) - 1} if 1 < count < len(periods))

    @cached_property
    def usual_yield(self) -> Decimal:
        """Roughly what the pool earns, or 8% if the deal does not say."""
        a = self.first
        if a.portfolio.gaps or not a.described_par:
            return Decimal("0.08")
        total = ZERO
        for loan in a.portfolio.loans:
            index = self.level(0, loan.index.casefold(), 0) if loan.index else ZERO
            total += loan.par * (index + loan.margin - loan.servicing) * (not loan.defaulted)
        return max(ZERO, round_to(total / a.described_par, 2))

    def level(self, base: int, key: str, position: int) -> Any:
        """A variable's value where the case does not set it."""
        for side, assumptions in zip(self.sides, self.plain[base], strict=True):
            if side.key(key) in assumptions.settings and self._owns(side, key):
                timeline = assumptions.dated(side.key(key))
                return timeline[min(position, len(timeline) - 1)].value
        return self.variables[key][0]

    def _owns(self, side: Side, key: str) -> bool:
        return isinstance(contract_of(side.deal).names.get(side.key(key)), n.Input | n.Index)

    def columns(self, case: Case, position: int) -> dict[str, list[Any]]:
        """The inputs and indices that go with a case's collections, for one side."""
        side, by_date = self.sides[position], [dict(it.values) for it in case.phases for _ in range(it.dates)]
        found = {}
        for key, values in self.variables.items():
            varied = any(key in given for given in by_date) or self._missing(case.base, key)
            if varied and self._owns(side, key) and not isinstance(values[0], Length):
                found[side.key(key)] = [
                    given[key] if key in given else self.level(case.base, key, t)
                    for t, given in enumerate(by_date)
                ]
        return found

    def _missing(self, base: int, key: str) -> bool:
        pairs = zip(self.sides, self.plain[base], strict=True)
        return any(self._owns(side, key) and side.key(key) not in plain.settings for side, plain in pairs)

    def setup(self, case: Case, position: int) -> Setup:
        """One side's scenario, with the case's settings and whatever a run would otherwise lack."""
        side, contract, plain = (
            self.sides[position],
            self.contracts[position],
            self.plain[case.base][position],
        )
        scenario, lines = self.bases[case.base][position]
        if case.supplied is not None:
            return Setup(scenario, lines)
        texts: dict[str, str] = {}
        if any(isinstance(node, n.Reinvest) for node in contract.nodes):
            needed = list(_NEEDED)[: 1 if case.phases else None]
            texts |= {key: _NEEDED[key] for key in needed if not plain.has(key)}
        unpriced = any(loan.price is None for it in self.plain[case.base] for loan in it.portfolio.loans)
        priced = self.figures & {"market_value", "ccc_value"}
        if not case.phases and unpriced and priced and not plain.has("market_price"):
            texts["market_price"] = "100%"
        settings = [
            (key, (self.level(case.base, key, 0),), 0)
            for key, values in self.variables.items()
            if self._missing(case.base, key) and (not case.phases or isinstance(values[0], Length))
        ]
        for key, values, dates in (*settings, *case.settings):
            if key in self.variables and not self._owns(side, key):
                continue
            declared = contract.names.get(side.key(key)) if key in self.variables else None
            unit = contract.unit(declared.name) if declared else RATIO
            first, *later = (literal(value, unit, contract.terms.currency) for value in values)
            switch = self.first.periods[min(dates, len(self.first.periods)) - 1].cutoff
            text = f"{first} until {switch}, then {later[0]}" if later else first
            texts[declared.name.text if declared else key] = text
        return Setup(scenario, (*lines, *(f"{key} = {text}" for key, text in texts.items())))


def _steady(deal: Deal, setup: Setup) -> Setup:
    """A random scenario with its randomness taken out, so that a replay needs no seed."""
    assumptions = setup.assume(deal)
    lines = ["defaults = constant"] * (assumptions.choice("defaults") != "constant")
    for index in contract_of(deal).all(n.Index):
        lines += [f"{index.name.text}.volatility = 0%"] * bool(
            assumptions.constant(f"{index.key}.volatility")
        )
    return Setup(setup.scenario, (*setup.lines, *lines))


def round_to(amount: Decimal, digits: int) -> Decimal:
    """To some significant digits."""
    return round(amount, digits - 1 - amount.adjusted()) + 0


def literal(value: Any, unit: Unit | None, currency: str) -> str:
    """A value as a deal writes it."""
    if isinstance(value, bool | date):
        return str(value).lower()
    if isinstance(value, Length):
        return f"{value.in_months.normalize():f} months"
    if unit == MONEY:
        return f"{'-' * (value < 0)}{CURRENCY_SIGNS[currency]}{abs(value.quantize(CENT)):,}"
    return f"{(value * 100).normalize():f}%"
