"""Everything that a step is fed: one series for each feed, and for those that vary, one for each path."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from indenture.collateral.compiled.copula import PurchaseKernels
from indenture.collateral.compiled.fixed_pool import Series
from indenture.collateral.compiled.loan_arrays import BALLOON_FIGURES, Floating
from indenture.collateral.compiled.pool_model import PathInputs, PoolModel
from indenture.compiler.kernels import Floats
from indenture.compiler.vintages import feed_name
from indenture.dsl.vocabulary import POOL_CASH
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths
from indenture.scenario.float_values import FloatValues
from indenture.scenario.supplied_collections import principal_kinds

_PURCHASE_DECAY = ("purchase:hazard", "purchase:survival")


class Addend(NamedTuple):
    """A feed that varies is a sum of these: a row that a kernel wrote, a weight, or their product."""

    row: int | None
    weight: Dual | None = None

    def times(self, factor: Dual) -> "Addend":
        return Addend(self.row, factor if self.weight is None else self.weight * factor)

    def value(self, feed: Floats) -> Floats:
        if self.row is None:
            assert self.weight is not None
            return self.weight.value
        written: Floats = feed[self.row]
        return written if self.weight is None else written * self.weight.value


Sums = dict[Hashable, list[Addend]]


@dataclass
class Batch:
    """What the reverse pass needs to know of how a batch of paths was fed."""

    paths: Paths
    scale: Floats
    sums: Sums


class Feeds:
    def __init__(self, floats: FloatValues, names: Sequence[Hashable], inputs: PathInputs) -> None:
        """`names` are the feeds that the deal's programs read."""
        self.floats = floats
        self.assumptions = floats.assumptions
        self.names = names
        self.pool = PoolModel(floats, names, inputs)
        self.level = {name: self._level(str(name)) for name in names}
        """Each feed by date, where it is the same on every path."""

        obligors = self.pool.obligors
        self.rows: dict[Hashable, int] = {}
        """The row of each feed that varies, in the array of shape (rows, dates, paths)."""
        self.row_count = len(obligors.columns) if obligors else 0
        self._purchase_kernels: PurchaseKernels | None = None
        if self.varies:
            self._assign_rows()
        self._purchase_kernels = self._kernels_for_purchases()

    @property
    def varies(self) -> bool:
        return bool(self.pool.processes or self.pool.copula)

    def _level(self, name: str) -> Dual:
        if name not in self.assumptions.contract.names:
            return self.pool.level(name)
        if name in self.pool.processes:
            return Dual(np.zeros(len(self.assumptions.periods)))
        return self.floats.timeline(name)

    def _assign_rows(self) -> None:
        """A feed that is just what the default kernel wrote stays in that row. Any other gets a new one."""
        for name, addends in self._sums(Paths.blank(), np.ones(1)).items():
            first, *others = addends
            if first.row is not None and first.weight is None and not others:
                self.rows[name] = first.row
            else:
                self.rows[name] = self.row_count
                self.row_count += 1

    def _kernels_for_purchases(self) -> PurchaseKernels | None:
        """Under a copula, a kernel can write how purchases decay, which is the fastest way."""
        pool = self.pool
        if not pool.copula or pool.granular or not self._summed_feeds().issuperset(_PURCHASE_DECAY):
            return None
        assert pool.purchase_thresholds is not None
        not_prepaid = self.level["purchase:survival"]
        return PurchaseKernels(pool.copula, pool.purchase_thresholds, pool.purchases.bought_on, not_prepaid)

    def _summed_feeds(self) -> set[Hashable]:
        written = len(self.pool.obligors.columns) if self.pool.obligors else 0
        return {name for name, row in self.rows.items() if row >= written}

    def _sums(self, paths: Paths, scale: Floats) -> Sums:
        """Each feed that varies, on these paths."""
        rates = {key: process(paths) for key, process in self.pool.processes.items()}
        sums: Sums = {key: [Addend(None, values)] for key, values in rates.items()}
        if self.assumptions.collections:
            sums |= self._supplied_sums(rates)
        else:
            defaulting = self._defaulting_loans(paths, scale, rates)
            for figure, addends in self._at_drawn_rates(defaulting, self.pool.fixed, rates).items():
                sums[f"pool:{figure}"] = addends
            for age, series in self.pool.by_vintage.items():
                for figure, addends in self._at_drawn_rates({}, series, rates).items():
                    sums[feed_name(age, str(figure))] = addends
            for name, values in self._purchase_rates(paths, scale, rates).items():
                sums[f"purchase:{name}"] = [Addend(None, values)]
        return {name: addends for name, addends in sums.items() if name in self.level}

    def _supplied_sums(self, rates: Mapping[str, Dual]) -> Sums:
        supplied = {key: values for key, values in rates.items() if key.startswith("pool.")}
        if not supplied:
            return {}
        supplied["pool.scheduled_principal"], supplied["pool.prepayments"] = principal_kinds(supplied)
        if "pool.pending_recoveries" in supplied:
            supplied.setdefault("pool.defaulted_value", supplied["pool.pending_recoveries"])
        if self.floats.differentiate:
            for figure in POOL_CASH:
                if f"pool.{figure}" in supplied:
                    supplied[f"pool.{figure}"] = dual.traced(supplied[f"pool.{figure}"], always=True)
        return {key.replace(".", ":"): [Addend(None, values)] for key, values in supplied.items()}

    def _defaulting_loans(self, paths: Paths, scale: Floats, rates: Mapping[str, Dual]) -> Sums:
        """By figure, for the loans whose defaults differ by path."""
        pool = self.pool
        sums: Sums = defaultdict(list)
        for row, figure in enumerate(pool.obligors.columns if pool.obligors else ()):
            sums[figure].append(Addend(row))
        for line in pool.granular:
            alive = pool.survival(line.thresholds, paths, scale, rates)
            defaulting = dual.maximum(dual.shifted(alive, 1.0) - alive, 0.0)
            for figure, series in line.without_defaults.items():
                share = defaulting if figure in ("opening", "recoverable") else alive
                sums["defaults" if figure == "opening" else figure].append(
                    Addend(None, series[:, None] * share)
                )
        for balloon_figure, pool_figure in BALLOON_FIGURES.items():
            if balloon_figure in sums:
                sums[pool_figure] += sums.pop(balloon_figure)
        if sums and pool.fixed["interest"].value.any():
            sums["interest"].append(Addend(None, pool.fixed["interest"][:, None]))
        return dict(sums)

    def _at_drawn_rates(self, varying: Sums, fixed: Series, rates: Mapping[str, Dual]) -> Sums:
        """Add the interest that a drawn index gives, and apply a drawn recovery rate."""

        def addends(figure: Hashable) -> list[Addend]:
            return varying[figure] if figure in varying else [Addend(None, fixed[figure][:, None])]

        for kind in [figure for figure in {**varying, **fixed} if isinstance(figure, Floating)]:
            level = kind.floored(self.floats, rates[kind.index_key])
            varying["interest"] = [*addends("interest"), *(addend.times(level) for addend in addends(kind))]
        if "recovery" in rates:
            varying["defaults"] = addends("defaults")
            varying["recoverable"] = [addend.times(rates["recovery"]) for addend in varying["defaults"]]
        return varying

    def _purchase_rates(self, paths: Paths, scale: Floats, rates: Mapping[str, Dual]) -> dict[str, Dual]:
        pool = self.pool
        drawn = {}
        if "recovery" in rates:
            drawn["recovery"] = rates["recovery"]
        if self.assumptions.pool_index in rates:
            drawn["index"] = rates[str(self.assumptions.pool_index)]
        if "purchase:hazard" in self.level and pool.defaults_vary and not self._purchase_kernels:
            # The offset keeps the quotients finite once nothing is left, when there are no flows anyway.
            alive = pool.survival(pool.purchase_thresholds, paths, scale, rates) + 1e-300
            bought_on = pool.purchases.bought_on
            not_prepaid = pool.purchases.survival[:, None] * (bought_on >= 0)[:, None]
            drawn["hazard"] = 1 - dual.minimum(alive / dual.shifted(alive, 1.0), 1.0)
            drawn["survival"] = alive / alive[np.maximum(bought_on, 0)] * not_prepaid
        return drawn

    def sampler(self) -> Callable[[Paths, Floats], Batch]:
        """A function that fills an array of shape (rows, dates, paths), for one thread."""
        copula = self.pool.copula
        draw_defaults = self.pool.obligors.sampler() if self.pool.obligors else None
        draw_purchases = self._purchase_kernels.sampler() if self._purchase_kernels else None
        written: Sums = {
            name: [Addend(row)] for name, row in self.rows.items() if name not in _PURCHASE_DECAY
        }
        nothing_to_combine = self._summed_feeds() == set(_PURCHASE_DECAY)

        def fill(paths: Paths, feed: Floats) -> Batch:
            scale = copula.scale(paths) if copula else np.ones(0)
            if draw_defaults:
                draw_defaults(paths, scale, feed)
            if draw_purchases:
                draw_purchases(paths.factor, scale, *(feed[self.rows[name]] for name in _PURCHASE_DECAY))
                if nothing_to_combine:
                    return Batch(paths, scale, written)
            sums = self._sums(paths, scale) if self.rows else {}
            for name, addends in sums.items():
                if self.rows[name] != addends[0].row:
                    first, *others = (addend.value(feed) for addend in addends)
                    feed[self.rows[name]] = sum(others, first)
            return Batch(paths, scale, sums)

        return fill

    def pull(
        self, batch: Batch, feed: Floats, cotangents: Mapping[Hashable, Floats]
    ) -> list[tuple[Dual, Floats]]:
        """Each array that carries slopes with its cotangent, given that of each feed by date and path."""
        obligors = self.pool.obligors
        pairs: list[tuple[Dual, Floats]] = []
        of_rows = np.zeros((len(obligors.columns) if obligors else 0, *feed.shape[1:]))
        if self._purchase_kernels:
            of_decay = (cotangents[name] for name in _PURCHASE_DECAY)
            pairs += self._purchase_kernels.pull(batch.paths.factor, batch.scale, *of_decay)
        for name, cotangent in cotangents.items():
            if name not in self.rows and self.level[name].slopes:
                pairs.append((self.level[name], cotangent.sum(1)))
            for row, weight in batch.sums.get(name, ()):
                if row is not None:
                    of_rows[row] += cotangent if weight is None else cotangent * weight.value
                if weight is not None and weight.slopes:
                    pairs.append((weight, cotangent if row is None else cotangent * feed[row]))
        if obligors:
            pairs += obligors.pull(batch.paths, batch.scale, of_rows)
        return pairs
