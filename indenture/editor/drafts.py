"""A deal as it is being typed: checked as far as its errors allow."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from indenture.dsl import nodes as n
from indenture.dsl.checker import Checker
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span
from indenture.dsl.imports import STANDARD_FOLDER, Importer
from indenture.dsl.parser import Parsed, parse_file
from indenture.dsl.scope import Scope
from indenture.dsl.vocabulary import Unit

STANDARD = "<standard>/"
"""Starts the name that spans give a standard file."""


class Draft(Contract):
    """A contract that keeps its errors, and the tree of the lines that parsed, where a `Contract` raises.

    It can be run only if it `is_sound`.
    """

    def __init__(self, text: str, path: str, sources: Mapping[str, str]) -> None:
        """`path` is absolute. The texts in `sources` stand in for files on disk."""
        self.errors: tuple[Diagnostic, ...] = ()
        self.warnings = ()
        self.is_whole = True
        """Whether every file was found and parsed, but for the lines whose words are in `lost`."""
        self._parsed: Parsed | None = None
        self._reading_errors: tuple[Diagnostic, ...] = ()
        try:
            super().__init__(text, path, Path(path).parent, sources)
        except InputError as problem:
            self.errors = problem.diagnostics
        except Exception as fault:
            self.errors = (internal_error(fault, path),)
        if self._parsed is None:
            self._keep_what_parses(text, path, sources)
        elif self.is_library:
            self.errors = self._reading_errors

    def _check(self, parsed: Parsed) -> None:
        self._parsed = parsed
        self._reading_errors = tuple(parsed.errors)
        super()._check(parsed)

    def _keep_what_parses(self, text: str, path: str, sources: Mapping[str, str]) -> None:
        """Stand in for the checks, which never began since an import failed or the text is past a limit."""
        self.is_whole = False
        self.text = text
        self.path = path
        self.folder = Path(path).parent
        self.sources = {}
        self.written = whole = n.File(declarations=())
        lost: set[str] = set()
        with suppress(Exception):  # Whatever stops this has been reported already.
            parsed = parse_file(text, path)
            self.written = whole = parsed.file
            lost = parsed.lost
            importer = Importer(parsed, self.folder, sources)
            self.sources = importer.sources
            whole = importer.whole()
        Scope.__init__(self, whole, lost)
        self._checker = Checker(self)

    @cached_property
    def is_library(self) -> bool:
        """Whether this is a file for deals to import. It may use names that only they declare."""
        of_a_deal = n.Header | n.Collateral | n.Note | n.Account | n.Waterfall
        return not any(isinstance(item, of_a_deal) for item in self.written.declarations)

    @property
    def is_sound(self) -> bool:
        return not self.errors and not self.is_library

    @cached_property
    def texts(self) -> dict[str, str]:
        """The text of this file and of each that it takes in, by `file_key`."""
        texts = {file_key(self.path): self.text}
        for name, text in self.sources.items():
            texts[file_key(name if name.startswith(STANDARD) else str(self.folder / name))] = text
        return texts

    def unit_if_known(self, expr: n.Expr) -> Unit | None:
        """The unit of an expression, or None if it has none or an error hides it."""
        with suppress(InputError, RecursionError):
            return Checker(self).units.of(expr)
        return None


def file_path(file: str) -> str:
    """The absolute path of the file that a span names."""
    if file.startswith(STANDARD):
        return str(STANDARD_FOLDER / file.removeprefix(STANDARD))
    return os.path.abspath(file)


def file_key(file: str) -> str:
    """The same text however a file's path is spelt."""
    return os.path.normcase(file_path(file))


def internal_error(fault: Exception, path: str) -> Diagnostic:
    message = f"internal error: {type(fault).__name__}: {fault}"
    return Diagnostic(message, Span(path), "this is a fault in indenture")
