"""Work out a collateral block's setting that differs by loan, as `if loan.score < 660 then 5% else 2%` does.

Each loan gets a value, and an expression for it that reads no loan. A gradient follows that expression.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.columns import ColumnRules, column_unit
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError, error
from indenture.dsl.printer import format_expr
from indenture.dsl.ratings import as_rating
from indenture.dsl.vocabulary import CURRENCY_SIGNS, MONEY, RATIO, Rule
from indenture.files.loan import Loan
from indenture.files.tape_cells import TapeCells
from indenture.scenario.bounds import within
from indenture.scenario.names import NAME_FIELDS, as_name, comparable, spelt_as_in
from indenture.scenario.tape_columns import tape_column
from indenture.scenario.values import Evaluator, Leaf

Read = Callable[[n.Expr, Rule, str], Any]
"""Evaluates a constant and checks it against a rule."""

_ANY_VALUE = Rule()
_WRITTEN_AS = {"coupon": "margin", "spread": "margin"}
"""Where a field of the language has another name in `Loan`."""


class Row(NamedTuple):
    """A loan at closing, before any setting that differs by loan has filled it."""

    loan: Loan
    terms: Mapping[str, n.Expr]
    """The expressions behind the fields that its block gave."""
    place: int
    """Among the loans of its tape."""


class Figure(NamedTuple):
    value: Decimal
    expr: n.Expr
    """What gives the value. It reads no loan."""


def fields_in(contract: Contract, expr: n.Expr) -> list[str]:
    """The fields of a loan that an expression reads."""
    fields = (reads.loan_field(contract, node) for node in reads.nodes_read(contract, [expr]))
    return list(dict.fromkeys(filter(None, fields)))


def scenario_inputs(contract: Contract, expr: n.Expr, read: Read) -> Hashable:
    """The value of all that an expression reads, and that a scenario can change."""
    return tuple(read(leaf, _ANY_VALUE, "") for leaf in _settable_parts(contract, expr))


def _settable_parts(contract: Contract, expr: n.Expr) -> Iterator[n.Expr]:
    for node in reads.nodes_read(contract, [expr]):
        is_size = isinstance(node, n.Attribute) and not reads.loan_field(contract, node)
        if isinstance(node, n.Expr) and (is_size or isinstance(reads.declared(contract, node), n.Param)):
            yield node


class SettingByLoan(Evaluator):
    """One setting of one block. Loans that agree on all that it reads are worked out once."""

    def __init__(self, contract: Contract, key: str, expr: n.Expr, rule: Rule, read: Read) -> None:
        self.contract = contract
        self._key = key
        self._expr = expr
        self._rule = rule
        self._read_constant = read
        self._fields = fields_in(contract, expr)
        self._constants: dict[n.Expr, Any] = {}
        self._can_move: dict[n.Expr, bool] = {}
        self._figures: dict[n.Expr, Figure] = {}
        self._values: dict[str, Any] = {}
        """The fields of the loan that is being worked out. None is a blank."""
        self._terms: Mapping[str, n.Expr] = {}
        self._count = 1

    def figures(self, rows: Sequence[Row], cells: TapeCells | None) -> list[Figure]:
        """One for each row. `cells` are those of the block's tape, if it has one."""
        columns = [self._column(field, rows, cells) for field in self._fields]
        by_kind: dict[Hashable, Figure] = {}
        figures = []
        for row, values in zip(rows, zip(*columns, strict=True), strict=True):
            kind = (id(row.terms), values)
            if kind not in by_kind:
                self._values = dict(zip(self._fields, values, strict=True))
                self._terms = row.terms
                self._count = row.loan.count or 1
                by_kind[kind] = self._figure(row.loan)
            figures.append(by_kind[kind])
        return figures

    def _column(self, field: str, rows: Sequence[Row], cells: TapeCells | None) -> list[Any]:
        declared = self.contract.columns.get(field)
        values: list[Any]
        if not declared:
            values = [_at_closing(row.loan, field) for row in rows]
        elif cells and rows:
            on_tape = tape_column(cells, declared).values
            values = [on_tape[row.place] for row in rows]
        else:
            values = [ColumnRules(declared).blank] * len(rows)
        if declared and column_unit(declared) == MONEY:
            return [share_of_row(amount, row.loan) for amount, row in zip(values, rows, strict=True)]
        return [as_name(field, value) for value in values] if field in NAME_FIELDS else values

    def _figure(self, loan: Loan) -> Figure:
        try:
            expr = self._for_this_loan(self._expr)
            if expr not in self._figures:
                value = within(self.read(self._expr), self._rule, self._key, self._expr.span)
                self._figures[expr] = Figure(value, expr)
        except InputError as problem:
            cause = problem.diagnostics[0]
            message = f"{cause.message}, for the loan at {loan.span}"
            raise InputError(replace(cause, message=message)) from None
        return self._figures[expr]

    # Values

    def read(self, expr: n.Expr) -> Any:
        if self.contract.level(expr):
            return super().read(expr)
        if expr not in self._constants:
            self._constants[expr] = self._read_constant(expr, _ANY_VALUE, self._key)
        return self._constants[expr]

    def leaf(self, expr: Leaf) -> Any:
        if isinstance(expr, n.Name):
            return self.read(reads.definition(self.contract, expr))
        if isinstance(expr, n.Call):
            # Only `known` is left, once the deal is checked.
            asked_of = expr.arguments[0]
            assert isinstance(asked_of, n.Attribute)
            return self._values[asked_of.field.key] is not None
        assert isinstance(expr, n.Attribute)
        value = self._values[expr.field.key]
        if value is None:
            hint = f"guard it with `known({format_expr(expr)})`"
            raise error(f"`{format_expr(expr)}` is blank at closing", expr.span, hint)
        return value

    def operate(self, expr: n.Binary, left: Any, right: Any) -> Any:
        return super().operate(expr, *comparable(left, right))

    def apply(self, call: n.Call, arguments: Sequence[Any]) -> Any:
        if lookup := reads.lookup_called(self.contract, call):
            arguments = spelt_as_in(self.contract.table(lookup), arguments)
        return super().apply(call, arguments)

    # Expressions

    def _for_this_loan(self, written: n.Expr) -> n.Expr:
        """An equal expression, with each branch chosen and the loan's own figures written in."""
        if not self.contract.level(written):
            return written
        expr = reads.definition(self.contract, written)
        if isinstance(expr, n.Conditional):
            return self._for_this_loan(expr.then if self.read(expr.condition) else expr.otherwise)
        if self.contract.unit(expr) in (MONEY, RATIO) and self._could_have_slope(expr):
            if isinstance(expr, n.Attribute):
                return self._as_the_block_wrote(expr)
            if isinstance(expr, n.Unary):
                return expr.but(operand=self._for_this_loan(expr.operand))
            if isinstance(expr, n.Binary) and self.contract.unit(expr.right) in (MONEY, RATIO):
                return expr.but(left=self._for_this_loan(expr.left), right=self._for_this_loan(expr.right))
            if isinstance(expr, n.Call):
                return self._call_for_this_loan(expr)
        return self._literal(expr)

    def _could_have_slope(self, expr: n.Expr) -> bool:
        """Whether it reads a param, a size, or a field that the block may have given."""
        if expr not in self._can_move:
            built_in = set(fields_in(self.contract, expr)) - self.contract.columns.keys()
            self._can_move[expr] = bool(built_in) or any(_settable_parts(self.contract, expr))
        return self._can_move[expr]

    def _as_the_block_wrote(self, field: n.Attribute) -> n.Expr:
        name = field.field.key
        written = self._terms.get(_WRITTEN_AS.get(name, name))
        if written is None or self._values[name] is None:
            return self._literal(field)
        if name == "par":
            return n.Binary(operator="/", left=written, right=n.Number(value=Decimal(self._count)))
        return written

    def _call_for_this_loan(self, call: n.Call) -> n.Expr:
        arguments = [self._for_this_loan(argument) for argument in call.arguments]
        if lookup := reads.lookup_called(self.contract, call):
            keys = spelt_as_in(self.contract.table(lookup), [self.read(key) for key in call.arguments])
            for position, key in enumerate(keys):
                if isinstance(key, str):
                    arguments[position] = _text(key)
        return call.but(arguments=tuple(arguments))

    def _literal(self, expr: n.Expr) -> n.Expr:
        value = self.read(expr)
        if not isinstance(value, Decimal):
            return _text(str(value))  # It is a text or a rating, which a call is given.
        size: n.Expr
        if self.contract.unit(expr) == MONEY:
            size = n.Money.model_validate(
                {"value": abs(value), "symbol": CURRENCY_SIGNS[self.contract.terms.currency]}
            )
        else:
            size = n.Number(value=abs(value))
        return n.Unary(operator="-", operand=size) if value < 0 else size


def _text(text: str) -> n.Text:
    """A tape's text can hold characters that a deal's cannot."""
    return n.Text.model_construct(value=text)


def share_of_row(amount: Decimal | None, loan: Loan) -> Decimal | None:
    """The equal loans of a row share its amounts, as they share its par."""
    return amount / loan.count if amount and loan.count and loan.count > 1 else amount


def _at_closing(loan: Loan, field: str) -> Decimal | date | str | int | None:
    """One of `FIELDS_AT_CLOSING`. None is a blank."""
    match field:
        case "par":
            return share_of_row(loan.par, loan)
        case "floating":
            return bool(loan.index)
        case "spread":
            return loan.margin if loan.index else None
        case "coupon":
            return None if loan.index else loan.margin
        case "obligor":
            return loan.obligor or None
        case "rating":
            return as_rating(loan.rating, loan.span) if loan.rating else None
    value: Decimal | date | str | None = getattr(loan, field)
    return value
