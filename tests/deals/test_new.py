import pytest
from support import DEALS

import indenture


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_checks_runs_and_is_canonical(cli):
    assert cli("new", "my.deal") == (0, "", "wrote my.deal\n")
    status, out, err = cli("check", "my.deal")
    assert (status, err) == (0, "")
    assert "1 of 1 examples pass" in out
    for scenario in ("base", "stress"):
        assert cli("run", "my.deal", "--scenario", scenario)[::2] == (0, "")
    assert cli("fmt", "--check", "my.deal")[0] == 0


def test_with_no_file_the_starter_is_printed(cli, tmp_path):
    status, out, _ = cli("new")
    assert (status, indenture.parse(out).name) == (0, "My deal")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [(), ("--example", "european_clo")])
def test_nothing_is_overwritten(cli, tmp_path, options):
    (tmp_path / "my.deal").write_text("mine")
    status, _, err = cli("new", "my.deal", *options)
    assert status == 2
    assert "already exists" in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"my.deal": "mine"}


def test_an_example_brings_its_tape_and_two_copies_share_it(cli, tmp_path):
    (tmp_path / "work").mkdir()
    assert cli("new", "work/one.deal", "--example", "european_clo")[0] == 0
    assert cli("new", "work/two.deal", "--example", "european_clo.deal")[0] == 0
    assert {path.name for path in (tmp_path / "work").iterdir()} == {
        "one.deal",
        "two.deal",
        "european_pool.csv",
        "rating_matrix.csv",
    }
    assert indenture.load("work/two.deal").name == "European CLO"


def test_an_example_keeps_its_name_by_default(cli, tmp_path):
    assert cli("new", "--example", "rmbs")[0] == 0
    assert (tmp_path / "rmbs.deal").read_bytes() == (DEALS / "rmbs.deal").read_bytes()


def test_a_different_tape_in_the_way_stops_the_whole_copy(cli, tmp_path):
    (tmp_path / "european_pool.csv").write_text("mine")
    status, _, err = cli("new", "--example", "european_clo")
    assert status == 2
    assert "european_pool.csv" in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"european_pool.csv": "mine"}


def test_the_list_names_every_example(cli):
    status, out, _ = cli("new", "--list")
    assert status == 0
    assert sorted(line.split()[0] for line in out.splitlines()) == sorted(
        path.stem for path in DEALS.rglob("*.deal")
    )
    real = {line.split()[0] for line in out.splitlines() if " *" in line}
    assert real == {path.parent.name for path in DEALS.glob("filed/*/report.csv")}
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize("name", ["auto_abs", "navient_2014_2"])
def test_a_real_deal_brings_its_reports_and_two_copies_share_them(cli, tmp_path, name):
    assert cli("new", "--example", name)[0] == 0
    assert cli("new", "again.deal", "--example", name) == (0, "", "wrote again.deal\n")
    assert {path.name for path in (tmp_path / name).iterdir()} == {
        path.name for path in (DEALS / "filed" / name).iterdir()
    }
    files = "--collections", f"{name}/collections.csv", "--report", f"{name}/report.csv"
    assert cli("tieout", "again.deal", *files, "--strict")[::2] == (0, "")


@pytest.mark.parametrize("in_the_way", ["deere_2025b", "deere_2025b/report.csv"])
def test_a_file_in_the_way_of_the_reports_stops_the_whole_copy(cli, tmp_path, in_the_way):
    mine = tmp_path / in_the_way
    mine.parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    status, _, err = cli("new", "--example", "deere_2025b")
    assert (status, "already exists" in err) == (2, True)
    assert {path: path.read_text() for path in tmp_path.rglob("*") if path.is_file()} == {mine: "mine"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--example", "europian_clo"), "did you mean `european_clo`"),
        (("--example", "../README.md"), "there is no example"),
        (("european_pool.csv", "--example", "european_clo"), "needs this name"),
        (("deere_2025b", "--example", "deere_2025b"), "needs this name"),
        (("absent/my.deal",), "cannot write this file"),
        (("absent/my.deal", "--example", "deere_2025b"), "cannot write this file"),
        (("my.deal", "--list"), "takes no file"),
    ],
)
def test_bad_requests_write_nothing(cli, tmp_path, words, message):
    status, _, err = cli("new", *words)
    assert status == 2
    assert message in err
    assert not list(tmp_path.iterdir())
