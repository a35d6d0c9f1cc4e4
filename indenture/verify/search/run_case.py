"""Play a case date by date. Its collections are made as it goes, so that they follow what the deal does."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_DEFAULTED, POOL_MEASURES
from indenture.runtime.trace import Reading
from indenture.scenario.values import CENT, ZERO
from indenture.verify.audit.invariants import Day, follow, prepare
from indenture.verify.lint.steps import reached
from indenture.verify.search.cases import Aim, Case, Phase, Space

_ALWAYS = ("interest", "principal", "recoveries", "defaults", "par", "pending_recoveries")
_WEAK_PRICE = Decimal("0.7")


class Play:
    """Use inside `localcontext(PRECISION)`."""

    def __init__(self, space: Space, case: Case, *, own: bool) -> None:
        """`own` readies each deal's own invariants."""
        self.space, self.case = space, case
        self.setups = [space.setup(case, k) for k in range(len(space.sides))]
        self.by_date = [(phase, not k) for phase in case.phases for k in range(phase.dates)]
        self.figures = [*_ALWAYS, *self._optional()]
        self.assumptions = [
            setup.assume(side.deal, self._blank(k) if case.phases else case.supplied)
            for k, (side, setup) in enumerate(zip(space.sides, self.setups, strict=True))
        ]
        self.interpreters = [prepare(assumptions, own=own) for assumptions in self.assumptions]
        self.defaulted = ZERO
        self.played = 0

    def _optional(self) -> Iterator[str]:
        read = self.space.figures | {
            node.field.key for node in self.space.nodes if isinstance(node, n.Attribute)
        }
        yield from (figure for figure in (*POOL_MEASURES, *POOL_DEFAULTED) if figure in read)
        kinds = ("scheduled_principal", "prepayments")
        apart = (
            len({contract.collectors.get(kind) for kind in kinds}) > 1 for contract in self.space.contracts
        )
        if read.intersection(kinds) or any(apart):
            yield "prepayments"

    def _blank(self, side: int) -> dict[str, list[Any]]:
        dates = min(len(self.by_date), len(self.space.plain[self.case.base][side].periods))
        given = {key: values[:dates] for key, values in self.space.columns(self.case, side).items()}
        return {f"pool.{figure}": [ZERO] * dates for figure in self.figures} | given

    def __iter__(self) -> Iterator[tuple[Day | None, ...]]:
        """Each side's day, or None for a deal that has no more dates."""
        runs = zip_longest(*map(follow, self.interpreters))
        for position in range(max(len(assumptions.periods) for assumptions in self.assumptions)):
            if self.case.phases:
                self._collect(position)
            self.played += 1
            yield next(runs)

    def _collect(self, t: int) -> None:
        phase, starts = self.by_date[t]
        lead = next(it for it in self.interpreters if t < len(it.a.periods))
        par, pending = (lead.state.cells["pool", figure] for figure in ("par", "pending_recoveries"))
        rate = self.space.usual_yield if phase.interest is None else phase.interest
        levers = {"defaults": par * phase.defaults}
        levers["interest"] = (par - levers["defaults"]) * rate * lead.a.periods[t].months / 12

        def write(changes: dict[str, Decimal]) -> dict[str, Decimal]:
            row = self._row(phase, par, pending, **levers | changes)
            for assumptions in self.assumptions:
                assert assumptions.collections
                for figure in self.figures if t < len(assumptions.periods) else ():
                    assumptions.collections.columns[f"pool.{figure}"][t] = row[figure]  # type: ignore[index]
            return row

        if (aim := phase.aim) and starts and par >= 1 and t < len(self.assumptions[aim.side].periods):
            # Slack is close to linear in either lever, so two trial dates find the boundary.
            lever, step = self._lever(aim), max(CENT, par / 1000)
            start = min(levers[lever], par - step)
            gaps = []
            for level in (start, start + step):
                write({lever: level})
                gaps.append(self._gap(aim, t))
            if abs(gaps[1] - gaps[0]) > Decimal("1e-9"):
                levers[lever] = min(par, max(ZERO, start - gaps[0] * step / (gaps[1] - gaps[0])))
        self.defaulted = write({})["defaulted_par"]

    def _row(
        self, phase: Phase, par: Decimal, pending: Decimal, defaults: Decimal, interest: Decimal
    ) -> dict[str, Decimal]:
        par, defaults = _cents(par), _cents(defaults)
        principal = _cents((par - defaults) * phase.principal)
        pending = _cents(pending + defaults * phase.recovery)
        recoveries = _cents(pending * phase.arrival)
        left, defaulted = par - defaults - principal, (self.defaulted + defaults) * (1 - phase.arrival)
        row = {
            "interest": interest,
            "principal": principal,
            "prepayments": principal / 2,
            "recoveries": recoveries,
            "defaults": defaults,
            "par": left,
            "pending_recoveries": pending - recoveries,
            "market_value": left * phase.price * (1 - phase.weak * (1 - _WEAK_PRICE)),
            "ccc_par": left * phase.weak,
            "ccc_value": left * phase.weak * phase.price * _WEAK_PRICE,
            "discount_par": left * phase.weak / 2,
            "discount_cost": left * phase.weak / 2 * _WEAK_PRICE,
            "defaulted_par": defaulted,
            "defaulted_value": defaulted * phase.price / 2,
        }
        return {figure: _cents(amount) for figure, amount in row.items()}

    def _lever(self, aim: Aim) -> str:
        contract = self.space.contracts[aim.side]
        read = reached(contract, [contract.names[aim.test]])
        return "interest" if any(_is_interest(node) for node in read) else "defaults"

    def _gap(self, aim: Aim, t: int) -> Decimal:
        """How far the test would be from the aim, where a cure first reads it or else as the date opens."""
        interpreter = self.interpreters[aim.side]
        test, seen = interpreter.contract.names[aim.test], len(interpreter.events)
        state = interpreter._date(t, {})
        assert isinstance(test, n.Test) and state.opening
        readings = (event for event in interpreter.events[seen:] if isinstance(event, Reading))
        found = next((it for it in readings if it.test == test.name.text), None) or state.opening.coverage(
            test
        )
        del interpreter.events[seen:]
        scale = 1 if interpreter.contract.coverage(test).denominator else found.trigger
        sign = interpreter.contract.coverage(test)[3]
        return found.numerator - (found.trigger + sign * aim.offset * scale) * found.denominator


def _is_interest(node: n.Node) -> bool:
    return isinstance(node, n.Attribute) and node.field.key in (
        "interest",
        "interest_due",
        "pro_forma_interest",
    )


def _cents(amount: Decimal) -> Decimal:
    return amount.quantize(CENT)
