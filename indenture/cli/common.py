"""Options and output that the commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from indenture.api.deal import Deal, example_deals, load
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.files import write_whole
from indenture.report.tables import Table
from indenture.report.terminal.output import Output


def whole_number(least: int) -> Callable[[str], int]:
    """A reader of an option that is a whole number, `least` or more."""

    def read(text: str) -> int:
        try:
            value = Decimal(text.replace(",", ""))
            if value >= least and value < 2**63 and value == int(value):
                return int(value)
        except ArithmeticError:
            pass
        raise argparse.ArgumentTypeError(f"`{text}` is not a whole number of at least {least}")

    return read


def ratio(text: str) -> float:
    """A number such as `0.05`, `5%` or `500bp`."""
    digits = text.strip().casefold().removesuffix("s")
    scale = 1
    if digits.endswith("%"):
        scale = 100
    elif digits.endswith("bp"):
        scale = 10_000
    try:
        value = float(Decimal(digits.removesuffix("%").removesuffix("bp")) / scale)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"`{text}` is not a number such as 0.05, 5% or 500bp")
    return value


def day(text: str) -> date:
    """A date such as `2026-04-15`."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"`{text}` is not a date such as 2026-04-15") from None


def add_deal(parser: argparse.ArgumentParser, *, collections: bool = False) -> None:
    """DEAL, `--scenario` and `--set`, and perhaps `--collections`."""
    parser.add_argument("deal", metavar="DEAL", help="a deal file")
    parser.add_argument("--scenario", metavar="NAME", help="default: `base`, or else the first")
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        dest="overrides",
        help="set a param or scenario setting, as in cdr=5%%; quote a value with `$`",
    )
    if collections:
        parser.add_argument(
            "--collections", metavar="FILE", help="collections to use in place of the pool model"
        )


def add_paths(parser: argparse.ArgumentParser, default: int | None = 10_000) -> None:
    """`--paths`, `--seed` and `--threads`."""
    parser.add_argument(
        "--paths", metavar="N", type=whole_number(1), default=default, help="default: %(default)s"
    )
    parser.add_argument("--seed", metavar="K", type=whole_number(0), default=0, help="default: %(default)s")
    parser.add_argument("--threads", metavar="T", type=whole_number(1), help="default: every core")


def add_engine(parser: argparse.ArgumentParser) -> None:
    """`--sampling`, `--level` and `--scheduler`."""
    parser.add_argument(
        "--sampling",
        choices=("plain", "stratified", "importance"),
        default="plain",
        help="of the copula's factor; importance suits rare losses (default: plain)",
    )
    add_level(parser)
    add_scheduler(parser)


def add_level(parser: argparse.ArgumentParser) -> None:
    """`--level`."""
    parser.add_argument(
        "--level", metavar="X", type=ratio, default=0.99, help="of tail measures (default: 99%%)"
    )


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    """`--scheduler`."""
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, and not on threads")


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise error("`--scheduler` needs Dask", help="install indenture with its `dask` extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise error(f"cannot reach the scheduler at `{address}`: {problem}") from None
    with client:
        if not client.nthreads():
            print("waiting for the cluster's first worker", file=sys.stderr)
        yield client


def add_output(parser: argparse.ArgumentParser) -> None:
    """`--format` and `-o`."""
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), help="default: table, or by the ending of -o"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write here and not to standard output")


def open_deal(path: str) -> Deal:
    """Load a deal and print its warnings. An example's name finds it from any folder."""
    shipped = example_deals() / Path(path).name
    if Path(path).parent == Path("deals") and not Path("deals").exists() and shipped.is_file():
        print(
            f"note: there is no `deals` folder here, so this is the example `{shipped.name}`", file=sys.stderr
        )
        path = str(shipped)
    deal = load(path)
    warn(deal.warnings)
    return deal


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Print each warning once, to standard error."""
    for diagnostic in dict.fromkeys(diagnostics):
        print(diagnostic, end="\n\n", file=sys.stderr)


def output_format(arguments: argparse.Namespace) -> str:
    """`--format`, or else what the ending of `-o` implies: `table`, `csv` or `json`."""
    ending = Path(arguments.output or "").suffix.casefold().removeprefix(".")
    if ending in ("xlsx", "html") and not arguments.format:
        raise error(f"this command does not write {ending}", Span(arguments.output), "use `indenture report`")
    if arguments.format:
        return str(arguments.format)
    return ending if ending in ("csv", "json") else "table"


def emit(arguments: argparse.Namespace, *, text: Iterable[Table | str], csv: Table, data: object) -> None:
    """Print a result in the chosen format: `text` for a terminal, one table as CSV, or `data` as JSON."""
    show(arguments, Output(text, csv, data))


def show(arguments: argparse.Namespace, output: Output) -> None:
    """Print a result in the format that the options choose."""
    write(arguments, output.render(output_format(arguments)))


def chosen(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Some options by name, to pass on as keywords."""
    return {name: getattr(arguments, name) for name in names}


def write(arguments: argparse.Namespace, content: str) -> None:
    """Write to the file of `-o`, whole or not at all, or else to standard output."""
    if not arguments.output:
        sys.stdout.write(content)
        return
    inputs = (getattr(arguments, name, None) for name in ("deal", "collections", "report"))
    if any(path and Path(path).resolve() == Path(arguments.output).resolve() for path in inputs):
        raise error("this would overwrite one of the command's own inputs", Span(arguments.output))
    write_whole(arguments.output, content)
