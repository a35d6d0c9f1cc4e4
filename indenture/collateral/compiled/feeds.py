"""Everything that a step is fed: one series for each feed, and for those that vary, one for each path."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from indenture.collateral.compiled import fixed_pool
from indenture.collateral.compiled.copula import Copula, Obligors, Purchases
from indenture.collateral.compiled.loan_arrays import Lines, floored
from indenture.collateral.compiled.random_rates import processes
from indenture.collateral.reference.loans import Draw
from indenture.compiler.kernels import Floats
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import POOL_CASH, POOL_MEASURES
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths
from indenture.scenario.float_values import Figures
from indenture.scenario.supplied_collections import principal_kinds

_DECAY = ("purchase:hazard", "purchase:survival")


class Term(NamedTuple):
    """A feed is a sum of these: a row that the copula's kernel wrote, a weight, or their product."""

    row: int | None
    weight: Dual | None = None

    def times(self, factor: Dual) -> "Term":
        return Term(self.row, factor if self.weight is None else self.weight * factor)


@dataclass
class Batch:
    """What the reverse pass needs to know of how a batch was fed."""

    paths: Paths
    scale: Floats
    terms: dict[Hashable, list[Term]]


class Feeds:
    def __init__(
        self, figures: Figures, names: Sequence[Hashable], by_path: Mapping[str, Floats], tau: float
    ) -> None:
        """`names` are the feeds that the deal's programs read."""
        self.figures, self.names, self.tau, a = figures, names, tau, figures.a
        self.processes, self.factor = processes(figures, by_path), by_path.get("factor")
        self.measures = [measure for measure in POOL_MEASURES if f"pool:{measure}" in names]
        self.indices = [key for key in self.processes if key in a.contract.names]
        self.copula = Copula(figures) if a.choice("defaults") != "constant" and not a.collections else None
        self.obligors: Obligors | None = None
        self.granular: list[tuple[Dual | None, fixed_pool.Series]] = []
        """Lines that default as a whole, each with its thresholds unless `cdr` is given by path."""
        self._refuse_mixtures()

        self.fixed, start = fixed_pool.at_start(figures)
        hazard = self._pool()
        if figures.differentiate:
            self._trace()
        self.level: dict[Hashable, Dual] = {f"pool:{name}": series for name, series in self.fixed.items()}
        self.level["pool:defaulted_price"] = figures.timeline("defaulted_price")
        purchases = fixed_pool.purchase_terms(figures) | (
            {} if a.collections else fixed_pool.purchase_decay(figures, hazard)
        )
        self.level |= {f"purchase:{name}": series for name, series in purchases.items()}
        self.level |= {f"start:{name}": value * np.ones(len(a.periods)) for name, value in start.items()}
        for name in names:
            known = name in a.contract.names and name not in self.processes
            self.level.setdefault(
                name, figures.timeline(str(name)) if known else fixed_pool.blank(figures)[name]
            )
        self._bought = np.array(fixed_pool.origins(figures, "purchase_term"))
        self._purchases = self.copula.thresholds(1 - self.copula.scenario_survival) if self.copula else None

        self.rows: dict[Hashable, int] = {}
        """The row of each feed that varies by path."""
        self.row_count = len(self.obligors.columns) if self.obligors else 0
        if self.varies:
            for name, terms in self._terms(Paths.blank(), np.ones(1)).items():
                written = terms[0].row if len(terms) == 1 and terms[0].weight is None else None
                self.rows[name] = self.row_count if written is None else written
                self.row_count += written is None
        self._direct: Purchases | None = None
        if (
            self.copula
            and self._purchases
            and not self.granular
            and not self.processes
            and self.rows.keys() >= {*_DECAY}
        ):
            self._direct = Purchases(
                self.copula, self._purchases, self._bought, self.level["purchase:survival"]
            )

    @property
    def varies(self) -> bool:
        return bool(self.processes or self.copula)

    def _refuse_mixtures(self) -> None:
        a = self.figures.a
        varying = self.processes.keys() & {
            "cdr",
            "recovery",
            *(loan.index.casefold() for loan in a.loans if loan.index),
        }
        if a.collections:
            if stray := (self.processes.keys() & {"cdr", "recovery"}) - a.contract.names.keys():
                raise error(f"`{stray.pop()}` by path has no effect on supplied collections")
        elif a.constant("advances") and varying:
            raise error(
                f"`advances` cannot go with `{min(varying)}` that varies by path", a.place("advances")
            )
        elif "cdr" in varying and (self.copula or a.choice("order") == "bma"):
            raise error(
                "`cdr` by path needs `defaults = constant` and the standard order", a.place("defaults")
            )
        elif "recovery" in varying and a.has("cumulative_loss"):
            raise error("`cumulative_loss` cannot go with `recovery` by path", a.place("cumulative_loss"))
        if self.factor is not None and not self.copula:
            raise error("`factor` by path needs a copula", a.place("defaults"))

    def _pool(self) -> Dual:
        """Sort the performing loans by how they default, and give the constant hazard of purchases."""
        figures, a = self.figures, self.figures.a
        positions, hazard = fixed_pool.performing(figures), fixed_pool.blank(figures)[0]
        if a.collections:
            self.fixed = fixed_pool.supplied(figures)
        elif self.copula:
            for k in (k for k in positions if a.loans[k].count is None):
                thresholds = self.copula.thresholds(self.copula.default_probability(Lines(figures, [k])))
                self.granular.append(
                    (thresholds, fixed_pool.undefaulted(figures, [k], self.measures, self.indices))
                )
            if counted := [k for k in positions if a.loans[k].count]:
                self.obligors = Obligors(self.copula, counted, self.measures, self.indices, self.tau)
        elif "cdr" in self.processes:
            self.granular.append(
                (None, fixed_pool.undefaulted(figures, positions, self.measures, self.indices))
            )
        else:
            flows, hazard = fixed_pool.constant_defaults(figures, self.measures, self.indices)
            for name, series in flows.items():
                self.fixed[name] += series
        return hazard

    def _trace(self) -> None:
        """Cash that is zero has a slope only upwards, and a trace of it shows where that goes."""
        supplied = bool(self.figures.a.collections)
        for series in (self.fixed, *(series for _, series in self.granular)):
            for name in series.keys() & {*POOL_CASH, "recoverable"}:
                series[name] = dual.traced(series[name], always=supplied and name in POOL_CASH)
        if self.obligors:
            self.obligors.total, self.obligors.exposure = map(
                dual.traced, (self.obligors.total, self.obligors.exposure)
            )

    def _survival(
        self, thresholds: Dual | None, paths: Paths, scale: Floats, drawn: Mapping[str, Dual]
    ) -> Dual:
        if self.copula and thresholds is not None:
            return self.copula.survival(thresholds, paths.factor, scale)
        years = np.array([[float(period.months) / 12] for period in self.figures.a.periods])
        return dual.running_product((1 - drawn["cdr"]) ** years)

    def _terms(self, paths: Paths, scale: Floats) -> dict[Hashable, list[Term]]:
        a = self.figures.a
        drawn = {key: process(paths) for key, process in self.processes.items()}
        found: dict[Hashable, list[Term]] = {key: [Term(None, values)] for key, values in drawn.items()}
        if a.collections:
            supplied = {key: values for key, values in drawn.items() if key.startswith("pool.")}
            if supplied:
                supplied["pool.scheduled_principal"], supplied["pool.prepayments"] = principal_kinds(supplied)
                for key in (f"pool.{name}" for name in POOL_CASH if self.figures.differentiate):
                    supplied[key] = dual.traced(supplied[key], always=True)
            found |= {key.replace(".", ":"): [Term(None, values)] for key, values in supplied.items()}
        else:
            found |= {f"pool:{name}": terms for name, terms in self._pool_terms(paths, scale, drawn).items()}
            found |= {
                f"purchase:{name}": [Term(None, x)]
                for name, x in self._purchase_terms(paths, scale, drawn).items()
            }
        return {name: terms for name, terms in found.items() if name in self.names}

    def _pool_terms(
        self, paths: Paths, scale: Floats, drawn: Mapping[str, Dual]
    ) -> dict[Hashable, list[Term]]:
        terms: dict[Hashable, list[Term]] = defaultdict(list)
        for row, name in enumerate(self.obligors.columns if self.obligors else ()):
            terms[name].append(Term(row))
        for thresholds, series in self.granular:
            alive = self._survival(thresholds, paths, scale, drawn)
            defaulting = dual.maximum(dual.shifted(alive, 1.0) - alive, 0.0)
            for name, column in series.items():
                weight = column[:, None] * (defaulting if name in ("opening", "recoverable") else alive)
                terms["defaults" if name == "opening" else name].append(Term(None, weight))

        def whole(name: Hashable) -> list[Term]:
            return terms.pop(name) if name in terms else [Term(None, self.fixed[name][:, None])]

        for kind in [name for name in {**terms, **self.fixed} if isinstance(name, tuple)]:
            level = floored(self.figures, kind, drawn[kind[0]])
            terms["interest"] = [*whole("interest"), *(term.times(level) for term in whole(kind))]
        if "recovery" in drawn:
            terms["defaults"] = whole("defaults")
            terms["recoverable"] = [term.times(drawn["recovery"]) for term in terms["defaults"]]
        return terms

    def _purchase_terms(self, paths: Paths, scale: Floats, drawn: Mapping[str, Dual]) -> dict[str, Dual]:
        index = self.figures.a.pool_index
        found = {
            name: drawn[key]
            for name, key in (("recovery", "recovery"), ("index", index))
            if key and key in drawn
        }
        if "purchase:hazard" in self.names and (self.copula or "cdr" in drawn):
            # The offset keeps the quotients finite once nothing is left, when there are no flows anyway.
            alive = self._survival(self._purchases, paths, scale, drawn) + 1e-300
            found["hazard"] = 1 - dual.minimum(alive / dual.shifted(alive, 1.0), 1.0)
            lasted = self.level["purchase:survival"][:, None] * (self._bought >= 0)[:, None]
            found["survival"] = alive / alive[np.maximum(self._bought, 0)] * lasted
        return found

    def sampler(self) -> Callable[[Paths, Floats], Batch]:
        """A function that fills an array of shape (rows, dates, paths), for one thread."""
        sample = self.obligors.sampler() if self.obligors else None
        purchases = self._direct.sampler() if self._direct else None
        hazard, survival = (self.rows.get(name, 0) for name in _DECAY)
        # With nothing to combine, the kernels alone write every row.
        written = {name: [Term(row)] for name, row in self.rows.items() if name not in _DECAY}

        def fill(paths: Paths, feed: Floats) -> Batch:
            scale = self.copula.scale(paths) if self.copula else np.ones(0)
            if sample:
                sample(paths, scale, feed)
            if purchases:
                purchases(paths.factor, scale, feed[hazard], feed[survival])
                return Batch(paths, scale, written)
            found = self._terms(paths, scale) if self.rows else {}
            for name, terms in found.items():
                if self.rows[name] != terms[0].row:
                    parts = [_value(term, feed) for term in terms]
                    feed[self.rows[name]] = sum(parts[1:], parts[0])
            return Batch(paths, scale, found)

        return fill

    def pull(self, batch: Batch, feed: Floats, bars: Mapping[Hashable, Floats]) -> list[tuple[Dual, Floats]]:
        """Each array that carries slopes with its adjoint, given that of each feed by date and path."""
        pairs: list[tuple[Dual, Floats]] = []
        rows = np.zeros((len(self.obligors.columns) if self.obligors else 0, *feed.shape[1:]))
        if self._direct:
            pairs += self._direct.pull(batch.paths.factor, batch.scale, *(bars[name] for name in _DECAY))
        for name, bar in bars.items():
            if name not in self.rows and self.level[name].slopes:
                pairs.append((self.level[name], bar.sum(1)))
            for row, weight in batch.terms.get(name, ()):
                if row is not None:
                    rows[row] += bar if weight is None else bar * weight.value
                if weight is not None and weight.slopes:
                    pairs.append((weight, bar if row is None else bar * feed[row]))
        return pairs + (self.obligors.pull(batch.paths, batch.scale, rows) if self.obligors else [])

    def draw(self, path: Paths) -> Draw:
        """One path, for the reference interpreter."""

        def exact(values: Dual) -> list[Decimal]:
            return [Decimal(value) for value in values.value[:, 0].tolist()]

        timelines = {key: exact(process(path)) for key, process in self.processes.items()}
        if not self.copula:
            return Draw(None, None, timelines)
        scale, copula = self.copula.scale(path), self.copula

        def hazards(thresholds: Dual | None) -> list[Decimal]:
            alive = self._survival(thresholds, path, scale, {})
            return exact(1 - dual.quotient(alive, dual.shifted(alive, 1.0)))

        by_loan = self.obligors.hazards(path) if self.obligors else {}
        for k in set(fixed_pool.performing(self.figures)) - by_loan.keys():
            by_loan[k] = hazards(copula.thresholds(copula.default_probability(Lines(self.figures, [k]))))
        return Draw(by_loan, hazards(self._purchases), timelines)


def _value(term: Term, feed: Floats) -> Floats:
    if term.row is None:
        assert term.weight is not None
        return term.weight.value
    written: Floats = feed[term.row]
    return written if term.weight is None else written * term.weight.value
