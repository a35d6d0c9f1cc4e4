"""One way to run a small deal, so that every hand-worked case is put to every engine.

Expected values in this folder are worked by hand, and never taken from an engine.
"""

from functools import partial
from unittest import mock

import pytest
from support import collections, small_deal

from indenture.runtime.compiled import single_path


def reference(deal, columns, **options):
    return deal.run(engine="reference", columns=columns, **options)


def compiled(deal, columns, **options):
    """The IR, evaluated directly. `tests/runtime/compiled` holds Numba to that."""
    with mock.patch.object(single_path, "run_compiled", partial(single_path.run_compiled, backend="numpy")):
        return deal.run(engine="compiled", columns=columns, **options)


ENGINES = [reference, compiled]
"""Each takes a deal, extra columns, `scenario`, `overrides` and `collections`, and gives back `Flows`."""


class Cash:
    """`cash["A.paid"]` is any expression on every date, and `cash["A.paid", 0]` on one, to a millionth."""

    def __init__(self, engine, deal, options):
        self._run = lambda *columns: engine(deal, columns, **options)
        self._flows = self._run()
        self.dates = [str(day) for day in self._flows.dates]
        self.warnings = {warning.code for warning in self._flows.warnings}

    def __getitem__(self, key):
        name, dates = key if isinstance(key, tuple) else (key, slice(None))
        flows = self._flows if name in self._flows else self._run(name)
        cells = [
            cell if cell is None or isinstance(cell, bool) else float(cell) for cell in flows.exact(name)
        ]
        if not all(isinstance(cell, float) for cell in cells):
            return cells[dates]
        return pytest.approx(cells[dates], abs=1e-6, rel=1e-12)


@pytest.fixture(params=ENGINES, ids=lambda engine: engine.__name__)
def run(request):
    """Run a deal, or the body of a `small_deal`. Lists given by name are supplied collections."""

    def run(deal, *overrides, scenario=None, **given):
        columns = {name: given.pop(name) for name in list(given) if isinstance(given[name], list)}
        options = {
            "scenario": scenario,
            "overrides": overrides,
            "collections": collections(**columns) if columns else None,
        }
        return Cash(request.param, small_deal(deal, **given) if isinstance(deal, str) else deal, options)

    return run
