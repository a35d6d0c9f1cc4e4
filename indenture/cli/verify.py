"""`indenture verify`, and the options that it shares with `indenture diff`."""

import argparse
import math
from contextlib import nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from indenture.cli import common
from indenture.report.tables import Table

if TYPE_CHECKING:
    from indenture.verify.search.replay import Replay
    from indenture.verify.verification import Verification


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="DEAL", help="a deal file")
    add_search(parser)


def add_search(parser: argparse.ArgumentParser) -> None:
    """The options that `verify` and `diff` share."""
    add = parser.add_argument
    add("--scenario", metavar="NAME", help="start from this scenario alone; default: from each")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        dest="overrides",
        help="fix a param, input or setting for the whole search",
    )
    add("--collections", metavar="FILE", help="try these collections first")
    add(
        "--cases", metavar="N", type=common.whole_number(1), default=150, help="to draw; default: %(default)s"
    )
    add("--seed", metavar="K", type=common.whole_number(0), default=0, help="default: %(default)s")
    add(
        "--time-limit",
        metavar="SECONDS",
        type=_seconds,
        default=20,
        help="for the proofs, or 0 for none; default: %(default)s",
    )
    add("--save-to", metavar="FOLDER", default=".", help="where to save a failing case; default: here")
    common.add_output(parser)


def search_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("scenario", "overrides", "collections", "cases", "seed", "time_limit")
    return {name: getattr(arguments, name) for name in names}


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"`{text}` is not a number of seconds")


tidy = nullcontext
"""The search now cleans up after itself. This stays only while `diff.py` enters it."""


def replay_data(replay: "Replay", command: str) -> dict[str, object]:
    return {
        "scenario": replay.scenario,
        "overrides": replay.overrides,
        "collections": replay.collections,
        "command": command,
    }


def run(arguments: argparse.Namespace) -> int:
    from indenture.verify.verification import verify

    deal = common.open_deal(arguments.deal)
    common.output_format(arguments)
    report = verify(deal, **search_options(arguments))
    commands = [counterexample.replay.save(arguments.save_to) for counterexample in report.counterexamples]
    text = [str(report)]
    for counterexample, command in zip(report.counterexamples, commands, strict=True):
        text.append(f"To replay `{counterexample.violation.invariant}`:\n{command}")
    common.emit(arguments, text=text, csv=_table(report, commands), data=_data(report, commands))
    return 0 if report.passed else 1


def _table(report: "Verification", commands: list[str]) -> Table:
    """`commands` has the one that replays each counterexample."""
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


def _data(report: "Verification", commands: list[str]) -> dict[str, object]:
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
