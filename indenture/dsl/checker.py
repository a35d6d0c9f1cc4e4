"""Find every error in a parsed deal: names, units, cycles, and what can stand where."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.cures import Cures
from indenture.dsl.dependencies import Dependencies, Varies
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.settings import Target, block_target, floating_parts, scenario_target, single, word
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import (
    AMOUNT,
    ATTRIBUTES,
    COLLATERAL_SETTINGS,
    COLLECTIONS,
    DEAL_SETTINGS,
    FILE_SETTINGS,
    HISTORY,
    MONEY,
    RATIO,
    RESERVED,
    RESERVED_BY_KIND,
    SCENARIO_SETTINGS,
    TEXT,
    TRUTH,
    Rule,
    Unit,
)

_NOT_REPORTED = ("original_par", "purchases", "sale_proceeds")


class Checker:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.errors: list[Diagnostic] = []
        self.units = Units(scope, self.errors)
        self.dependencies = Dependencies(scope, self.units, self.errors)
        self.failures = 0
        """Counts failures with nothing to say too: those that only echo an earlier error."""

    @contextmanager
    def attempt(self, span: Span | None = None) -> Iterator[None]:
        """Note a failure and carry on."""
        try:
            yield
        except InputError as problem:
            self.failures += 1
            self.errors.extend(problem.diagnostics)
        except RecursionError:
            message = f"written out in full, this nests more than {limits.EXPANDED_NESTING} deep"
            raise InputError(*self.errors, Diagnostic(message, span or self.scope.file.span)) from None

    def fail(self, message: str, span: Span, help: str = "") -> None:
        self.errors.append(Diagnostic(message, span, help))

    def check(self) -> None:
        self._names()
        self._collections()
        clauses = [node for node in self.scope.file.walk() if isinstance(node, n.Clause)]
        if len(clauses) > limits.CLAUSES:
            raise error(f"a deal can have at most {limits.CLAUSES:,} clauses", clauses[limits.CLAUSES].span)
        items: list[n.Declaration | n.Clause] = [*self.scope.file.declarations, *clauses]
        for item in items:
            with self.attempt(item.span):
                self._clause(item) if isinstance(item, n.Clause) else self._declaration(item)
        if not self.errors and not self.failures and not self.scope.lost:
            with self.attempt():
                written = [
                    clause for waterfall in self.scope.all(n.Waterfall) for clause in waterfall.clauses
                ]
                self.dependencies.clauses(written, self.scope.file.span)
                Cures(self.scope, self.units, self.errors).check()

    # Expressions

    def value(self, expr: n.Expr | None, unit: Unit | None, what: str, where: str = "deal") -> None:
        """Check an expression that stands in a `clause`, elsewhere in the `deal`, or as a `constant`."""
        if expr is None:
            return
        if unit:
            self.units.expect(expr, unit, what)
        elif self.units.of(expr) == TEXT:
            self.fail(f"{what} cannot be text", expr.span)
        with self.attempt(expr.span):
            facts = self.dependencies.of(expr)
            if where == "constant" and facts.varies != Varies.NEVER:
                hint = "it can use numbers, params, note sizes and `pool.original_par`"
                self.fail(f"{what} must be known at closing", expr.span, hint)
            elif facts.available and where != "clause":
                self.fail(
                    f"{what} has no paying account for `available`", expr.span, "name the account's `balance`"
                )
            for call in expr.walk():
                if isinstance(call, n.Call) and call.function.key in (*HISTORY, "opening"):
                    if self.dependencies.of(call.arguments[0]).available:
                        self.fail(f"`{call.function.key}` cannot take `available`", call.span)
                    for initial in call.arguments[1:]:
                        self.value(initial, None, "a starting value", "constant")

    def _amount(self, expr: n.Expr | None, what: str) -> None:
        self.value(expr, MONEY, what, "constant")
        if isinstance(expr, n.Unary) and isinstance(expr.operand, n.Money) and expr.operand.value:
            self.fail(f"{what} cannot be negative", expr.span)

    # Declarations

    def _names(self) -> None:
        named: list[n.Named | n.Scenario] = [*self.scope.all(n.Named), *self.scope.all(n.Scenario)]
        first: dict[object, Span] = {}
        for item in named:
            name = item.name
            place = first.setdefault((isinstance(item, n.Named), name.key), name.span)
            if place != name.span:
                self.fail(
                    f"`{name.text}` is declared twice",
                    name.span,
                    f"it is first declared on line {place.line}",
                )
            if isinstance(item, n.Named) and name.key in RESERVED | RESERVED_BY_KIND.get(
                item.kind, frozenset()
            ):
                self.fail(f"`{name.text}` is a reserved word", name.span, "choose another name")
        for kind, keyword in ((n.Header, "deal"), (n.Files, "files")):
            for extra in self.scope.all(kind)[1:]:
                self.fail(f"a file can have only one `{keyword}` block", extra.span)

    def _collections(self) -> None:
        takers: dict[str, n.Account] = {}
        for account in self.scope.all(n.Account):
            for kind in account.collects:
                with self.attempt():
                    if kind.key not in COLLECTIONS:
                        raise self.scope.unknown(kind, "collection", COLLECTIONS)
                    for flow in COLLECTIONS[kind.key]:
                        if flow in takers:
                            raise error(f"`{takers[flow].name.text}` already collects this", kind.span)
                        takers[flow] = account

    def _declaration(self, item: n.Declaration) -> None:
        if isinstance(item, n.Param | n.Input | n.Index) and (rule := SCENARIO_SETTINGS.get(item.key)):
            unit = self.units.declared(item)
            if unit and rule.unit and unit != rule.unit:
                message = f"`{item.name.text}` is also a scenario setting, so it must be {rule.unit.phrase}"
                self.fail(message, item.name.span, "if it means something else, choose another name")
        match item:
            case n.Header():
                self._repeats(item.settings, partial(block_target, self.scope, DEAL_SETTINGS))
            case n.Collateral() | n.Files():
                rules = COLLATERAL_SETTINGS if isinstance(item, n.Collateral) else FILE_SETTINGS
                self.settings(item.settings, partial(block_target, self.scope, rules, reads_files=True))
            case n.Input():
                self.value(item.default, self.units.declared(item), "an input's default", "constant")
            case n.Param() | n.Define():
                self._term(item)
            case n.Table():
                self._table(item)
            case n.Note():
                self._note(item)
            case n.Fee():
                self.value(item.amount, MONEY, "a fee")
                self.value(item.arrears_rate, RATIO, "a rate")
            case n.Group():
                self.scope.members(item.name)
            case n.Account():
                self._amount(item.opening, "an opening balance")
                self.value(item.rate, RATIO, "a rate")
            case n.Ledger():
                self.value(item.opening, MONEY, "an opening balance", "constant")
            case n.Event():
                self.value(item.when, TRUTH, "a condition")
                self.value(item.until, TRUTH, "a condition")
            case n.Test():
                self.value(item.comparison, TRUTH, "a test")
                self.value(item.when, TRUTH, "a condition")
                if self.units.of(self.units.coverage(item).numerator) not in (MONEY, RATIO, None):
                    self.fail("a test compares money or ratios", item.comparison.span)
            case n.Waterfall():
                self.value(item.condition, TRUTH, "a condition", "clause")
                self.scope.find(item.account, n.Account)
            case n.Invariant():
                for line in item.conditions:
                    self.value(line.condition, TRUTH, "an invariant")
            case n.Scenario():
                self.settings(item.settings, partial(scenario_target, self.scope, self.units))
                self.scope.lineage(item)
            case n.Example():
                self._example(item)
        if isinstance(item, n.Note | n.Fee | n.Account | n.Event):
            self.dependencies.accrual(item, item.span)
        elif isinstance(item, n.Sequence | n.Waterfall):
            self.dependencies.clauses(item.clauses, item.span)

    def _term(self, item: n.Param | n.Define) -> None:
        before = len(self.errors), self.failures
        unit = self.units.declared(item)
        self.value(item.value, None, f"a {item.kind}", "constant" if isinstance(item, n.Param) else "clause")
        looks_back = any(
            isinstance(node, n.Call) and node.function.key in HISTORY for node in item.value.walk()
        )
        if not unit and looks_back and before == (len(self.errors), self.failures) and not self.scope.lost:
            hint = "give `previous` a starting value, as in `previous(x, $0)`"
            self.fail(f"cannot tell the unit of `{item.name.text}`", item.name.span, hint)

    def _table(self, table: n.Table) -> None:
        unit = self.units.declared(table)
        for earlier, row in zip((None, *table.rows), table.rows, strict=False):
            self.value(row.value, unit if unit != TEXT else None, "a table's row", "constant")
            if any(isinstance(node, n.Name) for node in row.value.walk()):
                self.fail(
                    "a table's rows are plain values", row.value.span, "apply a param where the table is used"
                )
            if earlier and row.date <= earlier.date:
                self.fail(f"{row.date} does not come after {earlier.date}", row.span)

    def _note(self, note: n.Note) -> None:
        self._amount(note.size, "a note's size")
        self.value(note.coupon, RATIO, "a coupon")
        self.value(note.deferrable, TRUTH, "a condition")
        self.dependencies.size(note, note.span)
        if note.residual and (note.coupon or note.deferrable or note.day_count or note.arrears != "compound"):
            self.fail(f"residual note `{note.name.text}` accrues no interest", note.span)
        elif not note.residual and not note.coupon:
            self.fail(f"note `{note.name.text}` has no coupon", note.span, "add `at 0%`, or `, residual`")

    def _example(self, example: n.Example) -> None:
        self.settings([line for line in example.lines if isinstance(line, n.Setting)], self.given_target)
        expectations = [line for line in example.lines if isinstance(line, n.Expect)]
        if not expectations and "expect" not in self.scope.lost:
            self.fail("this example expects nothing", example.span, "add an `expect` line")
        for line in expectations:
            condition = line.condition
            self.value(condition, TRUTH, "an expectation")
            if line.within:
                equality = isinstance(condition, n.Binary) and condition.operator == "=="
                unit = self.units.of(condition.left) if isinstance(condition, n.Binary) else None
                if not equality or unit not in (MONEY, RATIO, None):
                    self.fail("`within` goes only with `==` between money or ratios", line.within.span)
                else:
                    self.value(line.within, unit, "a tolerance", "constant")
        if example.scenario:
            self.scope.scenario(example.scenario)

    # Settings

    def given_target(self, expr: n.Expr) -> Target:
        if figure := reported_figure(expr):
            return Target(f"pool.{figure}", AMOUNT)
        return scenario_target(self.scope, self.units, expr)

    def _repeats(self, settings: Iterable[n.Setting], resolve: Callable[[n.Expr], Target]) -> None:
        seen: dict[str, n.Setting] = {}
        for setting in settings:
            with self.attempt():
                key, rule, _ = resolve(setting.target)
                earlier = seen.setdefault(f"({rule.family})" if rule.family else key, setting)
                if earlier is not setting:
                    names = {format_expr(item.target) for item in (earlier, setting)}
                    problem = "is set twice" if len(names) == 1 else "both set one thing"
                    raise error(f"{listing(sorted(names), 'and')} {problem}", setting.span, "keep one")

    def settings(self, settings: Iterable[n.Setting], resolve: Callable[[n.Expr], Target]) -> None:
        settings = list(settings)
        self._repeats(settings, resolve)
        for setting in settings:
            with self.attempt():
                self._setting(setting, resolve(setting.target))

    def _setting(self, setting: n.Setting, target: Target) -> None:
        key, rule, _ = target
        what = f"`{format_expr(setting.target)}`"
        if rule.words:
            word(setting, rule)
        elif rule.by_date:
            self._timeline(setting, rule, what)
        elif rule.unit is None and key in ("index", "amortisation"):
            self._reference(single(setting), key)
        elif rule.unit == TEXT:
            if not isinstance(single(setting), n.Text | n.Name):
                self.fail(f"{what} must be text in double quotes", single(setting).span)
        else:
            value = single(setting)
            if rule is COLLATERAL_SETTINGS["coupon"]:
                value = floating_parts(self.scope, value)[1]
            listed = isinstance(value, n.List) and isinstance(setting.target, n.Call)
            for item in value.items if listed and isinstance(value, n.List) else (value,):
                self.value(item, rule.unit, what, "constant")

    def _reference(self, value: n.Expr, key: str) -> None:
        if not isinstance(value, n.Name):
            raise error(f"`{key}` must be a name", value.span)
        if key == "index":
            self.scope.find(value, n.Index)
        elif value.key not in ("bullet", "level_pay", *(table.key for table in self.scope.all(n.Table))):
            tables = [table.name.text for table in self.scope.all(n.Table)]
            raise self.scope.unknown(value, "amortisation", ["bullet", "level_pay", *tables])

    def _timeline(self, setting: n.Setting, rule: Rule, what: str) -> None:
        for segment in setting.segments:
            value, last = segment.value, segment is setting.segments[-1]
            table = self.scope.names.get(value.key) if isinstance(value, n.Name) else None
            if isinstance(table, n.Table) and rule.unit:
                self.units.expect(value, rule.unit, what)
            elif not isinstance(value, n.Text):
                for item in value.items if isinstance(value, n.List) else (value,):
                    self.value(item, rule.unit, what, "constant")
            self.value(segment.length, Unit.DURATION, "what follows `for`", "constant")
            self.value(segment.until, Unit.DATE, "what follows `until`", "constant")
            ends = bool(segment.length) + bool(segment.until)
            if last and ends:
                self.fail(f"{what} has no value after this", segment.span, "add `, then ...`")
            elif not last and ends != 1 and (ends or not isinstance(value, n.List)):
                self.fail(
                    "say how long this value holds", segment.span, "add one of `for 3 years` or `until DATE`"
                )

    # Clauses

    def _clause(self, clause: n.Clause) -> None:
        self.value(clause.condition, TRUTH, "a condition", "clause")
        self.value(clause.limit, MONEY, "a cap", "clause")
        with self.attempt():
            if clause.source:
                self.scope.find(clause.source, n.Account)
        action = clause.action
        if isinstance(action, n.Cure):
            for name in action.tests:
                with self.attempt():
                    self.scope.find(name, n.Test)
            action = action.remedy
        self.scope.inner(action)
        match action:
            case n.Pay():
                self._pay(action)
            case n.Deposit() | n.Draw():
                self.scope.find(action.account, n.Account)
            case n.Split():
                for share in action.shares:
                    self.value(share.fraction, RATIO, "a share", "clause")
            case n.Receive():
                self.value(action.amount, MONEY, "a receipt", "clause")
            case n.Sell():
                self.value(action.price, RATIO, "a price", "clause")
            case n.Book():
                self.value(action.amount, MONEY, "an entry", "clause")
                self.scope.find(action.ledger, n.Ledger)
            case n.Write():
                self.value(action.amount, MONEY, f"a write-{action.direction}", "clause")
                notes = self.scope.members(n.List(items=action.notes, span=action.span))
                self._shared(
                    [self.scope.find(note.name.but(span=action.span), n.Note) for note in notes], action
                )

    def _pay(self, pay: n.Pay) -> None:
        self.value(pay.hurdle, RATIO, "an IRR hurdle", "constant")
        payees = self.scope.payees(pay)
        self._shared([payee.party for payee in payees], pay)
        for party, debt in payees:
            name = party.name.text
            if pay.hurdle and not (isinstance(party, n.Note) and debt == "all" and party.size):
                raise error(
                    f"`until irr` needs a residual note with a size, and `{name}` is not one", pay.span
                )
            if debt == "all" and not pay.hurdle and pay.sharing == "pro rata" and len(payees) > 1:
                hint = "use `split`, or `pro rata by size`"
                raise error(f"`{name}` claims all it is offered, so it has no pro rata share", pay.span, hint)

    def _shared(self, parties: list[n.Note | n.Fee | n.Account], action: n.Pay | n.Write) -> None:
        if len(parties) > 1 and not action.sharing:
            raise error("say how these share", action.span, "add `pro rata` or `in order`")
        for party in parties if action.sharing == "pro rata by size" else ():
            if not (isinstance(party, n.Note) and party.size):
                raise error(f"`{party.name.text}` has no size to share by", action.span)


def reported_figure(expr: n.Expr) -> str | None:
    """The figure that `expr` names, if it is one that the collateral reports."""
    if isinstance(expr, n.Attribute) and expr.subject == n.Name(text="pool"):
        figure = expr.field.key
        return figure if figure in ATTRIBUTES["pool"] and figure not in _NOT_REPORTED else None
    return None
