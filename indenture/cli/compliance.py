"""`indenture compliance`: every test on the tape as it stands, or before and after a trade."""

import argparse
from pathlib import Path

from indenture.analytics.compliance.checks import check_compliance, check_trade
from indenture.cli import common
from indenture.dsl.diagnostics import Span, error
from indenture.report.terminal.compliance import compliance_output, trade_output


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--date", metavar="DATE", type=common.day, help="the measurement date; default: closing, or `start`"
    )
    parser.add_argument(
        "--term",
        metavar="NAME",
        action="append",
        default=[],
        dest="terms",
        help="show the loans behind a term, a test or an expression",
    )
    parser.add_argument("--trade", metavar="FILE", help="a table of sales and purchases to apply")
    parser.add_argument(
        "--strict", action="store_true", help="exit 1 if a test fails or, with --trade, is breached"
    )
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    if (
        arguments.trade
        and arguments.output
        and Path(arguments.trade).resolve() == Path(arguments.output).resolve()
    ):
        raise error("this would overwrite one of the command's own inputs", Span(arguments.output))
    deal = common.open_deal(arguments.deal)
    options = common.chosen(arguments, "overrides", "date", "terms")
    if arguments.trade:
        check = check_trade(deal, arguments.trade, arguments.scenario, **options)
        common.warn(check.warnings)
        common.show(arguments, trade_output(check))
        findings = check.breached
    else:
        result = check_compliance(deal, arguments.scenario, **options)
        common.warn(result.warnings)
        common.show(arguments, compliance_output(result))
        findings = result.failed
    return 1 if arguments.strict and findings else 0
