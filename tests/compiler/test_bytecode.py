"""Bytecode and generated code give the same bits, and a step is compiled only when that will pay."""

import itertools

import numpy as np
import pytest
from fuzz.harness import numbered
from support import DEALS

import indenture
from indenture.api.model import Model
from indenture.compiler import cache, machine_code, steps
from indenture.compiler.bytecode import COMPUTED
from indenture.compiler.ir import Graph, Port, Program
from indenture.compiler.kernels import Dates, Kernel
from indenture.compiler.layout import LANES
from indenture.compiler.operations import OPERATIONS
from indenture.runtime.compiled.reverse import Reverser

BACKENDS = ("bytecode", "generated")


def run_step(outputs, backend, feed, state, dates=1):
    """The final state and the outputs of a hand-built step, whose feeds are numbered."""
    kernel = Kernel(Program(outputs), backend)
    rows = np.array(kernel.layout.feeds, dtype=np.int64)
    bound = kernel.bind(Dates({}, np.zeros((dates, len(rows))), rows, np.zeros((0, dates), np.int64)))
    state = state.copy()
    output = np.zeros((len(kernel.layout.outputs), dates, state.shape[1]))
    bound()(feed, state, output)
    return state, output


def test_every_operation_on_awkward_numbers():
    numbers = [0.0, -0.0, 1.0, -2.5, 0.1, 1 / 3, 1e-310, 1e300, np.inf, np.nan, 0.3, 0.3000001]
    feed = np.array(list(itertools.product(numbers, repeat=3))).T[:, None].copy()
    graph = Graph()
    inputs = [graph.input("feed", row, signed=True) for row in range(3)]
    arguments = {name: inputs[: OPERATIONS[name].source.count("{}")] for name in COMPUTED}
    outputs = {Port("output", name): graph.apply(name, *arguments[name]) for name in COMPUTED}
    # A fused multiply-add would round this once and not twice.
    outputs[Port("output", "product and sum")] = inputs[0] * inputs[1] + inputs[2]
    no_state = np.zeros((0, feed.shape[2]))
    bytecode, generated = (run_step(outputs, backend, feed, no_state)[1] for backend in BACKENDS)
    with np.errstate(all="ignore"):
        _, expected = run_step(outputs, "numpy", feed, no_state)

    np.testing.assert_array_equal(bytecode, generated)
    is_number = ~np.isnan(generated)
    assert bytecode[is_number].tobytes() == generated[is_number].tobytes()
    ordinary = (np.abs(feed) < 1e100).all(axis=(0, 1))
    np.testing.assert_array_equal(bytecode[..., ordinary], expected[..., ordinary])


@pytest.mark.parametrize("backend", BACKENDS)
def test_states_that_take_each_others_slots(backend):
    graph = Graph()
    first, second, third = (graph.input("state", name) for name in "abc")
    outputs = {Port("state", "a"): second, Port("state", "b"): third + 10.0, Port("state", "c"): first}
    start = np.repeat([[1.0], [2.0], [3.0]], LANES, axis=1)
    state, _ = run_step(outputs, backend, np.zeros((0, 2, LANES)), start, dates=2)
    # (1, 2, 3) becomes (2, 13, 1), and then (13, 11, 2).
    assert state.T.tolist() == [[13.0, 11.0, 2.0]] * LANES


def forward_and_back(plan, paths):
    worker = Reverser(plan, 2 * LANES)
    worker.run(paths)
    seeds = np.random.default_rng(0)
    worker.state_bar[:] = seeds.normal(size=worker.state_bar.shape)
    worker.output_bar[:] = seeds.normal(size=worker.output_bar.shape)
    feed_bars, constant_bars = worker.pull()
    assert worker.state_bar.any()
    arrays = worker.output, worker.state, worker.state_bar, *feed_bars.values(), [*constant_bars.values()]
    return [np.asarray(array).tobytes() for array in arrays]


@pytest.mark.parametrize("number", [500, 501, 502])
def test_adjoints_of_generated_deals(number):
    trial = numbered(number, small=True, random=True)
    paths = trial.paths(LANES + 1)
    bytecode, generated = (forward_and_back(trial.plan(backend, 0.01), paths) for backend in BACKENDS)
    assert bytecode == generated


@pytest.mark.parametrize("number", range(510, 516))
def test_generated_deals(number):
    trial = numbered(number, small=True, random=True)
    bytecode, generated = (trial.lanes(trial.plan(backend)) for backend in BACKENDS)
    assert bytecode.tobytes() == generated.tobytes()


def benchmark():
    """A new copy, with steps that have done no work."""
    return indenture.parse((DEALS / "benchmark_clo.deal").read_text(), folder=DEALS)


def figures(model, paths, threads=1):
    result = model.simulate("correlated", paths=paths, seed=1, threads=threads, per_path=True)
    return result.notes, {name: values.tobytes() for name, values in result.values.items()}


@pytest.fixture
def requests(monkeypatch):
    """For each request for a deal's machine code, whether it would compile. A look in the cache misses."""
    made = []
    step_address = cache.step_address

    def spy(source, build):
        if source.startswith('"""Generated'):
            made.append(build is not None)
        return step_address(source, build) if build else None

    monkeypatch.setattr(cache, "step_address", spy)
    return made


def test_small_jobs_need_no_machine_code_of_their_own(requests):
    deal = benchmark()
    deal.run(engine="compiled")
    deal.compile().simulate("correlated", paths=1000)
    deal.compile().grid({"cdr": [0.01, 0.02]})
    deal.compile().gradient("E.expected_loss", "correlated", paths=256)
    assert requests == []


def test_a_large_job_compiles_at_its_start(requests, monkeypatch):
    monkeypatch.setattr(steps, "WORTH_COMPILING", 48 * 2000)
    monkeypatch.setattr(steps, "Bytecode", None)
    figures(benchmark().compile(), 2000)
    assert requests == [True]


def test_small_jobs_add_up_to_a_compile_that_changes_no_bit(requests, monkeypatch):
    monkeypatch.setattr(steps, "WORTH_COMPILING", 48 * 14_000)
    model = benchmark().compile()
    as_bytecode = figures(model, 9000)
    assert requests == [False]
    # The change comes part of the way through this job.
    assert figures(model, 9000, threads=2) == as_bytecode
    assert True in requests
    assert figures(model, 9000) == as_bytecode


def test_a_middling_job_uses_machine_code_that_is_cached(monkeypatch, capsys):
    expected = figures(Model(benchmark(), "generated"), 6000)
    monkeypatch.setattr(steps, "Bytecode", None)
    monkeypatch.setattr(machine_code, "compile_module", None)
    assert figures(benchmark().compile(), 6000) == expected
    assert capsys.readouterr() == ("", "")
