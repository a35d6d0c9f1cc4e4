"""Play a case date by date. Its collections are made as it goes, so that they follow what the deal does."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.reads import nodes_read
from indenture.dsl.vocabulary import POOL_DEFAULTED, POOL_MEASURES
from indenture.runtime.trace import Reading
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ZERO
from indenture.verify.audit.invariants import Day, follow, own_conditions, prepare
from indenture.verify.search.cases import Aim, Phase, SearchCase, Space

_ALWAYS_SUPPLIED = ("interest", "principal", "recoveries", "defaults", "par", "pending_recoveries")
_KINDS_OF_PRINCIPAL = ("scheduled_principal", "prepayments")
_INTEREST_FIGURES = ("interest", "interest_due", "pro_forma_interest")
_WEAK_PRICE = Decimal("0.7")
"""The price of a CCC or discount loan, as a share of the usual one."""
_NO_RESPONSE = Decimal("1e-9")


class Play:
    """One case, running on each deal of a space. Iterate over it to run the dates.

    `own` readies each deal's own invariants.
    """

    def __init__(self, space: Space, case: SearchCase, *, own: bool) -> None:
        self.space = space
        self.case = case
        self.played = 0
        """How many dates have run."""
        self._own = own
        self._phase_by_date = [(phase, step == 0) for phase in case.phases for step in range(phase.dates)]
        """Each date's phase, and whether the date is its first."""
        self._figures = [*_ALWAYS_SUPPLIED, *self._optional_figures()]
        self._defaulted_par = ZERO
        self.setups = [space.setup(case, number) for number in range(len(space.sides))]
        self.assumptions = [
            self.setups[number].assume(side.deal, self._collections(number))
            for number, side in enumerate(space.sides)
        ]
        self.interpreters = [prepare(assumptions, own=own) for assumptions in self.assumptions]

    def _optional_figures(self) -> Iterator[str]:
        """The other figures of the pool that some deal needs."""
        read = self.space.figures | {
            node.field.key for node in self.space.nodes if isinstance(node, n.Attribute)
        }
        yield from (figure for figure in (*POOL_MEASURES, *POOL_DEFAULTED) if figure in read)
        collected_apart = any(
            len({contract.collectors.get(kind) for kind in _KINDS_OF_PRINCIPAL}) > 1
            for contract in self.space.contracts
        )
        if collected_apart or read.intersection(_KINDS_OF_PRINCIPAL):
            yield "prepayments"

    def _collections(self, side: int) -> Supply | None:
        """What one side is given. For phases the pool's figures are zeros, which `_collect` fills in."""
        space = self.space
        case = self.case
        if case.stated:
            read = set(space.figures)
            if any(isinstance(node, n.Sell) for node in space.nodes):
                read.add("defaulted_value")
            for contract in space.contracts if self._own else ():
                read.update(contract.pool_figures(own_conditions(contract)))
            return case.stated.collections(space.first.starting_par, read)
        if not case.phases:
            return case.supplied
        dates = min(case.dates, len(space.plain[case.base][side].periods))
        columns: dict[str, list[Any]] = {f"pool.{figure}": [ZERO] * dates for figure in self._figures}
        for key, values in space.columns(case, side).items():
            columns[key] = values[:dates]
        return columns

    def __iter__(self) -> Iterator[tuple[Day | None, ...]]:
        """Each side's day, or None for a deal that has no more dates."""
        runs = zip_longest(*map(follow, self.interpreters))
        for position in range(max(len(assumptions.periods) for assumptions in self.assumptions)):
            if self.case.phases:
                self._collect(position)
            self.played += 1
            yield next(runs)

    def _has_date(self, side: int, position: int) -> bool:
        return position < len(self.assumptions[side].periods)

    def _collect(self, position: int) -> None:
        """Make up one date's collections, from the pool as the first deal that is still running has it."""
        phase, phase_starts = self._phase_by_date[position]
        lead = next(side for side in range(len(self.assumptions)) if self._has_date(side, position))
        cells = self.interpreters[lead].state.cells
        par = cells["pool", "par"]
        pending = cells["pool", "pending_recoveries"]
        rate = self.space.usual_yield if phase.interest is None else phase.interest
        defaults = par * phase.defaults
        interest = (par - defaults) * rate * self.assumptions[lead].periods[position].months / 12
        levers = {"defaults": defaults, "interest": interest}

        aim = phase.aim
        if aim and phase_starts and par >= 1 and self._has_date(aim.side, position):
            # Slack is close to linear in either lever, so two trial dates find the boundary.
            lever = self._lever(aim)
            step = max(CENT, par / 1000)
            start = min(levers[lever], par - step)
            misses = []
            for level in (start, start + step):
                self._supply(position, self._row(phase, par, pending, **levers | {lever: level}))
                misses.append(self._miss(aim, position))
            response = misses[1] - misses[0]
            if abs(response) > _NO_RESPONSE:
                levers[lever] = min(par, max(ZERO, start - misses[0] * step / response))

        row = self._row(phase, par, pending, **levers)
        self._supply(position, row)
        self._defaulted_par = row["defaulted_par"]

    def _supply(self, position: int, row: dict[str, Decimal]) -> None:
        for side, assumptions in enumerate(self.assumptions):
            assert assumptions.collections
            if self._has_date(side, position):
                for figure in self._figures:
                    assumptions.collections.columns[f"pool.{figure}"][position] = row[figure]  # type: ignore[index]

    def _row(
        self, phase: Phase, par: Decimal, pending: Decimal, defaults: Decimal, interest: Decimal
    ) -> dict[str, Decimal]:
        """Every figure of the pool on one date, in whole cents, with par rolled forward."""
        par = _cents(par)
        defaults = _cents(defaults)
        principal = _cents((par - defaults) * phase.principal)
        pending = _cents(pending + defaults * phase.recovery)
        recoveries = _cents(pending * phase.arrival)
        performing = par - defaults - principal
        defaulted = (self._defaulted_par + defaults) * (1 - phase.arrival)
        row = {
            "interest": interest,
            "principal": principal,
            "prepayments": principal / 2,
            "recoveries": recoveries,
            "defaults": defaults,
            "par": performing,
            "pending_recoveries": pending - recoveries,
            "market_value": performing * phase.price * (1 - phase.weak * (1 - _WEAK_PRICE)),
            "ccc_par": performing * phase.weak,
            "ccc_value": performing * phase.weak * phase.price * _WEAK_PRICE,
            "discount_par": performing * phase.weak / 2,
            "discount_cost": performing * phase.weak / 2 * _WEAK_PRICE,
            "defaulted_par": defaulted,
            "defaulted_value": defaulted * phase.price / 2,
        }
        return {figure: _cents(amount) for figure, amount in row.items()}

    def _lever(self, aim: Aim) -> str:
        """Interest moves a test that reads any interest. Defaults move the others."""
        contract = self.space.contracts[aim.side]
        for node in nodes_read(contract, [contract.names[aim.test]], through=(n.Define, n.Test, n.Event)):
            if isinstance(node, n.Attribute) and node.field.key in _INTEREST_FIGURES:
                return "interest"
        return "defaults"

    def _miss(self, aim: Aim, position: int) -> Decimal:
        """How far the test would be from the aim, where a cure first reads it or else as the date opens."""
        interpreter = self.interpreters[aim.side]
        contract = self.space.contracts[aim.side]
        test = contract.names[aim.test]
        assert isinstance(test, n.Test)
        # Run the date as a trial, and take its events back out of the trace.
        recorded = len(interpreter.events)
        state = interpreter._date(position, {})
        trial_events = interpreter.events[recorded:]
        del interpreter.events[recorded:]
        assert state.opening
        by_cures = (
            event for event in trial_events if isinstance(event, Reading) and event.test == test.name.text
        )
        reading = next(by_cures, None) or state.opening.test_figures(test)
        terms = contract.coverage(test)
        scale = 1 if terms.denominator else reading.trigger
        return reading.numerator - (reading.trigger + terms.sign * aim.offset * scale) * reading.denominator


def _cents(amount: Decimal) -> Decimal:
    return amount.quantize(CENT)
