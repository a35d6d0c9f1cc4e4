import csv
import io
import json

import pytest
from support import DATA, small_deal

import indenture

pytestmark = pytest.mark.usefixtures("scratch")
TEXTBOOK = "deals/textbook_clo.deal"
CARMAX = "deals/auto_abs.deal", "--collections", DATA / "carmax_2024_2" / "collections.csv"


def test_it_shows_due_paid_cash_left_and_each_test(cli):
    status, out, _ = cli("explain", TEXTBOOK)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0
    assert "senior_fees 1,000,000.00 1,000,000.00 7,750,000.00" in lines
    assert "E interest 687,500.00 445,000.00 0.00" in lines
    assert "oc_d passes 110.00% 500,000,000.00 450,000,000.00 111.11%" in lines
    assert "ic_d FAILS 120.00% 7,750,000.00 7,305,000.00 106.09%" in lines


def test_a_date_with_cures_fits_80_columns(cli):
    status, out, _ = cli(
        "explain", "deals/benchmark_clo.deal", "--scenario", "recession", "--date", "2028-01-15"
    )
    assert status == 0
    assert "(J) cure oc_d, ic_d by note_payment_sequence" in out
    assert "skipped: the condition is false" in out
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize("day", ["2024-06-15", "2024-06-17"])
def test_a_date_can_be_named_before_or_after_its_roll(cli, day):
    data = json.loads(cli("explain", *CARMAX, "--date", day, "--format", "json")[1])
    fee = next(event for event in data["events"] if event.get("payee") == "servicing")
    assert (data["date"], fee["clause"], fee["paid"]) == (
        "2024-06-17",
        "Section 2.8(a), clause (i)",
        1300941.96,
    )


def test_in_csv_the_payments_add_up_to_the_collections(cli):
    rows = list(csv.DictReader(io.StringIO(cli("explain", TEXTBOOK, "--format", "csv")[1])))
    assert sum(float(row["paid"]) for row in rows if row["source"]) == 500e6 * 0.07 / 4


@pytest.mark.parametrize(
    ("day", "message"), [("2026-07-20", "the nearest is 2026-07-15"), ("15/07/2026", "is not a date such as")]
)
def test_a_bad_date_exits_2(cli, day, message):
    status, out, err = cli("explain", TEXTBOOK, "--date", day)
    assert (status, out) == (2, "")
    assert message in err


def test_events_ledgers_and_the_source_of_a_draw_are_shown(cli, tmp_path):
    deal = small_deal(
        """
        note A: $800 at 5%
        account cash: collects interest
        account reserve: opens with $30
        ledger drawn
        event thin: when pool.interest < $40
        waterfall w from cash:
          (a) draw from reserve up to $25
          (b) add paid under w (a) to drawn
          (c) pay interest on A
        """,
        collateral="par = $1,000\ncoupon = 2%\nterm = 4 years",
    )
    (tmp_path / "small.deal").write_text(deal.text)
    words = " ".join(cli("explain", tmp_path / "small.deal")[1].split())
    assert "cash deposit from reserve 25.00 25.00 5.00 cap 25.00" in words
    assert words.endswith("thin true drawn.balance 25.00")
    payments = deal.run().trace_frame()
    assert payments[payments["payee"] == "A"]["paid"].tolist()[:2] == [40, 30]


def explained(cli, tmp_path, body, *words):
    """The first date of a deal that collects 120 of interest."""
    deal = small_deal(body, collateral="par = $1,000\ncoupon = 12%\nterm = 4 years")
    (tmp_path / "small.deal").write_text(deal.text)
    return " ".join(cli("explain", tmp_path / "small.deal", *words)[1].split())


CAPPED = """
    note A: $500 at 2%
    note B: $400 at 0%
    fee agent: $50 per payment
    account cash: collects interest
    waterfall w from cash:
      (a) pay agent up to $20
      (b) pay principal of A, B in order up to $130
    """


def test_a_cap_shows_its_value_and_what_went_short(cli, tmp_path):
    words = explained(cli, tmp_path, CAPPED)
    assert "agent 20.00 20.00 100.00 cap 20.00; 30.00 owed above it" in words
    assert "A principal 130.00 100.00 0.00 B principal 0.00 0.00 0.00 cap 130.00; 30.00 short" in words

    data = json.loads(explained(cli, tmp_path, CAPPED, "--format", "json"))
    payment = next(event for event in data["events"] if event.get("payee") == "A")
    assert [payment[key] for key in ("claim", "cap", "due", "paid", "short")] == [500, 130, 130, 100, 30]
    assert [(limit["amount"], limit["short"]) for limit in data["limits"]] == [(20, 0), (130, 30)]

    flows = indenture.load(tmp_path / "small.deal").run()
    assert flows.trace_frame().query("payee == 'A'")["due"].iloc[0] == 500
    assert cli("report", tmp_path / "small.deal", "-o", "page.html")[0] == 0
    assert "cap 130.00; 30.00 short" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("trigger", "shown"),
    [
        ("125%", "B principal 40.00 40.00 20.00 the cure needs 100.00 (b)"),
        ("200%", "B principal 340.00 60.00 0.00 the cure needs 400.00; 280.00 short (b)"),
    ],
)
def test_a_cure_shows_what_it_needed_and_only_the_steps_that_it_reached(cli, tmp_path, trigger, shown):
    body = f"""
        note A: $60 at 0%
        note B: $640 at 0%
        note C: $200 at 0%
        note R: residual
        account cash: collects interest
        test oc: pool.par / [A, B, C].balance >= {trigger}
        sequence down:
          (1) pay principal of A
          (2) pay principal of B
          (3) pay principal of C
        waterfall w from cash:
          (a) cure oc by down
          (b) pay R
        """
    words = explained(cli, tmp_path, body)
    assert shown in words
    assert "C principal" not in words


def test_a_cure_that_gets_no_cash_still_shows_its_cap(cli, tmp_path):
    body = """
        note A: $900 at 20%
        account cash: collects interest
        test oc: pool.par / A.balance >= 125%
        waterfall w from cash:
          (a) pay interest on A
          (b) cure oc by pay principal of A up to $70
        """
    assert explained(cli, tmp_path, body).endswith("needs 100.00; 100.00 short cap 70.00; 70.00 short")


def test_a_cure_that_no_amount_would_complete_says_so(cli, tmp_path):
    body = """
        note A: $50 at 0%
        note B: $850 at 0%
        account cash: collects interest
        test oc: pool.par / [A, B].balance >= 125%
        waterfall w from cash:
          (a) cure oc by pay principal of A
        """
    assert explained(cli, tmp_path, body).endswith("no amount would cure it; 50.00 paid")
    assert cli("report", tmp_path / "small.deal", "-o", "page.html")[0] == 0
    assert "oc fails; no amount would cure it" in (tmp_path / "page.html").read_text()
