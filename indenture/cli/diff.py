"""`indenture diff`: compare two encodings of a deal, and save a case that they pay differently."""

import argparse

from indenture.cli import common
from indenture.cli.verify import add_search, search_options
from indenture.dsl.diagnostics import warning
from indenture.report.terminal.comparison import comparison_output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="OLD", help="a deal file")
    parser.add_argument("new", metavar="NEW", help="another encoding, or the deal as amended")
    add_search(parser)


def run(arguments: argparse.Namespace) -> int:
    from indenture.verify.comparison import diff

    old = common.open_deal(arguments.deal)
    new = common.open_deal(arguments.new)
    # A bad `-o` is refused before the search, and not after it.
    output_format = common.output_format(arguments)
    common.check_output(arguments)
    report = diff(old, new, **search_options(arguments))

    replays = [report.difference.old, report.difference.new] if report.difference else []
    commands = [replay.save(arguments.save_to, name="difference") for replay in replays]
    if output_format == "csv":
        common.warn(warning("not-compared", sentence) for sentence in report.not_compared)
    common.show(arguments, comparison_output(report, commands))
    return 0 if report.alike else 1
