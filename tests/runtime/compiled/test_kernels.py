"""The generated code: it is vectorised, cached safely, and the same for every scenario."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import DEALS, small_deal

import indenture
from indenture.api.internals import contract_of
from indenture.api.model import Model
from indenture.collateral.compiled import default_kernels
from indenture.compiler import cache, machine_code, steps
from indenture.numerics import draws, dual
from indenture.numerics.sampling import Sampling, keys, normals
from indenture.runtime.compiled.programs import Variant, programs

TEXTBOOK = (DEALS / "textbook_clo.deal").read_text()


def kernel_of(deal):
    return programs(contract_of(deal), Variant()).kernel


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="reads x86-64 assembly")
def test_the_step_is_packed_simd():
    step = steps.Step(kernel_of(indenture.load(DEALS / "benchmark_clo.deal")).layout)
    assembly = machine_code.assembly(step.llvm_module())
    packed, scalar = (
        len(re.findall(rf"\bv?(?:add|sub|mul|div|min|max){kind}\b", assembly)) for kind in ("pd", "sd")
    )
    assert packed > 1000
    assert scalar == 0
    assert not re.search("vfn?m(add|sub)", assembly)


def test_params_sizes_dates_and_scenarios_leave_the_source_alone():
    text = (DEALS / "benchmark_clo.deal").read_text()
    changes = {
        "1.30%": "1.5%",
        "$310m": "$300m",
        "2038-01-15": "2039-01-15",
        "cdr = 2%": "cdr = 9%",
        "# A $500m": "#\n#",
    }
    changed = text
    for old, new in changes.items():
        assert old in changed
        changed = changed.replace(old, new)
    assert (
        indenture.parse(changed, folder=DEALS).compile().source()
        == indenture.parse(text, folder=DEALS).compile().source()
    )


def test_a_run_with_other_settings_compiles_nothing(monkeypatch):
    model = Model(indenture.load(DEALS / "benchmark_clo.deal"), "generated")
    first = model.simulate("correlated", paths=100)
    monkeypatch.setattr(cache, "_build", None)
    monkeypatch.setattr(machine_code, "compile_module", None)
    second = model.simulate("recession", paths=100, overrides={"a_spread": 0.02, "recovery_lag": "1 year"})
    assert second["A.total_paid"] != first["A.total_paid"]


def test_source_names_its_clauses_and_holds_no_user_text_as_code():
    hostile = TEXTBOOK.replace("interest_priority from", 'interest_priority "x\');import os\x1b\u202e#" from')
    source = indenture.parse(hostile).compile().source()
    assert "clause (2)" in source
    assert source.isascii()
    code = [re.sub("#.*", "", line) for line in source.splitlines()]
    assert not any("import os" in line for line in code)
    plain = indenture.parse(TEXTBOOK).compile().source()
    assert code == [re.sub("#.*", "", line) for line in plain.splitlines()]


def start(folder):
    command = [
        sys.executable,
        "-m",
        "indenture",
        "run",
        DEALS / "textbook_clo.deal",
        "--engine",
        "compiled",
        "--format",
        "csv",
    ]
    return subprocess.Popen(
        command,
        env=os.environ | {"INDENTURE_CACHE": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


NOTICE = b"note: compiling once; later runs use the cached code" + os.linesep.encode()


def finish(process, notices=(NOTICE,)):
    output, errors = process.communicate()
    assert process.returncode == 0
    assert errors in notices
    return output


def test_a_shared_damaged_or_unusable_cache_changes_nothing(tmp_path):
    folder = tmp_path / "cache"
    # Either of two at once may find that the other has compiled everything.
    first, second = (finish(process, (NOTICE, b"")) for process in [start(folder), start(folder)])
    assert first == second
    assert b",5425000.000000," in first
    assert folder.stat().st_mode & 0o077 == 0
    written = {code: code.stat().st_mtime_ns for code in [*folder.glob("code_*"), *folder.glob("step_*")]}
    assert len(written) == 2  # The driver and the virtual machine.
    assert finish(start(folder), notices=(b"",)) == first
    assert {code: code.stat().st_mtime_ns for code in written} == written

    for entry in folder.iterdir():
        data = bytearray(entry.read_bytes())
        data[len(data) // 2] ^= 0x40
        entry.write_bytes(data)
    (tmp_path / "file").write_text("not a folder")
    assert [*map(finish, [start(folder), start(tmp_path / "file" / "cache")])] == [first, first]


def test_draws_are_independent_standard_normals():
    drawn = normals(Sampling(500_000, 1).draw(0, 500_000).streams, keys("abcdefgh"))
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(drawn) - np.eye(8)).max() < 4.5 / 500_000**0.5
    for beyond in (3.0, 4.1):
        expected = drawn.size * 2 * special.ndtr(-beyond)
        assert abs((np.abs(drawn) > beyond).sum() - expected) < 4 * expected**0.5


def test_the_normal_quantile_is_exact_to_the_far_tail():
    tails = 2.0 ** -np.random.default_rng(0).uniform(1, 53, 3000)
    points = np.concatenate([tails, 1 - tails[tails > 1e-15], [2.0**-53, 0.5 - 2.0**-53, 1 - 2.0**-53]])
    found = [draws.quantile.py_func(point) for point in points]
    np.testing.assert_allclose(found, special.ndtri(points), rtol=0, atol=1e-9)


def test_the_screen_for_defaults_lets_none_slip():
    points = np.array([*np.linspace(-12, 12, 20_001), -1e70, 1e70])
    root = np.maximum(default_kernels._BOUND_INTERCEPT + default_kernels._BOUND_SLOPE * points, 0)
    assert (root**4 + default_kernels._BOUND_MARGIN > special.ndtr(points) + 1e-5).all()


def test_one_path_gets_the_same_bits_as_many():
    points = np.random.default_rng(0).uniform(-40, 12, (300, 4))
    few = dual.normal_cdf(dual.Dual(points[:, :1])).value
    np.testing.assert_array_equal(few, dual.normal_cdf(dual.Dual(points)).value[:, :1])


def test_the_normal_distribution_keeps_its_accuracy_in_the_tail():
    x = np.random.default_rng(0).uniform(-8, 12, 10_000)
    np.testing.assert_allclose(dual.normal_cdf(dual.Dual(x)).value, special.ndtr(x), rtol=1e-9)
    np.testing.assert_allclose(dual.normal_cdf(dual.Dual(x)).value, special.ndtr(x), rtol=0, atol=2e-14)


def test_default_dates_on_a_long_curve_over_several_batches_of_obligors():
    """The interpreter's path finds each date by comparing with every threshold, apart from the kernel."""
    deal = small_deal(
        """
        note Z: $1,000, residual
        account cash: collects interest, principal, recoveries
        waterfall main from cash:
          (A) pay Z
        scenario base:
          defaults = student_t_copula
          degrees_of_freedom = 5
          correlation = 20%
          cdr = 15%
        """,
        collateral="par = $1,000\nloans = 131\ncoupon = 5%\nmaturity = 2035-01-15",
        maturity="2036-01-15",
        frequency="monthly",
    )
    columns = ["pool.defaults", "pool.interest", "pool.par"]
    result = deal.compile().simulate(paths=40, seed=2, keep=columns)
    assert result.flows["pool.defaults"][:, 100:].any()
    for path in (0, 17, 39):
        flows = deal.run(seed=2, path=path)
        for name in columns:
            np.testing.assert_allclose(result.flows[name][path], flows[name], 0, 1e-9)
