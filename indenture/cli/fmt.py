"""`indenture fmt`: print a deal in its canonical form, or check or rewrite its file."""

import argparse
import sys

from indenture.cli import common
from indenture.dsl.diagnostics import InputError, InternalError
from indenture.dsl.files import write_whole
from indenture.dsl.parser import parse_file
from indenture.dsl.printer import format_file
from indenture.dsl.text import read_deal_text
from indenture.runtime.silencing import Silencer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="DEAL", help="a deal file")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="replace the file")
    mode.add_argument("--check", action="store_true", help="exit 1 if the file is not canonical")


def run(arguments: argparse.Namespace) -> int:
    text, warnings = read_deal_text(arguments.deal)
    common.warn(Silencer(text, arguments.deal).audible(warnings))
    parsed = parse_file(text, arguments.deal)
    if parsed.errors:
        raise InputError(*parsed.errors)
    printed = format_file(parsed.file)
    if parse_file(printed, arguments.deal).file != parsed.file:
        raise InternalError("formatting would change the deal's meaning")
    # Line endings belong to the platform, and are no part of the canonical form.
    canonical = printed == text.replace("\r\n", "\n")
    if arguments.check:
        if not canonical:
            print(f"{arguments.deal} is not canonical", file=sys.stderr)
        return 0 if canonical else 1
    if not arguments.write:
        sys.stdout.write(printed)
    elif not canonical:
        write_whole(arguments.deal, printed.replace("\n", _line_ending(text)))
    return 0


def _line_ending(text: str) -> str:
    """That of the first line."""
    first_line = text.partition("\n")[0]
    return "\r\n" if first_line.endswith("\r") else "\n"
