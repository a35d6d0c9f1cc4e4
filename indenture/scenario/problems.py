"""Gather errors, so that one review can report them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from indenture.dsl.diagnostics import Diagnostic, InputError, Span


class Problems:
    def __init__(self) -> None:
        self.errors: list[Diagnostic] = []

    def add(self, message: str, span: Span, hint: str = "") -> None:
        self.errors.append(Diagnostic(message, span, hint))

    @contextmanager
    def collected(self) -> Iterator[None]:
        """Keep any error that a block raises, and go on after the block."""
        try:
            yield
        except InputError as problem:
            self.errors += problem.diagnostics
