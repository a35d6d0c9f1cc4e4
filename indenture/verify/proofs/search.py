"""Look for a counterexample that a user could state, have the interpreter confirm it, and make it small."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, ROUND_HALF_UP, ROUND_UP, Context, Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from indenture.compiler.ir import Port
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.vocabulary import INDEX_LEVEL, MONEY
from indenture.scenario.values import HALF_CENT
from indenture.verify.proofs import sampling
from indenture.verify.proofs.dates import PRICE, Date
from indenture.verify.proofs.questions import Question
from indenture.verify.proofs.replay import DEFAULTS, PAR, ROLL, Case, Replay, unit
from indenture.verify.proofs.terms import Term, cone

_TRIES = 4
"""Sampled failures to offer to the interpreter."""


class Counterexample(NamedTuple):
    case: Case
    fault: str
    reachable: bool
    """Whether it starts from closing, with collections that the pool could pay."""


class Search:
    """`judge` runs a case on the interpreter and says what went wrong, if anything did."""

    def __init__(
        self,
        dates: Sequence[Date],
        goal: Term,
        judge: Callable[[Case], str | None],
        assumed: Mapping[Term, Term] | None = None,
    ) -> None:
        self.dates, self.date, self.goal, self.judge = dates, dates[0], goal, judge
        self.algebra, self.solver = self.date.algebra, self.date.solver
        self.closing = {
            date.input(port): term
            for date in dates
            for port, term in date.closing.items()
            if port not in date.empty
        }
        self.places = {term: (date, port) for date in dates for port, term in list(date.variables.items())}
        self.fixed = {
            term: fixed
            for term, (date, port) in list(self.places.items())
            if (fixed := _unstatable(date, port))
        } | dict(assumed or {})
        self.places |= {date.input(PRICE): (date, PRICE) for date in dates}
        self.unconfirmed = False
        """Whether the program seemed to fail where the interpreter did not."""
        self._random = np.random.default_rng([round(self.solver.patience), self.solver.quick])

    def _pinned(self, from_closing: bool) -> dict[Term, Term]:
        return (self.closing | {self.date.position: self.algebra.zero} if from_closing else {}) | self.fixed

    def points(self, variables: Container[Term]) -> dict[Term, sampling.Floats]:
        """Random values of some variables."""
        lanes = sampling.LANES
        free = {term: place for term, place in self.places.items() if term in variables}
        par = float(self.date.a.starting_par)
        scale = max(par, sum(float(self.date.a.size(note)) for note in self.date.contract.all(n.Note)), 1.0)
        values: dict[Term, sampling.Floats] = {}
        for term, (date, port) in free.items():
            if port.kind != "state":
                usual = np.full(lanes, {PRICE: 1.0, Port("feed", "pool:par"): par}.get(port, 0.0))
                values[term] = sampling.draw(self._random, term, unit(date, port), usual, scale)
        usuals = {term: np.zeros(lanes) for term in self.places if term not in self.closing} | values
        sampling.evaluate([self.closing[term] for term in free if term in self.closing], usuals, {})
        for term, (date, port) in free.items():
            if port.kind == "state":
                values[term] = sampling.draw(
                    self._random, term, unit(date, port), usuals[self.closing[term]], scale
                )
        if self.date.position in variables:
            last = len(self.date.a.periods) - 1
            values[self.date.position] = np.clip(
                np.round(self._random.uniform(-0.1, 1.1, lanes) * last), 0, last
            )
        return values

    def sample(self, *, from_closing: bool) -> Counterexample | None:
        pinned = self._pinned(from_closing)
        values = self.points({*cone([self.goal, *pinned.values()])} - pinned.keys())
        drawn = list(values)
        sampling.evaluate([self.goal], values, pinned)
        failing = np.flatnonzero(values[self.goal] == 0)
        points = (
            {term: Decimal(f"{values[term][lane]:.15g}") for term in drawn}
            for lane in failing[:: max(1, len(failing) // _TRIES)][:_TRIES]
        )
        return self._confirmed(points)

    def solve(self, *, from_closing: bool) -> Counterexample | None:
        x, pinned = self.algebra, self._pinned(from_closing)
        needed, given = {*cone([self.goal, *pinned.values()])} - pinned.keys(), []
        for term, (date, port) in self.places.items():
            if term in needed and not term.truth:
                index = isinstance(date.contract.names.get(str(port.name)), n.Index)
                most = (index and INDEX_LEVEL.high) or limits.MAGNITUDE // 10
                given += [x.at_most(x.number(-most), term), x.at_most(term, x.number(most))]
        if from_closing:
            # The closing par is repaid, defaults or is still there.
            parts = {port: term for term, (_, port) in self.places.items() if term in needed and port in ROLL}
            relate = x.equal if parts.keys() >= {PAR, DEFAULTS} else x.at_most
            given.append(relate(x.total(parts.values()), x.number(Fraction(self.date.a.starting_par))))
        for point in Question(self.goal, given, pinned).failures(self.solver):
            free = {term: value for term, value in point.items() if term not in pinned}
            if found := self._confirmed(self._tidied(free)):
                return found
        return None

    def _tidied(self, point: Mapping[Term, Decimal]) -> Iterator[dict[Term, Decimal]]:
        """Z3 stops on a boundary, at a fraction that may have no decimal. One side of it will do."""
        for places in (0, 2, 6, 24):
            for mode in (ROUND_UP, ROUND_HALF_UP, ROUND_DOWN):
                tidy = dict(point)
                for term in point.keys() & self.places.keys():
                    extra = 0 if unit(*self.places[term]) == MONEY else 4
                    tidy[term] = point[term].quantize(Decimal(10) ** -(places + extra), mode)
                yield tidy

    def _confirmed(self, points: Iterable[Mapping[Term, Decimal]]) -> Counterexample | None:
        tried: list[Case] = []
        best = None
        for point in points:
            state = {term: value for term, value in point.items() if term in self.closing}
            feeds = {term: point[term] for term in point if term in self.places and term not in state}
            case = Case(int(point.get(self.date.position, 0)), state, feeds)
            rolled = {term: value for term, value in feeds.items() if self.places[term][1] != PAR}
            for each in (case, replace(case, feeds=rolled)):
                found = None if each in tried else self._try(each)
                if found and (found.reachable or each.position):
                    return found
                best = best or found
                tried.append(each)
        self.unconfirmed |= bool(tried) and not best
        return best

    def _try(self, case: Case, last: Counterexample | None = None) -> Counterexample | None:
        self.solver.check_time()
        try:
            fault = self.judge(case)
        except InputError:
            return None
        replay = Replay(self.date, case)
        reachable = case.from_closing and abs(replay.rolled_par - replay.row["par"]) < HALF_CENT
        # A smaller case is no use if it can no longer happen.
        kept = reachable or not (last and last.reachable)
        return Counterexample(case, fault, reachable) if fault and kept else None

    def smaller(self, found: Counterexample) -> Iterator[Counterexample]:
        """This one, then ever simpler ones: nearer to closing, with fewer figures and fewer digits."""
        yield found
        if found.case.position and (first := self._try(replace(found.case, position=0))):
            yield (found := first)
        groups = [list(found.case.feeds), list(found.case.state)]
        while groups:
            group, case = groups.pop(), found.case
            state, feeds = (
                {t: v for t, v in part.items() if t not in group} for part in (case.state, case.feeds)
            )
            if group and (fewer := self._try(Case(case.position, state, feeds), found)):
                yield (found := fewer)
            elif len(group) > 1:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
        for term, value in {**found.case.state, **found.case.feeds}.items():
            for plain in dict.fromkeys(
                [Decimal(0), *(Context(prec=digits).plus(value) for digits in (1, 2))]
            ):
                case = found.case
                state, feeds = (
                    {t: plain if t is term else v for t, v in part.items()}
                    for part in (case.state, case.feeds)
                )
                if plain == value:
                    break
                if rounder := self._try(Case(case.position, state, feeds), found):
                    yield (found := rounder)
                    break

    def text(self, found: Counterexample) -> str:
        origin = "closing" if found.reachable else "a state that may be unreachable"
        first, *others = dict.fromkeys(Replay(date, found.case).text() for date in self.dates)
        lines = [f"on {self.date.a.periods[found.case.position].end}, from {origin}: {found.fault}", first]
        return "\n".join(lines + [f"in the new deal's words:\n{other}" for other in others])


def _unstatable(date: Date, port: Port) -> Term | None:
    """The value, in a run on supplied collections, of a variable that no scenario can set."""
    x, name = date.algebra, port.name
    if isinstance(name, tuple):
        return {"held": x.one, "arrears_interest": x.zero}.get(name[1])
    if name == "purchase:market_value":
        return date.input(PRICE)
    hidden = isinstance(name, str) and name.startswith(("start:", "purchase:")) and port != PRICE
    return x.zero if hidden else None
