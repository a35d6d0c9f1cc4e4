"""A report's figures, read back from its workbook."""

import csv
import hashlib
from datetime import datetime

import numpy as np
import pytest
from support import DATA, DEALS, collections, small_deal

import indenture
from indenture import report
from indenture.report.sections import simulated as simulating
from indenture.report.tables import brief, shown

TWO_CLASSES = """
    param rate = 5%
    note A: $800 at rate
    note Equity: $200, residual
    fee trustee: $10 per year
    account cash: collects interest, principal, recoveries
    account reserve: opens with $7
    test oc: pool.par / A.balance >= 120%
    waterfall priority "Section 1" from cash:
      (a) pay trustee
      (b) pay interest on A
      (c) cure oc by pay principal of A
      (d) pay principal of A up to pool.principal
      (e) split:
            25%: deposit to reserve
            75% to Equity
    waterfall last from reserve if date >= maturity:
      (f) pay Equity
"""
# Year 1: 936 / 120% = 780, so the cure pays 20 of the 50 that is left after 10 and 40.
YEARS = collections(interest=[100, 0], principal=[0, 936], defaults=[64, 0], par=[936, 0])


@pytest.fixture(scope="module")
def worked(book):
    return book(report.build(small_deal(TWO_CLASSES, maturity="2028-01-15"), collections=YEARS))


def test_capital_structure(worked):
    note = worked.keyed("Capital structure", "Notes at closing")["A"]
    assert [note[key] for key in ("Coupon", "Size (USD)", "Share of notes")] == ["5%", 800, 0.8]
    assert note["Par beneath"] == pytest.approx(0.2)


def test_each_clause_has_its_label_and_cash(worked):
    rows = worked.table("Priority of payments")
    assert [(row["Label"], row["Cash moved"]) for row in rows] == [
        ("(a)", 10), ("(b)", 40), ("(c)", 20), ("(d)", 0), ("(e)", 30), (None, 7.5), (None, 22.5),
        ("(f)", None),
    ]  # fmt: skip
    assert rows[2]["Remark"] == "oc fails; the cure needs 20.00"


def test_sources_and_uses(worked):
    rows = worked.keyed("Cash on 15 Jan 2027", "Sources and uses")
    assert {label: row["Sources (USD)"] or -row["Uses (USD)"] for label, row in rows.items()} == {
        "Brought forward in reserve": 7,
        "Interest collected": 100,
        "Fee: trustee": -10,
        "A interest": -40,
        "A principal": -20,
        "Equity residual": -22.5,
        "Carried forward in reserve": -14.5,
        "Total": 107,
    }


def test_outcome(worked):
    rows = worked.keyed("Outcome", "What each class is paid")
    assert [rows["A"][key] for key in ("Interest", "Principal", "Still owed")] == [79, 800, 0]
    assert rows["A"]["Repaid on"] == datetime(2028, 1, 15)
    assert rows["A"]["Average life"] == pytest.approx((20 * 1 + 780 * 2) / 800)
    assert rows["A"]["IRR"] == pytest.approx(0.05)
    # Equity gets 22.50, and then the 107 that is left of year 2 and the reserve's 14.50.
    assert rows["Equity"]["IRR"] == pytest.approx(max(np.roots([-200, 22.5, 121.5])) - 1)


def test_a_test_against_its_trigger(worked):
    row = worked.keyed("Tests", "Triggers and failures")["oc"]
    assert [row["Trigger"], row["Before payments"], row["After payments"]] == pytest.approx([1.2, 1.17, 1.2])
    assert [row["First fails"], row["Dates failed"], row["Dates uncured"]] == [datetime(2027, 1, 15), 2, 0]


def test_a_test_that_fails_only_at_its_cure_counts_and_one_that_does_not_apply_is_blank(book):
    deal = small_deal("""
        note A: $800 at 5%
        account cash: collects interest, principal
        account reserve
        test cover: cash.balance + reserve.balance * 3 >= $70
        test later: pool.par / A.balance <= 100%, when period > 1
        waterfall priority from cash:
          pay interest on A
          cure cover by deposit to reserve
    """)
    made = report.build(deal, collections=collections(interest=[100], par=[1000]))
    rows = book(made).keyed("Tests", "Triggers and failures")
    assert [rows["cover"][key] for key in ("Before payments", "Dates failed", "Dates uncured")] == [100, 1, 0]
    assert [rows["later"][key] for key in ("Must be", "Worst", "Dates failed")] == ["at most", None, 0]
    assert "Each test against its trigger" in made.to_html()


def test_the_benchmark_matches_its_reference(recession, book):
    found = book(recession)
    with open(DATA / "benchmark_clo" / "recession.csv") as file:
        expected = list(csv.DictReader(file))
    for row, reference in zip(found.table("Note balances"), expected, strict=True):
        assert row["Date"] == datetime.fromisoformat(reference["date"])
        assert row["E"] == pytest.approx(float(reference["E.balance"]), abs=0.01)
    total = found.keyed("Cash on 15 Apr 2028", "Sources and uses")["Total"]
    assert total["Sources (USD)"] == pytest.approx(total["Uses (USD)"], abs=0.005)
    assert not recession.warnings
    date, balance = found.book["Note balances"][4][:2]
    assert (date.number_format, balance.number_format, balance.data_type) == ("d mmm yyyy", "#,##0", "n")


def test_the_record(hostile, hostile_file, book):
    made = book(report.build(hostile, overrides={"cdr": "7%"}, seed=4))
    rows = {item: row["Value"] for item, row in made.keyed("Record", "Inputs").items()}
    tape = hostile_file.with_name("tape.csv").read_bytes()
    assert rows == {
        "Version": f"indenture {indenture.__version__}",
        "Deal": "hostile.deal",
        "Deal SHA-256": hashlib.sha256(hostile_file.read_bytes()).hexdigest(),
        "Tape": f"tape.csv, SHA-256 {hashlib.sha256(tape).hexdigest()}",
        "Scenario": "base",
        "Overrides": "cdr = 7%",
        "Seed": "4 (not used: nothing is random)",
    }


def test_a_simulation_agrees_with_simulate_and_its_one_path_with_run(simulated, hostile, book):
    found = book(simulated)
    result = hostile.compile().simulate("random", paths=400, seed=7, per_path=True)
    loss = found.keyed("Simulation", "Loss, as a share of each note")["Equity"]["Expected loss"]
    assert loss == pytest.approx(result["Equity.expected_loss"].mean)
    rates = np.sort(result.values["Equity.mean_irr"])
    row = found.keyed("Distributions", "IRR, by percentile")["Equity"]
    assert [row["25th"], row["Median"]] == pytest.approx([rates[99], rates[199]])
    outcome = found.keyed("Outcome", "What each class is paid")["Equity"]
    assert outcome["Total paid"] == pytest.approx(result.values["Equity.total_paid"][3])
    assert outcome["IRR"] == pytest.approx(result.values["Equity.mean_irr"][3])
    assert found.book["Outcome"]["A2"].value == "One path, not an average: path 3 of seed 7"
    last = found.table("Percentile bands")[-1]
    assert last["Median"] == pytest.approx(np.sort(result.values["Equity.total_paid"])[199])


def test_only_so_many_paths_are_kept_and_the_report_says_so(hostile, book, monkeypatch):
    monkeypatch.setattr(simulating, "KEPT_VALUES", 3200)
    found = book(report.build(hostile, "random", paths=1000, seed=7))
    assert found.book["Distributions"]["A2"].value == "Over the first 100 of 1,000 paths"
    paid = hostile.compile().simulate("random", paths=1000, seed=7, per_path=True).values["Equity.total_paid"]
    assert found.keyed("Simulation", "Mean returns")["Equity"]["Total paid"] == pytest.approx(paid.mean())
    assert found.table("Percentile bands")[-1]["Median"] == pytest.approx(np.sort(paid[:100])[49])


def test_warnings_are_shown(book, page):
    deal = small_deal("account cash: collects interest\nwaterfall w from cash:\n  pay A\nnote A: residual")
    made = report.build(deal, collections=collections(principal=[1000]))
    message = "no account collects 1,000.00 of scheduled_principal"
    assert message in [item.message for item in made.warnings]
    assert message in page(made.to_html())
    assert message in [row["Warning"] for row in book(made).table("Summary", "Warnings")]


def test_cash_balances_on_a_date_with_a_sale_a_draw_and_earnings(book):
    deal = indenture.load(DEALS / "auto_complete.deal")
    flows = deal.run()
    day = flows.dates[flows["pool.sale_proceeds"].argmax()]
    rows = book(report.build(deal, date=day)).keyed(f"Cash on {shown(day)}", "Sources and uses")
    assert "Sale of the pool" in rows
    assert rows["Total"]["Sources (USD)"] == pytest.approx(rows["Total"]["Uses (USD)"], abs=0.005)


def test_formats():
    assert [shown(x, ".2%") for x in (0.00001, -0.00001, 0, None)] == ["<0.01%", "0.00%", "0.00%", "–"]
    assert [brief(x, "€") for x in (0, 999_999, -2_500, 1.6121e9)] == ["€0", "€1m", "-€2.5k", "€1.612bn"]
