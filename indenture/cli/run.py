"""`indenture run`: one scenario, date by date."""

import argparse

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.dsl.diagnostics import error
from indenture.report.terminal.flows import flows_output
from indenture.runtime.restart import as_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument("--engine", choices=("reference", "compiled"), help="default: reference")
    parser.add_argument(
        "--column", metavar="EXPR", action="append", default=[], help="show only these, such as A.balance"
    )
    add_path(parser)
    parser.add_argument("--tau", metavar="X", type=common.ratio, help="run the soft form at this temperature")
    parser.add_argument(
        "--state-on",
        metavar="DATE",
        type=common.day,
        help="print a scenario that continues the run after DATE",
    )
    common.add_output(parser)


def add_path(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", metavar="K", type=common.whole_number(0), help="for a random scenario")
    parser.add_argument(
        "--path", metavar="N", type=common.whole_number(0), default=0, help="which path of the seed"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.state_on and arguments.format:
        raise error("`--state-on` prints a scenario, and so takes no `--format`")
    deal = common.open_deal(arguments.deal)
    flows = deal.run(
        arguments.scenario,
        overrides=arguments.overrides,
        collections=arguments.collections,
        engine=arguments.engine,
        columns=arguments.column,
        seed=arguments.seed,
        path=arguments.path,
        tau=arguments.tau,
    )
    common.warn(flows.warnings)
    if arguments.state_on:
        lines = flows.state_on(arguments.state_on)
        common.write(arguments, as_scenario(lines, arguments.state_on, flows.scenario))
        return
    common.show(
        arguments, flows_output(contract_of(deal), flows, arguments.column, soft=arguments.tau is not None)
    )
