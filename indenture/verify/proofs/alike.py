"""Prove that two deals pay alike: from equal states they pay the same, and end in equal states."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import partial
from itertools import chain, starmap

import numpy as np

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.dsl.literals import literal
from indenture.dsl.vocabulary import MONEY
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import HALF_CENT, exact_arithmetic
from indenture.verify.audit.invariants import Day
from indenture.verify.proof import Proof
from indenture.verify.proofs.attempts import Attempt, in_rounds, premises, why_no_answer
from indenture.verify.proofs.counterexamples import Refuter
from indenture.verify.proofs.dates import Lowering, SymbolicDate
from indenture.verify.proofs.pairing import pair_states, state_kind
from indenture.verify.proofs.questions import NEAR, Question
from indenture.verify.proofs.sampling import LANES, evaluate
from indenture.verify.proofs.shared_context import differences, differing_values, unshared_names, valuations
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term
from indenture.verify.search.cases import Space

_NAME = "the two deals pay alike"
_PAYMENTS = {"interest_paid": "interest", "principal_paid": "principal"}
_MISSES = 20
"""Terms that agree on every sample, but are not proved equal, before the sweep stops asking."""
_CANDIDATES = 3
"""How many of the old deal's terms are tried against one of the new deal's."""


@exact_arithmetic
def prove_alike(old: Deal, new: Deal, *, time_limit: float = 10.0) -> Proof:
    """Try to prove that two deals pay alike on one date, from any common state, and end it alike.

    Args:
        old: A loaded deal.
        new: Another, whose notes and fees have the same names.
        time_limit: Seconds.
    """
    return attempt_alike(old, new, time_limit).proof


def attempt_alike(old: Deal, new: Deal, time_limit: float) -> Attempt:
    """The answer of `prove_alike`, which holds the case that refutes it if any does."""
    solver = Solver(time_limit)
    attempt = Attempt(_NAME, time_limit)
    solver.run(lambda: _compare(old, new, solver, attempt))
    # Work that was cut off may still be changing the original.
    return copy(attempt)


def _compare(old: Deal, new: Deal, solver: Solver, attempt: Attempt) -> None:
    contracts = contract_of(old), contract_of(new)
    obstacle = next(chain(differences(*contracts), unshared_names(*contracts)), None)
    constants = [] if obstacle else list(valuations(old, new))
    obstacle = obstacle or next(chain.from_iterable(starmap(differing_values, constants)), None)
    if obstacle:
        attempt.unknown(f"{obstacle}, so one date cannot speak for a whole run")
        return
    lowerings = Lowering(contract_of(old), []), Lowering(contract_of(new), [])
    pairs = pair_states(*lowerings)
    space = Space.as_written([old, new])
    for position, valuation in enumerate(constants):
        dates = _PairedDates(space, lowerings, valuation, pairs, solver)
        part = Attempt(_NAME, attempt.time_limit)
        # A counterexample is replayed with the constants as written, which is the first valuation.
        settle = partial(dates.settle, part, searching=position == 0)
        try:
            in_rounds(solver, [(part, settle)])
        finally:
            if not part.is_proved:
                attempt.answer = part.answer
        if not part.is_proved:
            return
    attempt.proved(premises(contract_of(old), params_as_written=False))


class _PairedDates:
    """The same date in both deals, under one valuation. `pairs` has the old port for each new one."""

    def __init__(
        self,
        space: Space,
        lowerings: tuple[Lowering, Lowering],
        valuation: tuple[Assumptions, Assumptions],
        pairs: dict[Port, Port],
        solver: Solver,
    ) -> None:
        self.space = space
        self.algebra = Algebra()
        self.solver = solver
        self.pairs = pairs
        old, new = lowerings
        old_assumptions, new_assumptions = valuation
        only_old = [port for port in old.states if port not in pairs.values()]
        only_new = [port for port in new.states if port not in pairs]
        # Cash or debt that only one deal can hold must stay at zero. Any other lone figure may be anything.
        old_empty = [port for port in only_old if _is_balance(old, port)]
        new_empty = [port for port in only_new if _is_balance(new, port)]
        names = pairs | {port: Port("new state", port.name) for port in only_new}
        self.old = SymbolicDate(old, old_assumptions, self.algebra, solver, empty=old_empty)
        self.new = SymbolicDate(new, new_assumptions, self.algebra, solver, empty=new_empty, names=names)
        self.old.translate()
        self.new.translate()
        self.lone_figures = {
            date.input(port): date.closing[port]
            for date, ports in ((self.old, only_old), (self.new, only_new))
            for port in ports
            if port not in date.empty
        }
        """The value at closing of each other figure that only one deal has. A counterexample keeps it."""

    def _parties(self) -> list[n.Named]:
        return [*self.old.contract.all(n.Note), *self.old.contract.all(n.Fee)]

    def _payments(self) -> list[tuple[Term, Term]]:
        cells = [(party.key, figure) for party in self._parties() for figure in _PAYMENTS]
        return [(self.old[cell], self.new[cell]) for cell in cells]

    def _states_match(self, old: Mapping[Port, Term], new: Mapping[Port, Term]) -> Iterator[Term]:
        algebra = self.algebra
        for new_port, old_port in self.pairs.items():
            yield algebra.equal(old[old_port], new[new_port])
        for date, state in ((self.old, old), (self.new, new)):
            for port in date.empty:
                yield algebra.equal(state[port], algebra.zero)

    def _goals(self) -> list[Term]:
        """That the deals pay the same, end the same and buy the same, without what is plain already."""
        goals = list(starmap(self.algebra.equal, self._payments()))
        goals += self._states_match(self.old.carried, self.new.carried)
        for note in self.old.contract.all(n.Note):
            proceeds = note.key, "issue_proceeds"
            goals.append(self.algebra.equal(self.old[proceeds], self.new[proceeds]))
        # What the pool reports later rests on what was bought.
        goals.append(self.algebra.equal(self.old["pool", "purchases"], self.new["pool", "purchases"]))
        return [goal for goal in dict.fromkeys(goals) if not goal.always_true]

    def settle(self, attempt: Attempt, *, searching: bool) -> None:
        """Make one try at the proof and, if `searching`, at a counterexample."""
        at_closing = self._states_match(self.old.closing, self.new.closing)
        if not all(Question(goal).holds(self.solver) for goal in at_closing):
            if not self.solver.gave_up:
                attempt.unknown("the opening balances differ, so one date cannot speak for a whole run")
            return
        if not self._goals():
            attempt.proved(())
            return
        refuter = Refuter(
            self.space, [self.old, self.new], self._within_a_cent(), self._judge, self.lone_figures
        )

        def try_to_prove() -> None:
            if attempt.is_unknown:
                self._sweep(refuter)
                if all(Question(goal).holds(self.solver) for goal in self._goals()):
                    attempt.proved(())

        if searching:
            attempt.conclude(refuter, try_to_prove)
            reason = why_no_answer(refuter)
        else:
            try_to_prove()
            reason = "no proof was found for the constants that a scenario sets"
        if not self.solver.gave_up:
            attempt.unknown(reason)

    def _within_a_cent(self) -> Term:
        algebra = self.algebra
        gaps = (
            algebra.subtract(algebra.maximum(old, new), algebra.minimum(old, new))
            for old, new in self._payments()
        )
        return algebra.every(algebra.less(gap, algebra.number(0.01)) for gap in gaps)

    def _judge(self, days: tuple[Day, ...]) -> str | None:
        """The first payment that the interpreter makes differently in the two deals."""
        currency = self.old.contract.terms.currency
        for party in self._parties():
            for figure, debt in _PAYMENTS.items():
                old, new = (day.state.cells[party.key, figure] for day in days)
                if abs(old - new) >= HALF_CENT:
                    before, after = (literal(round(amount, 2), MONEY, currency) for amount in (old, new))
                    of = f" of {debt}" if isinstance(party, n.Note) and not party.residual else ""
                    return f"`{party.name.text}` is paid {before}{of} by the old deal, and {after} by the new"
        return None

    def _sweep(self, refuter: Refuter) -> None:
        """Translate the new deal again, putting in the old deal's term wherever the two are proved equal.

        After a clause that is worded differently, what follows is then the same term for term. This is
        SAT sweeping: a term's fingerprint is a weighted sum of its values at random points, and Z3 is
        asked only about terms whose fingerprints agree.
        """
        step = self.new.step
        samples = refuter.points({*refuter.places, self.old.position})
        old_terms = dict.fromkeys(self.old.step.terms[value] for value in self.old.lowering.step.values)
        evaluate(old_terms, samples, {})
        weights = np.random.default_rng(0).random(LANES)
        in_order = list(old_terms)
        fingerprints = np.array([samples[term] @ weights for term in in_order])
        misses = 0
        for value in self.new.lowering.step.values:
            term = step.add(value)
            if term in old_terms or not term.arguments or misses >= _MISSES:
                continue
            evaluate([term], samples, {})
            # A term that never varied would match every other with the same constant value.
            if not np.ptp(samples[term]):
                continue
            agreeing = np.flatnonzero(np.isclose(fingerprints, samples[term] @ weights, rtol=1e-9, atol=1e-6))
            candidates = [in_order[index] for index in agreeing if in_order[index].truth == term.truth]
            for candidate in candidates[:_CANDIDATES]:
                if Question(self.algebra.equal(term, candidate)).holds(self.solver, NEAR[:4], linear=True):
                    step.terms[value] = candidate
                    break
            else:
                if len(agreeing):
                    misses += 1


def _is_balance(lowering: Lowering, port: Port) -> bool:
    """Whether a figure of the state is an account's cash, or a debt to a note or fee."""
    assert isinstance(port.name, tuple)
    owner, _ = port.name
    is_debt = isinstance(lowering.contract.names.get(owner), n.Note | n.Fee)
    return is_debt or state_kind(lowering, port) is n.Account
