"""The interpreter's pool for a large tape: the array model's flows, taken as Decimals.

Only the deal's own performing loans are projected in floats. Purchases, the queue of recoveries and the
hazard of a loss curve stay in the Decimal model.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np

from indenture.collateral.compiled import fixed_pool
from indenture.collateral.compiled.cohorts import merged_loans
from indenture.collateral.compiled.loan_arrays import Floating, LoanArrays, batches
from indenture.collateral.compiled.vintages import advance_dates, loan_figures
from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.reference.loans import ByDate, PerformingLoan
from indenture.collateral.reference.pool import Figures, ModelledPool
from indenture.compiler.kernels import Floats
from indenture.compiler.vintages import advanced
from indenture.dsl import nodes as n
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.stated_defaults import LoanDefault
from indenture.scenario.values import HALF_CENT, ONE, ZERO
from indenture.terms.dated_pool import Position

_PAR_FLOWS = ("defaults", "scheduled_principal", "prepayments")
_FLOAT_ERROR = Decimal("4e-15")
"""As a share of an amount. The compiled engine allows the same when it rounds."""


class ArrayPool(ModelledPool):
    """`self.loans` holds only purchases."""

    def __init__(
        self,
        assumptions: Assumptions,
        path: DrawnPath | None = None,
        extra: Iterable[n.Expr] = (),
        *,
        defaults_by_loan: bool = False,
    ) -> None:
        self._held: Figures = defaultdict(Decimal)
        """The par and the measures of the projected loans, now."""
        super().__init__(assumptions, path, extra, defaults_by_loan=defaults_by_loan)
        self._floats = FloatValues(assumptions)
        self._path = self._rates.path
        self._advance_dates = advance_dates(assumptions)
        self._survival = ONE
        """The share of the projected loans that a loss curve has spared so far."""
        self._default_scales: list[Decimal] = []
        """For each date so far, what the projection's defaults were multiplied by."""
        self._recovery_terms_by_row: dict[int, tuple[ByDate, ByDate]] = {}

        self._series = fixed_pool.empty_series(self._floats)
        self._project()
        self._start = self._holdings(0)

    def _starting_loans(self) -> list[PerformingLoan]:
        first_row = len(self.assumptions.own_loans.holdings)
        purchases = enumerate(self.assumptions.earlier_purchases, first_row)
        return [self._rates.performing(held, row) for row, held in purchases]

    @cached_property
    def _rows(self) -> list[int]:
        """The positions of the projected loans among the holdings."""
        return [row for row, loan in enumerate(self.assumptions.own_loans.loans) if not loan.defaulted]

    def _batches(self, merged: Iterable[LoanArrays]) -> Iterator[tuple[LoanArrays, Dual | None]]:
        """These loans, unless a copula drew defaults loan by loan."""
        if self._path.hazards:
            return fixed_pool.on_path(self._floats, self._rows, self._path)
        return ((loans, None) for loans in merged)

    def _project(self) -> None:
        floats = self._floats
        series = self._series
        measures = list(self._rates.measures)
        drawn = {key: Dual(np.array(values, dtype=float)) for key, values in self._path.timelines.items()}
        drawn_indices = [key for key in drawn if key in self.assumptions.contract.names]

        self._held["par"] = self.assumptions.own_loans.performing_par
        for loans, hazard in self._batches(merged_loans(floats, measures, drawn_indices)):
            for figure, by_loan in loan_figures(loans, measures, drawn_indices, hazard).items():
                series[figure] += by_loan.sum(1)
            for measure in measures:
                self._held[measure] += _exact((loans.par * loans.weight(measure)[0]).sum().value)

        for kind in [figure for figure in series if isinstance(figure, Floating)]:
            series["interest"] += series[kind] * kind.floored(floats, drawn[kind.index_key])
        if "recovery" in drawn:
            series["recoverable"] = series["defaults"] * drawn["recovery"]

    def perform(self, position: int) -> Figures:
        figures = super().perform(position)
        if self.assumptions.contract.terms.rounding:
            figures.update({figure: _without_float_error(amount) for figure, amount in figures.items()})
        return figures

    def _projected(self, figure: Hashable, position: int) -> Decimal:
        return _exact(self._series[figure].value[position])

    def _performing_par(self) -> Decimal:
        return super()._performing_par() + self._held["par"]

    def _perform_loans(self, curve_hazard: Decimal | None, position: int, flows: Figures) -> None:
        super()._perform_loans(curve_hazard, position, flows)
        default_scale = ONE
        if curve_hazard is not None:
            # The projection's defaults are then all of its opening par, and its other flows assume none.
            default_scale = self._survival * curve_hazard
            self._survival *= 1 - curve_hazard
        self._default_scales.append(default_scale)

        own = {
            figure: self._projected(figure, position) * self._survival
            for figure in ("interest", "scheduled_principal", "prepayments")
        }
        own["defaults"] = self._projected("defaults", position) * default_scale
        self._roll_par(own, self._projected("par", position) * self._survival)
        for measure in self._rates.measures:
            self._held[measure] = self._projected(measure, position) * self._survival
        for figure, amount in own.items():
            flows[figure] += amount
        if own["defaults"]:
            self._await_recoveries(own["defaults"], default_scale, position)

    def _roll_par(self, flows: dict[str, Decimal], closing_par: Decimal) -> None:
        """Put the floats' rounding error into the largest flow, so that par rolls forward exactly."""
        rolled_par = self._held["par"] - sum(flows[figure] for figure in _PAR_FLOWS)
        rounding_error = rolled_par - closing_par
        largest = max(_PAR_FLOWS, key=flows.__getitem__)
        if flows[largest] > abs(rounding_error):
            flows[largest] += rounding_error
            self._held["par"] = closing_par
        else:
            self._held["par"] = rolled_par if closing_par else ZERO

    def _await_recoveries(self, defaults: Decimal, scale: Decimal, position: int) -> None:
        defaulted = self.defaulted
        liquidation = defaulted.arrivals[position]
        defaulted.awaited[liquidation].par += defaults
        if not self._advance_dates:
            defaulted.expect(self._projected("recoverable", position) * scale, liquidation)
            return
        for delay in range(liquidation - position + 1):
            date = position + delay
            defaulted.expect(self._projected(advanced("recoveries", delay), position) * scale, date)
            if date < len(defaulted.arrivals):
                interest = self._projected(advanced("interest", delay), position) * scale
                defaulted.awaited[date].interest += interest

    def _holdings(self, position: int) -> Figures:
        figures = super()._holdings(position)
        for figure, amount in self._held.items():
            figures[figure] += amount
        return figures

    @cached_property
    def _by_loan(self) -> dict[str, Floats]:
        """Each projected loan's `par`, and its `defaults` if those are kept, by date and loan."""
        figures = ("par", "defaults") if self.defaulted.by_loan else ("par",)
        tables = {figure: np.empty((len(self.assumptions.periods), len(self._rows))) for figure in figures}
        first = 0
        for loans, hazard in self._batches(batches(self._floats, self.assumptions.own_loans.performing)):
            by_figure = loan_figures(loans, (), (), hazard)
            for figure, table in tables.items():
                table[:, first : first + len(loans.holdings)] = by_figure[figure].value
            first += len(loans.holdings)
        return tables

    def positions(self) -> list[Position]:
        positions = super().positions()
        today = len(self._default_scales) - 1
        if today < 0:
            for row in self._rows:
                positions[row] = positions[row]._replace(par=positions[row].holding.loan.par)
            return positions

        par = self._by_loan["par"][today] * float(self._survival)
        unpriced = np.zeros(len(self._rows))
        if not self._prices_defaults:
            for _, defaults in self._awaited_defaults():
                unpriced += defaults
        for row, loan_par, unpriced_par in zip(self._rows, par.tolist(), unpriced.tolist(), strict=True):
            item = positions[row]
            defaulted_par = item.defaulted_par + _exact(unpriced_par)
            by_price = item.by_price if self._prices_defaults else None
            positions[row] = Position(item.holding, _exact(loan_par), defaulted_par, by_price=by_price)
        return positions

    def _awaited_defaults(self) -> Iterator[tuple[int, Floats]]:
        """Each date whose defaults are still held, with those of each projected loan."""
        dates_gone = len(self._default_scales)
        for date, scale in enumerate(self._default_scales):
            if self.defaulted.by_loan and self.defaulted.arrivals[date] >= dates_gone:
                yield date, self._by_loan["defaults"][date] * float(scale)

    def _defaults_in_terms(self) -> list[LoanDefault]:
        """Where prices do not matter, `positions` adds up the projected loans' defaults as arrays."""
        return self.defaults() if self._prices_defaults else super().defaults()

    def defaults(self) -> list[LoanDefault]:
        defaults = super().defaults()
        dates_gone = len(self._default_scales)
        for date, pars in self._awaited_defaults():
            for column in np.flatnonzero(pars).tolist():
                row = self._rows[column]
                recovery, scheduled = self._recovery_terms(row)
                prices = self.defaulted.later_prices(recovery[date], scheduled, date)
                defaults.append(LoanDefault(row, _exact(pars[column]), prices[dates_gone - date - 1 :]))
        return defaults

    def _recovery_terms(self, row: int) -> tuple[ByDate, ByDate]:
        """A projected loan's recovery by date, and its scheduled repayments if those are advanced."""
        if row not in self._recovery_terms_by_row:
            held = self.assumptions.holdings[row]
            scheduled = self._rates.scheduled(held.loan) if self.defaulted.advances else ()
            self._recovery_terms_by_row[row] = self._rates.recovery(held), scheduled
        return self._recovery_terms_by_row[row]


def _without_float_error(amount: Decimal) -> Decimal:
    """An amount that floats cannot tell from a cent or a half cent is that, so that it rounds as one."""
    boundary = (amount / HALF_CENT).to_integral_value() * HALF_CENT
    return boundary if abs(amount - boundary) <= abs(amount) * _FLOAT_ERROR else amount


def _exact(value: float | Floats) -> Decimal:
    """The shortest decimal that is this float."""
    return Decimal(repr(float(value)))
