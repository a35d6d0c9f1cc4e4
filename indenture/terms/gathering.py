"""The meaning of terms about loans, in exact arithmetic.

An expression is worked out for a whole list of lots, or of groups, at once. A condition narrows the list,
so that what it guards is never read for the others. Whatever has one value for the whole pool is left to
the caller's evaluator, which knows the cash.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal
from functools import partial
from itertools import compress, groupby
from typing import Any, NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import Diagnostic, InputError, InternalError, warning
from indenture.dsl.levels import EACH_LOAN, gathered_level
from indenture.dsl.lookups import text_key
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.scenario.names import Name, as_names_if_any, comparable, spelt_as_in
from indenture.scenario.values import DUST, HALF_CENT, ONE, ZERO, Evaluator
from indenture.terms.fields import Fields, Unnamed
from indenture.terms.loan_errors import blank_field, for_loan
from indenture.terms.lots import Lot

_SIGNS = {"+": operator.add, "-": operator.sub}
_SHORTER = Context(prec=40)


class Group(NamedTuple):
    """The loans that share a value, such as an obligor."""

    key: Any
    name: Any
    """The value as its first loan spells it."""
    lots: list[Lot]
    copies: Decimal = ONE
    """How many equal groups this is. A line of ten equal loans is ten obligors."""

    @property
    def weight(self) -> Decimal:
        return self.copies


Item = Lot | Group


class Entry(NamedTuple):
    """One lot or group among those that a function gathers."""

    item: Item
    value: Decimal
    weight: Decimal


class _Grouped(NamedTuple):
    groups: dict[Any, Group]
    values: dict[Any, Decimal]


class _Result(NamedTuple):
    value: Any
    inputs: dict[n.Expr, Any]
    """What it read of the pool's own terms. It holds for as long as they do."""


@dataclass
class Loans:
    """The pool's lots at one instant, and what has been worked out from them."""

    fields: Fields
    lots: list[Lot]
    results: dict[n.Call, _Result] = field(default_factory=dict)


class Gathering:
    """Works out terms over some loans. Make a new one whenever the evaluator's figures may have changed."""

    def __init__(self, loans: Loans, pool: Evaluator) -> None:
        self.loans = loans
        self.pool = pool
        self.contract = pool.contract
        self.inputs: dict[n.Expr, Any] = {}
        """What has been read of the pool's own terms."""

    def value(self, call: n.Call) -> Decimal:
        """The one value of a call such as `sum(...)`."""
        value: Decimal = self._once(call, lambda: _gather(call, self.entries(call)))
        return value

    def read_pool(self, expr: n.Expr) -> Any:
        if expr not in self.inputs:
            self.inputs[expr] = self.pool.read(expr)
        return self.inputs[expr]

    def _once(self, call: n.Call, work_out: Callable[[], Any]) -> Any:
        """A clause reads a term many times on a date, and it seldom changes between them."""
        known = self.loans.results.get(call)
        if known and all(self.read_pool(expr) == value for expr, value in known.inputs.items()):
            return known.value
        outer_inputs = self.inputs
        self.inputs = {}
        result = _Result(work_out(), self.inputs)
        self.inputs = outer_inputs | self.inputs
        self.loans.results[call] = result
        return result.value

    # What a function runs over

    def items(self, *exprs: n.Expr | None) -> Sequence[Item]:
        """The groups that some terms by group have a value for: those with a loan that any of them takes."""
        groups: dict[Any, Group] = {}
        for expr in filter(None, exprs):
            for call in self._grouping_calls(expr):
                groups = groups | self._grouped(call).groups
        return list(groups.values())

    def _grouping_calls(self, written: n.Expr) -> list[n.Call]:
        expr = reads.definition(self.contract, written)
        if not self.contract.level(expr):
            return []
        if isinstance(expr, n.Call) and expr.by:
            return [expr]
        parts = (part for part in reads.parts(expr) if isinstance(part, n.Expr))
        return [call for part in parts for call in self._grouping_calls(part)]

    def entries(self, call: n.Call) -> list[Entry]:
        """The lots or groups that meet a call's condition, each with the value of its last argument."""
        subject = call.arguments[-1]
        over_loans = gathered_level(call, self.contract.level) == EACH_LOAN
        everything = self.loans.lots if over_loans else self.items(subject, call.where)
        items = list(compress(everything, self.values(call.where, everything))) if call.where else everything
        values = self.values(subject, items)
        entries = [Entry(item, value, item.weight) for item, value in zip(items, values, strict=True)]
        if over_loans:
            self._doubt_assumed_defaults(call, entries)
        return entries

    def _doubt_assumed_defaults(self, call: n.Call, entries: list[Entry]) -> None:
        """Warn if it matters which loans a stated amount of defaults belongs to."""
        assumed = sum(lot.is_assumed for lot in self.loans.lots)
        if not assumed:
            return
        is_money = self.contract.unit(call.arguments[-1]) == MONEY
        rates = [
            value / item.par if is_money else Decimal(value)
            for item, value, _ in entries
            if isinstance(item, Lot) and item.is_assumed
        ]
        if any(rates) and (len(rates) < assumed or call.by or max(rates) - min(rates) > DUST[RATIO]):
            self.loans.fields.assumptions.warn(spread_defaults_warning(call))

    # Groups and selections

    def _grouped(self, call: n.Call) -> _Grouped:
        grouped: _Grouped = self._once(call, partial(self._group, call))
        return grouped

    def _group(self, call: n.Call) -> _Grouped:
        assert call.by
        entries = self.entries(call)
        names = self._group_names(call.by, [entry.item for entry in entries])
        groups: dict[Any, Group] = {}
        members: dict[Any, list[Entry]] = {}
        for entry, name in zip(entries, names, strict=True):
            key = _group_key(name)
            copies = entry.item.copies if isinstance(name, Unnamed) else ONE
            if key not in groups:
                groups[key] = Group(key, name, [], copies)
                members[key] = []
            groups[key].lots.extend(entry.item.lots if isinstance(entry.item, Group) else [entry.item])
            members[key].append(entry._replace(weight=entry.weight / copies))
        return _Grouped(groups, {key: _gather(call, members[key]) for key in groups})

    def _group_names(self, by: n.Expr, items: list[Item]) -> list[Any]:
        """What each lot is grouped under. A group goes where most of its par does."""
        if not items or isinstance(items[0], Lot):
            return self.values(by, items)
        names = []
        for group in items:
            assert isinstance(group, Group)
            par_by_key: dict[Any, Decimal] = {}
            spellings = {}
            for lot, name in zip(group.lots, self.values(by, group.lots), strict=True):
                key = _group_key(name)
                par_by_key[key] = par_by_key.get(key, ZERO) + lot.par * lot.weight
                spellings[key] = name
            if len(par_by_key) > 1:
                message = f"the loans of `{group.name}` differ in `{format_expr(by)}`"
                hint = "they all count under the one that has most of their par"
                self.loans.fields.assumptions.warn(warning("split-group", message, by.span, hint))
            names.append(spellings[max(par_by_key, key=par_by_key.__getitem__)])
        return names

    def selected_par(self, call: n.Call, lots: Sequence[Lot]) -> list[Decimal]:
        """The value of `lowest(...)` for each of some lots."""
        shares = self._once(call, partial(self._select, call))
        return [lot.par * shares.get((lot.row, lot.state), ZERO) for lot in lots]

    def _select(self, call: n.Call) -> dict[Any, Decimal]:
        """The share of each lot that is taken. Lots that rank alike give up equal shares."""
        wanted = self.read_pool(call.arguments[0])
        shares: dict[Any, Decimal] = {}
        ranked = sorted(self.entries(call), key=lambda entry: entry.value)
        for _, equals in groupby(ranked, key=lambda entry: entry.value):
            if wanted <= 0:
                break
            lots = [entry.item for entry in equals if isinstance(entry.item, Lot)]
            par = sum((lot.par * lot.weight for lot in lots), ZERO)
            for lot in lots:
                shares[lot.row, lot.state] = min(ONE, wanted / par)
            wanted -= par
        return shares

    # Expressions

    def values(self, expr: n.Expr, items: Sequence[Any]) -> list[Any]:
        """The value of an expression for each of some lots, or for each of some groups."""
        if not items:
            return []
        if not self.contract.level(expr):
            return [self.read_pool(expr)] * len(items)
        match expr := n.concrete(expr):
            case n.Name():
                return self.values(reads.definition(self.contract, expr), items)
            case n.Attribute():
                return self._field(expr, items)
            case n.Unary():
                negate = operator.not_ if expr.operator == "not" else operator.neg
                return list(map(negate, self.values(expr.operand, items)))
            case n.Conditional():
                return self._choose(self.values(expr.condition, items), expr.then, expr.otherwise, items)
            case n.Binary():
                return self._binary(expr, items)
            case n.Call():
                return self._call(expr, items)
            case n.Number() | n.Money() | n.Date() | n.Duration() | n.Truth() | n.Text():
                return [self.pool.read(expr)] * len(items)
            case n.Range() | n.List() | n.Under():
                raise InternalError(f"the expression at {expr.span} has no value for each loan")
            case _:
                assert_never(expr)

    def field_or_blank(self, name: str, lots: Sequence[Lot]) -> list[Any]:
        """A field of each lot, with None for a blank."""
        return self.loans.fields.values(name, lots, self.read_pool)

    def _field(self, expr: n.Attribute, lots: Sequence[Lot]) -> list[Any]:
        values = self.field_or_blank(expr.field.key, lots)
        for lot, value in zip(lots, values, strict=True):
            if value is None:
                raise blank_field(self.loans.fields.assumptions, lot.asset.holding, expr)
        return values

    def _choose(
        self, conditions: list[bool], then: n.Expr | bool, otherwise: n.Expr | bool, items: Sequence[Item]
    ) -> list[Any]:
        """Each branch is read only for the items that take it."""
        branches = {}
        for outcome, branch in ((True, then), (False, otherwise)):
            taking = [item for item, holds in zip(items, conditions, strict=True) if holds == outcome]
            values = [branch] * len(taking) if isinstance(branch, bool) else self.values(branch, taking)
            branches[outcome] = iter(values)
        return as_names_if_any([next(branches[holds]) for holds in conditions])

    def _binary(self, expr: n.Binary, items: Sequence[Item]) -> list[Any]:
        left = self.values(expr.left, items)
        match expr.operator:
            case "and":
                return self._choose(left, expr.right, False, items)
            case "or":
                return self._choose(left, True, expr.right, items)
            case "implies":
                return self._choose(left, expr.right, True, items)
        right = self.values(expr.right, items)
        if expr.operator in ("+", "-") and isinstance(left[0], Decimal):
            return list(map(_SIGNS[expr.operator], left, right))
        if isinstance(left[0], str):
            pairs = list(map(comparable, left, right))
            left = [one for one, _ in pairs]
            right = [other for _, other in pairs]
        return self._for_each(expr, partial(self.pool.operate, expr), items, left, right)

    def _call(self, call: n.Call, items: Sequence[Any]) -> list[Any]:
        if call.by:
            values = self._grouped(call).values
            if isinstance(items[0], Group):
                return [values.get(group.key, ZERO) for group in items]
            return [values.get(_group_key(name), ZERO) for name in self.values(call.by, items)]
        if reads.over_loans(self.contract, call):
            return self.selected_par(call, items)
        first = call.arguments[0]
        lookup = reads.lookup_called(self.contract, call)
        if not lookup and call.function.key == "known" and isinstance(first, n.Attribute):
            return [value is not None for value in self.field_or_blank(first.field.key, items)]
        arguments = [self.values(argument, items) for argument in call.arguments]
        if lookup:
            table = self.contract.table(lookup)
            return self._for_each(
                call, lambda *keys: self.pool.apply(call, spelt_as_in(table, keys)), items, *arguments
            )
        return self._for_each(call, lambda *values: self.pool.apply(call, values), items, *arguments)

    def _for_each(
        self, expr: n.Expr, function: Callable[..., Any], items: Sequence[Item], *arguments: list[Any]
    ) -> list[Any]:
        """Work out `expr` once for each distinct set of arguments. An error says which loan it was for."""
        results: dict[tuple[Any, ...], Any] = {}
        rows = list(zip(*arguments, strict=True))
        for item, values in zip(items, rows, strict=True):
            if values in results:
                continue
            try:
                results[values] = function(*values)
            except InputError as problem:
                cause = problem.diagnostics[0]
                if isinstance(item, Group):
                    cause = replace(cause, message=f"{cause.message}, for `{item.name}`")
                else:
                    cause = for_loan(self.loans.fields.assumptions, item.asset.holding, expr, cause)
                raise InputError(cause) from None
        return [results[values] for values in rows]


def spread_defaults_warning(call: n.Call) -> Diagnostic:
    message = "this depends on which loans have defaulted, and the run is only told their total"
    hint = "the total was spread over the loans by par; mark them on the tape instead"
    return warning("spread-defaults", message, call.span, hint)


def _group_key(name: Any) -> Any:
    if isinstance(name, Name):
        return name.key
    return text_key(name) if isinstance(name, str) else name


def contributions(call: n.Call, entries: Sequence[Entry]) -> list[Decimal]:
    """What each entry adds to the value of a call."""
    function = call.function.key
    if function in ("largest", "nth_largest"):
        chosen = _nth_largest(call, entries)
        return [entry.value if entry is chosen else ZERO for entry in entries]
    weights = [entry.weight for entry in entries]
    if function == "weighted_average":
        weights = [entry.weight * entry.item.par for entry in entries if isinstance(entry.item, Lot)]
    total = ONE if function in ("sum", "count") else sum(weights, ZERO)
    if function == "weighted_average" and total < HALF_CENT:
        return [ZERO] * len(entries)
    return [entry.value * weight / total for entry, weight in zip(entries, weights, strict=True)]


def _gather(call: n.Call, entries: Sequence[Entry]) -> Decimal:
    """With nothing to gather, every function gives zero."""
    # Shares such as a third never end, and the parts of a whole must add up to it.
    return _SHORTER.plus(sum(contributions(call, entries), ZERO))


def _nth_largest(call: n.Call, entries: Sequence[Entry]) -> Entry | None:
    """A loan counts once, however many states it is in. None if there are too few."""
    first = call.arguments[0]
    to_pass = first.value if isinstance(first, n.Number) and len(call.arguments) == 2 else ONE
    counted_rows = set()
    for entry in sorted(entries, key=lambda entry: entry.value, reverse=True):
        if isinstance(entry.item, Lot):
            if entry.item.row in counted_rows:
                continue
            counted_rows.add(entry.item.row)
        # In the group of one of a line's equal loans, the entry has only that loan's weight.
        to_pass -= (entry.item.copies * entry.weight / entry.item.weight).to_integral_value()
        if to_pass <= 0:
            return entry
    return None
