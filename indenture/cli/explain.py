"""`indenture explain`: show one payment date, clause by clause."""

import argparse

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.cli.run import add_path
from indenture.report.terminal.explanation import explanation, further_columns
from indenture.runtime.trace import measuring_cures


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument("--date", metavar="DATE", type=common.day, help="a payment date; default: the first")
    add_path(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    contract = contract_of(deal)
    options = common.chosen(arguments, "overrides", "collections", "seed", "path")
    with measuring_cures():
        flows = deal.run(arguments.scenario, columns=further_columns(contract), **options)
    common.warn(flows.warnings)
    common.show(arguments, explanation(contract, flows, flows.payment_date(arguments.date)))
