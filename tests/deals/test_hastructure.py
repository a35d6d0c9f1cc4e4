"""Four deals against the stored results of another engine, Hastructure, which truncates to the cent."""

import csv
from datetime import date
from decimal import Decimal
from itertools import pairwise

import pytest
from support import shared

import indenture

HEADER = """
deal "Peer":
  closing = {}
  first_payment = {}
  maturity = {}
  payment_day = {}
  frequency = monthly
  day_count = act/365
  rounding = down
  odd_cent = first
"""

CASES = {
    "auto_reserve_sequential": HEADER.format("2022-07-26", "2022-08-26", "2025-04-26", 26)
    + """
collateral:
  par = $1,313,142,365.04
note A: $716,739,000 at 2.6%, simple interest on arrears
note Sub: $270m, residual
account interest_acc: collects interest
account principal_acc: collects principal, recoveries
account reserve: opens with $15,757,708.38
waterfall revenue from interest_acc:
  1. draw from reserve
  2. pay interest on A
  3. deposit to reserve up to max(1.2% of pool.par, 0.5% of pool.original_par)
  4. deposit to principal_acc
waterfall redemption from principal_acc:
  5. pay principal of A, Sub in order
  6. if [A, Sub].balance + A.interest_unpaid == $0: draw from reserve
  7. pay Sub
""",
    "auto_scheduled_class_fees": HEADER.format("2022-08-31", "2022-10-26", "2026-05-26", 26)
    + """
collateral:
  par = $4,057,999,932.76
input fee_base: money
input fee_days: ratio
note A1: $1,500m at 1.8%, simple interest on arrears
note A2: $1,990m at 2.05%, simple interest on arrears
note Sub: $567,999,932.76, residual
fee servicing: 0.12% of truncate(fee_base * fee_days / 365) per payment
define tax_to_date = truncate(3.26% of cumulative(pool.interest))
fee tax: tax_to_date - previous(tax_to_date, $0) per payment
account cash: collects interest, principal, recoveries
account reserve: opens with $15,757,708.38
define a1_target = max($1,500m - $150m * period, $1,380m - $120m * period, $1,260m - $105m * period, $0)
define senior_costs = [A1, A2].interest_due + cumulative(servicing.paid) + servicing.unpaid
waterfall priority from cash:
  1.  draw from reserve
  2.  pay servicing
  3.  pay tax
  4.  pay interest on A1, A2 pro rata
  5.  deposit to reserve up to max(0.9% of pool.par, 3 * senior_costs)
  6.  pay principal of A1 up to A1.balance - a1_target
  7.  pay principal of A2
  8.  pay principal of A1
  9.  pay principal of Sub
  10. pay Sub
""",
    "deficiency_ledger": HEADER.format("2021-06-15", "2021-07-26", "2023-09-26", 26)
    + """
collateral:
  par = $130
note A: $100 at 7%, simple interest on arrears
note B: $20, residual
fee trustee: $2 once
account interest_acc: collects interest
account principal_acc: collects principal, recoveries
ledger deficiency
waterfall revenue from interest_acc:
  # The other engine's sample books the running total on every date, where a real ledger would not.
  1. add min(cumulative(pool.defaults), [A, B].balance) to deficiency
  2. draw from principal_acc up to A.interest_unpaid - A.arrears_interest + trustee.unpaid - available
  3. pay trustee
  4. pay interest on A
  5. deposit to principal_acc up to deficiency.balance
  reduce deficiency by paid under revenue 5.
waterfall redemption from principal_acc:
  6. pay principal of A, B in order
  7. in order:
       pay B
       from interest_acc: pay B
""",
    "prorata_principal": HEADER.format("2021-06-15", "2021-07-26", "2023-09-20", 20)
    + """
collateral:
  par = $2,500
note A1: $500 at 7%, simple interest on arrears
note A2: $500 at 7%, simple interest on arrears
note B: $1,000, residual
fee trustee: $30 once
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  1. pay trustee
  2. pay interest on A1, A2 pro rata
  3. if date > 2021-12-31: pay principal of A1, A2 pro rata
  4. pay principal of B
  5. pay B
""",
}

FIGURES = {
    "interest": "interest_paid",
    "principal": "principal_paid",
    "paid": "paid",
    "balance": "balance",
    "interest_arrears": "interest_unpaid",
}


def stored(case, name):
    with shared(f"reference/hastructure/{case}/{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def differences(case, engine):
    """Ours less theirs, for every stored figure."""
    rows = stored(case, "collections")
    headings = {name: name for name in ("interest", "scheduled_principal", "recoveries", "defaults")}
    headings |= {"prepayments": "prepayment", "par": "pool_balance"}
    supplied = {ours: [row[theirs] for row in rows] for ours, theirs in headings.items()}
    if case == "auto_scheduled_class_fees":
        ends = [date(2022, 8, 31), *(date.fromisoformat(row["collection_end"]) for row in rows)]
        supplied["fee_days"] = [(end - start).days for start, end in pairwise(ends)]
        supplied["fee_base"] = [row["last_period_begin_balance"] for row in rows]
    flows = indenture.parse(CASES[case]).run(collections=supplied, engine=engine)
    assert [str(day) for day in flows.dates] == [row["pay_date"] for row in rows]
    found = {}
    for row in stored(case, "expected"):
        position = flows.dates.index(date.fromisoformat(row["pay_date"]))
        for heading in filter(row.get, FIGURES):
            column = f"{row['name']}.{FIGURES[heading]}"
            found[row["pay_date"], column] = Decimal(flows.exact(column)[position]) - Decimal(row[heading])
    assert len(found) > 5 * len(rows)
    return found


@pytest.mark.parametrize("case", CASES)
def test_the_reference_engine_matches_every_cent(case):
    assert {figure: gap for figure, gap in differences(case, "reference").items() if gap} == {}


def test_the_compiled_engine_truncates_to_the_same_cents():
    gaps = differences("auto_scheduled_class_fees", "compiled")
    assert max(map(abs, gaps.values())) < Decimal("0.00001")
