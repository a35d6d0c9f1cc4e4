import csv
import json

import pytest
from support import DEALS

CLO = DEALS / "benchmark_clo.deal"
CORRELATED = (CLO, "--scenario", "correlated", "--paths", 2000)


def test_json_has_the_promised_shape(cli):
    status, output, _ = cli("simulate", *CORRELATED, "--seed", 4, "--threads", 1, "--format", "json")
    result = json.loads(output)
    assert (status, result["paths"], result["seed"]) == (0, 2000, 4)
    assert result["seconds"] > 0
    assert list(result["notes"]) == ["A", "B-1", "B-2", "C", "D", "E", "Sub"]
    assert result["notes"]["E"]["wal"].keys() == {"mean", "se"}
    assert result["notes"]["A"]["expected_loss"] == {
        "mean": 0,
        "se": 0,
        "upper_bound": pytest.approx(3 / 2000, rel=0.01),
    }
    assert len(result["tests"]["oc_e"]["failing"]) == len(result["dates"]) == 48

    rows = list(csv.DictReader(cli("simulate", *CORRELATED, "--seed", 4, "--format", "csv")[1].splitlines()))
    assert float(rows[5]["expected_loss"]) == result["notes"]["E"]["expected_loss"]["mean"]


@pytest.mark.parametrize(
    "command",
    [
        ("simulate", *CORRELATED),
        ("simulate", *CORRELATED, "--sampling", "importance"),
        ("simulate", *CORRELATED, "--with", DEALS / "european_clo.deal", "--set", "cdr=4%"),
        ("grid", CLO, "--vary", "cdr=2%,12%", "--vary", "cpr=10%,20%", "--vary", "recovery=35%,65%"),
    ],
    ids=["plain", "importance", "book", "grid"],
)
def test_tables_fit_in_80_columns(cli, command, tmp_path):
    if "--with" in command:
        assert cli(*command)[::2] == (2, "error: the deals of a book must have one currency\n")
        (tmp_path / "twin.deal").write_text(
            CLO.read_text().replace("benchmark_pool", str(DEALS / "benchmark_pool"))
        )
        command = (*command[:-3], tmp_path / "twin.deal")
    status, output, _ = cli(*command)
    assert status == 0
    assert "Sub" in output
    assert max(map(len, output.splitlines())) <= 80


def test_a_grid_cell_is_the_run_of_that_scenario(cli):
    rows = json.loads(
        cli("grid", CLO, "--vary", "cdr=2%,12%", "--vary", "recovery=35%,65%", "--format", "json")[1]
    )["rows"]
    assert (rows[2]["cdr"], rows[2]["recovery"]) == ("12%", "35%")
    with open(DEALS.parent / "tests/data/benchmark_clo/collapse.csv") as file:
        assert rows[2]["D.total_paid"] == pytest.approx(
            sum(float(row["D.paid"]) for row in csv.DictReader(file)), abs=0.25
        )


def test_a_scenario_with_nothing_random_says_so(cli):
    status, output, errors = cli("simulate", CLO, "--paths", 50, "--format", "json")
    assert status == 0
    assert "every path is the same" in errors
    assert json.loads(output)["notes"]["Sub"]["total_paid"]["se"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--paths", "0"], "`0` is not a whole number of at least 1"),
        (["--threads", "1.5"], "`1.5` is not a whole number"),
        (["--seed", "-1"], "`-1` is not a whole number"),
        (["--level", "99"], "`level` must be between 0 and 1"),
        (["--tau", "0"], "`tau` must be above 0"),
        (["--scenario", "corelated"], "did you mean `correlated`?"),
        (["--scenario", "correlated", "--set", "correlation=95%"], "95% + 10%"),
        (["--sampling", "importance"], "this run draws none"),
    ],
)
def test_bad_options_exit_2(cli, options, message):
    status, output, errors = cli("simulate", CLO, *options)
    assert (status, output) == (2, "")
    assert message in errors


@pytest.mark.parametrize(
    ("stage", "text"), [("ast", "'Cure'"), ("ir", "= minimum"), ("numba", "def step(s, u):")]
)
def test_each_stage_can_be_printed(cli, stage, text):
    status, output, _ = cli("source", CLO, "--stage", stage)
    assert status == 0
    assert text in output


def test_an_example_is_found_outside_the_checkout(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli("check", "deals/textbook_clo.deal")
    assert status == 0
    assert "this is the example" in errors
    assert cli("check", "textbook_clo.deal")[0] == 2
    assert cli("check", "deals/filed/deere_2025b.deal")[0] == 0
