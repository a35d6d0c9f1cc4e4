"""Weigh every loan, in every state that a run can put it in, at the start and on each date.

The weights are exact. Their slopes come from moving each number that they read by a step so small that no
condition changes, which 50 digits can resolve.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from indenture.collateral.compiled.loan_fields import as_array
from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.linear_sums import per_loan_nodes
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.runtime.reference.state import State
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import FromSetting, Origin
from indenture.scenario.precedence import Own
from indenture.scenario.schedule import Period
from indenture.scenario.values import ZERO, Leaf
from indenture.terms.fields import Fields, ReadPool
from indenture.terms.lots import Lot
from indenture.terms.weights import Weigher

_STEP = Decimal("1e-22")
_DATED_SETTINGS = ("market_price", "ccc_price", "defaulted_price", "recovery")
"""Those that a loan's fields take from the date on which they are read."""
_FIGURES_OF_FIELD = {
    **{field: (field,) for field in ("price", "purchase_price", "recovery", "floor")},
    "spread": ("spread",),
    "coupon": ("margin", "floor"),
    "life": ("margin", "floor"),
}

Question = Callable[[Weigher, Sequence[Lot]], Sequence[Decimal | bool | None]]
"""Gives a number for each lot. None becomes NaN."""


@dataclass
class _MovedState(State):
    moved: Hashable = None
    """The name or attribute that reads one step higher."""

    def leaf(self, expr: Leaf) -> Any:
        value = super().leaf(expr)
        return value + _STEP if expr == self.moved else value


@dataclass(frozen=True)
class _MovedFields(Fields):
    moved: Hashable = None
    """The figure, or the declared column, that reads one step higher."""

    def figure(self, field: str, lot: Lot) -> Own | None:
        own = super().figure(field, lot)
        return own._replace(value=own.value + _STEP) if own and field == self.moved else own

    def on_the_curve(self, index: n.Expr) -> Any:
        level = super().on_the_curve(index)
        return level + _STEP if index == self.moved else level

    def values(self, field: str, lots: Sequence[Lot], read: ReadPool) -> list[Any]:
        values = super().values(field, lots, read)
        if isinstance(self.moved, n.Column) and field == self.moved.name.key:
            return [None if value is None else value + _STEP for value in values]
        return values


class _Answer(NamedTuple):
    """A question's answer on one date, which holds on any other that gives it the same inputs."""

    values: Floats
    partials: dict[Hashable, Floats]
    """The derivative in each thing that was moved."""
    origins: dict[Hashable, dict[Origin, Floats]]
    """For each figure of a loan, which lots take it from each origin."""
    setting_values: tuple[Any, ...]
    inputs: dict[n.Expr, Any]


class LotWeights:
    def __init__(self, floats: FloatValues, lots: Sequence[Lot]) -> None:
        self.floats = floats
        self.assumptions = floats.assumptions
        self.contract = floats.contract
        self.lots = lots
        periods = self.assumptions.periods
        self.instants: list[tuple[int, Period]] = [(0, periods[0].opening_instant), *enumerate(periods)]
        """The start and then each date, with the position of the settings that apply."""

    def table(self, call: n.Call, question: Question, *, with_slopes: bool = True) -> Dual:
        """The answer to a question about a call, in the shape (instants, lots)."""
        nodes = list(per_loan_nodes(self.contract, call))
        fields = {field for node in nodes if (field := reads.loan_field(self.contract, node))}
        moving = list(self._moving(nodes, fields)) if with_slopes and self.floats.parameters else []
        rows = []
        answer = None
        for position, period in self.instants:
            setting_values = self._setting_values(position, period, fields)
            state = State(self.contract, self.assumptions, position, period)
            if not (
                answer
                and answer.setting_values == setting_values
                and all(state.read(expr) == value for expr, value in answer.inputs.items())
            ):
                answer = self._answer(question, position, period, moving, setting_values)
            rows.append(self._with_slopes(answer, position))
        return dual.stack(rows)

    def _setting_values(self, position: int, period: Period, fields: set[str]) -> tuple[Any, ...]:
        assumptions = self.assumptions
        with assumptions.usage.paused():
            values = [
                assumptions.dated(key)[position].value for key in _DATED_SETTINGS if assumptions.has(key)
            ]
        return (*values, period.end if "life" in fields else None)

    def _moving(self, nodes: list[n.Node], fields: set[str]) -> Iterator[Hashable]:
        """Whatever a weight reads that a parameter of the gradient could move."""
        contract = self.contract
        leaves: list[n.Expr] = []
        if fields & {"coupon", "life"}:
            leaves += [index.name for index in contract.all(n.Index)]
        for node in nodes:
            is_size = isinstance(node, n.Attribute) and not reads.loan_field(contract, node)
            is_given = isinstance(reads.declared(contract, node), n.Param | n.Input | n.Index)
            if isinstance(node, n.Expr) and (is_size or is_given) and contract.unit(node) in (MONEY, RATIO):
                leaves.append(node)
        yield from dict.fromkeys(leaves)
        built_in = sorted(fields - contract.columns.keys())
        yield from dict.fromkeys(figure for field in built_in for figure in _FIGURES_OF_FIELD.get(field, ()))
        for field in sorted(fields & contract.columns.keys()):
            if f"purchase.{field}" in self.floats.parameters:
                yield contract.columns[field]

    def _answer(
        self,
        question: Question,
        position: int,
        period: Period,
        moving: list[Hashable],
        setting_values: tuple[Any, ...],
    ) -> _Answer:
        def weigher(moved: Hashable) -> Weigher:
            fields = _MovedFields(self.assumptions, position, period.end, moved=moved)
            return Weigher(
                fields, _MovedState(self.contract, self.assumptions, position, period, moved=moved)
            )

        plain = weigher(None)
        exact = question(plain, self.lots)
        if isinstance(plain.pool, State):
            for warning in plain.pool.warnings:
                self.assumptions.warn(warning)
        partials = {}
        origins = {}
        for moved in moving:
            pairs = zip(exact, question(weigher(moved), self.lots), strict=True)
            partial = np.array(
                [float(((after or ZERO) - (before or ZERO)) / _STEP) for before, after in pairs]
            )
            if partial.any():
                partials[moved] = partial
                if not isinstance(moved, n.Expr):
                    origins[moved] = self._origins(plain.loans.fields, moved, partial)
        values = np.array([np.nan if value is None else float(value) for value in exact])
        return _Answer(values, partials, origins, setting_values, plain.inputs)

    def _origins(self, fields: Fields, moved: Hashable, partial: Floats) -> dict[Origin, Floats]:
        lots_by_origin: dict[Origin, Floats] = {}
        for place in np.flatnonzero(partial).tolist():
            lot = self.lots[place]
            origin: Origin | None = None
            if isinstance(moved, n.Column):
                origin = FromSetting(f"purchase.{moved.name.key}") if lot.asset.holding.purchased else None
            elif own := fields.figure(str(moved), lot):
                origin = own.origin
            if origin is not None:
                lots_by_origin.setdefault(origin, np.zeros(len(self.lots)))[place] = 1.0
        return lots_by_origin

    def _with_slopes(self, answer: _Answer, position: int) -> Dual:
        change = Dual(0.0)
        for moved, partial in answer.partials.items():
            if isinstance(moved, n.Expr):
                change += self._leaf(moved, position) * partial
                continue
            for origin, takes_it in answer.origins[moved].items():
                dated = origin
                if isinstance(origin, FromSetting) and origin.key in _DATED_SETTINGS:
                    dated = FromSetting(origin.key, position)
                change += as_array(self.floats, [Own(ZERO, dated)]) * (partial * takes_it)
        return Dual(answer.values, change.slopes)

    def _leaf(self, leaf: n.Expr, position: int) -> Dual:
        declared = reads.declared(self.contract, leaf)
        if isinstance(declared, n.Input | n.Index):
            return self.floats.timeline(declared.key)[position]
        return self.floats.value(leaf)
