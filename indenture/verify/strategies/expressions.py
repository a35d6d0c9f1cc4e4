"""Expressions of a given unit. Each reads only what was made before it, so none forms a cycle."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from math import ceil
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import ATTRIBUTES, DATE, DURATION, MONEY, RATIO, TRUTH, Unit
from indenture.verify.strategies.choices import RandomChoices, call, day, dot, months, name, number, op

_COMPARISONS = (">", "<", ">=", "<=") * 3 + ("==", "!=")
_STOCKS = ("par", "opening_par", "original_par", "market_value")


@dataclass
class Scale:
    """The size and dates of a deal, which make generated figures the right size for it."""

    choices: RandomChoices
    par: Decimal
    symbol: Any
    dates: list[date]
    """Closing, then each scheduled payment date."""
    months: int
    small: bool = False
    """A small deal draws on the whole language too, but has fewer lines and dates."""
    files: dict[str, str] = field(default_factory=dict)
    """The text of each tape and curve that the deal names."""

    def odds(self, percent: int) -> int:
        """The odds of something optional, which a small deal more often leaves out."""
        return percent // 2 if self.small else percent

    def cash(self, amount: Decimal) -> n.Expr:
        return n.Money(value=amount.quantize(Decimal("0.01")), symbol=self.symbol)

    def stock(self, low: float, high: float) -> n.Expr:
        """An amount between two percentages of par."""
        odd = self.choices.maybe(30, lambda: self.choices.between(1, 999)) or 0
        return self.cash(self.par * self.choices.fraction(low, high) + Decimal(odd) / 100)

    def flow(self) -> n.Expr:
        """An amount like one date's interest."""
        return self.stock(0, self.months * self.choices.pick((0.1, 0.5, 2)))

    def day(self) -> n.Expr:
        chosen = self.choices.pick(self.dates[1:])
        return day(date.fromordinal(chosen.toordinal() + self.choices.pick((0, 0, 0, 1, -1, -20))))

    def length(self) -> n.Expr:
        count = self.months * self.choices.between(1, max(1, len(self.dates) - 2))
        return self.choices.one_of(
            (6, lambda: months(count)),
            (1, lambda: n.Duration(count=Decimal(30 * count), unit="day")),
            (1, lambda: n.Duration(count=Decimal(ceil(count / 12)), unit="year")),
        )

    def literal(self, unit: Unit) -> n.Expr:
        if unit == TRUTH:
            return n.Truth(value=self.choices.chance(50))
        if unit == RATIO:
            return self.choices.percent(0, 10)
        return {MONEY: self.flow, DATE: self.day, DURATION: self.length}[unit]()


class MadeTest(NamedTuple):
    title: str
    numerator_unit: Unit
    has_denominator: bool


class Expressions:
    """Makes expressions over what a deal has declared so far. `depth` is how far each may nest."""

    def __init__(self, scale: Scale, *, rounds: bool) -> None:
        self.scale = scale
        self.choices = scale.choices
        self.rounds = rounds
        self.notes: list[str] = []
        """Every note that has a size, in rank. Balances can be read before a note is declared."""
        self.parties: list[tuple[str, n.Expr]] = []
        """The kind and name of each note, fee, account and ledger so far, or of a list of them."""
        self.tests: list[MadeTest] = []
        self.values: defaultdict[Unit, list[n.Expr]] = defaultdict(list)
        self.constants: defaultdict[Unit, list[n.Expr]] = defaultdict(list)
        self.paid: list[n.Citation] = []
        self.owed: list[n.Citation] = []
        """Clauses that `due under` and `unpaid under` can cite."""
        self.from_account: list[n.Expr] = [name("available")]
        """Money that needs a paying account, and so can be read only `in_clause`."""
        self.in_clause = False
        self.chosen_dates: list[n.Expr] = []
        """Dates that differ by path, and so can only be compared."""

    def of(self, unit: Unit, depth: int = 2) -> n.Expr:
        makers = {MONEY: self.money, RATIO: self.ratio, TRUTH: self.truth, DATE: self.date}
        return makers.get(unit, self.duration)(depth)

    def constant(self, unit: Unit) -> n.Expr:
        known = self.constants[unit]
        return self.choices.pick(known) if known and self.choices.chance(40) else self.scale.literal(unit)

    def _named(self, unit: Unit) -> n.Expr:
        known = self.values[unit]
        return self.choices.pick(known) if known else self.scale.literal(unit)

    def _figure(self, unit: Unit) -> n.Expr:
        if not self.parties:
            return self._named(unit)
        kind, subject = self.choices.pick(self.parties)
        fields = [figure for figure, own in ATTRIBUTES[kind.removesuffix("s")].items() if own == unit]
        if not fields or (kind.endswith("s") and unit != MONEY):
            return self._named(unit)
        return dot(subject, self.choices.pick(fields))

    def _test_figure(self, unit: Unit) -> n.Expr:
        test, top, divides = self.choices.pick(self.tests)
        units = {"numerator": top, "slack": top, "denominator": MONEY if divides else RATIO}
        units |= dict.fromkeys(("ratio", "trigger"), RATIO if divides else top)
        fields = [figure for figure, own in units.items() if own == unit]
        return dot(test, self.choices.pick(fields)) if fields else self._named(unit)

    def _history(self, unit: Unit, depth: int) -> n.Expr:
        choices = self.choices
        was_in_clause = self.in_clause
        self.in_clause = False
        argument = self.of(unit, depth)
        self.in_clause = was_in_clause
        can_sum = unit != TRUTH
        return choices.one_of(
            (2, lambda: call("opening", argument)),
            (2, lambda: call("previous", argument)),
            (1, lambda: call("previous", argument, self.constant(unit))),
            (1 if can_sum else 0, lambda: call("trailing", argument, self._window())),
            (2 if can_sum else 0, lambda: call(choices.pick(("cumulative", "year_to_date")), argument)),
            (
                3 if can_sum else 0,
                lambda: call(
                    choices.pick(("average", "trailing", "average")), argument, number(choices.between(1, 4))
                ),
            ),
        )

    def _window(self) -> n.Expr:
        count = self.scale.months * self.choices.between(1, 2)
        if self.choices.chance(50):
            return months(count)
        return n.Duration(count=Decimal(30 * count + self.choices.between(0, 3)), unit="day")

    def _compound(self, unit: Unit, depth: int) -> n.Expr:
        """What money and ratios have in common."""
        choices = self.choices

        def part() -> n.Expr:
            return self.of(unit, depth)

        return choices.one_of(
            (5, lambda: op(part(), choices.pick("+-"), part())),
            (
                3,
                lambda: call(choices.pick(("min", "max")), *(part() for _ in range(choices.pick((2, 2, 3))))),
            ),
            (2, lambda: n.Conditional(condition=self.truth(depth), then=part(), otherwise=part())),
            (1, lambda: call("abs", op(part(), "-", part()))),
            (1, lambda: n.Unary(operator="-", operand=part())),
            (4, lambda: self._history(unit, depth)),
        )

    def money(self, depth: int = 2) -> n.Expr:
        choices = self.choices
        can_nest = depth > 0
        return choices.one_of(
            (3, self.scale.flow),
            (7, lambda: self._figure(MONEY)),
            (4, lambda: dot("pool", choices.pick(list(ATTRIBUTES["pool"])))),
            (2, lambda: self._named(MONEY)),
            (1 if self.tests else 0, lambda: self._test_figure(MONEY)),
            (3 if self.in_clause else 0, lambda: choices.pick(self.from_account)),
            (2 if self.paid else 0, lambda: n.Under(measure="paid", citation=choices.pick(self.paid))),
            (3 if self.owed else 0, self._owed),
            (9 if can_nest else 0, lambda: self._compound(MONEY, depth - 1)),
            (4 if can_nest else 0, lambda: op(choices.percent(0, 100), "of", self.money(depth - 1))),
            (2 if can_nest else 0, lambda: op(self.money(depth - 1), "*", self.ratio(depth - 1))),
            (
                1 if can_nest else 0,
                lambda: op(self.money(depth - 1), "/", choices.pick((number(3), number(12), name("period")))),
            ),
            (
                1 if can_nest and self.rounds else 0,
                lambda: call(choices.pick(("round", "truncate")), self.money(depth - 1)),
            ),
        )

    def _owed(self) -> n.Expr:
        measure: Any = self.choices.pick(("unpaid", "due"))
        return n.Under(measure=measure, citation=self.choices.pick(self.owed))

    def amount(self) -> n.Expr:
        """Money that is seldom so large that it takes all the cash."""
        choices = self.choices
        return choices.one_of(
            (3, self.scale.flow),
            (3, lambda: op(choices.percent(0, 30), "of", self.money(1))),
            (2, lambda: call("min", self.money(1), self.scale.flow())),
            (3, lambda: self.money(1 if self.scale.small else 2)),
        )

    def ratio(self, depth: int = 2) -> n.Expr:
        """One of modest size, which is safe to multiply by."""
        choices = self.choices
        can_nest = depth > 0
        return choices.one_of(
            (4, lambda: choices.percent(0, 100)),
            (4, lambda: self._named(RATIO)),
            (2, lambda: self._figure(RATIO)),
            (2, lambda: choices.pick((name("year_fraction"), op(name("period"), "/", number(10))))),
            (4 if can_nest else 0, lambda: self._compound(RATIO, depth - 1)),
            (1 if can_nest else 0, lambda: op(self.ratio(depth - 1), "*", self.ratio(depth - 1))),
            (
                3 if can_nest else 0,
                lambda: call("max", call("min", self.quotient(depth - 1), number(2)), number(0)),
            ),
            (1 if can_nest else 0, lambda: op(self.duration(depth - 1), "/", self.scale.length())),
        )

    def quotient(self, depth: int = 1) -> n.Expr:
        """A ratio of any size. Its divisor can be zero."""
        choices = self.choices
        return choices.one_of(
            (3, lambda: op(self.money(depth), "/", dot("pool", choices.pick(_STOCKS)))),
            (2, lambda: op(self.money(depth), "/", self.money(depth))),
            (1, lambda: op(self.ratio(0), "/", self.ratio(0))),
            (3 if self.tests else 0, lambda: self._test_figure(RATIO)),
        )

    def truth(self, depth: int = 2) -> n.Expr:
        choices = self.choices
        can_nest = depth > 0

        def compare(unit: Unit, depth: int) -> n.Expr:
            return op(self.of(unit, depth), choices.pick(_COMPARISONS), self.of(unit, depth))

        def part() -> n.Expr:
            return self.truth(depth - 1)

        below = max(0, depth - 1)
        return choices.one_of(
            (2, lambda: op(name("period"), choices.pick(_COMPARISONS), number(choices.between(1, 4)))),
            (2, lambda: compare(DATE, below)),
            (
                4 if self.chosen_dates else 0,
                lambda: op(self.date(0), choices.pick(_COMPARISONS), choices.pick(self.chosen_dates)),
            ),
            (2, lambda: op(dot("pool", "par"), choices.pick("<>"), self.scale.stock(50, 95))),
            (4, lambda: compare(MONEY, below)),
            (1, lambda: op(self._figure(MONEY), choices.pick(_COMPARISONS), self.scale.cash(Decimal(0)))),
            (
                4 if self.tests else 0,
                lambda: dot(choices.pick(self.tests).title, choices.pick(("passes", "fails"))),
            ),
            (3, lambda: self._named(TRUTH)),
            (1, lambda: self._figure(TRUTH)),
            (1, lambda: compare(choices.pick((RATIO, DURATION)), below)),
            (
                2 if can_nest else 0,
                lambda: op(self.quotient(below), choices.pick(_COMPARISONS), choices.percent(0, 150)),
            ),
            (
                4 if can_nest else 0,
                lambda: op(part(), choices.pick(("and", "or", "or", "implies", "==", "!=")), part()),
            ),
            (2 if can_nest else 0, lambda: n.Unary(operator="not", operand=part())),
            (1 if can_nest else 0, lambda: n.Conditional(condition=part(), then=part(), otherwise=part())),
            (1 if can_nest else 0, lambda: self._history(TRUTH, below)),
        )

    def date(self, depth: int = 1) -> n.Expr:
        choices = self.choices
        can_nest = depth > 0

        def part() -> n.Expr:
            return self.date(depth - 1)

        return choices.one_of(
            (6, lambda: name(choices.pick(("date", "date", "scheduled_date", "period_start")))),
            (3, self.scale.day),
            (2, lambda: self._named(DATE)),
            (1, lambda: name(choices.pick(("closing", "first_payment", "maturity")))),
            (3 if can_nest else 0, lambda: op(part(), choices.pick("+-"), self.duration(0))),
            (1 if can_nest else 0, lambda: call(choices.pick(("min", "max")), part(), part())),
            (
                1 if can_nest else 0,
                lambda: n.Conditional(condition=op(part(), "<", part()), then=part(), otherwise=part()),
            ),
        )

    def duration(self, depth: int = 1) -> n.Expr:
        choices = self.choices
        can_nest = depth > 0
        return choices.one_of(
            (3, self.scale.length),
            (1, lambda: self._named(DURATION)),
            (3, lambda: op(name("date"), "-", name(choices.pick(("closing", "period_start"))))),
            (1 if can_nest else 0, lambda: op(self.date(depth - 1), "-", self.date(depth - 1))),
            (1 if can_nest else 0, lambda: op(self.duration(0), choices.pick("+-"), self.duration(0))),
            (1 if can_nest else 0, lambda: op(self.duration(0), choices.pick("*/"), number(2))),
        )
