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
    mode.add_argument(
        "--example", metavar="NAME", help="copy this example, with its tape or its filed reports"
    )
    mode.add_argument("--list", action="store_true", help="list the examples")


def run(arguments: argparse.Namespace) -> None:
    deals = [*sorted(example_deals().glob("*.deal")), *sorted(_filed_folder().glob("*.deal"))]
    examples = {path.stem: path for path in deals}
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


def _filed_folder() -> Path:
    """Where the real deals are. Each one's collections and reports are in a folder with its name."""
    return example_deals() / "filed"


def _filed_reports(deal: Path) -> list[Path]:
    return sorted((_filed_folder() / deal.stem).glob("*.csv"))


def _print_titles(examples: dict[str, Path]) -> None:
    width = max(map(len, examples), default=0)
    for name, path in examples.items():
        title = next(node.title for node in _nodes(path) if isinstance(node, n.Header))
        mark = "*" if _filed_reports(path) else " "
        print(f"{name:{width}} {mark}{title}")
    print("* is a real deal, and comes with its filed reports", file=sys.stderr)


def _nodes(deal: Path) -> list[n.Node]:
    return list(parse_file(deal.read_text(encoding="utf-8"), str(deal)).file.walk())


def _companions(deal: Path) -> dict[Path, Path]:
    """The files that go with a deal, by their path from its copy: those that it names, and its reports."""
    quoted_texts = [node.value for node in _nodes(deal) if isinstance(node, n.Text)]
    named = {Path(name): deal.parent / name for name in quoted_texts if (deal.parent / name).is_file()}
    reports = {report.relative_to(_filed_folder()): report for report in _filed_reports(deal)}
    return named | reports


def _copy(deal: Path, target: Path) -> None:
    """Write the deal, and beside it the files that go with it. If any of them exists, write none."""
    copies = {target: deal.read_bytes()}
    for name, source in _companions(deal).items():
        beside = target.parent / name
        if target in (beside, beside.parent):
            raise error("the example needs this name for one of its own files", Span(str(target)))
        # Two copies of an example can share its tape and its reports.
        content = source.read_bytes()
        already_there = beside.is_file() and os.access(beside, os.R_OK) and beside.read_bytes() == content
        if not already_there:
            copies[beside] = content
    new_folders = [
        path.parent for path in copies if path.parent != target.parent and not path.parent.is_dir()
    ]
    for path in [*copies, *new_folders]:
        if os.path.lexists(path):
            raise error("this already exists", Span(str(path)), "move it, or write somewhere else")
    for path, content in copies.items():
        if path.parent in new_folders:
            _make_folder(path.parent)
        write_whole(path, content)
        print(f"wrote {path}", file=sys.stderr)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as problem:
        raise error(f"cannot make this folder: {problem.strerror}", Span(str(folder))) from None
