"""Find every error in a parsed deal, one declaration at a time. `check_deal` is the way in."""

from functools import partial
from typing import assert_never

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.check_clauses import check_clause
from indenture.dsl.check_settings import check_repeats, check_settings
from indenture.dsl.checker import Checker, Place, reported_figure
from indenture.dsl.collateral_settings import COLLATERAL_SETTINGS
from indenture.dsl.columns import ColumnRules
from indenture.dsl.cures import Cures
from indenture.dsl.dependencies import Accruing
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.settings import Target, block_target, scenario_target
from indenture.dsl.vocabulary import (
    AMOUNT,
    CALENDARS,
    COLLECTIONS,
    DATE,
    DEAL_SETTINGS,
    FILE_SETTINGS,
    FUNCTIONS,
    HISTORY,
    MONEY,
    RATIO,
    RESERVED,
    RESERVED_BY_KIND,
    SCENARIO_SETTINGS,
    TEXT,
    TRUTH,
)


def check_deal(checker: Checker) -> None:
    """Check a whole deal, and leave its errors in `checker`."""
    scope = checker.scope
    _check_names(checker)
    _check_collections(checker)
    clauses = [node for node in scope.file.walk() if isinstance(node, n.Clause)]
    if len(clauses) > limits.CLAUSES:
        raise error(f"a deal can have at most {limits.CLAUSES:,} clauses", clauses[limits.CLAUSES].span)
    for declaration in scope.file.declarations:
        with checker.attempt(declaration.span):
            _check_declaration(checker, declaration)
    for clause in clauses:
        with checker.attempt(clause.span):
            check_clause(checker, clause)
    if checker.errors or checker.failures or scope.lost:
        return
    # These follow clauses into what they run, so they need every name and unit to be sound.
    with checker.attempt():
        whole_date = [clause for waterfall in scope.all(n.Waterfall) for clause in waterfall.clauses]
        checker.dependencies.clauses(whole_date, scope.file.span)
        cures = Cures(scope, checker.units, checker.errors)
        cures.check()
        checker.inexact_cures += cures.warnings.values()


def _check_names(checker: Checker) -> None:
    scope = checker.scope
    first_places: dict[str, Span] = {}
    for declaration in scope.all(n.Named):
        name = declaration.name
        _check_unique(checker, name, first_places)
        if name.key in RESERVED or name.key in RESERVED_BY_KIND.get(declaration.kind, ()):
            checker.fail(f"`{name.text}` is a reserved word", name.span, "choose another name")
    # A scenario may share its name with anything but another scenario.
    first_places = {}
    for scenario in scope.all(n.Scenario):
        _check_unique(checker, scenario.name, first_places)
    first_places = {}
    for column in scope.all(n.Column):
        _check_unique(checker, column.name, first_places)
    for kind, keyword in ((n.Header, "deal"), (n.Files, "files")):
        for extra in scope.all(kind)[1:]:
            checker.fail(f"a file can have only one `{keyword}` block", extra.span)


def _check_unique(checker: Checker, name: n.Name, first_places: dict[str, Span]) -> None:
    first = first_places.setdefault(name.key, name.span)
    if first != name.span:
        place = f"on line {first.line}" if first.file == name.span.file else f"at {first}"
        checker.fail(f"`{name.text}` is declared twice", name.span, f"it is first declared {place}")


def _check_collections(checker: Checker) -> None:
    """Each of the pool's cash flows can go to only one account."""
    collectors: dict[str, n.Account] = {}
    for account in checker.scope.all(n.Account):
        for kind in account.collects:
            with checker.attempt():
                if kind.key not in COLLECTIONS:
                    raise checker.scope.unknown(kind, "collection", COLLECTIONS)
                for flow in COLLECTIONS[kind.key]:
                    if flow in collectors:
                        raise error(f"`{collectors[flow].name.text}` already collects this", kind.span)
                    collectors[flow] = account


def _check_declaration(checker: Checker, declaration: n.Declaration) -> None:
    scope = checker.scope
    match declaration := n.concrete(declaration):
        case n.Header():
            check_repeats(checker, declaration.settings, partial(block_target, scope, DEAL_SETTINGS))
        case n.Collateral() | n.Files():
            rules = COLLATERAL_SETTINGS if isinstance(declaration, n.Collateral) else FILE_SETTINGS
            check_settings(
                checker, declaration.settings, partial(block_target, scope, rules, reads_files=True)
            )
        case n.Index():
            _check_shared_with_setting(checker, declaration)
            if declaration.compounding:
                _check_compounding(checker, declaration.compounding)
        case n.Input():
            _check_shared_with_setting(checker, declaration)
            unit = checker.units.declared(declaration)
            checker.value(declaration.default, unit, "an input's default", Place.CONSTANT)
        case n.Param():
            _check_shared_with_setting(checker, declaration)
            _check_term(checker, declaration, Place.CONSTANT)
        case n.Define():
            _check_term(checker, declaration, Place.DEFINITION)
        case n.Table():
            _check_table(checker, declaration)
        case n.Lookup():
            if declaration.key in FUNCTIONS:
                raise error(
                    f"`{declaration.key}` is a function", declaration.name.span, "choose another name"
                )
            scope.table(declaration)
        case n.Column():
            ColumnRules(declaration)
        case n.Import():
            pass  # Its declarations have taken its place.
        case n.Note():
            _check_note(checker, declaration)
        case n.Fee():
            checker.value(declaration.amount, MONEY, "a fee")
            checker.value(declaration.arrears_rate, RATIO, "a rate")
        case n.Group():
            scope.members(declaration.name)
        case n.Account():
            _check_amount(checker, declaration.opening, "an opening balance")
            checker.value(declaration.rate, RATIO, "a rate")
        case n.Ledger():
            checker.value(declaration.opening, MONEY, "an opening balance", Place.CONSTANT)
        case n.Event():
            checker.value(declaration.when, TRUTH, "a condition")
            checker.value(declaration.until, TRUTH, "a condition")
        case n.Test():
            _check_test(checker, declaration)
        case n.Sequence():
            checker.dependencies.clauses(declaration.clauses, declaration.span)
        case n.Waterfall():
            checker.value(declaration.condition, TRUTH, "a condition", Place.CLAUSE)
            scope.find(declaration.account, n.Account)
            checker.dependencies.clauses(declaration.clauses, declaration.span)
        case n.Invariant():
            for line in declaration.conditions:
                checker.value(line.condition, TRUTH, "an invariant")
        case n.Scenario():
            check_settings(checker, declaration.settings, partial(scenario_target, scope, checker.units))
            scope.lineage(declaration)
        case n.Example():
            _check_example(checker, declaration)
        case _:
            assert_never(declaration)
    if isinstance(declaration, Accruing):
        checker.dependencies.accrual(declaration, declaration.span)


def _check_shared_with_setting(checker: Checker, declaration: n.Param | n.Input | n.Index) -> None:
    """A scenario's line sets both a name and any built-in setting of that name, so they need one unit."""
    rule = SCENARIO_SETTINGS.get(declaration.key)
    if rule is None:
        return
    unit = checker.units.declared(declaration)
    if unit and rule.unit and unit != rule.unit:
        name = declaration.name
        message = f"`{name.text}` is also a scenario setting, so it must be {rule.unit.phrase}"
        checker.fail(message, name.span, "if it means something else, choose another name")


def _check_compounding(checker: Checker, terms: n.Compounding) -> None:
    if terms.day_count not in ("act/360", "act/365"):
        checker.fail("an overnight rate compounds on `act/360` or `act/365`", terms.span)
    if terms.calendar not in CALENDARS:
        raise checker.scope.unknown(n.Name(text=terms.calendar, span=terms.span), "calendar", CALENDARS)


def _check_amount(checker: Checker, expr: n.Expr | None, what: str) -> None:
    checker.value(expr, MONEY, what, Place.CONSTANT)
    if isinstance(expr, n.Unary) and isinstance(expr.operand, n.Money) and expr.operand.value:
        checker.fail(f"{what} cannot be negative", expr.span)


def _check_term(checker: Checker, term: n.Param | n.Define, place: Place) -> None:
    problems_before = len(checker.errors) + checker.failures
    unit = checker.units.declared(term)
    checker.value(term.value, None, f"a {term.kind}", place)
    is_sound = len(checker.errors) + checker.failures == problems_before and not checker.scope.lost
    looks_back = any(isinstance(node, n.Call) and node.function.key in HISTORY for node in term.value.walk())
    if is_sound and looks_back and not unit:
        hint = "give `previous` a starting value, as in `previous(x, $0)`"
        checker.fail(f"cannot tell the unit of `{term.name.text}`", term.name.span, hint)


def _check_table(checker: Checker, table: n.Table) -> None:
    unit = checker.units.declared(table)
    earlier: n.Row | None = None
    for row in table.rows:
        checker.value(row.value, unit if unit != TEXT else None, "a table's row", Place.CONSTANT)
        if any(isinstance(node, n.Name) for node in row.value.walk()):
            hint = "apply a param where the table is used"
            checker.fail("a table's rows are plain values", row.value.span, hint)
        if earlier and row.date <= earlier.date:
            checker.fail(f"{row.date} does not come after {earlier.date}", row.span)
        earlier = row


def _check_note(checker: Checker, note: n.Note) -> None:
    _check_amount(checker, note.size, "a note's size")
    for coupon in note.coupons:
        checker.value(coupon, RATIO, "a coupon")
    for step in note.steps:
        checker.value(step.start, DATE, "the date of a step", Place.CONSTANT)
    checker.value(note.bonds, RATIO, "a number of bonds", Place.CONSTANT)
    checker.value(note.deferrable, TRUTH, "a condition")
    checker.dependencies.size(note, note.span)
    has_interest_terms = (
        note.coupon or note.deferrable or note.day_count or note.bonds or note.arrears != "compound"
    )
    if note.residual and has_interest_terms:
        checker.fail(f"residual note `{note.name.text}` accrues no interest", note.span)
    elif not note.residual and not note.coupon:
        checker.fail(f"note `{note.name.text}` has no coupon", note.span, "add `at 0%`, or `, residual`")


def _check_test(checker: Checker, test: n.Test) -> None:
    checker.value(test.comparison, TRUTH, "a test")
    checker.value(test.when, TRUTH, "a condition")
    numerator = checker.units.coverage(test).numerator
    if checker.units.of(numerator) not in (MONEY, RATIO, None):
        checker.fail("a test compares money or ratios", test.comparison.span)


def _check_example(checker: Checker, example: n.Example) -> None:
    givens = [line for line in example.lines if isinstance(line, n.Setting)]
    expectations = [line for line in example.lines if isinstance(line, n.Expect)]
    check_settings(checker, givens, partial(_given_target, checker))
    if not expectations and "expect" not in checker.scope.lost:
        checker.fail("this example expects nothing", example.span, "add an `expect` line")
    for expectation in expectations:
        checker.value(expectation.condition, TRUTH, "an expectation")
        if expectation.within:
            _check_tolerance(checker, expectation.condition, expectation.within)
    if example.scenario:
        checker.scope.scenario(example.scenario)


def _given_target(checker: Checker, expr: n.Expr) -> Target:
    """An example can give the pool's figures, as well as all that a scenario can set."""
    if figure := reported_figure(expr):
        return Target(f"pool.{figure}", AMOUNT)
    return scenario_target(checker.scope, checker.units, expr)


def _check_tolerance(checker: Checker, condition: n.Expr, tolerance: n.Expr) -> None:
    if isinstance(condition, n.Binary) and condition.operator == "==":
        unit = checker.units.of(condition.left)
        if unit in (MONEY, RATIO, None):
            checker.value(tolerance, unit, "a tolerance", Place.CONSTANT)
            return
    checker.fail("`within` goes only with `==` between money or ratios", tolerance.span)
