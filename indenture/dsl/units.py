"""The unit of every expression. A unit of None means that an error has already been reported."""

from typing import NamedTuple

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, listing
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope, article
from indenture.dsl.vocabulary import (
    ATTRIBUTES,
    BUILT_INS,
    DATE,
    DURATION,
    FUNCTIONS,
    MONEY,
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
_OPERATIONS: dict[str, tuple[str, dict[tuple[Unit, Unit], Unit]]] = {
    "+": ("add {} and {}", _ALIKE | {(DATE, DURATION): DATE, (DURATION, DATE): DATE}),
    "-": ("subtract {1} from {0}", _ALIKE | {(DATE, DURATION): DATE, (DATE, DATE): DURATION}),
    "*": ("multiply {} by {}", _PRODUCTS),
    "of": ("multiply {} by {}", _PRODUCTS),
    "/": ("divide {} by {}", {(unit, RATIO): unit for unit in _QUANTITIES} | dict.fromkeys(_ALIKE, RATIO)),
    **{word: (f"join {{}} and {{}} with `{word}`", _LOGIC) for word in ("and", "or", "implies")},
    **{
        sign: ("compare {} with {}", _ORDERED | (_LOGIC if sign in ("==", "!=") else {}))
        for sign in COMPARISONS
    },
}
_INPUT_UNITS = {unit.value: unit for unit in (MONEY, RATIO, TRUTH, DATE, DURATION)}


class Coverage(NamedTuple):
    """A test taken apart. One that is not money over money has no denominator."""

    numerator: n.Expr
    denominator: n.Expr | None
    trigger: n.Expr
    sign: int
    """1 if the figure must be at least the trigger, and -1 if at most."""


class Units:
    def __init__(self, scope: Scope, errors: list[Diagnostic]) -> None:
        self.scope, self.errors = scope, errors
        self._known: dict[n.Expr, Unit] = {}
        self._failed: set[str] = set()
        self._open: list[str] = []
        self._loops = 0

    def of(self, expr: n.Expr) -> Unit | None:
        if expr in self._known:
            return self._known[expr]
        before = len(self.errors), self._loops
        try:
            unit = self._infer(expr)
        except InputError as problem:
            self.errors.extend(problem.diagnostics)
            return None
        # A unit guessed inside a loop through `previous` must be checked again from outside it.
        if unit and before == (len(self.errors), self._loops):
            self._known[expr] = unit
        return unit

    def expect(self, expr: n.Expr | None, wanted: Unit, what: str) -> None:
        found = self.of(expr) if expr else None
        if expr and found and found != wanted:
            message = f"{what} must be {wanted.phrase}, but this is {found.phrase}"
            self.errors.append(Diagnostic(message, expr.span, _hint(expr, wanted)))

    def declared(self, declaration: n.Named) -> Unit | None:
        """The unit of a name that stands for a value."""
        match declaration:
            case n.Index():
                return RATIO
            case n.Event():
                return TRUTH
            case n.Input(unit=unit):
                if unit.key not in _INPUT_UNITS:
                    raise self.scope.unknown(unit, "unit", _INPUT_UNITS)
                return _INPUT_UNITS[unit.key]
            case n.Table(rows=rows):
                return self._through(declaration, rows[0].value) if rows else None
            case n.Param() | n.Define():
                return self._through(declaration, declaration.value)
        return None

    def _through(self, declaration: n.Named, body: n.Expr) -> Unit | None:
        alias = declaration.name
        if alias in self._known or alias.key in self._failed:
            return self._known.get(alias)
        if alias.key in self._open:
            self._loops += 1
            return None
        self._open.append(alias.key)
        loops = self._loops
        try:
            unit = self.of(body)
        finally:
            self._open.pop()
        if unit and not isinstance(declaration, n.Test):
            self._known[alias] = unit
        elif not unit and (loops == self._loops or not self._open):
            self._failed.add(alias.key)
        return unit

    def coverage(self, test: n.Test) -> Coverage:
        comparison = test.comparison
        if not isinstance(comparison, n.Binary) or comparison.operator not in (">=", "<="):
            raise error(
                "a test compares a figure with its trigger by `>=` or `<=`",
                comparison.span,
                "a test passes at its trigger; use `define` or `event` for any other condition",
            )
        sign = 1 if comparison.operator == ">=" else -1
        sides = (comparison.left, comparison.right, sign), (comparison.right, comparison.left, -sign)
        for figure, trigger, direction in sides:
            seen = set()
            while isinstance(figure, n.Name) and figure.key not in seen:
                seen.add(figure.key)
                if isinstance(term := self.scope.names.get(figure.key), n.Define):
                    figure = term.value
            if isinstance(figure, n.Binary) and figure.operator == "/" and self.of(figure.right) == MONEY:
                return Coverage(figure.left, figure.right, trigger, direction)
        return Coverage(comparison.left, None, comparison.right, sign)

    def _infer(self, expr: n.Expr) -> Unit | None:
        match expr:
            case n.Value():
                return _LITERALS[type(expr)]
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary(operator="not"):
                self.expect(expr.operand, TRUTH, "what follows `not`")
                return TRUTH
            case n.Unary():
                return self._among(expr.operand, _QUANTITIES, "minus")
            case n.Binary():
                return self._binary(expr)
            case n.Conditional():
                self.expect(expr.condition, TRUTH, "a condition")
                return self._alike((expr.then, expr.otherwise), "`then` and `else`")
            case n.Call():
                return self._call(expr)
            case n.Under():
                self.scope.cited(expr.citation)
                block = self.scope.block(expr.citation.block)
                if expr.measure != "paid" and isinstance(block, n.Sequence):
                    hint = "cite the waterfall clause that applies it"
                    raise error(f"sequence `{block.name.text}` has no account of its own", expr.span, hint)
                return MONEY
        raise error("a list is not a value", expr.span, f"name a figure, as in `{format_expr(expr)}.balance`")

    def _name(self, name: n.Name) -> Unit | None:
        found = self.scope.names.get(name.key)
        if not found and name.key in BUILT_INS:
            return BUILT_INS[name.key]
        kind = found.kind if found else name.key if name.key == "pool" else ""
        if kind in ATTRIBUTES or kind == "group":
            field = {"test": "passes", "fee": "due", "pool": "par"}.get(kind, "balance")
            hint = f"name a figure, as in `{name.text}.{field}`"
            raise error(f"`{name.text}` is {article(kind)}, not a value", name.span, hint)
        values = (n.Define, n.Param, n.Index, n.Input, n.Table, n.Event)
        return self.declared(self.scope.lookup(name, values, "name"))

    def _attribute(self, expr: n.Attribute) -> Unit | None:
        subject, field = expr.subject, expr.field
        named = self.scope.names.get(subject.key) if isinstance(subject, n.Name) else None
        if isinstance(subject, n.Attribute):
            # `A.balance-B.balance` reads as two attributes, of which the first is `balance-B`.
            if self.of(subject) is None:
                return None
            raise error(f"`{format_expr(subject)}` is a figure, and has no `{field.text}`", field.span)
        if isinstance(subject, n.Name) and subject.key == "pool":
            kinds = ["pool"]
        elif isinstance(named, n.Test):
            kinds = ["test"]
        else:
            noun = "test" if field.key in ATTRIBUTES["test"] else "note"
            if noun == "test":
                if not isinstance(subject, n.Name):
                    raise error(f"`{field.text}` belongs to one test, not to a list", expr.span)
                self.scope.find(subject, n.Test)
            kinds = [party.kind for party in self.scope.members(subject, noun)]
        for kind in kinds:
            if field.key not in ATTRIBUTES[kind]:
                raise self.scope.unknown(field, "attribute", ATTRIBUTES[kind])
        unit = ATTRIBUTES[kinds[0]][field.key]
        if len(kinds) > 1 and unit != MONEY:
            raise error(f"`{field.text}` cannot be added up over several notes", expr.span)
        if not isinstance(named, n.Test) or unit == TRUTH:
            return unit
        coverage = self.coverage(named)
        if coverage.denominator:
            return RATIO if field.key in ("ratio", "trigger") else MONEY
        return RATIO if field.key == "denominator" else self._through(named, coverage.numerator)

    def _binary(self, expr: n.Binary) -> Unit | None:
        left, right = self.of(expr.left), self.of(expr.right)
        verb, results = _OPERATIONS[expr.operator]
        if left is None or right is None:
            # A definition that refers to its own past takes its unit from the other side.
            if expr.operator in ("+", "-"):
                return left or right if (left or right) in (MONEY, RATIO) else None
            if expr.operator in ("*", "of", "/"):
                return MONEY if MONEY in (left, right) and expr.operator != "/" else None
            return TRUTH
        if (left, right) not in results:
            hint = _hint(expr.right, left) or _hint(expr.left, right)
            if {left, right} == {DATE, RATIO} and expr.operator in COMPARISONS:
                hint = "dates are year-month-day, as in 2026-01-15"
            raise error(f"cannot {verb.format(left.phrase, right.phrase)}", expr.span, hint)
        return results[left, right]

    def _alike(self, exprs: tuple[n.Expr, ...], what: str) -> Unit | None:
        found = [(unit, expr) for expr in exprs if (unit := self.of(expr))]
        for unit, expr in found:
            first, other = found[0]
            if unit != first:
                message = f"{what} must have one unit, but here are {first.phrase} and {unit.phrase}"
                raise error(message, expr.span, _hint(expr, first) or _hint(other, unit))
        return found[0][0] if found else None

    def _among(self, expr: n.Expr, allowed: tuple[Unit, ...], what: str) -> Unit | None:
        unit = self.of(expr)
        if unit and unit not in allowed:
            hint = "the last payment date is `period_start`" if (what, unit) == ("`previous`", DATE) else ""
            raise error(f"{what} cannot take {unit.phrase}", expr.span, hint)
        return unit

    def _call(self, call: n.Call) -> Unit | None:
        name, arguments = call.function.key, call.arguments
        if name not in FUNCTIONS:
            raise self.scope.unknown(call.function, "function", FUNCTIONS)
        what, windowed = f"`{name}`", name in ("trailing", "average")
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise error(f"{what} takes two or more values", call.span, "put a space after each comma")
            self._among(arguments[0], (*_QUANTITIES, DATE), what)
            return self._alike(arguments, f"the values in {what}")
        counts = (2,) if windowed else (1, 2) if name == "previous" else (1,)
        if len(arguments) not in counts:
            wanted = listing(map(str, counts)).replace("`", "")
            raise error(
                f"{what} takes {wanted} value{'s' * (counts != (1,))}, not {len(arguments)}", call.span
            )
        if name == "opening":
            return self.of(arguments[0])
        if name == "previous":
            self._among(arguments[0], (MONEY, RATIO, TRUTH), what)
            return self._alike(arguments, f"the values in {what}")
        if windowed:
            count = arguments[1]
            if not (
                isinstance(count, n.Number) and count.value % 1 == 0 and 1 <= count.value <= limits.WINDOW
            ):
                raise error(f"a window is a whole number of dates from 1 to {limits.WINDOW}", count.span)
        return self._among(arguments[0], (MONEY,) if name in ("round", "truncate") else (MONEY, RATIO), what)


def _hint(expr: n.Expr, wanted: Unit) -> str:
    if not isinstance(expr, n.Number):
        return ""
    text = format_expr(expr)
    if wanted == MONEY:
        return (
            f"money starts with its sign, as in `${text}` or `€{text}`"
            if text[-1].isdigit()
            else f"write `{text} of` an amount"
        )
    return f"give its unit, as in `{text} months`" if wanted == DURATION else ""
