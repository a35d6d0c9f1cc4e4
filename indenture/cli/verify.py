"""`indenture verify`"""

import argparse
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from indenture.cli import common
from indenture.cli.tables import Table

if TYPE_CHECKING:
    from indenture.verify.search.replay import Replay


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


@contextmanager
def tidy() -> Iterator[None]:
    """Keep Hypothesis from leaving a folder of its own in the user's."""
    key = "HYPOTHESIS_STORAGE_DIRECTORY"
    if key in os.environ:
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ[key] = folder
        try:
            yield
        finally:
            del os.environ[key]


def replay_data(replay: "Replay", command: str) -> dict[str, object]:
    return {
        "scenario": replay.scenario,
        "overrides": replay.overrides,
        "collections": replay.collections,
        "command": command,
    }


def run(arguments: argparse.Namespace) -> int:
    deal = common.open_deal(arguments.deal)
    common.output_format(arguments)
    with tidy():
        from indenture.verify.verification import verify

        report = verify(deal, **search_options(arguments))
    saved = [(item, item.replay.save(arguments.save_to)) for item in report.counterexamples]
    failed = {item.violation.invariant: command for item, command in saved}
    rows = [
        ("search", name, "failed" if name in failed else "no failure found", failed.get(name, ""))
        for name in report.invariants
    ]
    rows += [
        ("proof", it.name, it.status + ", may be unreachable" * it.may_be_unreachable, it.detail)
        for it in report.proofs
    ]
    rows += [("coverage", gap.text, "never paid", str(gap.span)) for gap in report.never_paid]
    rows += [("coverage", gap.text, "never flipped", str(gap.span)) for gap in report.never_flipped]
    common.emit(
        arguments,
        text=[
            str(report),
            *(f"To replay `{item.violation.invariant}`:\n{command}" for item, command in saved),
        ],
        csv=Table(["check", "subject", "outcome", "detail"], rows),
        data={
            **{
                name: getattr(report, name)
                for name in ("deal", "passed", "seed", "runs", "dates", "invariants")
            },
            "counterexamples": [
                {
                    "invariant": item.violation.invariant,
                    "date": item.violation.date,
                    "message": item.violation.message,
                    "place": str(item.violation.span),
                    "scenarios": item.scenarios,
                    "replay": replay_data(item.replay, command),
                }
                for item, command in saved
            ],
            "proofs": [asdict(proof) for proof in report.proofs],
            "never_paid": [{"clause": gap.text, "place": str(gap.span)} for gap in report.never_paid],
            "never_flipped": [
                {"condition": gap.text, "always": gap.always, "place": str(gap.span)}
                for gap in report.never_flipped
            ],
        },
    )
    return int(not report.passed)
