import csv
import io
import json

import pytest
from support import DATA, small_deal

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
    assert "cash deposit from reserve all offered 25.00 5.00" in words
    assert words.endswith("thin true drawn.balance 25.00")
    payments = deal.run().trace_frame()
    assert payments[payments["payee"] == "A"]["paid"].tolist()[:2] == [40, 30]
