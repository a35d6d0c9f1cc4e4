from datetime import date
from decimal import Decimal as D

import pytest

from indenture.dsl.diagnostics import InputError

MAY, JUNE = date(2024, 5, 15), date(2024, 6, 17)


def test_a_servicers_file(dated):
    read = dated(
        "Date:;2024-07-01\n\n"
        "Payment Date;Class M Interest;interest;A 1.Interest Paid;SOFR (%);oc.ratio;oc.passes;reset;Memo\n"
        "17.06.2024;1.200,50;9;(3,00);5,25;1,2345;Pass;;x\n"
        "15.05.2024;1.000;9;-;5,3;123%;false;13.05.2024;y\n"
        "Total;2.200,50;18;-3;;;;;\n",
        columns={"interest": "Class M Interest", "principal": "In another file"},
    )
    assert read.dates == (MAY, JUNE)
    assert read.columns == {
        "interest": (1000, D("1200.5")),
        "A-1.Interest_Paid": (0, -3),
        "SOFR": (D("0.053"), D("0.0525")),
        "oc.ratio": (D("1.23"), D("1.2345")),
        "oc.passes": (False, True),
        "reset": (date(2024, 5, 13), None),
    }
    assert ([span.line for span in read.spans], read.header.line) == ([5, 4], 3)
    assert (read.unknown, read.warnings) == (("interest", "Memo"), ())


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-15T00:00:00",
        "2024/5/15",
        "20240515",
        "15/05/2024",
        "5/15/24",
        "5/15/2024 12:00:00 AM",
        "45427",
        "15-May-24",
        "15MAY2024",
        "May 15th, 2024",
        "Wednesday, 15 May 2024",
        "15. Mai 2024",
        "2024‑05‑15",
    ],
)
def test_dates(dated, text):
    assert dated(f'date,par\n"{text}",1\n').dates == (MAY,)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234,567.89", "1234567.89"),
        ("1.234.567,89 €", "1234567.89"),
        ("1\u202f234,5", "1234.5"),
        ("1’234.50", "1234.5"),
        ("12,34,567", "1234567"),
        ("500,000", "500000"),
        ("$(1,234.50)", "-1234.5"),
        ("−$5", "-5"),
        ("5.25-", "-5.25"),
        ("$ -", "0"),
        ("$2.5m", "2500000"),
        ("1e3", "1000"),
        ("0,125", "0.125"),
    ],
)
def test_amounts(dated, text, value):
    assert dated(f'date,par\n2024-05-15,"{text}"\n').columns["par"] == (D(value),)


@pytest.mark.parametrize(
    "text", ["1,23,4", "(5", "--5", "1-2", "5%", "inf", "1e999", "100¹", "1_000", "12 34"]
)
def test_what_is_not_an_amount(dated, text):
    with pytest.raises(InputError, match=r"table.csv:2:12"):
        dated(f'date,par\n2024-05-15,"{text}"\n')


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("date,par\n01/02/2024,1\n", "`date_order = month_first` in the deal's `files:` block"),
        ("date,par\n13/02/2024,1\n03/14/2024,1\n", "not a date with the day first"),
        ("date,par\n24-05-15,1\n", "year first or last"),
        ("date,par\n2024-02-30,1\n", "is not a date"),
        ("date,par\nMay 2024,1\n", "is not a date"),
        ("date,par\n2024-05-15,1\n15 May 2024,2\n", "repeats the date on line 2"),
        ("date,par\n2024-05-15,1\n,2\n", "no date"),
        ("when,par\n2024-05-15,1\n", 'date_column = "when"'),
        ("Payment Date,Distribution Date,par\n2024-05-15,2024-05-16,1\n", "could each be the date"),
        ("date;par\n2024-05-15;1.234\n", "could be 1.234 or 1234"),
        ("date\tpar\n2024-05-15\t1,234\n", "decimal_mark = point"),
        ("date;par\n2024-05-15;1.5\n2024-06-17;2,5\n", "not a number with a decimal point"),
        ("date,sofr\n2024-05-15,-0.25\n", "would be -25%"),
        ("date,sofr\n2024-05-15,5.3\n", "sofr_unit = percent"),
        ("date,oc.ratio\n2024-05-15,120%\n2024-06-17,121\n", "12100%"),
        ("date,par,Par\n2024-05-15,1,2\n", "two columns hold"),
        ("date,par\n2024-05-15,1\ndate,par,interest\n2024-06-17,1,2\n", "a second table"),
        ("date,oc.passes\n2024-05-15,maybe\n", "neither true nor false"),
        ("date,par\n", "no rows"),
    ],
)
def test_refusals(dated, content, said):
    with pytest.raises(InputError, match=said):
        dated(content)


def test_evidence_and_settings(dated):
    assert dated("date,par\n05/01/2024,1\n05/15/2024,1\n").dates == (date(2024, 5, 1), MAY)
    assert dated("date,par\n05/01/2024,1\n", date_order="day_first").dates == (date(2024, 1, 5),)
    assert dated("date;par;interest\n2024-05-15;1.234;0,5\n").columns["par"] == (1234,)
    assert dated("date,SOFR\n2024-05-15,5.3\n", units={"sofr": "percent"}).columns["SOFR"] == (D("0.053"),)
    dotted = dated("date,par\n01.02.2024,1\n")
    assert (dotted.dates, dotted.warnings[0].code) == ((date(2024, 2, 1),), "date-order")


def test_a_deals_own_names_are_not_units(dated):
    read = dated("date,ccc_pct.ratio,fee_m,oc.ratio,par (EUR m)\n2024-05-15,0.075,5,1.234,2\n")
    assert list(read.columns.values()) == [(D("0.075"),), (5,), (D("1.234"),), (2_000_000,)]


def test_only_flows_are_held_to_their_total(dated):
    read = dated("date,interest,par\n2024-05-15,1,9\n2024-06-17,2,8\nTotal,5,8\n")
    assert [w.message for w in read.warnings] == ["the total of `interest` is `5`, but the rows add up to 3"]
