import pytest
from support import DEALS

import indenture


@pytest.fixture(scope="session")
def benchmark():
    """The one large deal that these tests compile."""
    return indenture.load(DEALS / "benchmark_clo.deal").compile()


@pytest.fixture(scope="session")
def one_year():
    return indenture.load(DEALS / "one_year.deal").compile()
