"""`indenture new`: write a starter deal, or list or copy the examples."""

import argparse
import os
import sys
from pathlib import Path

from indenture.api.deal import example_deals
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error, suggest
from indenture.dsl.files import write_whole
from indenture.dsl.parser import parse_file

_STARTER = Path(__file__).with_name("starter.deal")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", help="default: print the starter, or keep the example's name"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--example", metavar="NAME", help="copy this example, with the files that it needs")
    mode.add_argument("--list", action="store_true", help="list the examples")


def run(arguments: argparse.Namespace) -> None:
    examples = {path.stem: path for path in sorted(example_deals().glob("*.deal"))}
    if arguments.list:
        if arguments.file is not None:
            raise error("`--list` takes no file")
        _print_titles(examples)
    elif arguments.example is not None:
        name = arguments.example.casefold().removesuffix(".deal")
        if name not in examples:
            hint = suggest(name, examples) or "`indenture new --list` lists them"
            raise error(f"there is no example `{arguments.example}`", help=hint)
        _copy(examples[name], Path(arguments.file or examples[name].name))
    elif arguments.file:
        _copy(_STARTER, Path(arguments.file))
    else:
        sys.stdout.write(_STARTER.read_text(encoding="utf-8"))


def _print_titles(examples: dict[str, Path]) -> None:
    width = max(map(len, examples), default=0)
    for name, path in examples.items():
        title = next(node.title for node in _nodes(path) if isinstance(node, n.Header))
        print(f"{name:{width}}  {title}")


def _nodes(deal: Path) -> list[n.Node]:
    return list(parse_file(deal.read_text(encoding="utf-8"), str(deal)).file.walk())


def _copy(deal: Path, target: Path) -> None:
    """Write the deal, and beside it the files that it names. If any of them exists, write none."""
    copies = {target: deal.read_bytes()}
    quoted_texts = [node.value for node in _nodes(deal) if isinstance(node, n.Text)]
    for name in quoted_texts:
        source = deal.parent / name
        beside = target.parent / name
        if not source.is_file():
            continue
        if beside == target:
            raise error("the example needs this name for one of its own files", Span(str(target)))
        # Two copies of an example can share its tape.
        content = source.read_bytes()
        already_there = beside.is_file() and os.access(beside, os.R_OK) and beside.read_bytes() == content
        if not already_there:
            copies[beside] = content
    for path in copies:
        if os.path.lexists(path):
            raise error("this already exists", Span(str(path)), "move it, or write somewhere else")
    for path, content in copies.items():
        write_whole(path, content)
        print(f"wrote {path}", file=sys.stderr)
