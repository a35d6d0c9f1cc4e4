"""Lower expressions to IR, against the deal's figures at one instant."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple, assert_never

from indenture.compiler.calendar_series import dates_within, days_from_closing
from indenture.compiler.ir import Graph, Operand, Value
from indenture.compiler.lookups import lower_lookup
from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import InternalError
from indenture.dsl.loan_vocabulary import RATING_COMPARISONS
from indenture.dsl.vocabulary import DATE, DURATION, MONEY, RATING, RATIO, TEXT, TRUTH, Unit

HALF_CENT = 0.005
ORIGINAL_PAR = n.Attribute(subject=n.Name(text="pool"), field=n.Name(text="original_par"))

_NOT_FLOATS = (DURATION, TEXT, RATING)
_HALF_DAY = 0.5
_DAYS_OF_RAMP = 50.0
"""The width of a soft comparison of dates, over tau. At the usual tau, a whole day's difference is hard."""

Cell = tuple[Hashable, str]
"""Names one figure by its owner, such as a note's key or a clause's span, and the figure's own name."""


def dust(unit: Unit) -> float:
    """Two values of a unit count as equal if they differ by less than this."""
    if unit == DATE:
        return _HALF_DAY
    return HALF_CENT if unit == MONEY else 1e-12


def just_above(bound: float) -> float:
    """A float is less than this exactly when it is at most `bound`."""
    return math.nextafter(bound, math.inf)


class Coverage(NamedTuple):
    """The figures of one coverage test."""

    numerator: Value
    denominator: Value
    trigger: Value
    slack: Value
    """How far the numerator is on the safe side of `trigger * denominator`."""
    dust: float
    applies: Value
    guarded: bool
    """Whether the test can pass by its denominator alone, and not also by its slack."""


class Movement(NamedTuple):
    """One payment or write-down, kept so that a proof can speak of it."""

    clause: str
    amount: Value
    claims: Sequence[Value | None]
    shares: Sequence[Value]
    left: Value
    """In the paying account, or still to be written down."""
    curing: bool = False


@dataclass
class Reader:
    """Holds the IR value of each figure, as `reader[owner, figure]`, and lowers expressions over them."""

    contract: Contract
    graph: Graph
    cells: dict[Cell, Value] = field(default_factory=dict)
    """A figure that is not here is zero."""
    memory: dict[n.Call, list[Value]] = field(default_factory=dict)
    """What each call that looks back has kept from earlier dates."""
    opening: "Reader | None" = None
    """The figures as the date's first waterfall began, once it has."""
    account: str = ""
    """The account whose cash is `available`."""
    dry_run: "Callable[[Reader, n.Citation], Value] | None" = None
    """Works out `due under` and `unpaid under`. At closing there is none, and they are zero."""
    restate: Callable[[n.Call, Value], Value] = lambda call, first: first
    """At closing, lets a scenario replace what `previous` starts from."""
    movements: list[Movement] = field(default_factory=list)
    gather: "Callable[[Reader, n.Call], Value] | None" = None
    """Lowers a function over loans, such as `sum`."""

    def fork(self) -> "Reader":
        """A copy whose figures can change while these stay as they are."""
        return replace(self, cells=dict(self.cells), movements=[])

    def __getitem__(self, cell: Cell) -> Value:
        return self.cells.get(cell) or self.graph.number(0.0)

    def __setitem__(self, cell: Cell, value: Operand) -> None:
        self.cells[cell] = self.graph.number(value)

    # Rounding

    def round(self, amount: Value, mode: str | None = None) -> Value:
        """Round to cents by `mode`, or else by the deal's rule if it has one."""
        mode = mode or self.contract.terms.rounding
        return self.graph.apply("cents", amount, data=mode) if mode else amount

    def snap(self, amount: Value) -> Value:
        """Keep a sum of whole cents on the nearest float, so that its error cannot build up."""
        return self.round(amount, "nearest") if self.contract.terms.rounding else amount

    def margin(self, dust: float) -> float:
        """The least difference that counts. Whole cents can meet it exactly, where floats fall short."""
        return dust * (1 - 2e-4)

    # Expressions

    def read(self, expr: n.Expr) -> Value:
        """The value of an expression now."""
        graph = self.graph
        if self._is_calendar_date(expr):
            return graph.input("series", days_from_closing(self.contract.terms, expr), signed=True)
        match expr := n.concrete(expr):
            case n.Number() | n.Money() | n.Truth():
                return graph.number(float(expr.value))
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary():
                operand = self.read(expr.operand)
                return graph.negate(operand) if expr.operator == "not" else -operand
            case n.Binary() if self._is_known_beforehand(expr):
                # The calendar is the same on every path, so it is worked out beforehand.
                return graph.input("series", expr, signed=expr.operator == "/")
            case n.Binary():
                return self._binary(expr)
            case n.Conditional():
                return graph.blend(self.read(expr.condition), self.read(expr.then), self.read(expr.otherwise))
            case n.Call():
                return self._call(expr)
            case n.Under():
                return self._under(expr)
            case n.Date() | n.Duration() | n.Text() | n.Range() | n.List():
                raise InternalError(f"cannot lower the expression at {expr.span}")
            case _:
                assert_never(expr)

    def _is_calendar_date(self, expr: n.Expr) -> bool:
        """Whether it is a date that is the same on every path."""
        return self.contract.unit(expr) == DATE and self.contract.varies(expr) != Varies.BY_PATH

    def _is_known_beforehand(self, expr: n.Binary) -> bool:
        if expr.operator in RATING_COMPARISONS or self.contract.unit(expr.left) in _NOT_FLOATS:
            return True
        return self._is_calendar_date(expr.left) and self._is_calendar_date(expr.right)

    def _under(self, expr: n.Under) -> Value:
        if expr.measure == "paid":
            return self._paid_under(expr.citation)
        if self.dry_run is None:
            return self.graph.number(0.0)
        if expr.measure == "due":
            return self.dry_run(self.opening or self, expr.citation)
        return self.dry_run(self, expr.citation)

    def _paid_under(self, citation: n.Citation) -> Value:
        cited = [clause.span for clause in self.contract.cited(citation)]
        total = self.graph.total(self[span, "paid"] for span in cited)
        # If one cited clause runs another again, both have counted the payment.
        for (clauses, figure), amount in self.cells.items():
            if figure == "paid again" and isinstance(clauses, tuple):
                times_counted = len(set(cited) & set(clauses))
                if times_counted > 1:
                    total -= amount * float(times_counted - 1)
        return total

    def _name(self, name: n.Name) -> Value:
        graph = self.graph
        signed = self.contract.unit(name) != TRUTH
        declaration = self.contract.names.get(name.key)
        if declaration is None:
            if name.key == "available":
                return graph.positive(self[self.account, "balance"])
            return graph.input("series", name)
        match declaration := n.concrete(declaration):
            case n.Define():
                return self.read(declaration.value)
            case n.Event():
                return self[declaration.key, "occurred"]
            case n.Param():
                return graph.input("constant", name, signed=signed)
            case n.Index() | n.Input():
                return graph.input("feed", declaration.key, signed=signed)
            case n.Table():
                return graph.input("series", name, signed=signed)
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
                raise InternalError(f"the name at {name.span} is not a value")
            case _:
                assert_never(declaration)

    def _attribute(self, expr: n.Attribute) -> Value:
        figure = expr.field.key
        if reads.pool_figure(expr):
            return self._pool_figure(figure)
        if isinstance(test := reads.declared(self.contract, expr.subject), n.Test):
            return self._test_figure(test, figure)
        return self.graph.total(self.figure(party, figure) for party in self.contract.members(expr.subject))

    def _pool_figure(self, figure: str) -> Value:
        if figure == "principal":
            return self["pool", "scheduled_principal"] + self["pool", "prepayments"]
        if figure == "original_par":
            return self.graph.input("constant", ORIGINAL_PAR)
        return self["pool", figure]

    def size(self, note: n.Named) -> Value:
        """A note's original size. It is an input, so that changing it needs no compile."""
        return self.graph.input("constant", n.Attribute(subject=note.name, field=n.Name(text="size")))

    def figure(self, party: n.Named, figure: str) -> Value:
        """An attribute of one note, fee, account or ledger."""
        graph = self.graph
        key = party.key
        match figure:
            case "size":
                return self.size(party)
            case "balance" if isinstance(party, n.Note):
                return self[key, "principal"] + self[key, "deferred_interest"]
            case "paid":
                return self[key, "interest_paid"] + self[key, "principal_paid"]
            case "interest_due":
                return self[key, "due"]
            case "interest_unpaid":
                return self[key, "unpaid"]
            case "arrears":
                return graph.positive(
                    self[key, "unpaid"] - self[key, "current"] - self[key, "arrears_interest"]
                )
            case "pro_forma_interest":
                opening_balance = self[key, "opening_balance"]
                was_repaid = graph.less(opening_balance, HALF_CENT)
                rate = self[key, "due"] / graph.maximum(opening_balance, HALF_CENT)
                rate = graph.select(was_repaid, 0.0, rate)
                return self.figure(party, "balance") * rate
            case "controlling" if isinstance(party, n.Note):
                seniors = self.contract.seniors(party)
                senior_balance = graph.total(self.figure(senior, "balance") for senior in seniors)
                return graph.negate(self.exceeds(senior_balance, graph.number(0.0), MONEY))
        return self[key, figure]

    def hurdle_left(self, note: n.Named, rate: n.Expr) -> Value:
        """What a note must still be paid to have earned an IRR. It is negative once it has earned more."""
        left = self[(note.key, rate), "hurdle"] - self.figure(note, "paid")
        return left + self[note.key, "issue_proceeds"] if self.contract.is_issued(note) else left

    def _binary(self, expr: n.Binary) -> Value:
        graph = self.graph
        unit = self.contract.unit(expr.left)
        left = self.read(expr.left)
        right = self.read(expr.right)
        match expr.operator:
            case "+":
                return left + right
            case "-":
                return left - right
            case "*" | "of":
                return left * right
            case "/":
                return self._divide(left, right, dust(unit), dust(self.contract.unit(expr.right)))
            case "and":
                return graph.minimum(left, right)
            case "or":
                return graph.maximum(left, right)
            case "implies":
                return graph.maximum(graph.negate(left), right)
            case ">":
                return self.exceeds(left, right, unit)
            case "<":
                return self.exceeds(right, left, unit)
            case "<=":
                return graph.negate(self.exceeds(left, right, unit))
            case ">=":
                return graph.negate(self.exceeds(right, left, unit))
            case "!=":
                return self._differs(left, right, unit)
            case "==":
                return graph.negate(self._differs(left, right, unit))
            case "above" | "below" | "at or above" | "at or below":
                raise InternalError(f"ratings are compared beforehand, at {expr.span}")
            case _:
                assert_never(expr.operator)

    def exceeds(self, left: Value, right: Value, unit: Unit) -> Value:
        """Whether `left` is above `right` by at least the unit's dust. The soft form makes this gradual."""
        excess = left - right - self.margin(dust(unit))
        return self.graph.apply("above", excess, self._ramp_scale(left, right, unit))

    def _differs(self, left: Value, right: Value, unit: Unit) -> Value:
        if unit == TRUTH:
            return self.graph.magnitude(left - right)
        return self.exceeds(left, right, unit) + self.exceeds(right, left, unit)

    def _ramp_scale(self, left: Value, right: Value, unit: Unit) -> Value:
        """The width of a soft comparison, over tau. Its floor keeps a comparison with zero gradual."""
        graph = self.graph
        if unit == DATE:
            return graph.number(_DAYS_OF_RAMP)
        floor = graph.input("constant", ORIGINAL_PAR) * 0.01 if unit == MONEY else graph.number(0.01)
        return graph.maximum(graph.magnitude(left), graph.magnitude(right)) + floor

    def _divide(self, dividend: Value, divisor: Value, dividend_dust: float, divisor_dust: float) -> Value:
        """Dividing by zero gives the largest number, with the dividend's sign. Zero over zero is zero."""
        graph = self.graph
        if divisor.constant is not None and abs(divisor.constant) >= divisor_dust:
            return dividend / divisor
        by_zero = graph.less(graph.magnitude(divisor), divisor_dust)
        sign = graph.less(dividend_dust, dividend) - graph.less(dividend, -dividend_dust)
        largest = sign * float(limits.MAGNITUDE)
        return graph.select(by_zero, largest, dividend / graph.select(by_zero, 1.0, divisor))

    # Functions

    def _call(self, call: n.Call) -> Value:
        graph = self.graph
        argument = call.arguments[0]
        if lookup := reads.lookup_called(self.contract, call):
            return lower_lookup(self.contract, graph, call, self.contract.table(lookup), self.read)
        if reads.over_loans(self.contract, call):
            if self.gather is None:
                raise InternalError(f"the pool's loans are not known at {call.span}")
            return self.gather(self, call)
        match call.function.key:
            case "notches":
                return graph.input("series", call, signed=True)
            case "round" | "truncate" if (
                isinstance(places := call.arguments[-1], n.Number) and len(call.arguments) == 2
            ):
                # Rounding to places is rounding to cents, on another scale.
                scale = 10.0 ** (int(places.value) - 2)
                mode = "half_up" if call.function.key == "round" else "down"
                return self.round(self.read(argument) * scale, mode) / scale
            case "min":
                return reduce(graph.minimum, map(self.read, call.arguments))
            case "max":
                return reduce(graph.maximum, map(self.read, call.arguments))
            case "abs":
                return graph.magnitude(self.read(argument))
            case "round":
                half_even = self.contract.terms.rounding == "half_even"
                return self.round(self.read(argument), "half_even" if half_even else "half_up")
            case "truncate":
                return self.round(self.read(argument), "down")
            case "opening":
                return (self.opening or self).read(argument)
            case "previous":
                return self._previous(call)
            case "cumulative" | "year_to_date" | "trailing":
                return self._sum_over_dates(call)
            case "average":
                total = self._sum_over_dates(call)
                dates = graph.minimum(graph.input("series", "period"), self.read(call.arguments[1]))
                return total / graph.maximum(dates, 1.0)
        raise InternalError(f"cannot lower the function at {call.span}")

    def _sum_over_dates(self, call: n.Call) -> Value:
        """This date's value, and all that the call has kept from earlier ones."""
        kept = self.memory.get(call, [])
        if isinstance(window := call.arguments[-1], n.Duration):
            count = self.graph.input("series", dates_within(window))
            kept = [
                value * self.graph.less(dates_back - 0.5, count)
                for dates_back, value in enumerate(reversed(kept), 1)
            ]
        earlier = self.graph.total(kept)
        if call.function.key == "year_to_date":
            earlier = earlier * self.graph.input("series", "same year")
        return self.read(call.arguments[0]) + earlier

    def _previous(self, call: n.Call) -> Value:
        if call in self.memory:
            return self.memory[call][0]
        return self.restate(call, self._at_closing(call))

    def _at_closing(self, call: n.Call) -> Value:
        """What `previous` gives on the first date."""
        if len(call.arguments) > 1:
            return self.read(call.arguments[1])
        if self.contract.refers_to_itself(call):
            return self.graph.number(0.0)
        return self.read(call.arguments[0])

    # Coverage tests

    def _test_figure(self, test: n.Test, figure: str) -> Value:
        coverage = self.coverage(test)
        if figure in ("passes", "fails"):
            fails = self.graph.both(self.shortfall(coverage), coverage.applies)
            return fails if figure == "fails" else self.graph.negate(fails)
        if figure == "ratio":
            terms = self.contract.coverage(test)
            if terms.denominator is None:
                return self.read(terms.numerator)
            return self.read(n.Binary(operator="/", left=terms.numerator, right=terms.denominator))
        value: Value = getattr(coverage, figure)
        return value

    def coverage(self, test: n.Test) -> Coverage:
        """A test's figures now."""
        terms = self.contract.coverage(test)
        numerator = self.read(terms.numerator)
        trigger = self.read(terms.trigger)
        denominator = self.read(terms.denominator) if terms.denominator else self.graph.number(1.0)
        required = trigger * denominator
        is_minimum = terms.sign > 0
        return Coverage(
            numerator,
            denominator,
            trigger,
            slack=numerator - required if is_minimum else required - numerator,
            dust=dust(self.contract.unit(terms.numerator)),
            applies=self.read(test.when) if test.when else self.graph.number(1.0),
            guarded=not is_minimum or numerator.signed or denominator.signed,
        )

    def shortfall(self, test: Coverage, *, gradual: bool = True) -> Value:
        """Whether a test's figures fail it. Unless `gradual`, this is 0 or 1 in the soft form too."""
        graph = self.graph
        if gradual:
            unit = MONEY if test.dust == HALF_CENT else RATIO
            scale = self._ramp_scale(test.trigger * test.denominator, graph.number(0.0), unit)
            is_short = graph.apply("above", -self.margin(test.dust) - test.slack, scale)
        else:
            is_short = graph.less(test.slack, just_above(-self.margin(test.dust)))
        if not test.guarded:
            return is_short
        nothing_to_cover = graph.less(test.denominator, HALF_CENT)
        return graph.select(nothing_to_cover, 0.0, is_short)
