"""The shapes that a report can have, its tolerances, and restating."""

from decimal import Decimal

import pandas as pd
import pytest
from support import small_deal

import indenture
from indenture.verify import tie_out

# A is paid 1% a month of 900, 810 and 720, and 90 of principal each month. R takes the rest of 120.
DEAL = small_deal(
    """
    note A: $900 at 12%
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      (a) pay interest on A
      (b) pay principal of A up to A.balance - 90% of pool.par
      (k) pay R
    """,
    terms="rounding = half_up",
    frequency="monthly",
)
POOL = {
    "interest": [20] * 3,
    "principal": [100] * 3,
    "recoveries": [0] * 3,
    "defaults": [0] * 3,
    "par": [900, 800, 700],
}


@pytest.fixture
def tie(tmp_path):
    def call(text, **options):
        (tmp_path / "report.csv").write_text(text)
        return tie_out(DEAL, report=tmp_path / "report.csv", collections=POOL, **options)

    return call


def breaks(result):
    return [(item.date.month, item.column, item.difference) for item in result.breaks]


@pytest.mark.parametrize(
    "text",
    [
        "Distribution Date,2026-02-15\nA.interest_paid,9.00\npaid under w (k),21.01\n",
        "Servicer's report\nItem,Amount\nA.interest_paid,9\nPayment Date,15-Feb-26\nResidual\nR.paid,21.01\n",
        "Line,Item,2026-02-15\n1,A.interest_paid,9.00\n2,R.paid,21.01\n",
        "Date;15.02.2026\nA.interest_paid;9,00\nR.paid;21,01\n",
        "date,figure,value\n2026-02-15,A.interest_paid,9\n2026-02-15,R.paid,21.01\n",
    ],
)
def test_one_figure_a_row(tie, text):
    result = tie(text)
    assert (result.compared, result.complete) == (2, True)
    assert [item.difference for item in result.breaks] == [Decimal("0.01")]


def test_a_column_for_each_date_in_a_frame():
    frame = pd.DataFrame({"2026-02-15": [9, 810], "2026-03-15": [8.1, 720]}, ["A.interest_paid", "A.balance"])
    result = tie_out(DEAL, report=frame, collections=POOL, strict=True)
    assert (result.passed, result.compared) == (True, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,2026-02-15\nA.paid,99\nR.paid,oops\n", r"(?s)is not a number.*report.csv:3:8"),
        ("Date,2026-02-15\nA.balance,1,810.00\n", "is under no date"),
        ("Date,2026-02-15\nItem,Amount (thousands)\nA.balance,0.81\n", "gives a unit"),
        ("Date,2026-02-15,2026-02-15\nA.balance,810,810\n", "repeats an earlier date"),
        ("date,name,value\n2026-02-15,R.paid,21\n2026-02-15,R.paid,22\n", "line 2 gives another value"),
    ],
)
def test_a_doubtful_row_is_refused_with_its_place(tie, text, message):
    with pytest.raises(indenture.InputError, match=message):
        tie(text)


def test_folders_are_one_history(tmp_path):
    reports, pools = tmp_path / "reports", tmp_path / "pools"
    reports.mkdir()
    pools.mkdir()
    for name, day, par in (("z", "2026-02-15", 900), ("a", "2026-03-15", 800)):
        rows = f"Date,{day}\ninterest,20\nprincipal,100\nrecoveries,0\ndefaults,0\npar,{par}\n"
        (pools / f"{name}.csv").write_text(rows)
    (reports / "february.csv").write_text("Date,2026-02-15\nA.balance,810\nR.paid,21\n")
    (reports / "march.csv").write_text("date,a.balance,R.paid\n2026-03-15,720,21.90\n")
    result = tie_out(DEAL, report=reports, collections=pools, strict=True)
    assert (result.passed, result.compared, result.warnings) == (True, 4, ())

    (reports / "april.pdf").write_text("")
    assert not tie_out(DEAL, report=reports, collections=pools, strict=True).passed
    (reports / "revised.csv").write_text("Date,2026-02-15\nA.balance,811\n")
    with pytest.raises(indenture.InputError, match=r"811 here, but 810 in .*february"):
        tie_out(DEAL, report=reports, collections=pools)


def test_tolerances_by_column_and_as_printed(tie):
    text = "date,A.interest_paid,R.paid,A.balance ($000)\n2026-03-15,8,21.95,0.7\n"
    assert len(tie(text).breaks) == 3
    assert breaks(tie(text, tolerance="printed")) == [(3, "R.paid", Decimal("0.05"))]
    assert tie(text, tolerance="printed", column_tolerances={"r.paid": 0.05}).passed
    assert len(tie(text, tolerance=100, column_tolerances={"R.paid": 0.04}).breaks) == 1
    assert not tie("date,A.interest_paid\n2026-03-15,9\n", tolerance="printed").passed
    with pytest.raises(indenture.InputError, match=r"did you mean `R\.paid`"):
        tie(text, column_tolerances={"R.piad": 1})


def test_factors_day_counts_and_the_flags(cli, tmp_path):
    (tmp_path / "small.deal").write_text(DEAL.text)
    pd.DataFrame({"date": ["2026-02-15", "2026-03-15", "2026-04-15"], **POOL}).to_csv(
        tmp_path / "pool.csv", index=False
    )

    def tieout(text, *words):
        (tmp_path / "report.csv").write_text(text)
        files = "--collections", tmp_path / "pool.csv", "--report", tmp_path / "report.csv"
        status, out, _ = cli("tieout", tmp_path / "small.deal", *files, *words)
        return status, " ".join(out.split())

    text = "Date,2026-03-15\nA.balance / A.size,0.8000001\ndate - period_start,29\nyear_fraction * 360,30\n"
    status, out = tieout(text)
    assert status == 1
    assert "2 breaks in 3 figures" in out
    assert "0.8000000 0.8000001 0.0000001" in out
    assert "date - period_start 28 29 1" in out
    assert (
        tieout(text, "--tolerance", "date - period_start=1", "--tolerance", "A.balance / A.size=1bp")[0] == 0
    )

    for extra in ("Other,5", "R.paid,"):
        partial = f"Date,2026-03-15\nA.balance,720\n{extra}\n"
        assert tieout(partial, "--restate")[0] == 0
        assert tieout(partial, "--strict", "--allow", "unmatched-column,blank-cell")[0] == 1


def test_restating_shows_each_break_on_its_own(tie):
    # The servicer repaid 10 too little in February, and went on rightly from there.
    text = (
        "date,A.interest_paid,A.principal_paid,A.balance\n"
        "2026-02-15,9.00,80,820\n2026-03-15,8.20,100,720\n2026-04-15,7.25,90,630\n"
    )
    assert {month for month, *_ in breaks(tie(text))} == {2, 3, 4}
    result = tie(text, restate=True)
    assert result.restated == ("A.balance",)
    assert breaks(result) == [
        (2, "A.principal_paid", -10),
        (2, "A.balance", 10),
        (4, "A.interest_paid", Decimal("0.05")),
    ]


def test_restating_starts_from_the_row_for_the_start(tie):
    text = "date,A.interest_paid,A.balance\n2026-01-15,,850\n2026-02-15,8.50,810\n"
    assert tie(text, restate=True, strict=True).passed
    with pytest.raises(indenture.InputError, match="gives no balance"):
        tie("date,R.paid\n2026-02-15,21\n", restate=True)
