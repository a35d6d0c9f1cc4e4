"""The units of what speaks of loans: their fields, ratings, lookup tables, and the functions that gather."""

from typing import Protocol

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.columns import column_unit
from indenture.dsl.diagnostics import InputError, error, suggest
from indenture.dsl.loan_vocabulary import GATHERERS, LOAN_FIELDS, OVER_LOANS
from indenture.dsl.lookups import LookupTable
from indenture.dsl.ratings import as_rating, rating_spelt
from indenture.dsl.scope import Scope
from indenture.dsl.vocabulary import MONEY, RATING, RATIO, TRUTH, Unit

_ARGUMENT_COUNTS = dict.fromkeys(("nth_largest", "lowest", "notch", "notches"), 2)


class _Units(Protocol):
    scope: Scope

    def of(self, expr: n.Expr) -> Unit | None: ...
    def expect(self, expr: n.Expr | None, wanted: Unit, what: str) -> None: ...


def field_unit(scope: Scope, field: n.Name) -> Unit:
    """The unit of `loan.FIELD`."""
    if field.key in scope.columns:
        return column_unit(scope.columns[field.key])
    if field.key in LOAN_FIELDS:
        return LOAN_FIELDS[field.key]
    if field.key in scope.lost:
        raise InputError
    hint = suggest(field.text, [*LOAN_FIELDS, *scope.columns])
    hint = hint or f"to read it from the tape, declare it, as in `column {field.text}: text`"
    raise error(f"a loan has no `{field.text}`", field.span, hint)


def expect_rating(units: _Units, expr: n.Expr, what: str) -> None:
    """A rating is wanted here, so text in quotes can spell one."""
    if isinstance(expr, n.Text):
        as_rating(expr.value, expr.span)
    elif isinstance(expr, n.Name) and expr.key not in units.scope.names:
        if expr.key in units.scope.lost:
            raise InputError
        as_rating(expr.text, expr.span)
    elif isinstance(expr, n.Name) and rating_spelt(expr.text) is not None and not _is_term(units, expr):
        hint = f'write `"{expr.text}"` for the rating'
        raise error(f"`{expr.text}` is a name in this deal, which hides the rating", expr.span, hint)
    else:
        units.expect(expr, RATING, what)


def _is_term(units: _Units, name: n.Name) -> bool:
    return isinstance(reads.declared(units.scope, name), n.Define)


def lookup_unit(units: _Units, call: n.Call, table: LookupTable) -> Unit:
    """The unit of a call of a table, whose keys must suit it."""
    if len(call.arguments) != len(table.axes):
        keys = "one key" if len(table.axes) == 1 else "two keys"
        raise error(f"table `{table.name}` takes {keys}, not {len(call.arguments)}", call.span)
    for key, axis in zip(call.arguments, table.axes, strict=True):
        if axis.unit == RATING:
            expect_rating(units, key, f"a key of `{table.name}`")
        else:
            units.expect(key, axis.unit, f"a key of `{table.name}`")
    return table.unit


def check_where_and_by(units: _Units, call: n.Call) -> None:
    function = call.function.key if reads.over_loans(units.scope, call) else ""
    if call.where and function not in OVER_LOANS:
        raise error(f"`{call.function.text}` cannot take `where`", call.where.span, "use `if`")
    if call.by and function not in GATHERERS:
        raise error(f"`{call.function.text}` cannot take `by`", call.by.span)
    units.expect(call.where, TRUTH, "what follows `where`")
    if call.by and units.of(call.by) == Unit.DURATION:
        raise error("loans cannot be grouped by a duration", call.by.span)


def function_unit(units: _Units, call: n.Call) -> Unit | None:
    """The unit of a call of one of `LOAN_FUNCTIONS`."""
    function = call.function.key
    wanted = _ARGUMENT_COUNTS.get(function, 1)
    if len(call.arguments) != wanted:
        values = "1 value" if wanted == 1 else "2 values"
        raise error(f"`{function}` takes {values}, not {len(call.arguments)}", call.span)
    first = call.arguments[0]
    last = call.arguments[-1]
    match function:
        case "known":
            if not reads.loan_field(units.scope, first):
                raise error("`known` takes a field of a loan, such as `loan.floor`", first.span)
            units.of(first)
            return TRUTH
        case "rating":
            if isinstance(first, n.Text):
                as_rating(first.value, first.span)
            units.expect(first, Unit.TEXT, "what `rating` reads")
            return RATING
        case "notch":
            expect_rating(units, first, "what `notch` moves")
            units.expect(last, RATIO, "a number of notches")
            return RATING
        case "notches":
            for argument in call.arguments:
                expect_rating(units, argument, "what `notches` compares")
            return RATIO
        case "count":
            units.expect(first, TRUTH, "what `count` counts")
            return RATIO
        case "lowest":
            units.expect(first, MONEY, "the amount that `lowest` selects")
            units.expect(last, RATIO, "what `lowest` ranks loans by")
            return MONEY
        case "nth_largest" if not (isinstance(first, n.Number) and first.value >= 1 and first.value % 1 == 0):
            raise error("`nth_largest` starts with a whole number, as in `nth_largest(3, ...)`", first.span)
    unit = units.of(last)
    if unit not in (MONEY, RATIO, None):
        hint = {TRUTH: "use `count`", RATING: "look a number up in a `table ... by rating`"}.get(unit, "")
        raise error(f"`{function}` cannot take {unit.phrase}", last.span, hint)
    return unit
