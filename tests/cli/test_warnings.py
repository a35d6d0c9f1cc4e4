import ast
import json
import re
from functools import cache

import pytest
from support import ROOT, small_deal

from indenture.cli import COMMANDS
from indenture.runtime.warning_codes import WARNING_CODES

pytestmark = pytest.mark.usefixtures("scratch")
BODY = """
    note A: $900 at 10%
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      (a) pay interest on A
      (b) pay principal of A
      (c) pay R
    scenario base:
      correlation = 20%
    """
POOL = "par = $1,000\ncoupon = 12%\nterm = 2 years"


@cache
def codes_in_the_source():
    """Each text, or named text, that is passed to a parameter called `code` of a function that warns."""
    nodes = [
        node for path in (ROOT / "indenture").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    positions, constants = {}, {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef) and re.search("warn|doubt", node.name):
            names = [argument.arg for argument in node.args.args if argument.arg != "self"]
            if "code" in names:
                positions.setdefault(node.name, set()).add(names.index("code"))
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant):
            name = getattr(node.targets[0], "id", "")
            if name.isupper():
                constants[name] = node.value.value
    codes = set()
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
        given = [call.args[position] for position in positions.get(name, ()) if position < len(call.args)]
        given += [keyword.value for keyword in call.keywords if keyword.arg == "code" and name in positions]
        for value in given:
            for choice in (value.body, value.orelse) if isinstance(value, ast.IfExp) else (value,):
                code = (
                    constants.get(choice.id) if isinstance(choice, ast.Name) else getattr(choice, "value", 0)
                )
                if isinstance(code, str):
                    codes.add(code)
    return codes


def test_every_code_in_the_source_is_registered():
    assert {"par-roll", "cash-left", "unused-setting", "zero-price", "obligor"} <= codes_in_the_source()
    assert codes_in_the_source() - WARNING_CODES.keys() == set()


def test_every_registered_code_is_in_the_source():
    assert WARNING_CODES.keys() - codes_in_the_source() == set()


def test_the_page_lists_every_code_with_its_meaning():
    rows = re.findall(r"^\| `([a-z-]+)` \| (.*) \|$", (ROOT / "docs/warnings.md").read_text(), re.M)
    assert dict(rows) == WARNING_CODES


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_allow_and_those_that_read_a_tape_take_tape(cli, command):
    usage = cli(command, "--help")[1]
    assert "--allow CODE" in usage
    if "--scenario" in usage or command == "source":
        assert "--tape FILE" in usage


@pytest.mark.parametrize("command", ["check", "run", "explain"])
def test_a_flag_or_a_comment_silences_a_warning(cli, scratch, command):
    text = small_deal(BODY, collateral=POOL).text

    def errors(text, *words):
        (scratch / "small.deal").write_text(text)
        status, _, err = cli(command, "small.deal", *words)
        assert status == 0
        return err

    assert "warning[unused-setting]" in errors(text)
    assert errors(text, "--allow", "unit,Unused-Setting") == ""
    for line in ('deal "Small":', "scenario base:", "correlation = 20%"):
        assert errors(text.replace(line, f"{line}  # allow: unused-setting")) == ""
    assert "warning[unused-setting]" in errors(text.replace("pay R", "pay R  # allow: unused-setting"))

    assert "did you mean `unused-setting`?" in errors(text, "--allow", "unused-seting")
    assert "did you mean `par-roll`?" in errors(text.replace("pay R", "pay R  # allow: parroll"))


def test_a_tape_replaces_that_of_one_deal_or_both(cli, scratch):
    for name, par in (("own", 1000), ("other", 2000), ("third", 3000)):
        (scratch / f"{name}.csv").write_text(f"obligor,par,coupon,maturity\nX,{par},12%,2029-01-15\n")
    text = small_deal(BODY, collateral='tape = "own.csv"').text
    (scratch / "old.deal").write_text(text)
    (scratch / "new.deal").write_text(text.replace("own.csv", "third.csv"))

    rows = json.loads(cli("run", "old.deal", "--tape", "other.csv", "--format", "json")[1])["rows"]
    assert rows[0]["pool.interest"] == 240
    out = cli("diff", "old.deal", "new.deal", "--tape", "other.csv", "--cases", 2, "--format", "json")[1]
    assert json.loads(out)["alike"]
    assert cli("run", "old.deal", "--tape", "other.csv", "-o", "other.csv")[0] == 2
