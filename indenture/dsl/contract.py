"""A deal that has passed every check, and so can be run."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.checker import Checker
from indenture.dsl.dependencies import Accruing, Varies
from indenture.dsl.diagnostics import Diagnostic, InputError, InternalError, Span, error
from indenture.dsl.parser import Parsed, parse_file, parse_fragment
from indenture.dsl.scope import Scope
from indenture.dsl.settings import Target, read_terms, scenario_target
from indenture.dsl.text import read_deal_text
from indenture.dsl.units import Coverage
from indenture.dsl.vocabulary import COLLECTIONS, CURRENCY_SIGNS, HISTORY, Unit


class Contract(Scope):
    def __init__(self, text: str, path: str = "<deal>", folder: Path | None = None) -> None:
        """`path` names the text in messages. Tapes and curves are found relative to `folder`."""
        parsed = parse_file(text, path)
        super().__init__(parsed.file, parsed.lost)
        self.text, self.path, self.folder = text, path, folder or Path.cwd()
        self.warnings: tuple[Diagnostic, ...] = ()
        self._checker = Checker(self)
        self._check(parsed)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Contract":
        text, warnings = read_deal_text(path)
        contract = cls(text, os.fspath(path), Path(path).parent)
        contract.warnings = tuple(warnings)
        return contract

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.text, self.path, self.folder)

    def _check(self, parsed: Parsed) -> None:
        checker = self._checker
        checker.errors.extend(parsed.errors)
        with checker.attempt():
            headers = self.all(n.Header)
            if not headers:
                hint = 'start with `deal "Name":` and its dates; `indenture new` writes a starter'
                raise (
                    InputError()
                    if "deal" in self.lost
                    else error("no `deal` block", Span(self.path, 1), hint)
                )
            self.title = headers[0].title
            self.terms = read_terms(self, headers[0], checker.attempt)
            for kind, keyword in ((n.Collateral, "collateral"), (n.Waterfall, "waterfall")):
                if not self.all(kind) and keyword not in self.lost:
                    checker.fail(f"the deal has no `{keyword}` block", headers[0].span)
        checker.check()
        self._raise_errors()

    def _raise_errors(self) -> None:
        checker = self._checker
        found = sorted(dict.fromkeys(checker.errors), key=lambda item: (item.span.line, item.span.column))
        failed = checker.failures
        checker.errors.clear()
        checker.failures = 0
        if found:
            raise InputError(*found[: limits.ERRORS])
        if failed:
            raise InternalError("a check failed without a message")

    @contextmanager
    def _checking(self, node: n.Node) -> Iterator[None]:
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

    def setting(self, text: str, origin: str = "--set") -> n.Setting:
        """Parse and check one line of a scenario."""
        setting: n.Setting = parse_fragment(text, "setting", origin)
        with self._checking(setting):
            self._checker.settings([setting], partial(scenario_target, self, self._checker.units))
        return setting

    def target(self, expr: n.Expr) -> Target:
        return scenario_target(self, self._checker.units, expr)

    def unit(self, expr: n.Expr) -> Unit:
        unit = self._checker.units.of(expr)
        if unit is None:
            raise InternalError(f"no unit for the expression at {expr.span}")
        return unit

    def coverage(self, test: n.Test) -> Coverage:
        return self._checker.units.coverage(test)

    def varies(self, expr: n.Expr) -> Varies:
        return self._checker.dependencies.of(expr).varies

    def needs_account(self, expr: n.Expr) -> bool:
        return self._checker.dependencies.of(expr).available

    def refers_to_itself(self, call: n.Call) -> bool:
        return self._checker.dependencies.refers_to_itself(call)

    @property
    def accruals(self) -> list[Accruing]:
        """Notes, fees, accounts and events, in the order that a date works them out."""
        return self._checker.dependencies.accruals

    @cached_property
    def nodes(self) -> list[n.Node]:
        """Everything that bears on a payment."""
        return [node for declaration in self.all(n.Named) for node in declaration.walk()]

    @cached_property
    def hurdles(self) -> list[tuple[n.Note, n.Expr]]:
        """Each IRR hurdle once, however many clauses pay towards it."""
        pays = (node for node in self.nodes if isinstance(node, n.Pay))
        found = ((party, pay.hurdle) for pay in pays if pay.hurdle for party, _ in self.payees(pay))
        return [(party, rate) for party, rate in dict.fromkeys(found) if isinstance(party, n.Note)]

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
        return ["deferred_interest"] * bool(note.deferrable) + ["written_down"] * self._has_losses

    @cached_property
    def _has_losses(self) -> bool:
        return any(
            isinstance(node, n.Write) or getattr(node, "debt", None) == "losses on" for node in self.nodes
        )

    def reachable(self, extra: Iterable[n.Expr] = ()) -> list[n.Node]:
        """The deal's own nodes, and those of further expressions that a run is asked for."""
        return [*self.nodes, *(node for expr in extra for node in expr.walk())]

    def memories(self, extra: Iterable[n.Expr] = ()) -> list[n.Call]:
        """Each use of a function that looks back at earlier dates."""
        calls = (node for node in self.reachable(extra) if isinstance(node, n.Call))
        return list(dict.fromkeys(call for call in calls if call.function.key in HISTORY))

    def pool_figures(self, extra: Iterable[n.Expr] = ()) -> dict[str, Span]:
        """The figures of the pool that the deal reads, and where it first does."""
        found: dict[str, Span] = {}
        for node in self.reachable(extra):
            if isinstance(node, n.Attribute) and node.subject == n.Name(text="pool"):
                found.setdefault(node.field.key, node.span)
            elif isinstance(node, n.Sell) and not node.price:
                found.setdefault("market_value", node.span)
        return found
