import csv
import io
import json

import pytest
from support import DATA

pytestmark = pytest.mark.usefixtures("scratch")
TEXTBOOK, BENCHMARK = "deals/textbook_clo.deal", "deals/benchmark_clo.deal"
CARMAX = "deals/auto_abs.deal", "--collections", DATA / "carmax_2024_2" / "collections.csv"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_has_a_row_for_each_date_and_columns_named_as_in_the_language(cli):
    status, out, _ = cli("run", TEXTBOOK, "--format", "csv")
    first = rows(out)[0]
    assert (status, len(rows(out))) == (0, 20)
    assert first["date"] == "2026-04-15"
    assert float(first["A.paid"]) == 350e6 * 0.062 / 4
    assert float(first["oc_d.ratio"]) == pytest.approx(500 / 450, abs=1e-10)
    assert (first["ic_d.passes"], float(first["pool.par"])) == ("false", 500e6)


def test_a_rounded_deal_prints_cents(cli):
    assert rows(cli("run", *CARMAX, "--format", "csv")[1])[0]["Certificates.paid"] == "7773265.37"


def test_json_and_chosen_columns(cli):
    out = cli("run", TEXTBOOK, "--format", "json", "--set", "LIBOR=4%", "--column", "[A, B].paid")[1]
    assert json.loads(out)["rows"][0] == {"date": "2026-04-15", "[A, B].paid": 4_550_000 + 580_000}


@pytest.mark.parametrize("words", [(TEXTBOOK,), (BENCHMARK, "--scenario", "recession"), CARMAX])
def test_tables_fit_80_columns(cli, words):
    status, out, _ = cli("run", *words)
    assert status == 0
    assert "total paid" in out
    assert max(map(len, out.splitlines())) <= 80


def test_warnings_go_to_stderr_and_leave_the_status_at_0(cli):
    status, out, err = cli("run", TEXTBOOK, "--set", "correlation=20%", "--format", "json")
    assert (status, json.loads(out)["scenario"]) == (0, "base")
    assert "`correlation` has no effect while `defaults = constant`" in err


def test_the_ending_of_the_output_file_picks_the_format(cli, scratch):
    assert cli("run", TEXTBOOK, "-o", "out.csv")[:2] == (0, "")
    assert len(rows((scratch / "out.csv").read_text())) == 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "cdr"], "a setting is written `NAME = VALUE`"),
        (["--set", "cdr="], "expected a value"),
        (["--set", "crd=5%"], "did you mean `cdr`?"),
        (["--set", "cdr=5"], "did you mean `5%`?"),
        (["--set", "cdr=-1%"], "cannot be negative"),
        (["--set", "cdr=$5"], "`cdr` must be a ratio, but this is money"),
        (["--set", "cdr=nan"], "unknown name `nan`"),
        (["--set", "A.size=00m"], "money starts with its sign"),
        (["--set", "A.size=€5m"], "not in the deal's currency"),
        (["--set", "start=2026-05-01"], "the last one before it is 2026-04-15"),
        (["--scenario", "bass"], "did you mean `base`?"),
        (["--column", "A.payd"], "did you mean `paid`?"),
        (["--column", "available"], "no paying account"),
        (["--collections", "nowhere.csv"], "nowhere.csv"),
        (["--format", "xml"], "invalid choice"),
        (["--engine", "reference", "--tau", "1%"], "no soft form"),
        (["-o", TEXTBOOK], "would overwrite"),
        (["-o", "nowhere/out.csv"], "cannot write this file"),
        (["-o", "out.xlsx"], "does not write xlsx"),
    ],
)
def test_unusable_input_exits_2_and_prints_no_result(cli, words, message):
    status, out, err = cli("run", TEXTBOOK, *words)
    assert (status, out) == (2, "")
    assert message in err


def test_a_deal_with_no_pool_asks_for_collections(cli):
    status, _, err = cli("run", "deals/auto_abs.deal")
    assert status == 2
    assert "--collections" in err
