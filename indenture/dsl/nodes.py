"""The syntax tree. Two nodes are equal if they mean the same, whatever their place or spelling."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from decimal import Decimal
from functools import cache, cached_property
from typing import Literal, NamedTuple, Self, overload

from pydantic import BaseModel, ConfigDict, Field, InstanceOf

from indenture.dsl.diagnostics import NOWHERE, Span

_APPEARANCE = frozenset({"span", "comments", "spelling"})


class Comments(NamedTuple):
    before: tuple[str, ...] = ()
    """Whole lines above. An empty string is a blank line."""
    after: str = ""


class Node(BaseModel):
    """A frozen part of the tree. Its `span` says where it was written."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    span: InstanceOf[Span] = Field(default=NOWHERE, repr=False)

    def _meaning(self) -> tuple[object, ...]:
        return tuple([getattr(self, name) for name in _meaningful(type(self))])

    @cached_property
    def _hash(self) -> int:
        return hash((type(self).__name__, self._meaning()))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Node) and type(other) is type(self) and self._meaning() == other._meaning()
        )

    def __getstate__(self) -> dict[object, object]:
        # String hashes differ between processes.
        return {**super().__getstate__(), "__dict__": dict(self._fields())}

    def _fields(self) -> Iterator[tuple[str, object]]:
        return ((name, getattr(self, name)) for name in type(self).model_fields)

    def children(self) -> Iterator[Node]:
        return iter(self._children)

    @cached_property
    def _children(self) -> tuple[Node, ...]:
        children = []
        for name in _meaningful(type(self)):
            value = getattr(self, name)
            if isinstance(value, Node):
                children.append(value)
            elif isinstance(value, tuple):
                children += [item for item in value if isinstance(item, Node)]
        return tuple(children)

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in written order."""
        stack: list[Node] = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node._children))

    def but(self, **changes: object) -> Self:
        """A validated copy with some fields changed."""
        return self.model_validate(dict(self._fields()) | changes)


@cache
def _meaningful(kind: type[Node]) -> tuple[str, ...]:
    """The fields that count when nodes are compared."""
    return tuple(name for name in kind.model_fields if name not in _APPEARANCE)


class Line(Node):
    """A node that has a line to itself, and so can carry comments."""

    comments: InstanceOf[Comments] = Field(default=Comments(), repr=False)


# Expressions


class Expr(Node):
    """Anything that has a value, or that lists notes."""


class Value(Expr):
    """A literal."""

    spelling: str = Field(default="", repr=False)
    """As the user wrote it, so that `fmt` leaves `$310m` and `1.30%` alone."""


class Number(Value):
    """A plain number or a percentage: `1.3%` is 0.013."""

    value: Decimal = Field(ge=0)


class Money(Value):
    value: Decimal = Field(ge=0)
    symbol: Literal["$", "€", "£"] = "$"


class Date(Value):
    value: datetime.date


class Duration(Value):
    count: Decimal = Field(ge=0)
    unit: Literal["day", "month", "year"]


class Truth(Value):
    value: bool


class Text(Value):
    value: str = Field(pattern=r'^[^"\n]*$')


class Name(Expr):
    """A name. Case does not matter, so compare by `key`."""

    text: str = Field(min_length=1)

    @cached_property
    def key(self) -> str:
        return self.text.casefold()

    def _meaning(self) -> tuple[object, ...]:
        return (self.key,)


class Range(Expr):
    """`A through C`: notes or fees in the order that they are declared."""

    first: Name
    last: Name


class List(Expr):
    """Several notes, fees or accounts; in a setting, one value for each date."""

    items: tuple[Expr, ...] = Field(min_length=1)


class Attribute(Expr):
    """`A.balance`"""

    subject: Expr
    field: Name


class Unary(Expr):
    operator: Literal["-", "not"]
    operand: Expr


class Binary(Expr):
    operator: Literal[
        "+", "-", "*", "/", "of", "<", "<=", ">", ">=", "==", "!=", "and", "or", "implies",
        "above", "below", "at or above", "at or below",
    ]  # fmt: skip
    left: Expr
    right: Expr


class Conditional(Expr):
    """`if CONDITION then VALUE else VALUE`"""

    condition: Expr
    then: Expr
    otherwise: Expr


class Call(Expr):
    """A function or a lookup table. Only a function over loans can have `where` or `by`."""

    function: Name
    arguments: tuple[Expr, ...] = Field(min_length=1)
    where: Expr | None = None
    by: Expr | None = None


class Citation(Node):
    """Clauses of a waterfall or sequence: all of them, one, or a run."""

    block: Name
    first: str | None = None
    last: str | None = None


class Under(Expr):
    """`paid under W (A) through (C)`, or what is `due` or `unpaid` under those clauses."""

    measure: Literal["due", "paid", "unpaid"]
    citation: Citation


# Clauses

Sharing = Literal["in order", "pro rata", "pro rata by size"]
Debt = Literal[
    "interest on",
    "deferred interest on",
    "principal of",
    "losses on",
    "current interest on",
    "current",
    "arrears of",
    "interest on arrears of",
]


class Action(Node):
    """What a clause does."""


class Clause(Line):
    """An action with its condition, account and cap. Its span is its identity."""

    label: str | None = None
    condition: Expr | None = None
    source: Name | None = None
    action: Action
    limit: Expr | None = None


class Claim(Node):
    """One item in a payment's list, such as `interest on A`."""

    debt: Debt | None = None
    """None for a fee, account or residual note, or for a note that shares the debt before it."""
    payee: Name | Range
    limit: Expr | None = None
    """A cap on this payee alone."""


class Pay(Action):
    """`pay CLAIMS`. With `until irr`, the `hurdle` is the return at which a residual note stops."""

    claims: tuple[Claim, ...] = Field(min_length=1)
    sharing: Sharing | None = None
    hurdle: Expr | None = None


class Deposit(Action):
    """`deposit to ACCOUNT`"""

    account: Name


class Draw(Action):
    """`draw from ACCOUNT`: move its cash to the paying account."""

    account: Name


class Reinvest(Action):
    """`reinvest`: buy more loans."""


class Apply(Action):
    """`apply SEQUENCE`: run its clauses here."""

    sequence: Name


class Rerun(Action):
    """`pay unpaid under CITATION`: run those clauses again, for what they could not pay."""

    citation: Citation


class Cure(Action):
    """`cure TESTS by REMEDY`: run the remedy until the tests pass."""

    tests: tuple[Name, ...] = Field(min_length=1)
    remedy: Action


class Block(Action):
    """The clauses indented under a clause."""

    clauses: tuple[Clause, ...]


class Share(Line):
    """One line of a `split`."""

    fraction: Expr
    clause: Clause


class Split(Action):
    """`split:` the cash into fractions, each for its own clause."""

    shares: tuple[Share, ...]


class Receive(Action):
    """`receive AMOUNT`: cash from outside the deal."""

    amount: Expr


class Issue(Receive):
    """`issue AMOUNT in NOTE at PRICE`: a receipt from the note's holders, for `amount` more of its par."""

    note: Name
    price: Expr | None = None


class Sell(Action):
    """`sell pool`, at a price or else at its market value."""

    price: Expr | None = None


class Write(Action):
    """`write down NOTES by AMOUNT`, or `write up`: move a loss onto their principal, or off it."""

    direction: Literal["down", "up"]
    notes: tuple[Name | Range, ...] = Field(min_length=1)
    sharing: Sharing | None = None
    amount: Expr


class Book(Action):
    """An entry in a ledger. No cash moves."""

    entry: Literal["add", "reduce", "set"]
    ledger: Name
    amount: Expr


# Declarations


class Declaration(Line):
    """What stands at the top level of a file."""


class Named(Declaration):
    """A declaration that others can refer to by name."""

    name: Name

    @property
    def key(self) -> str:
        return self.name.key

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()


class Segment(Node):
    """A value, and for how long it holds."""

    value: Expr
    length: Expr | None = None
    until: Expr | None = None


class Setting(Line):
    """`TARGET = VALUE`, where the value can change over time: `2% for 1 year, then 3%`."""

    target: Expr
    segments: tuple[Segment, ...] = Field(min_length=1)


class Header(Declaration):
    """The `deal` block, with the deal's dates and conventions."""

    title: str
    settings: tuple[Setting, ...]


class Collateral(Declaration):
    """A tape of loans, or one line that describes some."""

    title: str | None = None
    settings: tuple[Setting, ...]


class Files(Declaration):
    """How to read the deal's tapes and other tables."""

    settings: tuple[Setting, ...]


class Compounding(Node):
    """How an overnight index's daily fixings make its rate for a period."""

    calendar: str
    day_count: str
    look_back: int = 0
    """In business days."""
    shifted: bool = False
    """Whether each fixing is weighted by its own days, and not by those of the day that it is used for."""


class Index(Named):
    """A floating rate, such as SOFR, whose level a scenario gives."""

    compounding: Compounding | None = None


class Input(Named):
    """A value from outside the deal, which a scenario gives by date."""

    unit: Name
    default: Expr | None = None


class Param(Named):
    """A constant that a scenario can change."""

    value: Expr


class Define(Named):
    """A defined term. It is worked out afresh wherever it is read."""

    value: Expr


class Row(Line):
    date: datetime.date
    value: Expr


class Table(Named):
    """Values by date."""

    rows: tuple[Row, ...]


Scale = Literal["percent", "bps", "fractions"]


class Entry(Line):
    """`KEY: VALUES`, in a lookup table or under a column. A bare word in it is held as `Text`."""

    role: Literal["row", "columns", "otherwise"] = "row"
    key: Expr | None = None
    """Only a row has one."""
    values: tuple[Expr, ...] = Field(min_length=1)


class Axis(Node):
    """One key of a lookup table."""

    unit: Name
    between: Literal["stepped", "interpolated"] | None = None
    """What a key between two of the table's gives. With None it is not in the table."""


class TableFile(Node):
    """Where a lookup table's rows are."""

    path: str
    heading: str | None = None
    scale: Scale | None = None


class Lookup(Named):
    """`table NAME by KEYS`: values by rating, text or number. It is read like a function."""

    axes: tuple[Axis, ...] = Field(min_length=1, max_length=2)
    source: TableFile | None = None
    rows: tuple[Entry, ...] = ()


class Column(Declaration):
    """A column of the tape, which is read as `loan.NAME`. Its name can also be that of a term."""

    name: Name
    unit: Name
    scale: Scale | None = None
    heading: str | None = None
    """On the tape, if it is not the name."""
    blank: Expr | None = None
    rows: tuple[Entry, ...] = ()
    """What the tape's words mean."""


class Import(Declaration):
    """The definitions in another file."""

    path: str
    standard: bool = False
    """Whether `path` is the name of a file that comes with indenture."""


class CouponStep(Node):
    """`until START, then COUPON`"""

    start: Expr
    coupon: Expr


class Note(Named):
    """A class of the deal's debt or equity."""

    size: Expr | None = None
    coupon: Expr | None = None
    """Up to the first of any `steps`."""
    steps: tuple[CouponStep, ...] = ()
    day_count: str | None = None
    residual: bool = False
    deferrable: Expr | None = None
    """When unpaid interest is deferred. A plain `deferrable` is `true`."""
    arrears: Literal["compound", "simple", "none"] = "compound"
    bonds: Expr | None = None
    """How many there are, if interest is rounded on each."""

    @property
    def coupons(self) -> tuple[Expr, ...]:
        """Each rate that it bears, in order of date."""
        return (self.coupon, *(step.coupon for step in self.steps)) if self.coupon else ()


class Fee(Named):
    """An expense that falls due on payment dates."""

    amount: Expr | None = None
    """None for a residual fee."""
    basis: Literal["per year", "per payment", "once"] | None = None
    day_count: str | None = None
    arrears_rate: Expr | None = None

    @property
    def residual(self) -> bool:
        return self.amount is None


class Group(Named):
    """A name for a list of notes, fees or accounts."""

    members: tuple[Name | Range, ...] = Field(min_length=1)


class Account(Named):
    """Holds cash."""

    collects: tuple[Name, ...] = ()
    opening: Expr | None = None
    rate: Expr | None = None


class Ledger(Named):
    """A running figure that holds no cash."""

    opening: Expr | None = None


class Event(Named):
    """A truth that is set at the start of a date when `when` holds, and lasts until `until` does."""

    when: Expr
    until: Expr | None = None


class Test(Named):
    """A coverage test: a figure against its trigger."""

    __test__ = False  # Users import this inside pytest.

    comparison: Expr
    when: Expr | None = None


class Sequence(Named):
    """Clauses that run only where a waterfall applies them."""

    title: str | None = None
    clauses: tuple[Clause, ...]


class Waterfall(Named):
    """A priority of payments: clauses that pay from an account, in order, on each date."""

    title: str | None = None
    account: Name
    condition: Expr | None = None
    clauses: tuple[Clause, ...]


class Expect(Line):
    """A condition that should hold, in an example or an invariant."""

    condition: Expr
    within: Expr | None = None


class Invariant(Declaration):
    """Conditions that should hold on every date of every run."""

    title: str
    conditions: tuple[Expect, ...]


class Scenario(Declaration):
    """Assumptions for a run, on top of those of its `parent`."""

    name: Name
    parent: Name | None = None
    settings: tuple[Setting, ...]


class Example(Declaration):
    """A case that was worked out by hand: what is given, and what is expected."""

    title: str
    scenario: Name | None = None
    date: datetime.date | None = None
    lines: tuple[Setting | Expect, ...]


class File(Line):
    """A whole deal. Its own comments are those after the last declaration."""

    declarations: tuple[Declaration, ...]


# Every kind of node, so that the type checker can tell when a `match` leaves one out

AnyValue = Number | Money | Date | Duration | Truth | Text
AnyExpr = AnyValue | Name | Range | List | Attribute | Unary | Binary | Conditional | Call | Under
AnyAction = (
    Pay
    | Deposit
    | Draw
    | Reinvest
    | Apply
    | Rerun
    | Cure
    | Block
    | Split
    | Issue
    | Receive
    | Sell
    | Write
    | Book
)
AnyNamed = (
    Index
    | Input
    | Param
    | Define
    | Table
    | Lookup
    | Note
    | Fee
    | Group
    | Account
    | Ledger
    | Event
    | Test
    | Sequence
    | Waterfall
)
AnyDeclaration = AnyNamed | Header | Collateral | Files | Invariant | Scenario | Example | Column | Import


@overload
def concrete(node: Value) -> AnyValue: ...
@overload
def concrete(node: Expr) -> AnyExpr: ...
@overload
def concrete(node: Action) -> AnyAction: ...
@overload
def concrete(node: Named) -> AnyNamed: ...
@overload
def concrete(node: Declaration) -> AnyDeclaration: ...
def concrete(node: Node) -> Node:
    """The same node, typed as the union of its possible kinds.

    Write `match action := concrete(action):` and end with `case _: assert_never(action)`. A kind that is
    added later then fails the type check at every such `match`, until it has a case there.
    """
    return node
