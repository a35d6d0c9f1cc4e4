"""Hard and soft allocation of a pool loss."""

import subprocess
import sys
from decimal import Decimal

import mpmath as mp
import numpy as np
import pytest

from indenture import analytics
from indenture.analytics import Tranche, annealed_tau, soft_loss

E = Tranche(0.05, 0.10)
FORMS = ["softplus", "sigmoid"]


def test_an_eight_percent_loss_on_the_textbook_clo():
    stack = Tranche.stack({"A": 350, "B": 40, "C": 30, "D": 30, "E": 25, "Equity": 25})
    assert [t.attach for t in stack.values()] == [0.30, 0.22, 0.16, 0.10, 0.05, 0]
    assert [500 * t.allocate(0.08) for t in stack.values()] == pytest.approx([0, 0, 0, 0, 15, 25], abs=1e-12)
    losses = np.linspace(0, 1, 102).reshape(2, -1)
    np.testing.assert_allclose(sum(t.loss(losses) * t.width for t in stack.values()), losses, atol=1e-15)


def test_loss_is_a_share_of_the_tranche():
    assert E.loss([0, 0.05, 0.08, 0.10, 1]) == pytest.approx([0, 0, 0.6, 1, 1])
    assert type(E.loss(0.08)) is float
    assert Tranche(Decimal("0.05"), Decimal("0.1")) == E


def test_a_pool_larger_or_smaller_than_its_notes():
    assert Tranche.stack({"A": 70, "B": 20}, pool=100) == {"A": Tranche(0.3, 1), "B": Tranche(0.1, 0.3)}
    assert Tranche.stack({"A": 70, "B": 40}, pool=100) == {"A": Tranche(0.3, 1), "B": Tranche(0, 0.3)}


def written_out(form, loss, attach, detach, tau):
    if form == "softplus":
        low, high = (tau * mp.log1p(mp.exp((loss - point) / tau)) for point in (attach, detach))
        return (low - high) / (detach - attach)
    low, high = (mp.sigmoid((loss - point) / tau) for point in (attach, detach))
    return low * (1 - high) * (loss - attach) / (detach - attach) + high


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tau", [0.1, 0.01, 0.001])
@pytest.mark.parametrize("loss", [0, 0.049, 0.05, 0.07, 0.1, 0.102, 0.2])
def test_soft_loss_and_its_slopes_match_the_formula(form, tau, loss):
    soft = soft_loss(E, loss, tau=tau, form=form)
    with mp.workdps(80):
        point = [mp.mpf(x) for x in (loss, E.attach, E.detach)]
        value, slope, *ends = (
            float(mp.diff(lambda *x: written_out(form, *x, tau), point, order))
            for order in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
        )
    assert [soft.value, soft.slope] == pytest.approx([value, slope], rel=1e-11, abs=0)
    assert [soft.attach_slope, soft.detach_slope] == pytest.approx(ends, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("form", FORMS)
def test_soft_loss_tends_to_the_hard_one(form):
    losses = np.linspace(0, 1, 2001)
    for tau in (1e-2, 1e-3, 1e-6, 1e-12):
        assert np.abs(soft_loss(E, losses, tau=tau, form=form).value - E.loss(losses)).max() < tau / E.width
    assert soft_loss(E, [0.02, 0.07, 0.5], tau=1e-6, form=form).slope == pytest.approx([0, 20, 0])
    assert soft_loss(E, 0.2, tau=0.001, form=form).value == pytest.approx(1, abs=1e-12)


def test_softplus_is_monotone_and_sound_on_a_thin_tranche():
    assert (np.diff(soft_loss(E, np.linspace(0, 1, 2001), tau=0.01).value) >= 0).all()
    thin = soft_loss(Tranche(0.05, 0.05 + 1e-14), 0.06, tau=0.01)
    assert thin.value == pytest.approx(1 / (1 + np.exp(-1)), rel=1e-11)


def test_annealing():
    assert annealed_tau([0, 50, 100], 100) == pytest.approx([0.1, 0.01, 0.001], rel=1e-14)
    assert annealed_tau(1, 3, start=8, end=1) == pytest.approx(4)


def test_the_package_imports_nothing_heavy_and_every_name_resolves():
    code = "import sys, indenture.analytics; sys.exit(bool({'numpy', 'scipy'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(getattr(analytics, name).__name__ == name for name in analytics.__all__)
    assert not hasattr(analytics, "Tranch")
