"""The unit of every expression. A unit of None means that an error has already been reported."""

import math
from typing import NamedTuple, assert_never

from indenture.dsl import limits, loan_units, reads
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error
from indenture.dsl.loan_vocabulary import LOAN_FUNCTIONS, RATING_COMPARISONS
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope, article
from indenture.dsl.vocabulary import (
    ATTRIBUTES,
    BUILT_INS,
    DATE,
    DURATION,
    FUNCTIONS,
    MONEY,
    RATING,
    RATIO,
    TEXT,
    TRUTH,
    Unit,
)

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LITERALS = {
    n.Number: RATIO,
    n.Money: MONEY,
    n.Date: DATE,
    n.Duration: DURATION,
    n.Truth: TRUTH,
    n.Text: TEXT,
}
_QUANTITIES = (MONEY, RATIO, DURATION)
_ALIKE = {(unit, unit): unit for unit in _QUANTITIES}
_PRODUCTS = {pair: unit for unit in _QUANTITIES for pair in ((unit, RATIO), (RATIO, unit))}
_LOGIC = {(TRUTH, TRUTH): TRUTH}
_ORDERED = {(unit, unit): TRUTH for unit in (*_QUANTITIES, DATE)}
# For each operator: what a message calls it, and the unit of its result for each pair of units it takes.
_OPERATIONS: dict[str, tuple[str, dict[tuple[Unit, Unit], Unit]]] = {
    "+": ("add {} and {}", _ALIKE | {(DATE, DURATION): DATE, (DURATION, DATE): DATE}),
    "-": ("subtract {1} from {0}", _ALIKE | {(DATE, DURATION): DATE, (DATE, DATE): DURATION}),
    "*": ("multiply {} by {}", _PRODUCTS),
    "of": ("multiply {} by {}", _PRODUCTS),
    "/": ("divide {} by {}", {(unit, RATIO): unit for unit in _QUANTITIES} | dict.fromkeys(_ALIKE, RATIO)),
    **{word: (f"join {{}} and {{}} with `{word}`", _LOGIC) for word in ("and", "or", "implies")},
    **dict.fromkeys(("<", "<=", ">", ">="), ("compare {} with {}", _ORDERED)),
    **dict.fromkeys(("==", "!="), ("compare {} with {}", _ORDERED | _LOGIC | {(TEXT, TEXT): TRUTH})),
}
_SHORTEST_MONTH = 28
_WINDOWED = ("trailing", "average")
_INPUT_UNITS = {unit.value: unit for unit in (MONEY, RATIO, TRUTH, DATE, DURATION)}


class Coverage(NamedTuple):
    """A test taken apart. One that is not money over money has no denominator."""

    numerator: n.Expr
    denominator: n.Expr | None
    trigger: n.Expr
    sign: int
    """1 if the figure must be at least the trigger, and -1 if at most."""


class Units:
    """Infers units, and adds an error to `errors` wherever they do not fit."""

    def __init__(self, scope: Scope, errors: list[Diagnostic]) -> None:
        self.scope = scope
        self.errors = errors
        self._known: dict[n.Expr, Unit] = {}
        self._failed: set[str] = set()
        """The declarations that have no unit, and whose errors need not be repeated."""
        self._under_way: list[str] = []
        """The declarations whose units are being inferred."""
        self._loops = 0
        """How often one of those has been met again inside itself, as `previous` allows."""

    def of(self, expr: n.Expr) -> Unit | None:
        if expr in self._known:
            return self._known[expr]
        errors_before = len(self.errors)
        loops_before = self._loops
        try:
            unit = self._infer(expr)
        except InputError as problem:
            self.errors.extend(problem.diagnostics)
            return None
        # A unit guessed inside a loop through `previous` must be checked again from outside it.
        if unit and len(self.errors) == errors_before and self._loops == loops_before:
            self._known[expr] = unit
        return unit

    def expect(self, expr: n.Expr | None, wanted: Unit, what: str) -> None:
        """Report an expression, which messages call `what`, unless it has the unit `wanted`."""
        if expr is None:
            return
        unit = self.of(expr)
        if unit and unit != wanted:
            message = f"{what} must be {wanted.phrase}, but this is {unit.phrase}"
            self.errors.append(Diagnostic(message, expr.span, _bare_number_hint(expr, wanted)))

    def declared(self, declaration: n.Named) -> Unit | None:
        """The unit of a name that stands for a value."""
        match declaration := n.concrete(declaration):
            case n.Index():
                return RATIO
            case n.Event():
                return TRUTH
            case n.Input():
                if declaration.unit.key not in _INPUT_UNITS:
                    raise self.scope.unknown(declaration.unit, "unit", _INPUT_UNITS)
                return _INPUT_UNITS[declaration.unit.key]
            case n.Table():
                return self._of_body(declaration, declaration.rows[0].value) if declaration.rows else None
            case n.Param() | n.Define():
                return self._of_body(declaration, declaration.value)
            case (
                n.Lookup()
                | n.Note()
                | n.Fee()
                | n.Group()
                | n.Account()
                | n.Ledger()
                | n.Test()
                | n.Sequence()
                | n.Waterfall()
            ):
                return None
            case _:
                assert_never(declaration)

    def _of_body(self, declaration: n.Named, body: n.Expr) -> Unit | None:
        """The unit of a declaration's own expression, which may refer back to the declaration."""
        name = declaration.name
        if name in self._known or name.key in self._failed:
            return self._known.get(name)
        if name.key in self._under_way:
            self._loops += 1
            return None
        self._under_way.append(name.key)
        loops_before = self._loops
        try:
            unit = self.of(body)
        finally:
            self._under_way.pop()
        if unit:
            # A test's bare name is no value, whatever unit its figures have.
            if not isinstance(declaration, n.Test):
                self._known[name] = unit
        elif self._loops == loops_before or not self._under_way:
            self._failed.add(name.key)
        return unit

    def coverage(self, test: n.Test) -> Coverage:
        """Take a test apart. Its quotient can stand on either side, or behind a defined term."""
        comparison = test.comparison
        if not isinstance(comparison, n.Binary) or comparison.operator not in (">=", "<="):
            raise error(
                "a test compares a figure with its trigger by `>=` or `<=`",
                comparison.span,
                "a test passes at its trigger; use `define` or `event` for any other condition",
            )
        sign = 1 if comparison.operator == ">=" else -1
        as_written = (comparison.left, comparison.right, sign)
        mirrored = (comparison.right, comparison.left, -sign)
        for side, trigger, direction in (as_written, mirrored):
            figure = reads.definition(self.scope, side)
            if isinstance(figure, n.Binary) and figure.operator == "/" and self.of(figure.right) == MONEY:
                return Coverage(figure.left, figure.right, trigger, direction)
        return Coverage(comparison.left, None, comparison.right, sign)

    def _infer(self, expr: n.Expr) -> Unit | None:
        match expr := n.concrete(expr):
            case n.Number() | n.Money() | n.Date() | n.Duration() | n.Truth() | n.Text():
                return _LITERALS[type(expr)]
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary(operator="not"):
                self.expect(expr.operand, TRUTH, "what follows `not`")
                return TRUTH
            case n.Unary():
                return self._one_of(expr.operand, _QUANTITIES, "minus")
            case n.Binary():
                return self._binary(expr)
            case n.Conditional():
                self.expect(expr.condition, TRUTH, "a condition")
                return self._common_unit((expr.then, expr.otherwise), "`then` and `else`")
            case n.Call():
                return self._call(expr)
            case n.Under():
                self.scope.cited(expr.citation)
                block = self.scope.block(expr.citation.block)
                if expr.measure != "paid" and isinstance(block, n.Sequence):
                    hint = "cite the waterfall clause that applies it"
                    raise error(f"sequence `{block.name.text}` has no account of its own", expr.span, hint)
                return MONEY
            case n.Range() | n.List():
                hint = f"name a figure, as in `{format_expr(expr)}.balance`"
                raise error("a list is not a value", expr.span, hint)
            case _:
                assert_never(expr)

    def _name(self, name: n.Name) -> Unit | None:
        declaration = self.scope.names.get(name.key)
        if declaration:
            kind = declaration.kind
        elif name.key in BUILT_INS:
            return BUILT_INS[name.key]
        elif self.scope.rating_named(name) is not None and self.scope.uses_ratings:
            return RATING
        else:
            kind = name.key if name.key in ("pool", "loan") else ""
        if kind == "lookup":
            raise error(f"table `{name.text}` needs a key", name.span, f"write `{name.text}(...)`")
        if kind == "loan":
            raise error("`loan` is not a value", name.span, "name a field, as in `loan.par`")
        if kind in ATTRIBUTES or kind == "group":
            usual_figure = {"test": "passes", "fee": "due", "pool": "par"}.get(kind, "balance")
            hint = f"name a figure, as in `{name.text}.{usual_figure}`"
            raise error(f"`{name.text}` is {article(kind)}, not a value", name.span, hint)
        values = (n.Define, n.Param, n.Index, n.Input, n.Table, n.Event)
        return self.declared(self.scope.lookup(name, values, "name"))

    def _attribute(self, expr: n.Attribute) -> Unit | None:
        subject = expr.subject
        field = expr.field
        if isinstance(subject, n.Attribute):
            # `A.balance-B.balance` reads as two attributes, of which the first is `balance-B`.
            if self.of(subject) is None:
                return None
            raise error(f"`{format_expr(subject)}` is a figure, and has no `{field.text}`", field.span)
        if reads.loan_field(self.scope, expr):
            return loan_units.field_unit(self.scope, field)
        kinds = self._subject_kinds(expr)
        for kind in kinds:
            if field.key not in ATTRIBUTES[kind]:
                raise self.scope.unknown(field, "attribute", ATTRIBUTES[kind])
        unit = ATTRIBUTES[kinds[0]][field.key]
        if len(kinds) > 1 and unit != MONEY:
            raise error(f"`{field.text}` cannot be added up over several notes", expr.span)
        test = reads.declared(self.scope, subject)
        if not isinstance(test, n.Test) or unit == TRUTH:
            return unit
        coverage = self.coverage(test)
        if coverage.denominator:
            return RATIO if field.key in ("ratio", "trigger") else MONEY
        return RATIO if field.key == "denominator" else self._of_body(test, coverage.numerator)

    def _subject_kinds(self, expr: n.Attribute) -> list[str]:
        """The kind of each thing that an attribute is asked of, as `ATTRIBUTES` names them."""
        if reads.pool_figure(expr):
            return ["pool"]
        if isinstance(reads.declared(self.scope, expr.subject), n.Test):
            return ["test"]
        if expr.field.key not in ATTRIBUTES["test"]:
            return [party.kind for party in self.scope.members(expr.subject)]
        if not isinstance(expr.subject, n.Name):
            raise error(f"`{expr.field.text}` belongs to one test, not to a list", expr.span)
        # It is no test, so this raises, and says what it is instead.
        return [self.scope.find(expr.subject, n.Test).kind]

    def _binary(self, expr: n.Binary) -> Unit | None:
        if expr.operator in RATING_COMPARISONS:
            return self._compared_ratings(expr)
        left = self.of(expr.left)
        if left == RATING and expr.operator in COMPARISONS:
            return self._compared_ratings(expr)
        right = self.of(expr.right)
        if right == RATING and expr.operator in COMPARISONS and left == TEXT:
            return self._compared_ratings(expr)
        if left is None or right is None:
            return _from_one_side(expr.operator, left or right)
        verb, results = _OPERATIONS[expr.operator]
        if (left, right) not in results:
            hint = _bare_number_hint(expr.right, left) or _bare_number_hint(expr.left, right)
            if {left, right} == {DATE, RATIO} and expr.operator in COMPARISONS:
                hint = "dates are year-month-day, as in 2026-01-15"
            raise error(f"cannot {verb.format(left.phrase, right.phrase)}", expr.span, hint)
        return results[left, right]

    def _compared_ratings(self, expr: n.Binary) -> Unit:
        if expr.operator not in (*RATING_COMPARISONS, "==", "!="):
            hint = "write `above`, `below`, `at or above` or `at or below`"
            raise error(f"ratings do not compare by `{expr.operator}`", expr.span, hint)
        for side in (expr.left, expr.right):
            loan_units.expect_rating(self, side, f"each side of `{expr.operator}`")
        return TRUTH

    def _common_unit(self, exprs: tuple[n.Expr, ...], what: str) -> Unit | None:
        """The one unit that all of these must have."""
        known = [(unit, expr) for expr in exprs if (unit := self.of(expr))]
        if not known:
            return None
        first_unit, first_expr = known[0]
        for unit, expr in known:
            if unit != first_unit:
                message = f"{what} must have one unit, but here are {first_unit.phrase} and {unit.phrase}"
                hint = _bare_number_hint(expr, first_unit) or _bare_number_hint(first_expr, unit)
                raise error(message, expr.span, hint)
        return first_unit

    def _one_of(self, expr: n.Expr, allowed: tuple[Unit, ...], what: str, date_hint: str = "") -> Unit | None:
        """The unit of an argument, which must be among `allowed`. `date_hint` is the help if it is a date."""
        unit = self.of(expr)
        if unit and unit not in allowed:
            raise error(f"{what} cannot take {unit.phrase}", expr.span, date_hint if unit == DATE else "")
        return unit

    def _call(self, call: n.Call) -> Unit | None:
        function = call.function.key
        loan_units.check_where_and_by(self, call)
        if lookup := reads.lookup_called(self.scope, call):
            return loan_units.lookup_unit(self, call, self.scope.table(lookup))
        if function in LOAN_FUNCTIONS:
            return loan_units.function_unit(self, call)
        if function not in FUNCTIONS:
            tables = (table.name.text for table in self.scope.all(n.Lookup))
            raise self.scope.unknown(call.function, "function", [*FUNCTIONS, *LOAN_FUNCTIONS, *tables])
        _check_argument_count(call)
        first = call.arguments[0]
        what = f"`{function}`"
        if function in ("min", "max"):
            self._one_of(first, (*_QUANTITIES, DATE, RATING), what)
            return self._common_unit(call.arguments, f"the values in {what}")
        if function == "opening":
            return self.of(first)
        if function == "previous":
            units = (MONEY, RATIO, TRUTH) if len(call.arguments) == 1 else (MONEY, RATIO, TRUTH, DATE)
            hint = "the last payment date is `period_start`; for another date, write `previous(x, START)`"
            self._one_of(first, units, what, hint)
            return self._common_unit(call.arguments, f"the values in {what}")
        if function in ("round", "truncate") and len(call.arguments) == 2:
            _check_places(call.arguments[1])
            return self._one_of(first, (RATIO,), f"{what} to places")
        if function in ("round", "truncate"):
            return self._one_of(first, (MONEY,), what)
        if function in _WINDOWED:
            _check_window(function, call.arguments[1])
        return self._one_of(first, (MONEY, RATIO), what)


def _from_one_side(operator: str, known: Unit | None) -> Unit | None:
    """An operation's unit where at most one side's is known, as in a definition that reads its own past."""
    if operator in ("+", "-"):
        return known if known in (MONEY, RATIO) else None
    if operator in ("*", "of"):
        return MONEY if known == MONEY else None
    return None if operator == "/" else TRUTH


def _check_argument_count(call: n.Call) -> None:
    function = call.function.key
    count = len(call.arguments)
    if function in ("min", "max"):
        if count < 2:
            raise error(f"`{function}` takes two or more values", call.span, "put a space after each comma")
        return
    if function in _WINDOWED:
        allowed, wanted = [2], "2 values"
    elif function in ("previous", "round", "truncate"):
        allowed, wanted = [1, 2], "1 or 2 values"
    else:
        allowed, wanted = [1], "1 value"
    if count not in allowed:
        raise error(f"`{function}` takes {wanted}, not {count}", call.span)


def _check_places(places: n.Expr) -> None:
    if not (isinstance(places, n.Number) and places.value % 1 == 0 and places.value <= limits.PLACES):
        raise error(f"places are a whole number from 0 to {limits.PLACES}", places.span)


def _check_window(function: str, dates: n.Expr) -> None:
    if function == "trailing" and isinstance(dates, n.Duration):
        if not dates.count or most_dates_within(dates) >= limits.WINDOW:
            raise error(
                f"a window of time must be above zero, and hold under {limits.WINDOW} monthly dates",
                dates.span,
            )
    elif not (isinstance(dates, n.Number) and dates.value % 1 == 0 and 1 <= dates.value <= limits.WINDOW):
        raise error(f"a window is a whole number of dates from 1 to {limits.WINDOW}", dates.span)


def most_dates_within(length: n.Duration) -> int:
    """The most earlier payment dates that this time can hold, even with odd periods and moved dates."""
    if length.unit == "day":
        return int(length.count / _SHORTEST_MONTH) + 3
    months = length.count * 12 if length.unit == "year" else length.count
    return math.ceil(months) + 1


def _bare_number_hint(expr: n.Expr, wanted: Unit) -> str:
    """Help for a plain number where money or a duration is wanted, or an empty string."""
    if not isinstance(expr, n.Number):
        return ""
    text = format_expr(expr)
    if wanted == DURATION:
        return f"give its unit, as in `{text} months`"
    if wanted != MONEY:
        return ""
    if text[-1].isdigit():
        return f"money starts with its sign, as in `${text}` or `€{text}`"
    return f"write `{text} of` an amount"
