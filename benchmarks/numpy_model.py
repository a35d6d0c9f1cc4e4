"""The benchmark's collateral and note metrics in NumPy, for the baselines."""

import numpy as np
from scipy import sparse, special

from indenture.compiler.kernels import Floats
from indenture.compiler.layout import STRIP
from indenture.runtime.compiled.measures import STATES, Measures
from indenture.runtime.compiled.plan import Plan


class Collateral:
    """Draws every obligor, finds the few that default, and takes their flows off with one sparse product."""

    def __init__(self, plan: Plan) -> None:
        self.feeds, obligors, copula = plan.feeds, plan.feeds.pool.obligors, plan.feeds.pool.copula
        assert obligors and copula
        self.keys, self.loadings = obligors.keys, obligors.loadings.value
        rows, self.industry, lives, _ = obligors.obligors.T.astype(np.intp)
        thresholds = obligors.thresholds.value[rows]
        self.limit, self.life = thresholds[np.arange(len(rows)), lives - 1][:, None], thresholds.shape[1]
        self.curves, self.curve = np.unique(thresholds, axis=0, return_inverse=True)
        dates = np.arange(self.life)
        unpaid = (
            obligors.flows.value[rows].reshape(len(rows), 1, self.life, -1)
            * (dates >= dates[:, None])[..., None]
        )
        exposed = obligors.exposure.value[rows][:, None] * np.eye(self.life)[..., None]
        self.effects = (
            np.concatenate([-unpaid, exposed], axis=3).swapaxes(2, 3).reshape(len(rows) * self.life, -1)
        )
        self.total = np.vstack([obligors.total.value.reshape(self.life, -1).T, np.zeros((2, self.life))])[
            ..., None
        ]
        self.purchases = plan.feeds.pool.purchase_thresholds.value
        self.bought = plan.feeds.pool.purchases.bought_on

    def __call__(self, factor: Floats, draws: Floats) -> Floats:
        count, paths = len(self.industry), len(factor)
        common, shared, own, rest, _ = self.loadings
        x = (common * factor + shared * draws[count:])[self.industry] + own * draws[:count]
        who, path = np.nonzero(x < self.limit)
        levels, when = x[who, path], np.empty(len(who), dtype=np.intp)
        for kind, curve in enumerate(self.curves):
            alike = self.curve.ravel()[who] == kind
            when[alike] = np.searchsorted(curve, levels[alike], side="right")
        defaults = sparse.csr_array(
            (np.ones(len(who)), (path, who * self.life + when)), (paths, len(self.effects))
        )
        feed = np.zeros((self.feeds.row_count, len(self.bought), paths))
        flows = (defaults @ self.effects).T.reshape(-1, self.life, paths) + self.total
        feed[: len(flows), : self.life] = np.maximum(flows, 0)

        alive = special.ndtr((common * factor - self.purchases) / rest)
        feed[self.feeds.rows["purchase:hazard"]] = 1 - alive / np.vstack([np.ones(paths), alive[:-1]])
        lasted = self.feeds.level["purchase:survival"].value * (self.bought >= 0)
        feed[self.feeds.rows["purchase:survival"]] = (
            alive / alive[np.maximum(self.bought, 0)] * lasted[:, None]
        )
        return feed


class Metrics:
    """Mean cash, loss and IRR of each note. The engine works out several more."""

    def __init__(self, plan: Plan) -> None:
        self.measures = Measures(plan, STRIP)

    def __call__(self, state: Floats, output: Floats) -> Floats:
        measures, found = self.measures, []
        for k, note in enumerate(measures.notes):
            kept, cash = dict(zip(STATES, state[measures.rows[:, k]], strict=True)), output[k]
            total = cash.sum(0)
            value = total if note.residual else kept["grown"] / (kept["growth"] + 1)
            irr = self._irr(cash, kept["stake"], total > 1e-9 * kept["stake"])
            found.append([total.mean(), np.maximum(1 - value / kept["stake"], 0).mean(), irr.mean()])
        return np.array(found)

    def _irr(self, cash: Floats, stake: Floats, paid: Floats) -> Floats:
        """Newton's method on the log of value, on just the paths that have not converged."""
        years, growth, active = self.measures.years, np.zeros(len(stake)), np.flatnonzero(paid)
        flows = cash[:, active]
        while len(active):
            present = flows * np.exp(np.outer(-years, growth[active]))
            value = present.sum(0)
            step = np.clip(np.log(value / stake[active]) * value / (years @ present), -4, 4)
            growth[active] += step
            moving = np.abs(step) > 2e-6
            active, flows = (active, flows) if moving.all() else (active[moving], flows[:, moving])
        return np.where(paid, np.expm1(growth), -1.0)
