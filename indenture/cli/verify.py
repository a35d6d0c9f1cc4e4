"""`indenture verify`, and the options that it shares with `indenture diff`."""

import argparse
import math
from typing import Any

from indenture.cli import common
from indenture.report.terminal.verification import verification_output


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
    common.add_tape(parser)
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


def run(arguments: argparse.Namespace) -> int:
    from indenture.verify.verification import verify

    deal = common.open_deal(arguments.deal)
    # A bad `-o` is refused before the search, and not after it.
    common.output_format(arguments)
    common.check_output(arguments)
    report = verify(deal, **search_options(arguments))
    commands = [counterexample.replay.save(arguments.save_to) for counterexample in report.counterexamples]
    common.show(arguments, verification_output(report, commands))
    return 0 if report.passed else 1
