"""The shape of the package."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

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
    "editor",
    "cli",
]


SOURCE = ROOT / "indenture"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in SOURCE.rglob("*.py")
}


def imported(tree):
    """Our modules that a module imports, inside functions too. Imports for the type checker are left out."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from MODULES.keys() & {name if name in MODULES else node.module for name in names}
        elif isinstance(node, ast.Import):
            yield from MODULES.keys() & {alias.name for alias in node.names}
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imported(node)


def circle(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as problem:
        return problem.args[1]
    return None


def test_every_package_has_its_place_in_the_list():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_up_the_list(package):
    allowed = set(ORDER[: ORDER.index(package) + 1])
    for module, tree in MODULES.items():
        if module.split(".")[1:2] == [package]:
            assert {name.split(".")[1] for name in imported(tree) if "." in name} <= allowed, module


def test_no_modules_import_one_another_in_a_circle():
    assert circle({module: set(imported(tree)) for module, tree in MODULES.items()}) is None


def test_a_circle_through_a_late_import_is_found():
    late = ast.parse("def f():\n    from indenture.api import deal")
    assert circle({"indenture.api.deal": {"late"}, "late": set(imported(late))})


def test_every_match_on_a_kind_of_node_ends_in_assert_never():
    matches = [
        (module, node)
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Match)
        and any(re.search(r"\bn\.\w+\(", ast.unparse(case.pattern)) for case in node.cases)
    ]
    assert matches
    unguarded = (item for item in matches if "assert_never(" not in ast.unparse(item[1].cases[-1]))
    assert [(module, node.lineno) for module, node in unguarded] == []


def test_the_decimal_context_is_entered_in_one_place():
    entering = [module for module, tree in MODULES.items() if "localcontext(" in ast.unparse(tree)]
    assert entering == ["indenture.scenario.values"]


def test_every_module_says_what_it_does():
    assert [module for module, tree in MODULES.items() if len(ast.get_docstring(tree) or "") < 15] == []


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
