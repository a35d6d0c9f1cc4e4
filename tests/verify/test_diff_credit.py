"""`diff` sees what only a random scenario reads, and says what it left out."""

import json

import pytest

import indenture
from indenture.verify import diff

STATIC = """
deal "Base":
  closing = 2026-01-15
  first_payment = 2026-04-15
  maturity = 2036-01-15
  frequency = quarterly
  day_count = 30/360
collateral:
  par = $100m
  loans = 100
  pd = 2%
  coupon = 9%
  term = 10 years
note A: $80m at 5%
note Equity: $20m, residual
fee mgmt: $100k per payment
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  (a) pay mgmt
  (b) pay interest on A
  (c) pay principal of A up to pool.principal + pool.recoveries
  (d) pay Equity
scenario base:
  cdr = 2%
  recovery = 40%
scenario correlated extends base:
  defaults = gaussian_copula
  correlation = 20%
"""
RETITLED = ('"Base"', '"Another title"')
ON_A_TAPE = ("par = $100m\n  loans = 100\n  pd = 2%\n  coupon = 9%\n  term = 10 years", 'tape = "tape.csv"')
RHO = ("correlation = 20%", "correlation = rho\nparam rho = 20%")


def edited(*edits):
    text = STATIC
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def compare(old, new, *scenario, **options):
    old, new = (indenture.parse(deal) if isinstance(deal, str) else deal for deal in (old, new))
    return diff(old, new, *scenario, **{"cases": 2, "time_limit": 0} | options)


def on_tape(folder, rows, *edits):
    """The deal on four loans, each given as `obligor,rating,industry`."""
    folder.mkdir()
    lines = [f"{row},25000000,9%,2036-01-15\n" for row in rows]
    (folder / "tape.csv").write_text("obligor,rating,industry,par,coupon,maturity\n" + "".join(lines))
    text = edited(*ON_A_TAPE, "correlation = 20%", "correlation = 20%\n  industry_correlation = 30%", *edits)
    return indenture.parse(text, folder=folder)


def test_a_changed_default_probability_is_a_difference(cli, tmp_path):
    (tmp_path / "old.deal").write_text(STATIC)
    (tmp_path / "new.deal").write_text(edited("pd = 2%", "pd = 10%"))
    command = ("diff", tmp_path / "old.deal", tmp_path / "new.deal", "--cases", 2, "--save-to", tmp_path)
    status, out, _ = cli(*command, "--format", "json")
    (run,) = json.loads(out)["random_runs"]
    assert (status, run["scenario"], run["differs"]) == (1, "correlated", True)
    assert run["expected_loss"]["A"] == [pytest.approx(0.0056, abs=0.001), pytest.approx(0.157, abs=0.005)]
    assert "They pay differently" in cli(*command)[1]
    assert "mean paid to A in correlated" in cli(*command, "--format", "csv")[1]


@pytest.mark.parametrize(
    ("both", "edits"),
    [
        ((), ("loans = 100", "loans = 90")),
        ((), ("pd = 2%", "pd = 2.01%", "Equity", "Sub", *RETITLED)),
        (RHO, ("rho = 20%", "rho = 21%")),
        (("  correlation = 20%", "param correlation = 20%"), ("correlation = 20%", "correlation = 21%")),
    ],
)
def test_terms_that_only_a_copula_reads_are_never_proved_alike(both, edits):
    report = compare(edited(*both), edited(*both, *edits), time_limit=5)
    assert report.status == "different"
    assert [run.differs for run in report.random_runs] == [True]


ROWS = ["Acme,B2,Oil", "Bolt,B2,Oil", "Cork,B1,Toys", "Dune,B3,Food"]


@pytest.mark.parametrize("first", ["Acme,Caa1,Oil", "Acme,B2,Toys", "Bolt,B2,Oil"])
def test_a_rating_an_industry_or_an_obligor_on_a_tape(tmp_path, first):
    report = compare(on_tape(tmp_path / "old", ROWS), on_tape(tmp_path / "new", [first, *ROWS[1:]]))
    assert [run.differs for run in report.random_runs] == [True]


def test_other_names_and_another_order_are_the_same_credit(tmp_path):
    rows = [row.replace("Acme", "Acme Inc").replace("Oil", "Energy") for row in reversed(ROWS)]
    old = on_tape(tmp_path / "old", ROWS)
    report = compare(old, on_tape(tmp_path / "new", rows))
    assert (report.alike, report.random_runs) == (True, ())
    # With another difference as well, paths cannot be paired, so only the means count.
    unread = ("note A", "param degrees_of_freedom = 5\nnote A")
    report = compare(old, on_tape(tmp_path / "unread", rows, *unread))
    assert (report.alike, [run.shared_draws for run in report.random_runs]) == (True, [False])


def test_two_titles_share_their_draws():
    # Nothing here reads a price, so any path that differed would come from other draws.
    report = compare(STATIC, edited("pd = 2%", "pd = 2%\n  price = 90%", "Equity", "Sub", *RETITLED))
    assert (report.status, [run.differing_paths for run in report.random_runs]) == ("searched", [0])
    assert any("`price`" in sentence for sentence in report.not_compared)


def test_a_scenario_that_the_files_write_differently_is_shown_but_is_no_term():
    report = compare(STATIC, edited("correlation = 20%", "correlation = 60%"))
    (run,) = report.random_runs
    old_loss, new_loss = run.expected_loss["A"]
    assert (report.status, run.own_assumptions, new_loss > 2 * old_loss) == ("identical", True, True)
    assert "`correlated`" in report.not_compared[0]


def test_what_was_left_out_is_said():
    fewer = edited("loans = 100", "loans = 10")
    report = compare(STATIC, fewer, "base")
    assert (report.status, report.random_runs) == ("searched", ())
    assert "`loans`" in report.not_compared[0]
    assert "`correlated`" in report.not_compared[1]
    assert "Not compared" in str(report)
    assert not compare(STATIC, fewer, "base", overrides={"defaults": "gaussian_copula"}).alike

    reworded = compare(STATIC, edited("pool.principal + pool.recoveries", "pool.recoveries + pool.principal"))
    assert reworded.random_runs == ()
    assert "`correlated`" in reworded.not_compared[0]
    assert compare(STATIC, edited(*RETITLED)).not_compared == ()


def test_a_random_scenario_that_cannot_run_is_named(monkeypatch):
    monkeypatch.setattr("indenture.dsl.limits.OBLIGOR_DATES", 10)
    report = compare(STATIC, edited("loans = 100", "loans = 90"))
    assert report.not_compared[0].startswith("Random scenario `correlated`")
