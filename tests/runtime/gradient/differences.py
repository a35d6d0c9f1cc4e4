"""Differences of `simulate`, which share no derivative code with the adjoint."""

import random
from decimal import Decimal, localcontext

import pytest

from indenture.api.internals import assume, contract_of
from indenture.api.model import Model
from indenture.dsl import nodes as n
from indenture.dsl.parser import parse_fragment
from indenture.dsl.vocabulary import CURRENCY_SIGNS, MONEY, SCENARIO_SETTINGS
from indenture.scenario.overrides import read_overrides
from indenture.scenario.values import PRECISION

METRICS = (
    "total_paid", "expected_loss", "wal", "mean_irr", "irr_of_mean", "loss_deviation", "expected_shortfall"
)  # fmt: skip
TOLERANCE = 1e-5
NOISE = 1e-13
"""What floats and the search for an IRR lose, as a share of a metric's size."""


def direct(deal):
    """A model that needs no step compiled."""
    return Model(deal, "numpy")


class Run:
    """One set of arguments for both `simulate` and `gradient`."""

    def __init__(self, model, scenario=None, *, overrides=(), **options):
        self.model, self.scenario, self.contract = model, scenario, contract_of(model.deal)
        self.overrides = read_overrides(self.contract, overrides)
        self.options = {"tau": 0.01, "seed": 3, "threads": 1} | options
        self.assumptions = assume(model.deal, scenario, self.overrides)

    def gradient(self, of):
        return self.model.gradient(of, self.scenario, overrides=self.overrides, **self.options)

    def settings(self, steps):
        moved = self.overrides + [self.moved(name, step) for name, step in (steps or {}).items()]
        # Setting a param named `cdr` again must not bring it back in place of `mdr`.
        latest = self.assumptions.settings | {self.contract.target(item.target).key: item for item in moved}
        moved += [
            latest[key]
            for key, rule in SCENARIO_SETTINGS.items()
            if rule.family and self.assumptions.has(key)
        ]
        return moved

    def simulate(self, steps=None):
        return self.model.simulate(self.scenario, overrides=self.settings(steps), **self.options)

    def _target(self, name):
        expr = parse_fragment(name, "expr", "test")
        return expr, self.contract.target(expr)

    def step(self, name):
        """Small enough to cross no kink, and large enough to stand above rounding."""
        with localcontext(PRECISION):
            par = float(self.assumptions.original_par)
        return 1e-8 * par if self._target(name)[1].rule.unit == MONEY else 3e-8

    def moved(self, name, step):
        """The setting with `step` added to each value that it writes."""
        expr, target = self._target(name)
        size, sign = Decimal(repr(abs(step))), CURRENCY_SIGNS[self.contract.terms.currency]
        amount = n.Money(value=size, symbol=sign) if target.rule.unit == MONEY else n.Number(value=size)

        def add(value):
            if isinstance(value, n.List):
                return n.List(items=tuple(map(add, value.items)))
            return n.Binary(operator="+" if step > 0 else "-", left=value, right=amount)

        setting = self.assumptions.settings.get(target.key)
        segments = (
            setting.segments if setting else [n.Segment(value=self.contract.names[expr.subject.key].size)]
        )
        if any(map(self._is_curve, segments)):
            with localcontext(PRECISION):
                dated = [item.value + Decimal(repr(step)) for item in self.assumptions.dated(target.key)]
            return read_overrides(self.contract, {name: dated})[0]
        return n.Setting(target=expr, segments=tuple(part.but(value=add(part.value)) for part in segments))

    def _is_curve(self, segment):
        table = self.contract.names.get(getattr(segment.value, "key", None))
        return isinstance(segment.value, n.Text) or isinstance(table, n.Table)

    def differences(self, steps):
        """A function from weights on metrics to half their change between the steps down and up."""
        up, down = (self.simulate({name: sign * step for name, step in steps.items()}) for sign in (1, -1))
        return lambda of: (total(up, of) - total(down, of)) / 2

    def check(self, *objectives, names=None):
        """Hold each slope of each objective to its central difference, and give the gradients."""
        found = [self.gradient(of) for of in objectives]
        for name in names or found[0].gradient:
            step = self.step(name)
            change = self.differences({name: step})
            for of, result in zip(objectives, found, strict=True):
                noise = NOISE * max(abs(result.value), 1) / step
                assert result[name] == pytest.approx(change(of) / step, rel=TOLERANCE, abs=noise), (of, name)
        return found

    def check_together(self, of, seed=0):
        """Move every parameter at once, each so far that it changes the objective about as much."""
        result, dice = self.gradient(of), random.Random(seed)
        changes = sorted(
            filter(None, (abs(slope) * self.step(name) for name, slope in result.gradient.items()))
        )
        typical = changes[len(changes) // 2]
        steps = {
            name: dice.uniform(0.5, 1)
            * min(typical / (abs(slope) or 1e-300), 3 * self.step(name))
            * (-1 if slope < 0 else 1)
            for name, slope in result.gradient.items()
            if not self.at_zero(name)
        }
        expected = sum(result[name] * step for name, step in steps.items())
        assert expected == pytest.approx(self.differences(steps)(of), rel=TOLERANCE, abs=0)
        return result

    def at_zero(self, name):
        """Whether a step down would leave the setting's range."""
        key = self._target(name)[1].key
        setting = self.assumptions.settings.get(key)
        values = [node for part in setting.segments for node in part.value.walk()] if setting else []
        return any(isinstance(node, n.Number | n.Money) and node.value == 0 for node in values)


def total(result, of):
    return sum(
        weight * result[name].mean for name, weight in ({of: 1} if isinstance(of, str) else of).items()
    )


def mixture(deal, metrics=("total_paid", "expected_loss", "wal", "mean_irr"), scenario=None, overrides=()):
    """Unequal weights on each note's metrics, since plain sums of cash are fixed by the pool."""
    dice, weights = random.Random(1), {}
    with localcontext(PRECISION):
        assumptions = assume(deal, scenario, overrides)
        for note in contract_of(deal).all(n.Note):
            size = float(assumptions.size(note))
            for metric in metrics if size else ["total_paid"]:
                scale = {"total_paid": size or float(assumptions.original_par), "wal": 10}.get(metric, 1)
                weights[f"{note.name.text}.{metric}"] = dice.uniform(0.2, 1) / scale
    return weights
