"""A deal that has passed every check, and so can be run."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path

from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.check_declarations import check_deal
from indenture.dsl.check_settings import check_settings
from indenture.dsl.checker import Checker, Place
from indenture.dsl.deal_terms import read_terms
from indenture.dsl.dependencies import Accruing, Varies
from indenture.dsl.diagnostics import Diagnostic, InputError, InternalError, Span, error
from indenture.dsl.doubtful_terms import doubtful_terms
from indenture.dsl.imports import Importer
from indenture.dsl.levels import Level
from indenture.dsl.parser import Parsed, parse_file, parse_fragment
from indenture.dsl.scope import Scope
from indenture.dsl.settings import Target, scenario_target
from indenture.dsl.text import read_deal_text
from indenture.dsl.units import Coverage
from indenture.dsl.vocabulary import COLLECTIONS, CURRENCY_SIGNS, HISTORY, Unit


class Contract(Scope):
    """A parsed and checked deal, and what the checks learnt about it. Making one raises any `InputError`."""

    def __init__(
        self,
        text: str,
        path: str = "<deal>",
        folder: Path | None = None,
        sources: Mapping[str, str] | None = None,
    ) -> None:
        """`path` names the text in messages. Other files are found in `sources`, or else from `folder`."""
        parsed = parse_file(text, path)
        importer = Importer(parsed, folder or Path.cwd(), sources or {})
        whole = importer.whole()
        if importer.failed:
            # Without the file, every name that it declares would be reported as unknown.
            raise InputError(*parsed.errors[: limits.ERRORS])
        super().__init__(whole, parsed.lost)
        self.written = parsed.file
        """The deal's own file. In `file`, its imports and the files of its tables are written out."""
        self.sources = importer.sources
        """The text of each of those files."""
        self._levels: dict[n.Expr, Level] = {}
        self.text = text
        self.path = path
        self.folder = folder or Path.cwd()
        self._checker = Checker(self)
        self._check(parsed)
        self.inexact_cures = tuple(self._checker.inexact_cures)
        """A warning for each cure that is not linear, and that the compiler may therefore refuse."""
        self.warnings: tuple[Diagnostic, ...] = (
            *parsed.warnings,
            *self.inexact_cures,
            *doubtful_terms(self, self._checker.units),
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Contract":
        """Read a deal from a file."""
        text, warnings = read_deal_text(path)
        contract = cls(text, os.fspath(path), Path(path).parent)
        contract.warnings = (*warnings, *contract.warnings)
        return contract

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.text, self.path, self.folder, self.sources)

    @property
    def sha256(self) -> str:
        """The hash of the deal's text, followed by that of each file that it takes in."""
        whole = "\0".join([self.text, *self.sources.values()])
        return hashlib.sha256(whole.encode(errors="replace")).hexdigest()

    def _check(self, parsed: Parsed) -> None:
        checker = self._checker
        checker.errors.extend(parsed.errors)
        with checker.attempt():
            headers = self.all(n.Header)
            if not headers:
                if "deal" in self.lost:
                    raise InputError  # The block did not parse, which has its own error.
                hint = 'start with `deal "Name":` and its dates; `indenture new` writes a starter'
                raise error("no `deal` block", Span(self.path, 1), hint)
            self.title = headers[0].title
            self.terms = read_terms(self, headers[0], checker.attempt)
            for kind, keyword in ((n.Collateral, "collateral"), (n.Waterfall, "waterfall")):
                if not self.all(kind) and keyword not in self.lost:
                    checker.fail(f"the deal has no `{keyword}` block", headers[0].span)
        check_deal(checker)
        self._raise_errors()

    def _raise_errors(self) -> None:
        """Raise what the checker has found, in the order of the file, and clear it for the next check."""
        checker = self._checker
        errors = sorted(dict.fromkeys(checker.errors), key=self._order_of_errors)
        failed = checker.failures
        checker.errors.clear()
        checker.failures = 0
        if errors:
            raise InputError(*errors[: limits.ERRORS])
        if failed:
            raise InternalError("a check failed without a message")

    def _order_of_errors(self, item: Diagnostic) -> tuple[str, int, int]:
        span = item.span
        return "" if span.file == self.path else span.file, span.line, span.column

    @contextmanager
    def _checking(self, node: n.Node) -> Iterator[None]:
        """Surrounds the check of a node that comes from outside the deal's file."""
        for amount in node.walk():
            if isinstance(amount, n.Money) and amount.symbol != CURRENCY_SIGNS[self.terms.currency]:
                self._checker.fail(f"this is not in the deal's currency, {self.terms.currency}", amount.span)
        with self._checker.attempt(node.span):
            yield
        self._raise_errors()

    def expression(self, text: str, origin: str = "<expression>") -> n.Expr:
        """Parse and check an expression that is read at the end of a date."""
        expr: n.Expr = parse_fragment(text, "expr", origin)
        with self._checking(expr):
            self._checker.value(expr, None, "a figure")
        return expr

    def term(self, text: str, origin: str = "<expression>") -> n.Expr:
        """Parse and check an expression that may have a value for each loan or group."""
        expr: n.Expr = parse_fragment(text, "expr", origin)
        with self._checking(expr):
            self._checker.value(expr, None, "a figure", Place.DEFINITION)
        return expr

    def setting(self, text: str, origin: str = "--set") -> n.Setting:
        """Parse and check one line of a scenario."""
        setting: n.Setting = parse_fragment(text, "setting", origin)
        with self._checking(setting):
            check_settings(self._checker, [setting], partial(scenario_target, self, self._checker.units))
        return setting

    def target(self, expr: n.Expr) -> Target:
        """What the left side of a scenario's line sets."""
        return scenario_target(self, self._checker.units, expr)

    def unit(self, expr: n.Expr) -> Unit:
        """The unit of an expression that has been checked."""
        unit = self._checker.units.of(expr)
        if unit is None:
            raise InternalError(f"no unit for the expression at {expr.span}")
        return unit

    def coverage(self, test: n.Test) -> Coverage:
        """A test's numerator, denominator and trigger."""
        return self._checker.units.coverage(test)

    def varies(self, expr: n.Expr) -> Varies:
        """Whether an expression is a constant, changes by date, or changes by path too."""
        return self._checker.dependencies.of(expr).varies

    def level(self, expr: n.Expr) -> Level:
        """Whether an expression has one value, or one for each loan or group."""
        if expr not in self._levels:
            self._levels[expr] = self._checker.dependencies.of(expr).level
        return self._levels[expr]

    def needs_account(self, expr: n.Expr) -> bool:
        """Whether an expression reads `available`."""
        return self._checker.dependencies.of(expr).available

    def refers_to_itself(self, call: n.Call) -> bool:
        """Whether the value of `previous(x)` at closing would need that same value."""
        return self._checker.dependencies.refers_to_itself(call)

    @property
    def accruals(self) -> list[Accruing]:
        """Notes, fees, accounts and events, in the order that a date works them out."""
        return self._checker.dependencies.accruals

    @cached_property
    def nodes(self) -> list[n.Node]:
        """Everything that bears on a payment."""
        declarations = (item for item in self.all(n.Named) if item.key not in self.on_request)
        return [node for declaration in declarations for node in declaration.walk()]

    @cached_property
    def on_request(self) -> frozenset[str]:
        """The terms and tests that need the loans, and that no payment depends on. A run leaves them out."""
        terms: list[n.Named] = [*self.all(n.Define), *self.all(n.Test)]
        if not reads.needs_loans(self, terms):
            return frozenset()
        paying = [item for item in self.all(n.Named) if not isinstance(item, n.Define | n.Test)]
        read = {item.key for item in reads.declarations_read(self, paying, through=(n.Define, n.Test))}
        return frozenset(
            term.key for term in terms if term.key not in read and reads.needs_loans(self, [term])
        )

    @cached_property
    def running_tests(self) -> list[n.Test]:
        """The tests that every run works out: all but those `on_request`."""
        return [test for test in self.all(n.Test) if test.key not in self.on_request]

    def loan_calls(self, extra: Iterable[n.Expr] = ()) -> list[n.Call]:
        """Each use of a function over loans, among what a run works out."""
        return list(dict.fromkeys([*self._own_loan_calls, *self._calls_over_loans(self._further(extra))]))

    @cached_property
    def _own_loan_calls(self) -> list[n.Call]:
        return self._calls_over_loans(self.nodes)

    def _calls_over_loans(self, nodes: Iterable[n.Node]) -> list[n.Call]:
        return [node for node in nodes if isinstance(node, n.Call) and reads.over_loans(self, node)]

    @cached_property
    def hurdles(self) -> list[tuple[n.Note, n.Expr]]:
        """Each IRR hurdle once, however many clauses pay towards it."""
        hurdles = []
        for node in self.nodes:
            if isinstance(node, n.Pay) and node.hurdle:
                hurdles += [
                    (party, node.hurdle) for party, _ in self.payees(node) if isinstance(party, n.Note)
                ]
        return list(dict.fromkeys(hurdles))

    @cached_property
    def issued_notes(self) -> list[n.Note]:
        """The notes of which some clause issues more."""
        keys = {node.note.key for node in self.nodes if isinstance(node, n.Issue)}
        return [note for note in self.all(n.Note) if note.key in keys]

    def is_issued(self, note: n.Named) -> bool:
        """Whether it is among `issued_notes`."""
        return any(issued.key == note.key for issued in self.issued_notes)

    @cached_property
    def collectors(self) -> dict[str, n.Account]:
        """The account that takes each of the pool's cash flows."""
        accounts = self.all(n.Account)
        return {
            flow: account
            for account in accounts
            for kind in account.collects
            for flow in COLLECTIONS[kind.key]
        }

    def extra_balances(self, note: n.Note) -> list[str]:
        """Which of `deferred_interest` and `written_down` can be anything but zero."""
        figures = []
        if note.deferrable:
            figures.append("deferred_interest")
        if self._has_losses:
            figures.append("written_down")
        return figures

    @cached_property
    def _has_losses(self) -> bool:
        return any(
            isinstance(node, n.Write) or (isinstance(node, n.Claim) and node.debt == "losses on")
            for node in self.nodes
        )

    def reachable(self, extra: Iterable[n.Expr] = ()) -> list[n.Node]:
        """The deal's own nodes, and those of further expressions that a run is asked for."""
        return [*self.nodes, *self._further(extra)]

    def _further(self, extra: Iterable[n.Expr]) -> list[n.Node]:
        """The nodes of some expressions, and of the terms `on_request` that they read."""
        roots: list[n.Node] = list(extra)
        if self.on_request:
            read = reads.declarations_read(self, roots, through=(n.Define, n.Test))
            roots += [item for item in read if item.key in self.on_request]
        return [node for root in roots for node in root.walk()]

    def memories(self, extra: Iterable[n.Expr] = ()) -> list[n.Call]:
        """Each use of a function that looks back at earlier dates."""
        calls = (node for node in self.reachable(extra) if isinstance(node, n.Call))
        return list(dict.fromkeys(call for call in calls if call.function.key in HISTORY))

    def pool_figures(self, extra: Iterable[n.Expr] = ()) -> dict[str, Span]:
        """The figures of the pool that the deal reads, and where it first does."""
        first_reads: dict[str, Span] = {}
        for node in self.reachable(extra):
            if figure := reads.pool_figure(node):
                first_reads.setdefault(figure, node.span)
            elif isinstance(node, n.Sell) and not node.price:
                first_reads.setdefault("market_value", node.span)
            elif reads.over_loans(self, node):
                first_reads.setdefault("par", node.span)
        return first_reads
