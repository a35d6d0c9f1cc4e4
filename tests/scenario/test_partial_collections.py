"""Collections that leave out columns, or leave an input blank."""

import numpy as np
import pytest
from support import small_deal

import indenture
from indenture.report.document import build
from indenture.verify import check_invariants

DEAL = small_deal(
    """
    input rate: ratio
    note A: $100 at rate
    note R: residual
    account cash: collects interest
    define doubled = 2 * rate
    waterfall w from cash:
      (a) pay interest on A
      (b) pay principal of A
      (c) pay R
    """
)
ENGINES = pytest.mark.parametrize("engine", ["reference", "compiled"])
REPAID = {"interest": [150, 30], "rate": [0.1, None]}


@ENGINES
def test_what_is_not_supplied_is_blank(engine):
    flows = DEAL.run(collections=REPAID, engine=engine)
    assert flows["R.paid"].tolist() == pytest.approx([40, 30])
    assert flows["doubled"].tolist() == pytest.approx([0.2, np.nan], nan_ok=True)
    for figure in ("par", "opening_par", "principal", "prepayments", "recoveries", "defaults", "losses"):
        assert flows.exact(f"pool.{figure}") == (None, None)
    assert flows.warnings == ()
    assert not any(line.startswith("pool.") for line in flows.state_on("2027-01-15"))


def test_the_auditor_a_simulation_and_a_report_take_them():
    assert check_invariants(DEAL, collections=REPAID) == []
    assert DEAL.run(collections=REPAID, columns=["A.coupon"]).exact("A.coupon")[1] is None
    assert "of starting par" not in build(DEAL, collections=REPAID).to_html()
    model = DEAL.compile()
    assert model.simulate(collections=REPAID, paths=1).mean_flows["R"].tolist() == pytest.approx([40, 30])
    by_path = {"interest": np.array([[150.0, 30], [160, 30]]), "rate": np.full((2, 2), 0.1)}
    slopes = model.gradient("R.total_paid", collections=by_path, tau=1e-4).collections
    assert set(slopes) == {"interest", "rate"}
    assert slopes["interest"].sum(axis=0) == pytest.approx([1, 1], rel=1e-3)


@ENGINES
def test_a_blank_that_a_payment_needs_is_refused(engine):
    with pytest.raises(indenture.InputError, match="`rate` is blank on 2028-01-15"):
        DEAL.run(collections=REPAID | {"interest": [109, 30]}, engine=engine)


def test_a_soft_run_needs_every_cell():
    with pytest.raises(indenture.InputError, match="could depend on it"):
        DEAL.run(collections=REPAID, tau=0.01)


@pytest.mark.parametrize(
    ("read", "column"),
    [("pool.par", "par"), ("2 * pool.opening_par", "par"), ("cumulative(pool.losses)", "defaults")],
)
def test_a_figure_that_is_read_needs_its_column(read, column):
    with pytest.raises(indenture.InputError, match=f"no `{column}` column"):
        DEAL.run(collections=REPAID, columns=[read])
    with pytest.raises(indenture.InputError, match=f"`{column}` column"):
        indenture.parse(DEAL.text + f"define extra = {read}\n").run(collections=REPAID)


def test_cash_that_an_account_collects_needs_its_column():
    deal = indenture.parse(DEAL.text.replace("collects interest", "collects interest, principal"))
    with pytest.raises(indenture.InputError, match="no `principal` column"):
        deal.run(collections=REPAID)
