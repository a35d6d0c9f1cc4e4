"""The `indenture` command: arguments only. What is printed is laid out in `report.terminal`.

Each command is a module with `configure(parser)` and `run(arguments)`, imported only when it is used.
Start at `main`, below; `common` has the options and output that commands share. This package may import
any other, and none imports it.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from indenture import __version__
from indenture.compiler import notice
from indenture.dsl.diagnostics import InputError

COMMANDS = {
    "new": "write a starter deal, or copy one of the examples",
    "check": "check a deal, then run its examples",
    "fmt": "print a deal canonically",
    "run": "run one scenario",
    "explain": "show one date, clause by clause",
    "simulate": "run Monte Carlo paths",
    "grid": "run every combination of some settings",
    "price": "price the notes, or find their yields",
    "breakeven": "find the default rate at which each note first loses",
    "rate": "give each class the rating that a model implies",
    "loss": "expected tranche losses in closed form",
    "grad": "differentiate a metric",
    "optimize": "choose params to maximise a metric under limits",
    "compliance": "measure every test on the tape, or before and after a trade",
    "tieout": "recompute a trustee or servicer report",
    "verify": "search for and prove invariants",
    "diff": "compare two encodings",
    "report": "write an HTML page or a workbook",
    "source": "print the syntax tree, the IR or the generated code",
    "lsp": "serve an editor, as a language server",
}


def _parser(command: str | None) -> argparse.ArgumentParser:
    """A parser that lists every command, and knows the options of this one."""
    parser = argparse.ArgumentParser(
        prog="indenture",
        description="Check, run and simulate a securitisation's priority of payments.",
        epilog="Exit status: 0 success, 1 a finding, 2 unusable input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"indenture {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # Abbreviations stay off, so that a new flag cannot break an old script.
        subparser = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
        )
        if name == command:
            module = importlib.import_module(f"indenture.cli.{name}")
            common = importlib.import_module("indenture.cli.common")
            module.configure(subparser)
            common.add_allow(subparser)
            subparser.set_defaults(run=module.run, running=common.running)
    return parser


def _set_encodings() -> None:
    """Write UTF-8 to files and pipes, as `-o` does. Windows would use a code page that lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _own_the_process() -> None:
    """Settings that are not ours to make when another program calls `main`."""
    notice.show_on(sys.stderr)
    # Imports make many objects that are never freed. Looking them over would take a quarter of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status.

    Args:
        argv: The words after `indenture`. By default, those of this process.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    _set_encodings()
    if argv is None:
        _own_the_process()
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        with arguments.running(arguments):
            status: int = arguments.run(arguments) or 0
        sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as problem:
        print(problem, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("stopped", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has what it wanted. Without this, Python fails again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except MemoryError:
        print("error: out of memory", file=sys.stderr)
        return 2
    except Exception as problem:
        if os.environ.get("INDENTURE_DEBUG"):
            raise
        print(f"internal error: {type(problem).__name__}: {problem}", file=sys.stderr)
        print("help: this is a fault in indenture; set INDENTURE_DEBUG=1 for a traceback", file=sys.stderr)
        return 3
    return status
