import gc
import os
import shutil
from pathlib import Path

import pytest
from engines import run  # noqa: F401 (a fixture)
from hypothesis import HealthCheck, settings
from support import DEALS

from indenture.cli import main

# Tests keep their own compile cache, apart from the user's and warm between runs.
os.environ.setdefault("INDENTURE_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "indenture"))

# The tests hold many small objects, which the collector would look over far too often.
gc.set_threshold(100_000)

settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and give back (status, stdout, stderr)."""

    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A working directory with a copy of `deals/`."""
    shutil.copytree(DEALS, tmp_path / "deals")
    monkeypatch.chdir(tmp_path)
    return tmp_path
