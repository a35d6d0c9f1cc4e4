"""`indenture source`: print a deal's syntax tree, its IR or its generated code."""

import argparse
from pprint import pformat

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="DEAL", help="a deal file")
    parser.add_argument(
        "--stage", choices=("ast", "ir", "numba"), default="numba", help="default: %(default)s"
    )
    parser.add_argument(
        "--form", choices=("hard", "soft", "adjoint"), default="hard", help="default: %(default)s"
    )
    common.add_tape(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="write here and not to standard output")


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    if arguments.stage == "ast":
        text = pformat(_outline(contract_of(deal).file), sort_dicts=False, width=100) + "\n"
    else:
        text = deal.compile().source(arguments.form, ir=arguments.stage == "ir")
    common.write(arguments, text)


def _outline(item: object) -> object:
    """A syntax tree as plain dicts and lists, without its empty fields and places in the file."""
    if isinstance(item, n.Name | n.Value):
        return format_expr(item)
    if isinstance(item, tuple):
        return [_outline(part) for part in item]
    if not isinstance(item, n.Node):
        return item
    parts = {}
    for name, field in type(item).model_fields.items():
        value = getattr(item, name)
        if field.repr and value not in (None, ()):
            parts[name] = _outline(value)
    return {type(item).__name__: parts}
