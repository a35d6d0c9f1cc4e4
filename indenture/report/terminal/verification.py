"""A search and its proofs, as `indenture verify` prints them."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

from indenture.report.tables import Table
from indenture.report.terminal.output import Output

if TYPE_CHECKING:
    from indenture.verify.search.replay import Replay
    from indenture.verify.verification import Verification


def verification_output(report: Verification, commands: list[str]) -> Output:
    """`commands` has the one that replays each counterexample."""
    verdict = "no counterexample was found" if report.passed else "a counterexample was found"
    details = str(report).removeprefix(report.deal)
    text = [f"{report.deal}: {verdict}{details}"]
    for counterexample, command in zip(report.counterexamples, commands, strict=True):
        text.append(f"To replay `{counterexample.violation.invariant}`:\n{command}")
    return Output(text, _table(report, commands), _data(report, commands))


def replay_data(replay: Replay, command: str) -> dict[str, object]:
    """A saved case, for JSON."""
    return {
        "scenario": replay.scenario,
        "overrides": replay.overrides,
        "collections": replay.collections,
        "command": command,
    }


def _table(report: Verification, commands: list[str]) -> Table:
    failures: dict[str, dict[str, str]] = {"search": {}, "solver": {}}
    for counterexample, command in zip(report.counterexamples, commands, strict=True):
        failures[counterexample.found_by][counterexample.violation.invariant] = command
    rows = []
    for name in report.invariants:
        if name in failures["search"]:
            rows.append(("search", name, "failed", failures["search"][name]))
        else:
            rows.append(("search", name, "no failure found", ""))
    rows += [("solver", name, "failed", command) for name, command in failures["solver"].items()]
    for proof in report.proofs:
        doubt = ", may be unreachable" if proof.may_be_unreachable else ""
        rows.append(("proof", proof.name, proof.status + doubt, proof.detail))
    rows += [("coverage", gap.text, "never paid", str(gap.span)) for gap in report.never_paid]
    rows += [("coverage", gap.text, "never flipped", str(gap.span)) for gap in report.never_flipped]
    return Table(["check", "subject", "outcome", "detail"], rows)


def _data(report: Verification, commands: list[str]) -> dict[str, object]:
    return {
        "deal": report.deal,
        "passed": report.passed,
        "seed": report.seed,
        "runs": report.runs,
        "dates": report.dates,
        "invariants": report.invariants,
        "counterexamples": [
            {
                "invariant": counterexample.violation.invariant,
                "date": counterexample.violation.date,
                "message": counterexample.violation.message,
                "place": str(counterexample.violation.span),
                "scenarios": counterexample.scenarios,
                "found_by": counterexample.found_by,
                "replay": replay_data(counterexample.replay, command),
            }
            for counterexample, command in zip(report.counterexamples, commands, strict=True)
        ],
        "proofs": [asdict(proof) for proof in report.proofs],
        "never_paid": [{"clause": gap.text, "place": str(gap.span)} for gap in report.never_paid],
        "never_flipped": [
            {"condition": gap.text, "always": gap.always, "place": str(gap.span)}
            for gap in report.never_flipped
        ],
    }
