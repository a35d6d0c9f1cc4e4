"""`indenture source`"""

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
    parser.add_argument("-o", "--output", metavar="FILE", help="write here and not to standard output")


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    if arguments.stage == "ast":
        common.write(arguments, pformat(_outline(contract_of(deal).file), sort_dicts=False, width=100) + "\n")
    else:
        common.write(arguments, deal.compile().source(arguments.form, ir=arguments.stage == "ir"))


def _outline(item: object) -> object:
    if isinstance(item, n.Name | n.Value):
        return format_expr(item)
    if isinstance(item, n.Node):
        fields = (
            (name, getattr(item, name)) for name, field in type(item).model_fields.items() if field.repr
        )
        return {
            type(item).__name__: {name: _outline(value) for name, value in fields if value not in (None, ())}
        }
    return [_outline(part) for part in item] if isinstance(item, tuple) else item
