"""Look for a date on which a statement is false, and have the interpreter confirm it.

Random sampling and Z3 each suggest values for the variables. These become a case of the ordinary search,
which is played, shrunk and saved like any other.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, ROUND_HALF_UP, ROUND_UP, Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from indenture.compiler.ir import Port
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.vocabulary import DATE, INDEX_LEVEL, MONEY
from indenture.verify.audit.invariants import Day
from indenture.verify.proofs.dates import SymbolicDate
from indenture.verify.proofs.questions import Question
from indenture.verify.proofs.sampling import LANES, Floats, draw, evaluate
from indenture.verify.proofs.terms import Term, cone
from indenture.verify.search.cases import SearchCase, Space
from indenture.verify.search.replay import pasteable_text, replay_of
from indenture.verify.search.run_case import Play
from indenture.verify.search.stated_date import DEFAULTS, LEAVES_PAR, PAR, PRICE, StatedDate, StatedFigure

_SAMPLES_OFFERED = 4
"""How many sampled failures the interpreter is asked to confirm."""

_Point = Mapping[Term, Decimal]
"""A value for each of some variables."""


class Refutation(NamedTuple):
    """A date on which the interpreter shows a statement to be false."""

    play: Play
    days: tuple[Day, ...]
    """The date, in each deal."""
    fault: str
    reachable: bool
    """Whether it starts from closing, with collections that the pool could pay."""

    def __str__(self) -> str:
        origin = "closing" if self.reachable else "a state that may be unreachable"
        texts = [pasteable_text(replay_of(self.play, side)) for side in range(len(self.days))]
        first, *others = dict.fromkeys(texts)
        lines = [f"on {self.days[0].state.period.end}, from {origin}: {self.fault}", first]
        lines += [f"in the new deal's words:\n{other}" for other in others]
        return "\n".join(lines)


class Refuter:
    """Looks for values of the variables at which `goal` is false.

    Args:
        space: The deal or deals as written, on which cases are played.
        dates: The same deals, as terms.
        goal: The condition that should hold.
        judge: Takes the interpreter's date in each deal, and says what went wrong, if anything did.
        assumed: Variables that are not free, with the term that each one equals.
    """

    def __init__(
        self,
        space: Space,
        dates: Sequence[SymbolicDate],
        goal: Term,
        judge: Callable[[tuple[Day, ...]], str | None],
        assumed: Mapping[Term, Term] | None = None,
    ) -> None:
        self.space = space
        self.dates = dates
        self.date = dates[0]
        self.goal = goal
        self.judge = judge
        self.algebra = self.date.algebra
        self.solver = self.date.solver
        self.closing = {
            date.input(port): term
            for date in dates
            for port, term in date.closing.items()
            if port not in date.empty
        }
        """The value at closing of each variable of the state."""
        self.places = {term: (date, port) for date in dates for port, term in list(date.variables.items())}
        """A deal that reads each variable, and the port by which it does."""
        self.fixed: dict[Term, Term] = {}
        for term, (date, port) in list(self.places.items()):
            if value := _unstatable(date, port):
                self.fixed[term] = value
        self.fixed |= assumed or {}
        self.places |= {date.input(PRICE): (date, PRICE) for date in dates}
        self.unconfirmed = False
        """Whether the program seemed to fail where the interpreter did not."""
        self._random = np.random.default_rng([round(self.solver.patience), self.solver.quick])

    def _pinned(self, from_closing: bool) -> dict[Term, Term]:
        if not from_closing:
            return dict(self.fixed)
        return self.closing | {self.date.position: self.algebra.zero} | self.fixed

    def _free_variables(self, pinned: Mapping[Term, Term]) -> set[Term]:
        return {*cone([self.goal, *pinned.values()])} - pinned.keys()

    def points(self, variables: Container[Term]) -> dict[Term, Floats]:
        """Random values of some variables. Each balance is drawn around its value at closing."""
        assumptions = self.date.assumptions
        free = {term: place for term, place in self.places.items() if term in variables}
        par = float(assumptions.starting_par)
        notes = sum(float(assumptions.size(note)) for note in self.date.contract.all(n.Note))
        scale = max(par, notes, 1.0)
        values: dict[Term, Floats] = {}
        for term, (date, port) in free.items():
            if port.kind != "state":
                usual = np.full(LANES, {PRICE: 1.0, PAR: par}.get(port, 0.0))
                values[term] = draw(self._random, term, date.unit(port), usual, scale)
        at_closing = {term: np.zeros(LANES) for term in self.places if term not in self.closing} | values
        evaluate([self.closing[term] for term in free if term in self.closing], at_closing, {})
        for term, (date, port) in free.items():
            if port.kind == "state":
                usual = at_closing[self.closing[term]]
                values[term] = draw(self._random, term, date.unit(port), usual, scale)
        if self.date.position in variables:
            # Overshoot both ends, so that the first and last dates come up often.
            last = len(assumptions.periods) - 1
            positions = np.round(self._random.uniform(-0.1, 1.1, LANES) * last)
            values[self.date.position] = np.clip(positions, 0, last)
        return values

    def sample(self, *, from_closing: bool) -> Refutation | None:
        """Try the goal at one batch of random points."""
        pinned = self._pinned(from_closing)
        values = self.points(self._free_variables(pinned))
        drawn = list(values)
        evaluate([self.goal], values, pinned)
        failing = np.flatnonzero(values[self.goal] == 0)
        stride = max(1, len(failing) // _SAMPLES_OFFERED)
        lanes = failing[::stride][:_SAMPLES_OFFERED]
        return self._confirmed(
            {term: Decimal(f"{values[term][lane]:.15g}") for term in drawn} for lane in lanes
        )

    def solve(self, *, from_closing: bool) -> Refutation | None:
        """Ask Z3 for a point, within the sizes that a scenario can state."""
        algebra = self.algebra
        pinned = self._pinned(from_closing)
        free = self._free_variables(pinned)
        given = []
        for term, (date, port) in self.places.items():
            if term in free and not term.truth:
                is_index = isinstance(date.contract.names.get(str(port.name)), n.Index)
                most = (is_index and INDEX_LEVEL.high) or limits.MAGNITUDE // 10
                given.append(algebra.at_most(algebra.number(-most), term))
                given.append(algebra.at_most(term, algebra.number(most)))
        if from_closing:
            # The closing par is repaid, defaults or is still there.
            ports = (PAR, *LEAVES_PAR)
            parts = {port: term for term, (_, port) in self.places.items() if term in free and port in ports}
            relate = algebra.equal if parts.keys() >= {PAR, DEFAULTS} else algebra.at_most
            starting_par = algebra.number(Fraction(self.date.assumptions.starting_par))
            given.append(relate(algebra.total(parts.values()), starting_par))
        for point in Question(self.goal, given, pinned).failures(self.solver):
            unpinned = {term: value for term, value in point.items() if term not in pinned}
            if refutation := self._confirmed(self._roundings(unpinned)):
                return refutation
        return None

    def _roundings(self, point: _Point) -> Iterator[_Point]:
        """Z3 stops on a boundary, at a fraction that may have no decimal. One side of it will do."""
        for places in (0, 2, 6, 24):
            for mode in (ROUND_UP, ROUND_HALF_UP, ROUND_DOWN):
                rounded = dict(point)
                for term in point.keys() & self.places.keys():
                    date, port = self.places[term]
                    extra = 0 if date.unit(port) == MONEY else 4
                    rounded[term] = point[term].quantize(Decimal(10) ** -(places + extra), mode)
                yield rounded

    def _confirmed(self, points: Iterable[_Point]) -> Refutation | None:
        """The first point that the interpreter confirms. On the first date, a reachable one is preferred."""
        tried: set[StatedDate] = set()
        fallback = None
        for point in points:
            as_suggested = self._stated_date(point)
            without_par = tuple(figure for figure in as_suggested.figures if PAR not in figure.ports)
            for stated in (as_suggested, replace(as_suggested, figures=without_par)):
                if stated in tried:
                    continue
                tried.add(stated)
                refutation = self.play(SearchCase(stated=stated))
                if refutation and (refutation.reachable or stated.position):
                    return refutation
                fallback = fallback or refutation
        if tried and not fallback:
            self.unconfirmed = True
        return fallback

    def _stated_date(self, point: _Point) -> StatedDate:
        ports_by_deal = [{term: port for port, term in date.variables.items()} for date in self.dates]
        figures = []
        for term, value in point.items():
            if term in self.closing:
                figures.append(StatedFigure(tuple(ports.get(term) for ports in ports_by_deal), value))
            elif term in self.places:
                # Every deal is fed the same, whether or not it reads the figure.
                _, port = self.places[term]
                figures.append(StatedFigure(tuple(port for _ in self.dates), value))
        defaults_are_read = any(DEFAULTS in date.variables for date in self.dates)
        return StatedDate(int(point.get(self.date.position, 0)), tuple(figures), defaults_are_read)

    def play(self, case: SearchCase) -> Refutation | None:
        """Run a stated date on the interpreter. None if the goal holds, or no user could state the case."""
        assert case.stated
        self.solver.check_time()
        try:
            play = Play(self.space, case, own=bool(self.date.lowering.extra))
            days = tuple(day for day in next(iter(play)) if day)
            fault = self.judge(days)
        except InputError:
            return None
        if not fault:
            return None
        return Refutation(play, days, fault, case.stated.is_reachable(self.date.assumptions.starting_par))


def _unstatable(date: SymbolicDate, port: Port) -> Term | None:
    """The value, in a run on supplied collections, of a variable that no scenario can set."""
    algebra = date.algebra
    name = port.name
    if isinstance(name, tuple):
        owner, figure = name
        if isinstance(owner, n.Call) and date.contract.unit(owner) == DATE:
            # A counterexample states amounts, so it leaves a remembered date as it starts.
            return date.closing[port]
        return {"held": algebra.one, "arrears_interest": algebra.zero}.get(figure)
    if name == "purchase:market_value":
        return date.input(PRICE)
    if isinstance(name, str) and name.startswith(("start:", "purchase:")) and port != PRICE:
        return algebra.zero
    return None
