"""Lower sums over loans, weighted averages and `lowest`, as arithmetic on a few weighted columns of par.

A *column* is the sum of each loan's par times a weight that is known before any path is run. The loans held
at the start arrive as a feed. Purchases are kept as one running sum of par for each *class*: the dates whose
purchases have the same weights. Defaulted loans wait in a queue, as their par does.

`lowest` is a *ladder*: a column of par for each distinct price, cheapest first. Beside each is a column of
what taking all of it would add to the sum. The step walks the ladder until it has taken the amount.
"""

from typing import Literal, NamedTuple

from indenture.compiler.expressions import HALF_CENT, Reader
from indenture.compiler.ir import Port, Value
from indenture.compiler.migrating_purchases import MigratingPurchases
from indenture.compiler.pool import PoolStep
from indenture.compiler.vintages import VintagePurchases
from indenture.dsl import nodes as n

Defaulted = Literal["none", "alike", "by loan"]
"""What loans that default in the run add to a column. By loan, a weight cannot change from date to date."""

_EMPTY_RUNG = 1e-6
"""Less par than this is rounding error."""


class Rung(NamedTuple):
    """Two columns, for the loans of one price."""

    par: int
    gain: int


class Ladder(NamedTuple):
    amount: n.Expr
    rungs: tuple[Rung, ...]


class Recipe(NamedTuple):
    """How one call is made of columns."""

    call: n.Call
    column: int
    divisor: int | None = None
    """The column of par that a weighted average is over."""
    ladders: tuple[Ladder, ...] = ()


class LoanShape(NamedTuple):
    """What a step's sums over loans are made of. A scenario with another shape needs another compile."""

    recipes: tuple[Recipe, ...]
    columns: tuple[Defaulted, ...]
    purchase_classes: int
    known: tuple[n.Call, ...] = ()
    """The calls that are the same on every path, and are fed whole."""
    signs: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The signs in each weight. The pool model's figures cannot be negative, so each sign is fed apart."""
    supplied: bool = False
    """Whether collections replace the pool model. The loans are then scaled to the par that they report."""


def performing(column: int) -> str:
    """Names the weight of performing par in a column."""
    return f"column {column}"


def if_defaulted(column: int) -> str:
    """Names the weight that performing par would have in a column if it defaulted."""
    return f"column {column} if defaulted"


def survivors(weight: str) -> str:
    """Names the same weight, on the par that is left after a date's defaults and before its repayments."""
    return f"{weight}, of survivors"


def part(weight: str, sign: int) -> str:
    """Names the size of a weight where it has this sign."""
    return weight if sign > 0 else f"{weight}, below zero"


def feed_name(subject: str, aspect: str) -> str:
    return f"loans:{subject}, {aspect}"


def class_name(number: int) -> str:
    return f"class {number}"


def known_name(number: int) -> str:
    return f"figure {number}"


def queue_setting(name: str) -> str:
    """The setting that gives the length of one of this module's queues."""
    return "purchase_term" if name.startswith("class") else "recovery_lag"


class _Columns:
    """Gives each call its value from those of the columns."""

    def __init__(self, shape: LoanShape) -> None:
        self.shape = shape
        self.recipes = {recipe.call: recipe for recipe in shape.recipes}

    def column(self, reader: Reader, column: int) -> Value:
        raise NotImplementedError

    def known(self, reader: Reader, number: int) -> Value:
        raise NotImplementedError

    def gather(self, reader: Reader, call: n.Call) -> Value:
        """A call's value now. A pool that is sold has no loans."""
        graph = reader.graph
        held = reader["pool", "held"]
        if call in self.shape.known:
            return self.known(reader, self.shape.known.index(call)) * held
        recipe = self.recipes[call]
        total = self.column(reader, recipe.column)
        if recipe.divisor is not None:
            par = self.column(reader, recipe.divisor)
            total = graph.select(graph.less(par, HALF_CENT), 0.0, total / graph.maximum(par, HALF_CENT))
        for ladder in recipe.ladders:
            total += self._walk(reader, ladder)
        return total * held

    def _walk(self, reader: Reader, ladder: Ladder) -> Value:
        graph = reader.graph
        wanted = graph.positive(reader.read(ladder.amount))
        total = graph.number(0.0)
        for rung in ladder.rungs:
            par = graph.positive(self.column(reader, rung.par))
            taken = graph.minimum(wanted, par)
            total += taken * (self.column(reader, rung.gain) / graph.maximum(par, _EMPTY_RUNG))
            wanted = graph.unsigned(wanted - taken)
        return total


def _feed(reader: Reader, subject: str, aspect: str) -> Value:
    return reader.graph.input("feed", feed_name(subject, aspect), signed=True)


class StartingColumns(_Columns):
    """The columns just before the first date."""

    def column(self, reader: Reader, column: int) -> Value:
        name = performing(column)
        return _feed(reader, name, "at start") + _feed(reader, name, "in default at start")

    def known(self, reader: Reader, number: int) -> Value:
        return _feed(reader, known_name(number), "at start")

    def fill(self, reader: Reader) -> None:
        """Put the state that `StepColumns` starts from in the reader."""
        for column, defaulted in enumerate(self.shape.columns):
            if defaulted == "by loan":
                reader["pool", if_defaulted(column)] = _feed(reader, if_defaulted(column), "at start")


class StepColumns(_Columns):
    """The columns on a payment date."""

    def perform(self, pool: PoolStep) -> None:
        """Work out each column after the date's collections. Call it once the pool has performed."""
        self.pool = pool
        self._run_off_classes()
        self._collected = [
            self._held(performing(column)) + self._in_default(column, defaulted)
            for column, defaulted in enumerate(self.shape.columns)
        ]

    def _run_off_classes(self) -> None:
        """As `PooledPurchases` does with its own sums."""
        graph = self.pool.graph
        self._class_survivors = []
        self._class_par = []
        for name in map(class_name, range(self.shape.purchase_classes)):
            left = graph.input("state", ("pool", name)) * graph.negate(graph.input("feed", "purchase:hazard"))
            matured = graph.input("delayed", name) * graph.input("feed", "purchase:survival")
            not_prepaid = graph.negate(graph.input("feed", "purchase:prepayment"))
            self._class_survivors.append(left)
            self._class_par.append(graph.positive(left - matured) * not_prepaid)

    def _held(self, weight: str, *, of_survivors: bool = False) -> Value:
        """Performing par times a weight, without this date's purchases."""
        pool = self.pool
        if isinstance(pool.purchases, MigratingPurchases):
            return pool.purchases.held(weight)
        if self.shape.supplied:
            return pool.graph.input("feed", "pool:par") * _feed(pool.reader, weight, "of the whole pool")
        total = pool.graph.number(0.0)
        for sign in dict(self.shape.signs)[weight]:
            figure = survivors(part(weight, sign)) if of_survivors else part(weight, sign)
            if isinstance(pool.purchases, VintagePurchases):
                size = pool.purchases.surviving * pool.purchases.total(figure)
            else:
                size = pool.graph.input("feed", f"pool:{figure}")
            total = total + size if sign > 0 else total - size
        for number, par in enumerate(self._class_survivors if of_survivors else self._class_par):
            total += par * _feed(pool.reader, weight, class_name(number))
        return total

    def _in_default(self, column: int, defaulted: Defaulted) -> Value:
        pool = self.pool
        total = _feed(pool.reader, performing(column), "in default from before")
        weight = if_defaulted(column)
        if defaulted == "alike":
            total += pool.awaiting_par * _feed(pool.reader, weight, "of every loan")
        elif defaulted == "by loan" and isinstance(pool.purchases, MigratingPurchases):
            _, waiting = pool.queue(weight, pool.purchases.defaulting(weight), signed=True)
            total += waiting
        elif defaulted == "by loan":
            # What performed as the last date ended, and has not survived this one, has defaulted.
            before = pool.graph.input("state", ("pool", weight), signed=True)
            _, waiting = pool.queue(weight, before - self._held(weight, of_survivors=True), signed=True)
            total += waiting
        return total

    def _bought(self, reader: Reader, weight: str) -> Value:
        return reader["pool", "purchases"] * _feed(reader, weight, "of a purchase")

    def column(self, reader: Reader, column: int) -> Value:
        return self._collected[column] + self._bought(reader, performing(column))

    def known(self, reader: Reader, number: int) -> Value:
        return _feed(reader, known_name(number), "by date")

    def carry(self) -> None:
        """Take the date's purchases to the next date."""
        reader = self.pool.reader
        outputs = self.pool.outputs
        if isinstance(self.pool.purchases, MigratingPurchases):
            return  # They carry their own classes.
        for number, par in enumerate(self._class_par):
            name = class_name(number)
            added = reader["pool", "purchases"] * reader.graph.input("feed", feed_name(name, "is bought"))
            outputs[Port("queued", name)] = added
            outputs[Port("state", ("pool", name))] = par + added
        for column, defaulted in enumerate(self.shape.columns):
            if defaulted == "by loan":
                weight = if_defaulted(column)
                outputs[Port("state", ("pool", weight))] = self._held(weight) + self._bought(reader, weight)
