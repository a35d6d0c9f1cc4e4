import subprocess
import sys
from dataclasses import replace
from datetime import date
from decimal import Decimal as D
from pathlib import Path

import pytest

from indenture.dsl.diagnostics import NOWHERE, InputError
from indenture.files.loan import Loan

POOL = Path(__file__).parents[2] / "deals" / "benchmark_pool.csv"
END = date(2031, 4, 15)
HEAD = "obligor,par,spread,maturity\n"
ROWS = "Acmé,1500000.50,3.25%,2031-04-15\nBeta,2000000,4%,2030-02-03\n"
CLEAN = HEAD + ROWS
LOANS = [
    Loan("Acmé", D("1500000.50"), END, D("0.0325"), "SOFR"),
    Loan("Beta", D(2000000), date(2030, 2, 3), D("0.04"), "SOFR"),
]


def loans(tape):
    return [replace(loan, span=NOWHERE) for loan in tape.loans]


def with_column(heading, *cells):
    """A tape with one more column, or with its own spread column."""
    spread = "spread" not in heading.lower()
    rows = [f'100,2031-04-15,{"3%," * spread}"{cell}"\n' for cell in cells]
    return f"par,maturity,{'spread,' * spread}{heading}\n" + "".join(rows)


SAME = {
    "clean": CLEAN,
    "mark and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "bars": CLEAN.replace(",", "|"),
    "padding": CLEAN.replace(",", "\u00a0,  "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiters on rows": HEAD + ROWS.replace("\n", ",\n"),
    "semicolons and commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles and gaps": "Pool at 2026-01-15, final\nPar,3500000.50\n\n" + HEAD + ",,,\n" + ROWS + "\n\n",
    "repeated headings": CLEAN.replace("Beta", HEAD + "Beta"),
    "comments": "# a tape\n" + CLEAN.replace("Beta", "# next, the rest\nBeta"),
    "fence": f"```csv\n{CLEAN}```\n",
    "colours": CLEAN.replace("Beta", "\x1b[32mBeta\x1b[0m"),
    "full-width digits": CLEAN.replace("2000000", "２００００００"),
    "total": CLEAN + "Total,3500000.50,,\n",
    "total first": HEAD + "Grand Total:,3500000.50,3.68%,\n" + ROWS,
    "total with averages": CLEAN + "Total,3500000.50,3.68%,2030-08-10\n",
    "subtotal": HEAD + ROWS.replace("Beta", "Subtotal,1500000.50,,\nBeta") + "Total,3500000.50,,\n",
    "row of units": HEAD + ",USD,%,\n" + ROWS.replace("%", ""),
    "row of dashes": HEAD + ",-,,\n" + ROWS,
    "thousands": CLEAN.replace("1500000.50", '"$1,500,000.50"').replace("2000000", "2 000 000 USD"),
    "scaled": "Issuer Name ,Par ($000),spreadBps,Maturity_Date\n"
    "Acmé,1500.0005,325,15.04.2031\nBeta,2000,400,03.02.2030\n",
    "row numbers": "Index," + HEAD + "1," + ROWS.replace("Beta", "2,Beta"),
}


@pytest.mark.parametrize("name", SAME)
def test_every_way_to_save_it_gives_the_same_loans(tape, name):
    read = tape(SAME[name], currency="USD")
    assert (loans(read), read.warnings) == (LOANS, ())


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.encode("cp1252"), 'encoding = "cp1252"` in the deal\'s `collateral:` block'),
        (CLEAN + "Total,3600000,,\n", "rows add up to 3,500,000.50"),
        (CLEAN + ",3500000.50,,\n", "taken for their total"),
        (CLEAN + "Source: the trustee, unaudited\n", "note under the table"),
        (CLEAN.replace("2000000", "2.00E+06"), "rounded for display"),
        (HEAD[:-1] + ",Libor Flr Floor\n" + ROWS.replace("\n", ",1\n"), "floor_column"),
        (HEAD[:-1] + ",Loan Status\n" + ROWS.replace("\n", ",Defaulted\n"), "default_column"),
        (HEAD[:-1] + ",floor\n" + ROWS, "4 cells for 5 headings"),
    ],
)
def test_a_doubt_is_a_warning(tape, content, said):
    read = tape(content)
    assert loans(read) == LOANS
    assert [said in str(warning) for warning in read.warnings] == [True]


def test_the_benchmark_pool(tape):
    read = tape(POOL, currency="USD")
    assert (len(read.loans), sum(loan.par for loan in read.loans)) == (250, 500_000_000)
    first = read.loans[0]
    assert (first.margin, first.pd, first.rating, first.span.line) == (D("0.029"), D("0.02"), "B1", 2)


def test_a_trustees_tape(tape):
    read = tape(
        "Issuer_Name,Principal_Balance,Par Amount,Current_Spread,Index_Type,Index_Floor_Rate,All_In_Rate,"
        "Coupon_Type,Maturity_Date,Market_Value,SP_Rating,Moodys_Rating,Moodys_Recovery_Rate,"
        "Moodys_Industry_Name,Default_Date,ISIN\n"
        '"Acme, S.A.",100,100.00,3.25,EURIBOR (3 months),0.5,5.15,Floating,29.09.2032,99.542,BB,B2,45,'
        '"Beverage, Food & Tobacco",0,X1\n'
        "ACME SA,50,50,,,,6.5,Fixed,01 Apr 2026,40,D,WR,35,beverage food and tobacco,2025-11-30,X2\n",
        indices=["SOFR", "Euribor"],
    )
    shared = {"obligor": "Acme, S.A.", "industry": "Beverage, Food & Tobacco"}
    floating = Loan(par=100, maturity=date(2032, 9, 29), margin=D("0.0325"), index="Euribor", **shared)
    fixed = Loan(par=50, maturity=date(2026, 4, 1), margin=D("0.065"), defaulted=True, **shared)
    assert loans(read) == [
        replace(floating, floor=D("0.005"), price=D("0.99542"), rating="B2", recovery=D("0.45")),
        replace(fixed, price=D("0.4"), recovery=D("0.35")),
    ]
    assert read.ignored == ("Par Amount", "SP_Rating", "ISIN")
    assert (read.columns["price"], read.units["spread"]) == ("Market_Value", "percent")


@pytest.mark.parametrize(
    ("heading", "cells", "field", "values"),
    [
        ("spread", ["3.25", "0.5"], "margin", [D("0.0325"), D("0.005")]),
        ("spread", ["400", "25"], "margin", [D("0.04"), D("0.0025")]),
        ("spread", ["0.03", "(0.25%)"], "margin", [D("0.03"), D("-0.0025")]),
        ("spread", ["3,125 %"], "margin", [D("0.03125")]),
        ("Spread (bps)", ["15"], "margin", [D("0.0015")]),
        ("Libor Floor", ["0", "0.0075", ""], "floor", [0, D("0.0075"), None]),
        ("floorRate", ["1"], "floor", [D("0.01")]),
        ("pd", ["0.02", "0.028", "1"], "pd", [D("0.02"), D("0.028"), 1]),
        ("pd", ["2", "0.5"], "pd", [D("0.02"), D("0.005")]),
        ("recoveryRateMoodys", ["0.45"], "recovery", [D("0.45")]),
        ("currentPrice", ["0.995"], "price", [D("0.995")]),
        ("Market Value", ["1990000"], "price", [None]),
        ("Index", ["1.9"], "index", ["SOFR"]),
        ("referenceRate", ["3M Term SOFR", "usd-sofr", ""], "index", ["SOFR"] * 3),
        ("S&P Rating", ["B+", "B", "CCC-", "AAA", "BB– (sf)"], "rating", ["B1", "B2", "Caa3", "Aaa", "Ba3"]),
        ("rating", ["CAA1", "(P)Baa3", "B2 *-", "Ca", "A"], "rating", ["Caa1", "Baa3", "B2", "Ca", "A2"]),
        ("rating", ["", "NR", "N/R", "N/A", "WR", "***", "--"], "rating", [None] * 7),
        ("isDefaulted", ["No", "FALSE", "0", "", "Y", "1/2/2025"], "defaulted", [False] * 4 + [True] * 2),
        ("Day Count", ["Actual/360", "30E/360", ""], "day_count", ["act/360", "30e/360", None]),
        ("Amortization", ["Level Pay", "", "Table 1"], "amortisation", ["level_pay", "bullet", "Table 1"]),
        ("Age (months)", ["7", ""], "age", [7, 0]),
        ("obligor", ["1-12", "11-2", "=1+1", "👩‍🔧"], "obligor", ["1-12", "11-2", "=1+1", "👩‍🔧"]),
    ],
)
def test_values(tape, heading, cells, field, values):
    assert [getattr(loan, field) for loan in tape(with_column(heading, *cells)).loans] == values


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (with_column("spread", "0.15"), "`spread_unit = percent` or `spread_unit = fraction`"),
        (with_column("spread", "15"), "could be 15% or 0.15%"),
        (with_column("spread", "3.25", "0.03", "4"), "`0.03` in `spread` would be 0.03%"),
        (with_column("Spread (%)", "0.0325"), "looks like fractions"),
        (with_column("pd", "0.5", "0.8"), "pd_unit"),
        (with_column("pd", "0.02", "0.03", "1.5"), "would be 150%"),
        (with_column("pd", "120%"), "outside the range"),
        (with_column("pd", "-0.02"), "outside the range"),
        (with_column("recovery", "45", "0.45", "50"), "recovery_unit"),
        (with_column("rating", "Z9"), "not a rating"),
        (with_column("index", "3M Libor"), "index LIBOR_3M"),
        (with_column("Coupon Type", "Fixed", "True"), "neither `fixed` nor `floating`"),
        (with_column("Currency", "USD", "EUR"), "mixed currencies"),
        (with_column("Par Amount", "100", "90"), '`par_column = "par"` or `par_column = "Par Amount"`'),
        (CLEAN.replace("2000000", "(5)"), "is negative"),
        (CLEAN.replace("2000000", ""), "has no par"),
        (CLEAN.replace("2000000", "2,000,000"), "6 cells, but there are 4 headings"),
        (CLEAN.replace("2000000", "€2").replace("1500000", "£1"), "mixed currencies"),
        (CLEAN.replace("4%", ""), "neither a spread nor a coupon"),
        (CLEAN.replace("Acmé", '"Acmé'), "not closed"),
        (CLEAN.replace("Acmé", '"Acmé').replace("Beta", '"Beta'), "not closed"),
        (CLEAN[:-15], "the file ends after 2"),
        (CLEAN.replace("par,", "size,"), "par_column"),
        ("Amounts in thousands\n" + CLEAN, "no heading does"),
        (HEAD, "no loans"),
        ("\n", "empty"),
        ("<html><table>", "web page"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tape, content, said):
    with pytest.raises(InputError, match=said):
        tape(content)


def test_settings_resolve_doubts(tape):
    content = "Nazwa;Saldo;par;spread;maturity;rating\nŁódź;1.234;7;15;01/02/2031;4\n".encode("cp1250")
    read = tape(
        content,
        columns={"obligor": "nazwa", "par": "Saldo", "rating": ""},
        units={"spread": "bps"},
        date_order="day_first",
        decimal_mark="comma",
        encoding="cp1250",
    )
    assert loans(read) == [Loan("Łódź", 1234, date(2031, 2, 1), D("0.0015"), "SOFR")]
    with pytest.raises(InputError, match="did you mean `maturity`"):
        tape(CLEAN, columns={"maturity": "Maturty"})
    with pytest.raises(InputError, match="`spread_unit` cannot be `pct`"):
        tape(CLEAN, units={"spread": "pct"})
    with pytest.raises(InputError, match="the deal is in `EUR`"):
        tape(CLEAN.replace("2000000", "$2"), currency="EUR")


def test_indices(tape):
    indices = ["EURIBOR_3M", "euribor6m", "USD-LIBOR"]
    content = with_column("index", "EURIBOR (3 months)", "6M Euribor", "3M Libor", "")
    read = tape(content, indices=indices, default_index="euribor6m")
    assert [loan.index for loan in read.loans] == [*indices, "euribor6m"]
    for cell, said in [("", "names no index"), ("Euribor", "could be"), ("GBP Libor", "not an index")]:
        with pytest.raises(InputError, match=said):
            tape(with_column("index", cell), indices=indices)
    assert "both read as" in tape(with_column("index", "1M SOFR", "3M SOFR")).warnings[0].message


def test_fixed_and_floating(tape):
    read = tape(
        "par,spread,allInRate,isFixedRate\n1,3%,7%,False\n1,0,6%,True\n1,,5%,\n", default_maturity=END
    )
    rates = [(loan.margin, loan.index) for loan in read.loans]
    assert rates == [(D("0.03"), "SOFR"), (D("0.06"), None), (D("0.05"), None)]
    with pytest.raises(InputError, match="a coupon but no spread"):
        tape("par,index,coupon\n1,SOFR,7%\n", default_maturity=END)


@pytest.mark.parametrize(
    "content",
    [
        HEAD + "A,100,3%,2031-04-15\nTotal,100,3%,2031-04-15\n",
        "obligor,par,spread,rating\nA,100,3%,B1\nTotal Safety Inc,100,3%,B2\n",
        "obligor,par,spread,coupon\nA,100,3%,\nMax,100,,7%\n",
        "obligor,par,spread\n#1 Holdings,$100,3%\nB,100,3%\n",
        "obligor;par;spread\nA;100;3%\nB, Inc, Ltd;100;3%\n",
    ],
)
def test_a_loan_is_not_mistaken_for_a_total_or_a_note(tape, content):
    assert [loan.par for loan in tape(content, default_maturity=END).loans] == [100, 100]


def test_rows_with_no_par_need_no_terms(tape):
    assert [loan.par for loan in tape(HEAD + "A,0,3%,2031-04-15\nB,0,,\nC,5,3%,2031-04-15\n").loans] == [0, 5]


def test_bad_rows_are_reported_together_and_located(tape):
    with pytest.raises(InputError) as caught:
        tape("Title\n\n" + HEAD + '"A,\na",1,3%,2031-04-15\n"B,b",x,3%,2031-04-15\n' + "C,1,3%,soon\n" * 30)
    found = caught.value.diagnostics
    assert [(d.span.line, d.span.column, d.span.width) for d in found[:2]] == [(6, 7, 1), (7, 8, 4)]
    assert (len(found), found[-1].message) == (21, "and 11 more in this table")


def test_limits(tape, tmp_path):
    with pytest.raises(InputError, match="200,000 rows"):
        tape("par,spread\n" + "1,3%\n" * 200_200)
    with pytest.raises(InputError, match="2,000 columns"):
        tape("x," * 2001)
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="100 MB"):
        tape(tmp_path / "large.csv")


def test_reading_text_imports_nothing_heavy():
    code = (
        "import sys; from indenture.files import *\n"
        f"read_tape({str(POOL)!r}, Layout(), indices=['SOFR'])\n"
        "print(sorted({'numpy', 'pandas', 'openpyxl'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=POOL.parents[1])
    assert run.stdout == "[]\n", run.stderr


def test_a_warning_about_rows_names_them_all(tmp_path):
    from support import small_deal

    prices = [0, 99, 0, 0, 0, 98, 0]
    tape = tmp_path / "tape.csv"
    tape.write_text(
        "par,coupon,maturity,purchase price\n" + "".join(f"1000,6%,2030-01-15,{price}\n" for price in prices)
    )
    deal = small_deal(
        "account cash\nnote R: residual\nwaterfall W from cash:\n  pay R",
        collateral=f'tape = "{tape.as_posix()}"',
    )
    (warning,) = deal.warnings
    assert warning.span.line == 2
    assert "4 more like it: rows 4 to 6, 8" in warning.message
