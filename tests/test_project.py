"""The shape of the package."""

import ast
import subprocess
import sys

import pytest
from support import DEALS, ROOT

ORDER = [
    "dsl",
    "compiler",
    "numerics",
    "files",
    "scenario",
    "terms",
    "collateral",
    "runtime",
    "api",
    "analytics",
    "verify",
    "report",
    "cli",
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_up_the_list(package):
    allowed = {*ORDER[: ORDER.index(package) + 1], "__version__"}
    paths = list((ROOT / "indenture" / package).rglob("*.py"))
    assert paths
    for path in paths:
        own = {name.split(".")[1] for name in imported(path) if name.startswith("indenture.")}
        assert own <= allowed, path


def test_check_imports_nothing_heavy():
    script = f"""
import sys
from indenture.cli import main
for name in ("benchmark_clo", "textbook_clo"):
    assert main(["check", {str(DEALS)!r} + f"/{{name}}.deal"]) == 0
heavy = {{"numpy", "numba", "pandas", "scipy", "hypothesis", "z3", "matplotlib"}}
sys.exit(", ".join(sys.modules.keys() & heavy) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
