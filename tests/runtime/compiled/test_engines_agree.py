"""The interpreter and the compiled engine, on every shipped deal and scenario."""

import numpy as np
import pytest
from support import DEALS

import indenture
from indenture.api.model import Model

MODELLED = [path for path in sorted(DEALS.glob("*.deal")) if path.stem != "auto_abs"]


def assert_alike(reference, compiled):
    assert compiled.columns == reference.columns
    for name in reference.columns:
        money = reference.units[name] == "money"
        np.testing.assert_allclose(
            compiled[name], reference[name], 0 if money else 1e-6, 1e-4 if money else 1e-9, err_msg=name
        )


@pytest.mark.parametrize("path", MODELLED, ids=lambda path: path.stem)
def test_every_scenario(path):
    deal = indenture.load(path)
    for scenario in deal.scenarios:
        reference, compiled = (
            deal.run(scenario, engine=engine, seed=3) for engine in ("reference", "compiled")
        )
        assert_alike(reference, compiled)
        assert [item.code for item in compiled.warnings] == [item.code for item in reference.warnings]


def test_a_simulated_path_replays_on_the_interpreter():
    """Neighbouring lanes differ here, so regions run for some blocks and are skipped for others."""
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    columns = [f"{note}.paid" for note in deal.notes]
    result = Model(deal, "generated").simulate("correlated", paths=5000, seed=7, keep=columns, per_path=True)
    losses = result.values["D.expected_loss"] + result.values["Sub.expected_loss"]
    assert losses.max() > 1.5
    for path in (int(losses.argmax()), int(np.argsort(losses)[4200]), 4999):
        flows = deal.run("correlated", seed=7, path=path)
        for name in columns:
            np.testing.assert_allclose(result.flows[name][path], flows[name], 0, 1e-4)
