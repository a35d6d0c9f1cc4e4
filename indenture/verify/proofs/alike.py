"""Prove that two deals pay alike: from equal states they pay the same, and end in equal states."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, starmap

import numpy as np

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import HALF_CENT
from indenture.verify.proofs import sampling, shared_context
from indenture.verify.proofs.attempts import Attempt, assumptions, in_rounds, no_answer
from indenture.verify.proofs.dates import Date, Lowering
from indenture.verify.proofs.pairing import kind, pair_states
from indenture.verify.proofs.proof import Proof
from indenture.verify.proofs.questions import NEAR, Question
from indenture.verify.proofs.replay import Case, Replay, literal
from indenture.verify.proofs.search import Search
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term

_NAME = "the two deals pay alike"
_PAYMENTS = {"interest_paid": "interest", "principal_paid": "principal"}
_MISSES = 20
"""Terms that agree on every sample, but are not proved equal, before the sweep stops asking."""


def prove_alike(old: Deal, new: Deal, *, time_limit: float = 10.0) -> Proof:
    """Try to prove that two deals pay alike on one date, from any common state, and end it alike."""
    solver, attempt = Solver(time_limit), Attempt(_NAME, time_limit)
    solver.run(lambda: _compare(old, new, solver, attempt))
    return attempt.proof


def _compare(old: Deal, new: Deal, solver: Solver, attempt: Attempt) -> None:
    contracts = contract_of(old), contract_of(new)
    reason = next(
        chain(shared_context.differences(*contracts), shared_context.unshared_names(*contracts)), None
    )
    valuations = [] if reason else list(shared_context.valuations(old, new))
    if reason := reason or next(
        (text for pair in valuations for text in shared_context.differing_values(*pair)), None
    ):
        attempt.unknown(f"{reason}, so one date cannot speak for a whole run")
        return
    lowerings = Lowering(contract_of(old), []), Lowering(contract_of(new), [])
    pairs = pair_states(*lowerings)
    for position, valuation in enumerate(valuations):
        comparison, part = (
            _Comparison(lowerings, valuation, pairs, solver),
            Attempt(_NAME, attempt.time_limit),
        )
        # A counterexample is replayed with the constants as written, which is the first valuation.
        settle = partial(comparison.settle, part, searching=not position)
        try:
            in_rounds(solver, [(part, settle)])
        finally:
            if part.proof.status != "proved":
                attempt.proof = part.proof
        if part.proof.status != "proved":
            return
    taken = [line for line in assumptions(contract_of(old)) if "params" not in line]
    taken += ["each param has its written value, or one that a scenario gives it"] * bool(
        contract_of(old).all(n.Param)
    )
    attempt.proved(taken)


class _Comparison:
    def __init__(
        self,
        lowerings: tuple[Lowering, Lowering],
        valuation: tuple[Assumptions, Assumptions],
        pairs: dict[Port, Port],
        solver: Solver,
    ) -> None:
        self.algebra, self.solver, self.pairs = Algebra(), solver, pairs
        old, new = lowerings
        lone = (
            [port for port in old.states if port not in pairs.values()],
            [port for port in new.states if port not in pairs],
        )
        # Cash or debt that only one deal can hold must stay at zero. Any other lone figure may be anything.
        empty = [
            [port for port in ports if _is_balance(each, port)]
            for each, ports in zip(lowerings, lone, strict=True)
        ]
        names = pairs | {port: Port("new state", port.name) for port in lone[1]}
        self.old = Date(old, valuation[0], self.algebra, solver, empty=empty[0])
        self.new = Date(new, valuation[1], self.algebra, solver, empty=empty[1], names=names)
        self.old.translate()
        self.new.translate()
        self.lone = {
            date.input(port): date.closing[port]
            for date, ports in zip((self.old, self.new), lone, strict=True)
            for port in ports
            if port not in date.empty
        }

    def _parties(self) -> list[n.Named]:
        return [*self.old.contract.all(n.Note), *self.old.contract.all(n.Fee)]

    def _payments(self) -> list[tuple[Term, Term]]:
        cells = [(party.key, figure) for party in self._parties() for figure in _PAYMENTS]
        return [(self.old[cell], self.new[cell]) for cell in cells]

    def _states(self, *, at_closing: bool) -> Iterator[Term]:
        x = self.algebra
        old, new = (
            date.closing
            if at_closing
            else {port: date.step.terms[date.lowering.step.outputs[port]] for port in date.lowering.states}
            for date in (self.old, self.new)
        )
        yield from (x.equal(old[ours], new[theirs]) for theirs, ours in self.pairs.items())
        yield from (
            x.equal(state[port], x.zero)
            for date, state in ((self.old, old), (self.new, new))
            for port in date.empty
        )
        if not at_closing:
            # What the pool reports later rests on what was bought.
            yield x.equal(self.old["pool", "purchases"], self.new["pool", "purchases"])

    def _goals(self) -> list[Term]:
        goals = [*starmap(self.algebra.equal, self._payments()), *self._states(at_closing=False)]
        return [goal for goal in dict.fromkeys(goals) if goal.low < 1]

    def settle(self, attempt: Attempt, *, searching: bool) -> None:
        starts_alike = all(Question(goal).holds(self.solver) for goal in self._states(at_closing=True))
        if not starts_alike:
            if not self.solver.gave_up:
                attempt.unknown("the opening balances differ, so one date cannot speak for a whole run")
            return
        if not self._goals():
            attempt.proved(())
            return
        x = self.algebra
        gaps = (x.subtract(x.maximum(a, b), x.minimum(a, b)) for a, b in self._payments())
        close = x.every(x.less(gap, x.number(0.01)) for gap in gaps)
        search = Search([self.old, self.new], close, self._judge, self.lone)

        def proof() -> None:
            if attempt.proof.status == "unknown":
                self._sweep(search)
                if all(Question(goal).holds(self.solver) for goal in self._goals()):
                    attempt.proved(())

        if searching:
            attempt.conclude(search, proof)
        else:
            proof()
        if not self.solver.gave_up:
            attempt.unknown(
                no_answer(search)
                if searching
                else "no proof was found for the constants that a scenario sets"
            )

    def _judge(self, case: Case) -> str | None:
        old, new = (Replay(date, case).run().after.cells for date in (self.old, self.new))
        for party in self._parties():
            for figure, what in _PAYMENTS.items():
                amounts = old[party.key, figure], new[party.key, figure]
                if abs(amounts[0] - amounts[1]) >= HALF_CENT:
                    before, after = (literal(self.old, round(amount, 2), MONEY) for amount in amounts)
                    of = f" of {what}" * (isinstance(party, n.Note) and not party.residual)
                    return f"`{party.name.text}` is paid {before}{of} by the old deal, and {after} by the new"
        return None

    def _sweep(self, search: Search) -> None:
        """Translate the new deal again, putting in the old deal's term wherever the two are proved equal.

        After a clause that is worded differently, what follows is then the same term for term.
        """
        x, step = self.algebra, self.new.step
        values = search.points({*search.places, self.old.position})
        ours = dict.fromkeys(self.old.step.terms[value] for value in self.old.lowering.step.values)
        sampling.evaluate(ours, values, {})
        weights = np.random.default_rng(0).random(sampling.LANES)
        known = list(ours)
        marks = np.array([values[term] @ weights for term in known])
        misses = 0
        for value in self.new.lowering.step.values:
            term = step.add(value)
            if term in ours or not term.arguments or misses >= _MISSES:
                continue
            sampling.evaluate([term], values, {})
            if not np.ptp(values[term]):
                continue
            close = np.flatnonzero(np.isclose(marks, values[term] @ weights, rtol=1e-9, atol=1e-6))
            for match in [known[k] for k in close if known[k].truth == term.truth][:3]:
                if Question(x.equal(term, match)).holds(self.solver, NEAR[:4], linear=True):
                    step.terms[value] = match
                    break
            else:
                misses += bool(len(close))


def _is_balance(lowering: Lowering, port: Port) -> bool:
    assert isinstance(port.name, tuple)
    return kind(lowering, port) is n.Account or isinstance(
        lowering.contract.names.get(port.name[0]), n.Note | n.Fee
    )
