"""Slopes in supplied collections, the vector-Jacobian product, and PyTorch on top of it."""

import importlib
import runpy
import sys

import numpy as np
import pytest
from runtime.gradient.differences import direct, mixture, total
from support import ROOT, small_deal

import indenture

BODY = """
index SOFR
note A: $300 at SOFR + 1%
note B: $500 at 7%, deferrable
note Sub: $200, residual
fee admin: 0.5% of pool.opening_par per year
account cash: collects interest
account proceeds: collects principal, recoveries
test oc: (pool.par + proceeds.balance) / [A, B].balance >= 118%
waterfall income from cash:
  (a) pay admin, interest on A, B in order
  (b) cure oc by pay principal of A, B in order
  (c) pay Sub up to $100 - 50% of pool.defaults
waterfall capital from proceeds:
  (a) pay unpaid under income (a)
  (b) pay principal of A, B in order up to pool.principal + pool.recoveries
  (c) pay Sub
"""
DATED = {
    "interest": [90.0, 81, 33, 47],
    "principal": [21.0, 333, 17, 480],
    "recoveries": [3.0, 31, 22, 9],
    "defaults": [70.0, 44, 20, 11],
    "par": [909.0, 532, 495, 4],
    "SOFR": [0.031, 0.04, 0.027, 0.02],
}
COLUMNS = ["A.paid", "B.balance", "Sub.paid", "oc.slack"]


@pytest.fixture(scope="module")
def model():
    return direct(small_deal(BODY))


def by_path(paths):
    shocks = np.random.default_rng(0).uniform(0.9, 1.1, (len(DATED), paths, 4))
    return {name: values * shock for (name, values), shock in zip(DATED.items(), shocks, strict=True)}


def shifted(supplied, name, change):
    return supplied | {name: np.asarray(supplied[name]) + change}


def rise(model, of, supplied, name, change, *, central=True):
    paths = None if np.ndim(change) > 1 else 1
    up, down = (
        total(model.simulate(collections=shifted(supplied, name, side), tau=0.01, paths=paths), of)
        for side in (change, -change * central)
    )
    return (up - down) / (1 + central)


def test_by_date(model):
    of = mixture(model.deal, overrides=[])
    found = model.gradient(of, collections=DATED, paths=1).collections
    assert list(found) == list(DATED)
    for name, values in DATED.items():
        step = 1e-7 * max(*values, 1)
        expected = [rise(model, of, DATED, name, step * row) / step for row in np.eye(4)]
        assert found[name] == pytest.approx(expected, rel=1e-5, abs=1e-14 / step), name


def test_by_path(model):
    of, supplied = mixture(model.deal), by_path(300)
    found = model.gradient(of, collections=supplied).collections
    for name, values in supplied.items():
        change = 1e-7 * values * np.random.default_rng(1).uniform(size=values.shape)
        assert (found[name] * change).sum() == pytest.approx(
            rise(model, of, supplied, name, change), rel=1e-5
        )


@pytest.mark.parametrize("paths", [None, 2])
def test_a_collection_of_zero_has_the_slope_of_a_rise(model, paths):
    """On the third date A is repaid, all interest is met and the principal account is empty."""
    supplied = DATED | {
        "interest": [90.0, 81, 70, 47],
        "principal": [21.0, 333, 0, 480],
        "recoveries": [0.0] * 4,
    }
    supplied = {name: np.tile(values, (paths, 1)) if paths else values for name, values in supplied.items()}
    of = {"A.total_paid": 1, "B.total_paid": 2, "Sub.total_paid": 3}
    found = model.gradient(of, collections=supplied, paths=paths or 1).collections
    for name in ("principal", "recoveries"):
        change = np.broadcast_to([0, 0, 1e-4, 0], found[name].shape)
        expected = rise(model, of, supplied, name, change, central=False)
        assert (found[name] * change).sum() == pytest.approx(expected, rel=1e-5)


def test_vjp(model):
    supplied, dice = by_path(270), np.random.default_rng(2)
    flows, product = model.vjp(supplied, COLUMNS)
    kept = model.simulate(collections=supplied, tau=0.01, keep=COLUMNS).flows
    assert all(flows[name] == pytest.approx(kept[name], abs=1e-9) for name in COLUMNS)
    seeds = {name: dice.normal(size=(270, 4)) for name in COLUMNS}
    for name, slopes in product(seeds).items():
        change = 1e-7 * supplied[name] * dice.uniform(size=slopes.shape)
        up, down = (model.vjp(shifted(supplied, name, side), COLUMNS)[0] for side in (change, -change))
        expected = sum((seeds[key] * (up[key] - down[key])).sum(1) for key in COLUMNS) / 2
        assert (slopes * change).sum(1) == pytest.approx(expected, rel=1e-5, abs=1e-11)
    with pytest.raises(indenture.InputError, match="must be one of the columns"):
        product({"B.paid": seeds["A.paid"]})


def test_torch_gradcheck(model):
    torch = pytest.importorskip("torch")
    from indenture.analytics.torch import cash_flows

    supplied = by_path(2)
    # One series for all paths is broadcast, and its slopes add up.
    inputs = [
        torch.tensor(supplied[name][0 if name == "SOFR" else ...], requires_grad=True) for name in supplied
    ]

    def flows(*tensors):
        return tuple(cash_flows(model, dict(zip(supplied, tensors, strict=True)), COLUMNS).values())

    assert torch.autograd.gradcheck(flows, inputs, atol=1e-6, rtol=1e-5, fast_mode=True)
    single = [tensor.detach().float().requires_grad_() for tensor in inputs]
    flows(*single)[0].sum().backward()
    assert single[0].grad.dtype == torch.float32


def test_the_example_recovers_its_default_rate(one_year):
    torch = pytest.importorskip("torch")
    example = runpy.run_path(str(ROOT / "examples" / "recover_default_rate.py"))
    factor = torch.linspace(-2, 2, 16, dtype=torch.float64)
    observed = example["observe"](one_year.deal, torch.sigmoid(np.log(0.08 / 0.92) + 0.6 * factor))
    assert example["train"](direct(one_year.deal), factor, observed) == pytest.approx((0.08, 0.6), rel=0.01)


def test_without_torch_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "indenture.analytics.torch", raising=False)
    with pytest.raises(ImportError, match="needs PyTorch"):
        importlib.import_module("indenture.analytics.torch")
