"""Options and output that the commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from indenture.api.deal import Deal, example_deals, load
from indenture.api.internals import contract_of
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.files import write_whole
from indenture.report.terminal.output import Output
from indenture.runtime.silencing import Silencer


@dataclass
class _Command:
    """What the running command's options say of every deal that it opens and every warning that it prints."""

    allow: list[str] = field(default_factory=list)
    tape: str | None = None
    deal: Deal | None = None
    """The first that it opened."""


_RUNNING: ContextVar[_Command] = ContextVar("command")


@contextmanager
def running(arguments: argparse.Namespace) -> Iterator[None]:
    """Surrounds a command, so that `open_deal` follows its `--tape`, and `warn` its `--allow`."""
    token = _RUNNING.set(_Command(arguments.allow, getattr(arguments, "tape", None)))
    try:
        warn(Silencer(allow=arguments.allow).unknown_codes())
        yield
    finally:
        _RUNNING.reset(token)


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
    """DEAL, `--scenario`, `--set` and `--tape`, and perhaps `--collections`."""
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
    add_tape(parser)
    if collections:
        parser.add_argument(
            "--collections", metavar="FILE", help="a table or a folder of them, in place of the pool model"
        )


def add_tape(parser: argparse.ArgumentParser) -> None:
    """`--tape`."""
    parser.add_argument("--tape", metavar="FILE", help="a loan tape to read in place of the deal's own")


def add_allow(parser: argparse.ArgumentParser) -> None:
    """`--allow`, which every command takes."""
    parser.add_argument(
        "--allow", metavar="CODE", action="append", default=[], help="silence the warnings with this code"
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
    """Load a deal and print its warnings."""
    deal = load_deal(path)
    warn(deal.warnings, deal)
    return deal


def load_deal(path: str) -> Deal:
    """Load a deal, with the tape of `--tape`. An example's name finds it from any folder."""
    command = _RUNNING.get(_Command())
    parts = Path(path).parts
    shipped = example_deals().joinpath(*parts[1:])
    names_an_example = parts[:1] == ("deals",) and ".." not in parts
    if names_an_example and not Path("deals").exists() and shipped.is_file():
        print(
            f"note: there is no `deals` folder here, so this is the example `{shipped.name}`", file=sys.stderr
        )
        path = str(shipped)
    deal = load(path, tape=command.tape)
    command.deal = command.deal or deal
    warn(Silencer(deal.text, contract_of(deal).path).unknown_codes(), deal)
    return deal


def warn(diagnostics: Iterable[Diagnostic], deal: Deal | None = None) -> None:
    """Print each warning once, to standard error, unless `--allow` or a comment in the deal silences it.

    Args:
        diagnostics: The warnings.
        deal: The one that they are about. By default, the first that the command opened.
    """
    command = _RUNNING.get(_Command())
    deal = deal or command.deal
    text, path = (deal.text, contract_of(deal).path) if deal else ("", "")
    for diagnostic in Silencer(text, path, command.allow).audible(diagnostics):
        print(diagnostic, end="\n\n", file=sys.stderr)


def output_format(arguments: argparse.Namespace) -> str:
    """`--format`, or else what the ending of `-o` implies: `table`, `csv` or `json`."""
    ending = Path(arguments.output or "").suffix.casefold().removeprefix(".")
    if ending in ("xlsx", "html") and not arguments.format:
        raise error(f"this command does not write {ending}", Span(arguments.output), "use `indenture report`")
    if arguments.format:
        return str(arguments.format)
    return ending if ending in ("csv", "json") else "table"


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
    check_output(arguments)
    write_whole(arguments.output, content)


def check_output(arguments: argparse.Namespace) -> None:
    """Refuse an `-o` that is one of the command's inputs, or that would join a folder of them."""
    if not arguments.output:
        return
    output = Path(arguments.output).resolve()
    for name in ("deal", "new", "tape", "collections", "report"):
        path = getattr(arguments, name, None)
        if path and Path(path).resolve() == output:
            raise error("this would overwrite one of the command's own inputs", Span(arguments.output))
        if path and Path(path).resolve() == output.parent:
            raise error(f"this would be read with the rest of `{path}` next time", Span(arguments.output))
