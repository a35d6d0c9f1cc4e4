import pickle
import sys

import matplotlib
import numpy as np
import pytest

from indenture import report
from indenture.runtime.results import Gradient


def test_a_deal_shows_its_notes_and_clauses(hostile, page):
    found = page(hostile._repr_html_())
    assert {"_A", "600.00", "60.00%", "(b)", "cure oc by pay principal of _A"} <= set(found.text)


def test_flows(hostile, page):
    flows = pickle.loads(pickle.dumps(hostile.run(overrides={"cdr": 0})))
    # Three years of 5% on 600, and what is left of 9% on 1,000.
    assert {"90.00", "690.00", "580.00", "15 Jan 2029"} <= set(page(flows._repr_html_()).text)
    balances, cash = flows.plot().axes
    assert list(balances.lines[0].get_ydata()) == [1000, 1000, 0]
    assert [path.vertices[:, 1].max() for path in cash.collections[-1].get_paths()] == [90, 90, 1090]
    money, ratio = flows.plot("_a.balance", "pool.par", "oc.ratio").axes
    assert (len(money.lines), ratio.lines[0].get_ydata()[0]) == (2, pytest.approx(1000 / 600))
    with pytest.raises(KeyError, match=r"did you mean `pool\.par`"):
        flows.plot("pool.parr")


def test_simulation(hostile, page):
    result = hostile.compile().simulate("random", paths=201, per_path=True, keep=["Equity.paid"])
    loss = result["Equity.expected_loss"].mean
    assert f"{loss:.3%}" in page(result._repr_html_())
    assert result.plot().axes[1].patches[1].get_width() == loss
    median = result.plot("equity.paid").axes[0].lines[0].get_ydata()
    assert list(median) == list(np.median(result.flows["Equity.paid"], axis=0))
    assert result.plot("Equity.mean_irr").axes[0].patches[0].get_data().values.sum() == pytest.approx(1)
    with pytest.raises(KeyError, match="per_path"):
        hostile.compile().simulate("random", paths=5).plot("Equity.mean_irr")


def test_bands_use_the_weights_of_importance_sampling(hostile):
    model = hostile.compile()
    result = model.simulate("random", paths=2000, keep=["Equity.paid"], sampling="importance")
    median, values = (
        result.plot("Equity.paid").axes[0].lines[0].get_ydata()[0],
        result.flows["Equity.paid"][:, 0],
    )
    assert np.average(values < median, weights=result.weights) < 0.5
    assert np.average(values <= median, weights=result.weights) >= 0.5
    assert np.median(values) < median


def test_gradient(page):
    slopes = {"cdr": 0.25, "recovery": -1.5}
    result = Gradient(
        value=0.1, value_se=None, gradient=slopes, se={"cdr": 0.01, "recovery": None}, collections={},
        paths=10, seed=0, tau=0.01, seconds=0, warnings=(),
    )  # fmt: skip
    assert {"recovery", "-1.5", "0.01"} <= set(page(result._repr_html_()).text)
    assert [bar.get_width() for bar in result.plot().axes[0].patches] == [-1.5, 0.25]
    assert [bar.get_width() for bar in result.plot("CDR").axes[0].patches] == [0.25]


def test_grid(hostile, page):
    model = hostile.compile()
    grid = model.grid({"cdr": [0, 0.2, 0.5], "recovery": ["10%", "40%"]})
    losses = grid["Equity.expected_loss"]
    assert f"{losses[1, 1]:.3%}" in page(grid._repr_html_())
    assert grid.plot("Equity.expected_loss").axes[0].collections[0].get_array().tolist() == losses.T.tolist()
    line = model.grid({"cdr": [0, 0.2, 0.5]}).plot().axes[1].lines[0]
    assert (list(line.get_xdata()), list(line.get_ydata())) == ([0, 0.2, 0.5], pytest.approx(losses[:, 1]))


def test_a_page_neither_reads_nor_changes_the_user_s_settings(hostile):
    made, pyplot = report.build(hostile), "matplotlib.pyplot" in sys.modules
    plain = made.to_html()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert made.to_html() == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert ("matplotlib.pyplot" in sys.modules) == pyplot
