"""Search for a run that breaks an invariant, and try to prove that there is none."""

from __future__ import annotations

import os
from dataclasses import dataclass
from decimal import localcontext
from functools import partial
from textwrap import indent
from typing import TYPE_CHECKING, NamedTuple

from indenture.api.deal import Deal, load
from indenture.api.inspection import check_scenarios
from indenture.api.internals import contract_of, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_setting
from indenture.dsl.settings import target_key
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION
from indenture.verify.audit.invariants import BUILT_IN, Day, Violation, violations
from indenture.verify.search.cases import Case, Setup, Side, Space
from indenture.verify.search.coverage import Coverage, Gap
from indenture.verify.search.replay import Replay, narrate, replay_of
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import Search, check_options, plural, proof_lines, wrapped
from indenture.verify.search.shrinking import shrink

if TYPE_CHECKING:
    from indenture.verify.proofs import Proof


@dataclass(frozen=True)
class Counterexample:
    violation: Violation
    replay: Replay
    explanation: str
    """The date on which it fails, clause by clause."""
    scenarios: tuple[str, ...] = ()
    """The deal's own scenarios in which the same invariant fails."""

    def __str__(self) -> str:
        parts = [str(self.violation), f"The smallest case found:\n{indent(str(self.replay), '  ')}"]
        parts += [wrapped(f"It fails in the deal's own scenarios too: {', '.join(self.scenarios)}.")] * bool(
            self.scenarios
        )
        return "\n\n".join([*parts, self.explanation])


@dataclass(frozen=True)
class Verification:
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
        refuted = any(it.status == "refuted" and not it.may_be_unreachable for it in self.proofs)
        return not (self.counterexamples or refuted)

    def __str__(self) -> str:
        broken = [item.violation.invariant for item in self.counterexamples]
        search = [f"Search: {plural(self.runs, 'run')}, {plural(self.dates, 'date')}, seed {self.seed}"]
        search += [
            wrapped(f"{'FAILED' if name in broken else 'no failure found'}: {name}", "  ")
            for name in self.invariants
        ]
        parts = [self.deal, *map(str, self.counterexamples), "\n".join(search)]
        parts.append(
            "\n".join(["Proofs", *proof_lines(self.proofs)]) if self.proofs else "No proof was tried."
        )
        words = {None: ": never read", True: ": always true", False: ": always false"}
        for title, empty, gaps in (
            ("Clauses that never paid", "Every clause paid in some run.", self.never_paid),
            ("Conditions that never flipped", "Every condition went both ways.", self.never_flipped),
        ):
            lines = [
                wrapped(
                    f"line {gap.span.line}: {gap.text}{words[gap.always] * (gaps is self.never_flipped)}",
                    "  ",
                )
                for gap in gaps
            ]
            parts.append("\n".join([title, *lines]) if gaps else empty)
        return "\n\n".join([*parts, wrapped(self._verdict())])

    def _verdict(self) -> str:
        if not self.passed:
            return f"FAILED: {plural(len(self.counterexamples) or 1, 'counterexample')}."
        proved = sum(proof.status == "proved" for proof in self.proofs)
        if not self.proofs:
            return "No counterexample was found. A search is not a proof."
        count = f"{proved} of {plural(len(self.proofs), 'statement')}"
        return f"No counterexample was found. {count} proved. What is not proved is only searched."


class _Failure(NamedTuple):
    play: Play
    day: Day
    violation: Violation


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
    """Check the invariants on the deal's scenarios, on any `collections`, and on `cases` drawn from `seed`.

    The search starts from `scenario`, or else from each in turn, and leaves `overrides` as they are.
    The proofs get `time_limit` seconds in all, and none is tried if that is 0.
    """
    check_options(cases, seed, time_limit)
    deal = deal if isinstance(deal, Deal) else load(deal)
    contract, settings = contract_of(deal), read_overrides(contract_of(deal), overrides)
    chosen = {id(it): it for it in (scenario_of(deal, scenario), *([] if scenario else runnable(deal)))}
    bases = [[Setup(it, tuple(map(format_setting, settings)))] for it in chosen.values()]
    coverage = Coverage(contract)
    first: dict[tuple[str, bool], Case] = {}
    named: dict[tuple[str, bool], dict[str, None]] = {}

    def judge(play: Play) -> bool:
        case, base = play.case, play.setups[0].scenario
        for (day,) in play:
            assert day
            coverage.add(day)
            for key in ((it.invariant, it.built_in) for it in violations(day)):
                first.setdefault(key, case)
                if base and not (case.phases or case.settings) and case.supplied is None:
                    named.setdefault(key, {})[base.name.text] = None
        return False

    with localcontext(PRECISION):
        space = Space([Side(deal)], bases, (target_key(setting.target) for setting in settings))
        search = Search(space, own=True)
        search.run(cases, seed, collections, judge)
        found = []
        for key, case in first.items():
            attempt = partial(_attempt, space, key)
            failure = attempt(case)
            assert failure
            play, day, violation = shrink(failure, attempt)
            found.append(
                Counterexample(violation, replay_of(play, 0), narrate(day), tuple(named.get(key, ())))
            )
    proofs = []
    if time_limit:
        from indenture.verify.proofs import prove

        proofs = prove(deal, time_limit=time_limit)
    return Verification(
        deal=deal.name,
        seed=seed,
        runs=search.runs,
        dates=search.dates,
        invariants=(*BUILT_IN, *(block.title for block in contract.all(n.Invariant))),
        counterexamples=tuple(found),
        proofs=tuple(proofs),
        never_paid=tuple(coverage.never_paid()),
        never_flipped=tuple(coverage.never_flipped()),
    )


def runnable(deal: Deal) -> list[n.Scenario]:
    """The deal's scenarios, without any incomplete one that only serves as a parent."""
    scenarios = contract_of(deal).scenarios.values()
    parents = {scenario.parent.key for scenario in scenarios if scenario.parent}
    found = []
    for scenario in scenarios:
        try:
            if scenario.name.key in parents:
                check_scenarios(deal, scenario.name.text)
        except InputError:
            continue
        found.append(scenario)
    return found


def _attempt(space: Space, key: tuple[str, bool], case: Case) -> _Failure | None:
    play = Play(space, case, own=True)
    for (day,) in play:
        assert day
        for violation in violations(day):
            if (violation.invariant, violation.built_in) == key:
                return _Failure(play, day, violation)
    return None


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
    """`verify` for a test. A counterexample raises `AssertionError`, and is saved in any `save_to`."""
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
    parts = [str(item) for item in report.counterexamples] or [str(report)]
    parts += [
        f"Replay: {item.replay.save(save_to)}" for item in report.counterexamples if save_to is not None
    ]
    raise AssertionError("\n\n".join(parts))
