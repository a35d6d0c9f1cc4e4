"""Search for a run that breaks an invariant, and try to prove that there is none."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from textwrap import indent
from typing import Literal, NamedTuple

from indenture.api.deal import Deal, load
from indenture.api.inspection import check_scenarios
from indenture.api.internals import contract_of, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_setting
from indenture.dsl.settings import target_key
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import exact_arithmetic
from indenture.verify.audit.invariants import BUILT_IN, Day, Violation, violations
from indenture.verify.proof import Proof, proof_lines
from indenture.verify.search.cases import SearchCase, Setup, Side, Space
from indenture.verify.search.coverage import Gap, SearchCoverage
from indenture.verify.search.narration import narrate
from indenture.verify.search.replay import Replay, replay_of
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import Search, check_options
from indenture.verify.search.shrinking import shrink
from indenture.verify.wording import plural, wrapped

_ONLY_OUTCOME = {None: "never read", True: "always true", False: "always false"}


@dataclass(frozen=True)
class Counterexample:
    """The smallest case found that breaks one invariant."""

    violation: Violation
    replay: Replay
    explanation: str
    """The date on which it fails, clause by clause."""
    scenarios: tuple[str, ...] = ()
    """The deal's own scenarios in which the same invariant fails."""
    found_by: Literal["search", "solver"] = "search"

    def __str__(self) -> str:
        title = "The smallest case found" if self.found_by == "search" else "The solver's case"
        parts = [str(self.violation), f"{title}:\n{indent(str(self.replay), '  ')}"]
        if self.scenarios:
            parts.append(wrapped(f"It fails in the deal's own scenarios too: {', '.join(self.scenarios)}."))
        parts.append(self.explanation)
        return "\n\n".join(parts)


@dataclass(frozen=True)
class Verification:
    """What `verify` found."""

    deal: str
    seed: int
    runs: int
    dates: int
    invariants: tuple[str, ...]
    """Those that were checked on every date of every run."""
    counterexamples: tuple[Counterexample, ...]
    proofs: tuple[Proof, ...]
    never_paid: tuple[Gap, ...]
    never_flipped: tuple[Gap, ...]

    @property
    def passed(self) -> bool:
        """Whether no run is known to break an invariant. This is no proof: `proofs` says what is proved."""
        refuted = any(proof.status == "refuted" and not proof.may_be_unreachable for proof in self.proofs)
        return not (self.counterexamples or refuted)

    def __str__(self) -> str:
        unpaid = [wrapped(f"line {gap.span.line}: {gap.text}", "  ") for gap in self.never_paid]
        unflipped = [
            wrapped(f"line {gap.span.line}: {gap.text}: {_ONLY_OUTCOME[gap.always]}", "  ")
            for gap in self.never_flipped
        ]
        parts = [
            self.deal,
            *map(str, self.counterexamples),
            "\n".join(self._search_lines()),
            _section("Proofs", list(proof_lines(self.proofs)), "No proof was tried."),
            _section("Clauses that never paid", unpaid, "Every clause paid in some run."),
            _section("Conditions that never flipped", unflipped, "Every condition went both ways."),
            wrapped(self._verdict()),
        ]
        return "\n\n".join(parts)

    def _search_lines(self) -> Iterator[str]:
        yield f"Search: {plural(self.runs, 'run')}, {plural(self.dates, 'date')}, seed {self.seed}"
        broken = [item.violation.invariant for item in self.counterexamples if item.found_by == "search"]
        for name in self.invariants:
            outcome = "FAILED" if name in broken else "no failure found"
            yield wrapped(f"{outcome}: {name}", "  ")

    def _verdict(self) -> str:
        if not self.passed:
            return f"FAILED: {plural(len(self.counterexamples) or 1, 'counterexample')}."
        if not self.proofs:
            return "No counterexample was found. A search is not a proof."
        proved = sum(proof.status == "proved" for proof in self.proofs)
        count = f"{proved} of {plural(len(self.proofs), 'statement')}"
        return f"No counterexample was found. {count} proved. What is not proved is only searched."


def _section(title: str, lines: list[str], if_empty: str) -> str:
    return "\n".join([title, *lines]) if lines else if_empty


@exact_arithmetic
def verify(
    deal: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
) -> Verification:
    """Check the invariants on the deal's scenarios and on drawn cases, and try to prove them.

    Args:
        deal: A loaded deal, or the path of its file.
        scenario: The scenario that cases start from. By default they start from each in turn.
        overrides: Params, inputs or settings that the search leaves as given. Proofs do not use them.
        collections: Collections to try first.
        cases: How many cases to draw.
        seed: The same seed draws the same cases.
        time_limit: Seconds for all the proofs together. None is tried if it is 0.
    """
    check_options(cases, seed, time_limit)
    deal = deal if isinstance(deal, Deal) else load(deal)
    contract = contract_of(deal)
    space = _space(deal, scenario, read_overrides(contract, overrides))
    findings = _Findings(contract)
    search = Search(space, own=True)
    search.run(cases, seed, collections, findings.record)
    counterexamples = {key: findings.counterexample(space, key) for key in findings.first_cases}
    proofs = []
    if time_limit:
        for proof, counterexample in _proofs(deal, time_limit):
            proofs.append(proof)
            if counterexample:
                counterexamples.setdefault(_key(counterexample.violation), counterexample)
    return Verification(
        deal=deal.name,
        seed=seed,
        runs=search.runs,
        dates=search.dates,
        invariants=(*BUILT_IN, *(block.title for block in contract.all(n.Invariant))),
        counterexamples=tuple(counterexamples.values()),
        proofs=tuple(proofs),
        never_paid=tuple(findings.coverage.never_paid()),
        never_flipped=tuple(findings.coverage.never_flipped()),
    )


def _space(deal: Deal, scenario: str | None, overrides: Sequence[n.Setting]) -> Space:
    first = scenario_of(deal, scenario)
    others = [] if scenario else [other for other in runnable(deal) if other is not first]
    lines = tuple(map(format_setting, overrides))
    bases = [[Setup(base, lines)] for base in (first, *others)]
    return Space([Side(deal)], bases, (target_key(setting.target) for setting in overrides))


def runnable(deal: Deal) -> list[n.Scenario]:
    """The deal's scenarios, without any incomplete one that only serves as a parent."""
    scenarios = contract_of(deal).scenarios.values()
    parents = {scenario.parent.key for scenario in scenarios if scenario.parent}
    complete = []
    for scenario in scenarios:
        try:
            if scenario.name.key in parents:
                check_scenarios(deal, scenario.name.text)
        except InputError:
            continue
        complete.append(scenario)
    return complete


class _InvariantKey(NamedTuple):
    """A deal may give one of its own invariants the name of a built-in one."""

    name: str
    built_in: bool


def _key(violation: Violation) -> _InvariantKey:
    return _InvariantKey(violation.invariant, violation.built_in)


class _Failure(NamedTuple):
    play: Play
    day: Day
    violation: Violation


class _Findings:
    """What the cases of a search have shown so far."""

    def __init__(self, contract: Contract) -> None:
        self.coverage = SearchCoverage(contract)
        self.first_cases: dict[_InvariantKey, SearchCase] = {}
        self.failing_scenarios: dict[_InvariantKey, list[str]] = {}

    def record(self, play: Play) -> bool:
        """Play a case to its end. The search never stops early, since another invariant may yet fail."""
        case = play.case
        scenario = play.setups[0].scenario
        as_written = not case.is_drawn and case.supplied is None
        for (day,) in play:
            assert day
            self.coverage.add(day)
            for key in map(_key, violations(day)):
                self.first_cases.setdefault(key, case)
                names = self.failing_scenarios.setdefault(key, [])
                if scenario and as_written and scenario.name.text not in names:
                    names.append(scenario.name.text)
        return False

    def counterexample(self, space: Space, key: _InvariantKey) -> Counterexample:
        """Shrink the first case that broke an invariant."""
        attempt = partial(_first_failure, space, key)
        failure = attempt(self.first_cases[key])
        assert failure
        play, day, violation = shrink(failure, attempt)
        return Counterexample(violation, replay_of(play, 0), narrate(day), tuple(self.failing_scenarios[key]))


def _first_failure(space: Space, key: _InvariantKey, case: SearchCase) -> _Failure | None:
    play = Play(space, case, own=True)
    for (day,) in play:
        assert day
        for violation in violations(day):
            if _key(violation) == key:
                return _Failure(play, day, violation)
    return None


def _proofs(deal: Deal, time_limit: float) -> Iterator[tuple[Proof, Counterexample | None]]:
    """Each statement's outcome, with the solver's counterexample if a run can reach it."""
    # These load NumPy and the compiler, which a search alone does not need.
    from indenture.verify.proofs.counterexamples import Refutation
    from indenture.verify.proofs.invariants import attempt_statements

    for statement, attempt in attempt_statements(deal, time_limit):
        answer = attempt.answer
        counterexample = None
        if isinstance(answer, Refutation) and answer.reachable:
            (day,) = answer.days
            violation = Violation(
                statement.invariant, day.state.period.end, answer.fault, statement.span, not statement.own
            )
            replay = replay_of(answer.play, 0)
            counterexample = Counterexample(violation, replay, narrate(day), found_by="solver")
        yield attempt.proof, counterexample


def assert_verified(
    deal: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
    save_to: str | os.PathLike[str] | None = None,
) -> Verification:
    """`verify` for a test. A counterexample raises `AssertionError`.

    Args:
        deal, scenario, overrides, collections, cases, seed, time_limit: As for `verify`.
        save_to: A folder in which to save each counterexample. By default nothing is written.
    """
    __tracebackhide__ = True
    report = verify(
        deal,
        scenario,
        overrides=overrides,
        collections=collections,
        cases=cases,
        seed=seed,
        time_limit=time_limit,
    )
    if report.passed:
        return report
    parts = [str(counterexample) for counterexample in report.counterexamples]
    if save_to is not None:
        parts += [f"Replay: {item.replay.save(save_to)}" for item in report.counterexamples]
    raise AssertionError("\n\n".join(parts))
