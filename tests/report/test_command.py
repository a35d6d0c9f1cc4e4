import shutil
import subprocess
import sys

import openpyxl
import pytest
from support import DATA, DEALS

AUTO, COLLECTIONS = DEALS / "auto_abs.deal", DATA / "carmax_2024_2" / "collections.csv"


def test_a_page_from_collections(cli, tmp_path, page):
    target = tmp_path / "auto.html"
    assert cli("report", AUTO, "--collections", COLLECTIONS, "--date", "2024-06-15", "-o", target)[:2] == (
        0,
        "",
    )
    found = page(target.read_text("utf-8"))
    assert "Cash on 17 Jun 2024" in found
    assert "14,708,667.15" in found
    assert "(xiv)" in found
    assert "collections.csv, SHA-256" in found
    assert str(DATA) not in found


def test_a_workbook_takes_the_options(cli, hostile_file, tmp_path, book):
    target = tmp_path / "out.XLSX"
    options = ["--scenario", "random", "--set", "cdr=9%", "--paths", "50", "--seed", "2", "--threads", "1"]
    assert cli("report", hostile_file, *options, "-o", target)[0] == 0
    rows = book(target.read_bytes()).keyed("Record", "Inputs")
    assert [rows[item]["Value"] for item in ("Overrides", "Paths", "Seed")] == ["cdr = 9%", "50", "2"]


def test_paths_for_a_fixed_scenario_warn(cli, hostile_file, tmp_path):
    status, _, errors = cli("report", hostile_file, "--paths", "50", "-o", tmp_path / "out.xlsx")
    assert status == 0
    assert "nothing is simulated" in errors


@pytest.mark.parametrize(
    ("options", "name", "words"),
    [
        ([], "r.html", "pass `--collections FILE`, a table of date, interest,"),
        ([], "r.xlsx", "defaults, par, a2b_rate"),
        (["--collections", COLLECTIONS], "r.pdf", "must end in `.html` or `.xlsx`"),
        (["--collections", COLLECTIONS, "--date", "2024-06-01"], "r.html", "the nearest is 2024-06-17"),
        (["--collections", COLLECTIONS], "absent/r.xlsx", "cannot write this file"),
    ],
)  # fmt: skip
def test_bad_input_writes_nothing(cli, tmp_path, options, name, words):
    status, _, errors = cli("report", AUTO, *options, "-o", tmp_path / name)
    assert status == 2
    assert words in errors
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_old_file(cli, hostile_file, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise KeyboardInterrupt

    target = tmp_path / "r.html"
    target.write_text("old")
    monkeypatch.setattr("indenture.report.page.svg", fail)
    assert cli("report", hostile_file, "-o", target)[0] == 130
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_report_does_not_replace_its_tape(cli, hostile_file, tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["obligor", "par", "coupon", "maturity"], ["One", 1000, "9%", "2029-01-15"]):
        workbook.active.append(row)
    workbook.save(tape := tmp_path / "tape.xlsx")
    before, deal = tape.read_bytes(), shutil.copy(hostile_file, tmp_path / "a.deal")
    deal.write_text(deal.read_text().replace("tape.csv", "tape.xlsx"))
    status, _, errors = cli("report", deal, "-o", tape)
    assert (status, tape.read_bytes()) == (2, before)
    assert "own inputs" in errors


def test_check_loads_nothing_that_draws():
    code = (
        "import sys; from indenture.cli import main; assert main(['check', sys.argv[1]]) == 0;"
        "heavy = {'matplotlib', 'jinja2', 'pygments', 'openpyxl', 'indenture.report.views'};"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, AUTO], check=True, capture_output=True)


def test_the_terminal_views_load_nothing_heavy():
    code = (
        "import importlib, pkgutil, sys; from indenture.report import terminal;"
        "names = [module.name for module in pkgutil.iter_modules(terminal.__path__)]; assert names;"
        "[importlib.import_module(f'{terminal.__name__}.{name}') for name in names];"
        "heavy = {'matplotlib', 'jinja2', 'numpy'} & set(sys.modules); assert not heavy, heavy"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
