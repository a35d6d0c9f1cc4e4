"""Sort a scenario's pool into the parts that are known beforehand and the parts that differ by path."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from indenture.collateral.compiled import fixed_pool, starting_pool
from indenture.collateral.compiled.copula import Copula
from indenture.collateral.compiled.fixed_pool import Series
from indenture.collateral.compiled.loan_arrays import batches
from indenture.collateral.compiled.obligors import Obligors
from indenture.collateral.compiled.purchases import PurchaseFeeds
from indenture.collateral.compiled.random_rates import Process, given_by_path, random_rates
from indenture.collateral.compiled.term_columns import TermColumns
from indenture.collateral.compiled.vintages import vintage_series, vintages_needed
from indenture.collateral.drawn_path import DrawnPath
from indenture.compiler.kernels import Floats
from indenture.compiler.vintages import CURVE_DEFAULTS, STARTING_LOANS
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import POOL_CASH, POOL_MEASURES
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths
from indenture.scenario.assumptions import DEFAULT_SPEEDS
from indenture.scenario.float_values import FloatValues
from indenture.scenario.precedence import own_speed


@dataclass(frozen=True)
class PathInputs:
    """What decides the pool's paths, apart from the scenario."""

    by_path: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays that the caller gave."""
    drawn: DrawnPath | None = None
    """One path to run in place of new draws."""
    namespace: str = ""
    """What sets this deal's unnamed obligors apart from another's. It is the deal's title if empty."""
    tau: float = 0.0
    terms: TermColumns | None = None
    """What the deal's own sums over loans need."""
    columns: tuple[n.Expr, ...] = ()
    """The expressions that the run reads beyond the deal's own."""


class GranularLine(NamedTuple):
    """Loans so many that a known share of them defaults on each path."""

    thresholds: Dual | None
    """None if `cdr` is given by path."""
    without_defaults: Series


class PoolModel:
    def __init__(self, floats: FloatValues, feed_names: Collection[Hashable], inputs: PathInputs) -> None:
        """`feed_names` are those that the deal's programs read. Nothing is worked out for any other.

        The performing loans of a pool that migrates are left to `migration/feeds.py`.
        """
        self.floats = floats
        self.assumptions = assumptions = floats.assumptions
        self.inputs = inputs
        figures_read = {str(name).partition(":")[2] for name in feed_names}
        self.measures = [measure for measure in POOL_MEASURES if measure in figures_read]
        if assumptions.migrates:
            self.measures = []
        if inputs.terms:
            self.measures += [measure for measure in inputs.terms.measures if measure in figures_read]

        self.processes = self._processes()
        self.drawn_indices = [key for key in self.processes if key in assumptions.contract.names]
        draws_defaults_once = assumptions.uses_copula and not assumptions.migrates
        self.copula = Copula(floats) if draws_defaults_once and not inputs.drawn else None
        self.vintages = vintages_needed(assumptions, inputs.by_path)
        self._refuse_mixtures()

        self.obligors: Obligors | None = None
        self.granular: list[GranularLine] = []
        self.by_vintage: dict[int, Series] = {}
        self.fixed: Series
        """The figures that are the same on every path."""
        if assumptions.collections:
            self.start = starting_pool.supplied_start(floats)
            self.fixed = fixed_pool.supplied(floats)
        else:
            self.start, self.fixed = starting_pool.earlier_defaults(
                floats, valued="defaulted_value" in figures_read
            )
            self.start |= starting_pool.performing_start(floats, *self._wanted)
            if not assumptions.migrates:
                self._add_performing_loans()
        if floats.differentiate:
            self._replace_zero_cash()
        self.purchases = PurchaseFeeds(floats, self._known_purchase_hazard())
        if assumptions.buys:
            assumptions.usage.read_key("purchase_price")
        if not assumptions.collections:
            self._read_for_dead_clauses(figures_read)

    def _read_for_dead_clauses(self, figures_read: Collection[str]) -> None:
        """The interpreter reads the settings of a figure even in a clause that can never run. Do so too."""
        contract = self.assumptions.contract
        mentioned = set(contract.pool_figures(self.inputs.columns))
        if any(isinstance(node, n.Sell) for node in contract.nodes):
            mentioned.add("defaulted_value")
        dropped = mentioned.difference(figures_read)
        measures = [measure for measure in POOL_MEASURES if measure in dropped]
        if measures and not self.assumptions.migrates:
            starting_pool.performing_start(self.floats, measures)
            if self.assumptions.buys:
                for measure in measures:
                    self.purchases.feed(measure)
        if "defaulted_value" in dropped:
            starting_pool.earlier_defaults(self.floats, valued=True)

    def _processes(self) -> dict[str, Process]:
        if self.inputs.drawn:
            arrays = {
                key: np.array([values], dtype=float) for key, values in self.inputs.drawn.timelines.items()
            }
            return {key: given_by_path(self.floats, key, values) for key, values in arrays.items()}
        processes = random_rates(self.floats)
        for key, values in self.inputs.by_path.items():
            if key != "factor":
                processes[key] = given_by_path(self.floats, key, values)
        return processes

    def _refuse_mixtures(self) -> None:
        assumptions = self.assumptions
        place = assumptions.place
        if "factor" in self.inputs.by_path and not assumptions.uses_copula:
            raise error("`factor` by path needs a copula", place("defaults"))
        if self.copula and np.ndim(self.inputs.by_path.get("factor", 0.0)) > 1:
            raise error("a copula's `factor` must be numbers of shape (paths,)", Span("by_path"))
        if assumptions.collections:
            if stray := (self.processes.keys() & {"cdr", "recovery"}) - assumptions.contract.names.keys():
                raise error(f"`{stray.pop()}` by path has no effect on supplied collections")
            return
        loan_indices = {loan.index.casefold() for loan in assumptions.sample_loans if loan.index}
        varying = self.processes.keys() & {"cdr", "recovery", *loan_indices}
        if assumptions.constant("advances") and varying:
            raise error(f"`advances` cannot go with `{min(varying)}` that varies by path", place("advances"))
        if "cdr" in varying and (self.copula or assumptions.choice("order") == "bma"):
            raise error("`cdr` by path needs `defaults = constant` and the standard order", place("defaults"))
        samples = (held for held in assumptions.own_loans.samples if not held.loan.defaulted)
        if "cdr" in varying and any(own_speed(assumptions, held, DEFAULT_SPEEDS) for held in samples):
            hint = "set `default_rates = scenario` to apply it to every loan"
            raise error("`cdr` by path cannot go with the loans' own default rates", place("defaults"), hint)
        if "recovery" in varying and (curve := assumptions.default_curve):
            raise error(f"`{curve}` cannot go with `recovery` by path", place(curve))

    def _add_performing_loans(self) -> None:
        floats = self.floats
        if self.copula:
            self._add_under_copula(self.copula)
        elif "cdr" in self.processes:
            loans = fixed_pool.performing(floats, *self._wanted)
            series = fixed_pool.without_defaults(floats, loans, *self._wanted)
            self.granular.append(GranularLine(None, series))
        elif self.vintages:
            self.by_vintage = vintage_series(floats, self.vintages, *self._wanted)
        else:
            for figure, by_date in fixed_pool.with_known_defaults(
                floats, *self._wanted, self.inputs.drawn
            ).items():
                self.fixed[figure] += by_date

    @property
    def _wanted(self) -> tuple[Sequence[str], Sequence[str]]:
        return self.measures, self.drawn_indices

    def _add_under_copula(self, copula: Copula) -> None:
        counted = []
        for position, held in enumerate(self.assumptions.holdings):
            if held.loan.defaulted or held.purchased:
                continue
            if held.loan.count:
                counted.append(position)
            else:
                series = fixed_pool.without_defaults(self.floats, batches(self.floats, [held]), *self._wanted)
                self.granular.append(GranularLine(copula.line_thresholds(held), series))
        if earlier := self.assumptions.earlier_purchases:
            series = fixed_pool.without_defaults(self.floats, batches(self.floats, earlier), *self._wanted)
            self.granular.append(GranularLine(self.purchase_thresholds, series))
        if counted:
            namespace = self.inputs.namespace or self.assumptions.contract.title
            self.obligors = Obligors(copula, counted, *self._wanted, self.inputs.tau, namespace)

    def _replace_zero_cash(self) -> None:
        """Replace zero cash with 1e-30, so that the gradient is that of a small increase."""
        supplied = bool(self.assumptions.collections)
        granular = (line.without_defaults for line in self.granular)
        for series in (self.fixed, *granular, *self.by_vintage.values()):
            for figure in series.keys() & {*POOL_CASH, "recoverable", "balloon_recoverable"}:
                series[figure] = dual.traced(series[figure], always=supplied and figure in POOL_CASH)
        if self.obligors:
            self.obligors.total = dual.traced(self.obligors.total)
            self.obligors.exposure = dual.traced(self.obligors.exposure)

    def _known_purchase_hazard(self) -> Dual | None:
        if self.inputs.drawn and self.inputs.drawn.purchase_hazards:
            return Dual(np.array(self.inputs.drawn.purchase_hazards, dtype=float))
        return fixed_pool.zeros(self.floats) if self.defaults_vary else None

    @property
    def defaults_vary(self) -> bool:
        return bool(self.copula) or self.assumptions.migrates or "cdr" in self.processes

    @cached_property
    def purchase_thresholds(self) -> Dual | None:
        if not self.copula:
            return None
        return self.copula.line_thresholds(replace(self.assumptions.holdings[0], purchased=True))

    def level(self, name: str) -> Dual:
        """A feed of the pool, as it is on every path unless something random replaces it."""
        source, _, figure = name.partition(":")
        if name == CURVE_DEFAULTS:
            # With no default yet, a default of all the starting loans is their whole par.
            return fixed_pool.curve_defaults(self.floats, self.by_vintage[STARTING_LOANS]["defaults"][0])
        if name == "pool:defaulted_price" and not self.assumptions.collections:
            return self.floats.timeline("defaulted_price")
        if source == "loans" and self.inputs.terms:
            return self.inputs.terms.feeds[name]
        if source == "pool":
            return self.fixed[figure]
        if source == "purchase":
            return self.purchases.feed(figure)
        if source == "start":
            return self.start[figure] * np.ones(len(self.assumptions.periods))
        return self.by_vintage[int(source.removeprefix("vintage "))][figure]

    def survival(
        self, thresholds: Dual | None, paths: Paths, scale: Floats, rates: Mapping[str, Dual]
    ) -> Dual:
        """The share of a granular line that has not defaulted, by date and path."""
        if self.copula and thresholds is not None:
            return self.copula.survival(thresholds, paths.factor, scale)
        years = np.array([[float(period.months) / 12] for period in self.assumptions.periods])
        return dual.running_product((1 - rates["cdr"]) ** years)

    def draw(self, path: Paths) -> DrawnPath:
        """One path as plain rates, for the reference interpreter."""

        def exact(values: Dual) -> list[Decimal]:
            return [Decimal(value) for value in values.value[:, 0].tolist()]

        timelines = {key: exact(process(path)) for key, process in self.processes.items()}
        if not self.copula:
            return DrawnPath(timelines=timelines)
        scale = self.copula.scale(path)

        def hazards(thresholds: Dual | None) -> list[Decimal]:
            alive = self.survival(thresholds, path, scale, {})
            return exact(1 - dual.quotient(alive, dual.shifted(alive, 1.0)))

        by_loan = self.obligors.hazards(path) if self.obligors else {}
        for position, held in enumerate(self.assumptions.holdings):
            if not (position in by_loan or held.loan.defaulted or held.purchased):
                by_loan[position] = hazards(self.copula.line_thresholds(held))
        # `targets` still has the stated purchases when a path is drawn again from before they were bought.
        has_purchases = self.assumptions.buys or "pool.purchased_par" in self.assumptions.targets
        return DrawnPath(by_loan, hazards(self.purchase_thresholds) if has_purchases else None, timelines)
