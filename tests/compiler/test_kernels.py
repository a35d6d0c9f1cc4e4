"""The generated code: it is vectorised, cached safely, and the same for every scenario."""

import os
import platform
import re
import subprocess
import sys

import pytest
from support import DEALS

import indenture
from indenture.api.internals import contract_of
from indenture.api.model import Model
from indenture.compiler import cache, machine_code, steps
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
