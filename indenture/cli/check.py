"""`indenture check`: report a deal's errors and warnings, describe its tapes and run its examples."""

import argparse
import sys

from indenture.api.inspection import tape_summaries
from indenture.cli import common
from indenture.report.terminal.check import check_output
from indenture.verify.lint import static_checks


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there is any warning")
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    # The deal's own warnings are among those of `static_checks`.
    deal = common.load_deal(arguments.deal)
    warnings = static_checks(deal, arguments.scenario, overrides=arguments.overrides, allow=arguments.allow)
    common.warn(warnings)
    results = deal.examples(overrides=arguments.overrides)
    for result in results:
        for failure in result.failures:
            print(failure, end="\n\n", file=sys.stderr)

    common.show(arguments, check_output(deal.name, tape_summaries(deal), warnings, results))
    if not all(result.passed for result in results):
        return 1
    return 1 if arguments.strict and warnings else 0
