"""Generated cases that stress the pool, run as a user runs them."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from engines import compiled, reference
from fuzz.harness import Trial, numbered

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_DEFAULTED, POOL_MEASURES
from indenture.runtime.columns import columns
from indenture.verify.strategies.cases import GeneratedDeal

KINDS = (
    *("loss_curve", "copula", "constant", "bma", "loss_curve", "copula", "supplied"),
    *("loss_curve", "copula", "constant", "bma", "loss_curve", "migration", "supplied"),
)
"""Cases take these in turn."""

VALUES = (
    *(f"pool.{figure}" for figure in (*POOL_MEASURES, *POOL_DEFAULTED, "purchases", "sale_proceeds")),
    *(f"opening(pool.{figure})" for figure in ("par", "market_value", "defaulted_value")),
)
"""The pool's figures beyond the standard columns. `opening` gives one before the date's waterfalls."""


def pool_case(number, kind=None):
    """A small deal that mostly reinvests, and often starts in mid-life."""
    kind = kind or KINDS[number % len(KINDS)]
    options = {"supplied": True} if kind == "supplied" else {"supplied": False, "model": kind}
    case = numbered(number, small=True, managed=True, mid_life_odds=35, **options).case
    # What a run reads depends on its columns, so some cases ask for none.
    return PoolTrial(case, number, () if number % 5 == 4 else VALUES)


kept_pool_case = cache(pool_case)


class PoolTrial(Trial):
    """Runs go through `Deal.run`, and so have their warnings and their state."""

    def __init__(self, case, number=0, extra=VALUES):
        super().__init__(case, number)
        self.extra = extra

    def of(self, case):
        return PoolTrial(case, self.number, self.extra)

    @cached_property
    def columns(self):
        return columns(self.contract, self.extra)

    def run(self, engine=reference, **changes):
        case = self.case
        options = {
            key: getattr(case, key) for key in ("scenario", "overrides", "collections", "seed", "path")
        }
        return engine(case.deal, self.extra, **options | changes)

    @cached_property
    def reference(self):
        return self.run()

    @cached_property
    def ir(self):
        return self.run(compiled)

    @property
    def on_both_engines(self):
        return (self.reference, self.ir)

    def but(self, *, extra=None, **changes):
        """Another trial, with these fields of the case changed."""
        return type(self)(replace(self.case, **changes), self.number, self.extra if extra is None else extra)

    def with_declarations(self, declarations, files=None, **changes):
        deal = self.case.deal
        tree = deal.tree.but(declarations=tuple(declarations))
        return self.but(deal=GeneratedDeal(tree, files or deal.beside), **changes)

    @cached_property
    def valued(self):
        """This trial, with the columns in `VALUES`."""
        return self if self.extra == VALUES else self.but(extra=VALUES)

    @cached_property
    def override_lines(self):
        """The text of each override that is in force, by its key."""
        return dict(zip(self._override_keys, self.case.overrides, strict=True))

    @cached_property
    def _override_keys(self):
        return [self.contract.target(self.contract.setting(line).target).key for line in self.case.overrides]

    def overrides_without(self, keys):
        lines = zip(self._override_keys, self.case.overrides, strict=True)
        return tuple(line for key, line in lines if key not in keys)

    def by_date(self, key):
        """A setting's value on each date, or None if the scenario does not give it."""
        if not self.assumptions.has(key):
            return None
        return np.array(self.assumptions.timeline(key), dtype=float)

    def clauses(self, kind):
        return [node for node in self.contract.nodes if isinstance(node, kind)]

    @property
    def blocks(self):
        return [item for item in self.case.deal.tree.declarations if isinstance(item, n.Collateral)]


def features(trial):
    """What a case exercises, so that a run can show which of them it crossed."""
    assumptions = trial.assumptions
    flows = trial.reference
    modelled = not assumptions.collections
    present = {
        "purchases": "pool.purchases" in flows and flows["pool.purchases"][:-1].any(),
        "loss curve": modelled and assumptions.default_curve,
        "advances": modelled and assumptions.constant("advances"),
        "bma": modelled and assumptions.choice("order") == "bma",
        "copula": assumptions.uses_copula and not assumptions.migrates,
        "migration": assumptions.migrates,
        "mid-life": assumptions.mid_life,
        "collections": not modelled,
        "sale": "pool.sale_proceeds" in flows and flows["pool.sale_proceeds"].any(),
    }
    return {feature for feature, holds in present.items() if holds}
