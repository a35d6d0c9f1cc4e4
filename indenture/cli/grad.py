"""`indenture grad`: the slopes of a metric in every param, note size and setting."""

import argparse
from collections import Counter

from indenture.cli import common
from indenture.report.terminal.gradient import gradient_output


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument(
        "--of",
        metavar="NAME.METRIC",
        action="append",
        required=True,
        help="a metric such as E.expected_loss, or a sum such as 'A.wal + 2 * B.wal'; repeats add up",
    )
    parser.add_argument("--tau", metavar="X", type=common.ratio, default=0.01, help="default: %(default)s")
    common.add_paths(parser)
    common.add_engine(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    with common.cluster(arguments.scheduler) as client:
        result = deal.compile().gradient(
            Counter(arguments.of),
            arguments.scenario,
            tau=arguments.tau,
            paths=arguments.paths,
            seed=arguments.seed,
            overrides=arguments.overrides,
            collections=arguments.collections,
            sampling=arguments.sampling,
            level=arguments.level,
            threads=arguments.threads,
            client=client,
            progress=True,
        )
    common.warn(result.warnings)
    common.show(arguments, gradient_output(" + ".join(arguments.of), result))
