"""Threads, clusters and books: where a path runs never changes it."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from support import DEALS

import indenture


@pytest.fixture(scope="module")
def model():
    return indenture.load(DEALS / "benchmark_clo.deal").compile()


def bits(result):
    return repr(result.to_dict() | {"seconds": 0}), [values.tobytes() for values in result.values.values()]


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_any_number_of_threads_gives_the_same_bits(model, sampling):
    runs = [
        model.simulate("correlated", paths=21_001, seed=5, threads=count, per_path=True, sampling=sampling)
        for count in (1, 2, 5)
    ]
    assert bits(runs[0]) == bits(runs[1]) == bits(runs[2])
    assert model.simulate("correlated", paths=21_001, seed=6, sampling=sampling).notes != runs[0].notes


def test_more_paths_extend_fewer(model):
    few, many = (model.simulate("correlated", paths=paths, seed=5, per_path=True) for paths in (100, 5000))
    assert few.values["Sub.total_paid"].tolist() == many.values["Sub.total_paid"][:100].tolist()


def test_memory_does_not_grow_with_paths(model):
    def peak(paths):
        tracemalloc.start()
        model.simulate("correlated", paths=paths, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(100_000) < peak(10_000) + 90_000 * 8


def test_progress_shows_and_ctrl_c_stops_a_long_run():
    command = [
        sys.executable,
        "-m",
        "indenture",
        "simulate",
        DEALS / "benchmark_clo.deal",
        "--scenario",
        "correlated",
    ]
    process = subprocess.Popen(
        [*command, "--paths", "1000000000"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        first_words = process.stderr.read(8)
        if first_words.startswith(b"note:"):
            process.stderr.readline()
            first_words = process.stderr.read(8)
        assert b"%" in first_words
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, output) == (130, b"")
    assert b"Traceback" not in errors


def test_an_obligor_defaults_in_every_deal_of_a_book_at_once(tmp_path):
    def holding(*obligors):
        tape = tmp_path / f"{''.join(obligors)}.csv"
        tape.write_text(
            "obligor,par,coupon,maturity,pd\n"
            + "".join(f"{name},100,0%,2027-01-15,30%\n" for name in obligors)
        )
        return indenture.parse(BOOK_DEAL.format(tape=tape.name, size=100 * len(obligors)), folder=tmp_path)

    deals = {"x": holding("Acme"), "y": holding("Zeta"), "both": holding("Zeta", "ACME")}
    book = indenture.simulate_book(
        deals, paths=20_000, holdings={"x": {"N": 1}, "y": {"n": 3}}, per_path=True
    )
    x, y, both = (result.values["N.expected_loss"] for result in book.deals.values())
    assert both.tolist() == ((x + y) / 2).tolist()
    assert book.loss["expected_loss"].mean == pytest.approx(0.3, abs=4 * book.loss["expected_loss"].se)
    assert book.loss["probability_of_loss"].mean == pytest.approx(1 - 0.7**2, abs=0.015)
    assert book.loss["loss_deviation"].mean == pytest.approx(np.std((x + 3 * y) / 4))
    assert book.loss["value_at_risk"].mean == 1
    assert book.deals["x"].notes == deals["x"].compile().simulate(paths=20_000).notes


BOOK_DEAL = """
deal "Holder":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2027-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "{tape}"
note N: ${size} at 0%
account cash: collects interest, principal, recoveries
waterfall w from cash:
  pay principal of N
scenario base:
  defaults = gaussian_copula
"""


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_same_bits_with_no_shared_files(client, tmp_path, cli):
    for name in ("benchmark_clo.deal", "benchmark_pool.csv"):
        (tmp_path / name).write_bytes((DEALS / name).read_bytes())
    model = indenture.load(tmp_path / "benchmark_clo.deal").compile()
    for path in tmp_path.iterdir():
        path.unlink()
    options = {"paths": 70_000, "seed": 3, "per_path": True}
    assert bits(model.simulate("correlated", client=client, **options)) == bits(
        model.simulate("correlated", **options)
    )
    local, remote = (
        model.grid({"cdr": [0.01, 0.1], "recovery": [0.3, 0.6]}, client=c) for c in (None, client)
    )
    assert remote.to_frame().equals(local.to_frame())
    local, remote = (
        model.gradient("E.expected_loss", "correlated", paths=9000, client=c) for c in (None, client)
    )
    assert (remote.value, remote.gradient, remote.se) == (local.value, local.gradient, local.se)
    book = {"one": model.deal, "other": model.deal}
    local, remote = (
        indenture.simulate_book(book, "correlated", paths=9000, client=c) for c in (None, client)
    )
    assert remote.loss == local.loss

    command = ["simulate", DEALS / "benchmark_clo.deal", "--scenario", "correlated", "--format", "csv"]
    assert cli(*command, "--scheduler", client.scheduler.address)[:2] == cli(*command)[:2]


def test_a_worker_killed_midway_changes_nothing(client, model, monkeypatch):
    from indenture.runtime.compiled.simulation import Totals

    options = {"paths": 400_000, "seed": 4}
    expected = model.simulate("correlated", **options)
    workers, add, killed = client.run(os.getpid), Totals.add, threading.Event()

    def add_and_kill(totals, tally):
        if not killed.is_set():
            tasks = client.processing()
            os.kill(workers[max(tasks, key=lambda address: len(tasks[address]))], signal.SIGKILL)
            killed.set()
        add(totals, tally)

    monkeypatch.setattr(Totals, "add", add_and_kill)
    assert bits(model.simulate("correlated", client=client, **options)) == bits(expected)
    assert killed.is_set()
