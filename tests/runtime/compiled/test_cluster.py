"""A cluster that cannot give the right answer says why. Every process here is local."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from support import DEALS, ROOT

from indenture.runtime.compiled import cluster
from indenture.runtime.compiled.simulation import Totals

distributed = pytest.importorskip("distributed")

SIMULATE = ("simulate", DEALS / "one_year.deal", "--scenario", "correlated")
WITHOUT_INDENTURE = "import sys; sys.modules['indenture'] = None\n"
SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, sys, distributed
async def main():
    options = dict(host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], **options) as worker:
        print(worker.address, flush=True)
        await worker.finished()
asyncio.run(main())
"""


@contextmanager
def started(script, *arguments, folder=ROOT):
    """A process that imports from `folder`, and the address that it prints when it is ready."""
    command = [sys.executable, "-c", script, *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, **options) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("tcp://127.0.0.1:")
            yield process, address
        finally:
            process.kill()


@pytest.fixture(scope="module")
def scheduler():
    with started(WITHOUT_INDENTURE + SCHEDULER) as (_, address):
        yield address


def copy_of_the_package(folder):
    return shutil.copytree(
        ROOT / "indenture", folder / "indenture", ignore=shutil.ignore_patterns("__pycache__")
    )


@pytest.mark.parametrize("change", ["edited", "an older release", "not installed"])
def test_a_worker_without_this_very_code_is_refused(cli, scheduler, tmp_path, change):
    package = copy_of_the_package(tmp_path)
    script, cause = WORKER, "has other code"
    if change == "edited":
        with (package / "numerics" / "draws.py").open("a") as source:
            source.write("_GOLDEN += _U(2)\n")
    elif change == "an older release":
        (package / "runtime" / "compiled" / "cluster.py").unlink()
    else:
        script, cause = WITHOUT_INDENTURE + WORKER, "cannot import indenture"
    with started(script, scheduler, folder=tmp_path) as (_, worker):
        status, out, err = cli(*SIMULATE, "--scheduler", scheduler)
    assert (status, out) == (2, "")
    assert f"`{worker}` {cause}" in err


def test_the_digest_ignores_line_endings_and_the_folder(tmp_path, monkeypatch):
    expected = cluster.code_digest()
    package = copy_of_the_package(tmp_path)
    source = package / "numerics" / "draws.py"
    source.write_bytes(source.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    monkeypatch.setattr(cluster, "_PACKAGE", package)
    assert cluster.code_digest.__wrapped__() == expected


def test_a_scheduler_that_dies_midway_is_named(cli, monkeypatch):
    with started(SCHEDULER) as (process, address), started(WORKER, address):
        add = Totals.add

        def add_and_kill(totals, tally):
            process.kill()
            add(totals, tally)

        monkeypatch.setattr(Totals, "add", add_and_kill)
        status, out, err = cli(*SIMULATE, "--paths", 10**9, "--scheduler", address)
    assert (status, out) == (2, "")
    assert f"lost the Dask scheduler at `{address}`" in err


def test_a_scheduler_that_is_not_there_is_named(cli, monkeypatch):
    client = distributed.Client
    monkeypatch.setattr(
        distributed, "Client", lambda address, **given: client(address, **given | {"timeout": 0.3})
    )
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, out, err = cli(*SIMULATE, "--scheduler", address)
    assert (status, out) == (2, "")
    assert address in err
