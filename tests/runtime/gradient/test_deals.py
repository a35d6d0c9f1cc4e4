"""The adjoint and the soft form's limit, on every shipped deal and on generated ones."""

import random
from functools import cache

import numpy as np
import pytest
from runtime.gradient.differences import TOLERANCE, Run, direct, mixture
from support import DEALS

import indenture
from indenture.api.internals import assume, contract_of
from indenture.api.model import requests_of
from indenture.dsl import nodes as n
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled.plan import Plan, Worker
from indenture.verify.strategies.cases import make_case, make_deal
from indenture.verify.strategies.choices import RandomChoices

PATHS = 32
STRESSES = ("correlated", "housing_bust", "severe", "recession", "fast")
SHIPPED = sorted(path.stem for path in DEALS.glob("*.deal") if path.stem != "benchmark_clo")


class CashRun(Run):
    """Gives only each note's mean cash, in a third of the time that `simulate` takes with no compile."""

    def cash(self, steps=None, **changes):
        options = self.options | changes
        # A step's own output for a note that is issued later is net of the proceeds.
        paid = [f"{note}.paid" for note in self.model.deal.notes]
        request, outputs = requests_of(self.model).bind(
            self.scenario, self.settings(steps), options.get("collections"), None, paid, options["tau"]
        )
        worker = Worker(Plan(request), PATHS)
        worker.run(worker.plan.draw(Sampling(PATHS, options["seed"]), 0, PATHS))
        return np.array([worker.column(outputs[name]).sum(0).mean() for name in paid])

    def differences(self, steps):
        up, down = (self.cash({name: sign * step for name, step in steps.items()}) for sign in (1, -1))
        names = [f"{note}.total_paid" for note in self.model.deal.notes]
        return lambda of: float(np.dot([of[name] for name in names], up - down)) / 2


@cache
def shipped(name):
    deal = indenture.load(DEALS / f"{name}.deal")
    scenario = next((stress for stress in STRESSES if stress in deal.scenarios), None)
    supplied = None
    if assume(deal, scenario).portfolio.gaps:
        # A deal with no pool model gets a pool that pays down evenly, and loses a little.
        dates, par = len(assume(deal, scenario).periods), float(assume(deal, scenario).original_par)
        left = par * np.linspace(1, 0, dates + 1)
        gone = -np.diff(left)
        supplied = {"interest": left[:-1] * 0.006, "principal": gone * 0.97, "defaults": gone * 0.03}
        supplied |= {"recoveries": gone * 0.013, "par": left[1:]}
        rates = [item for item in contract_of(deal).all(n.Input) if item.default is None]
        supplied |= {item.name.text: [0.05] * dates for item in rates}
    # A CMO's classes take the pool's last cent, and so lie on a kink that any step in a size would cross.
    overrides = ["A.size = $194m"] * name.startswith("cmo")
    return CashRun(direct(deal), scenario, overrides=overrides, paths=PATHS, collections=supplied)


@pytest.mark.parametrize("name", SHIPPED)
def test_adjoint_of_a_shipped_deal(name):
    run = shipped(name)
    run.check_together(mixture(run.model.deal, ["total_paid"], run.scenario))


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_deal_converges(name):
    run = shipped(name)
    sizes = np.array([float(run.assumptions.size(note)) for note in run.contract.all(n.Note)])
    hard, sizes = run.cash(tau=None), np.where(sizes > 0, sizes, sizes.sum())
    # What is left in the limit is the hard engine's rounding to the cent.
    assert np.abs((run.cash(tau=1e-6) - hard) / sizes).max() < 1e-5


def generated(seed):
    dice = RandomChoices(random.Random(seed).randrange)
    deal = make_deal(dice, rounding=False)
    while not (case := make_case(dice, deal)):
        pass
    return CashRun(
        direct(deal), case.scenario, overrides=case.overrides, collections=case.collections, paths=PATHS
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_deal(seed):
    """Generated figures are often round, and so on a kink. There a slope must be that of one side."""
    run = generated(seed)
    of = mixture(run.model.deal, ["total_paid"], run.scenario, run.overrides)
    weights, found, here = np.array(list(of.values())), run.gradient(of), run.cash()
    assert found.value == pytest.approx(weights @ here, rel=1e-9, abs=1e-15)
    for name, slope in found.gradient.items():
        step, sides = run.step(name), []
        for side in (step, -step):
            try:
                sides.append(weights @ (run.cash({name: side}) - here) / side)
            except indenture.InputError:
                continue
            close = pytest.approx(slope, rel=TOLERANCE, abs=1e-13 * max(found.value, 1) / step)
            if close in (sides[-1], np.mean(sides)):
                break
        else:
            assert not sides, f"{name}: {slope} is not {sides} on {run.model.deal!r}"
    assert weights @ run.cash(tau=1e-9) == pytest.approx(weights @ run.cash(tau=None), rel=1e-6, abs=1e-9)
