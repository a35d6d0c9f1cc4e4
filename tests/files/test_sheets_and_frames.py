import io
import zipfile
from datetime import date, datetime
from decimal import Decimal as D

import openpyxl
import pandas as pd
import pytest

from indenture.dsl.diagnostics import InputError

HEAD = ["obligor", "par", "spread", "maturity"]
ROW = ["A", 100, 0.0325, datetime(2031, 4, 15)]
END = date(2031, 4, 15)


def workbook(formats=(), merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, code in dict(formats).items():
        sheet[cell].number_format = code
    if merge:
        sheet.merge_cells(merge)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def edited(data, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream := io.BytesIO(), "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


def test_cells_keep_what_their_formats_say(tape):
    rows = [
        ["Title"],
        [],
        HEAD,
        ["A", 0.1 + 0.2, 0.0015, END],
        [None, "1,000.50", 0.15, 47953],
        ["Total", "=B4+B5"],
    ]
    read = tape(workbook({"C4": "0.00%", "C5": '0.00"%"'}, "A4:A5", Cover=[["Notes"]], Loans=rows))
    assert [(loan.obligor, loan.par, loan.margin, loan.maturity, loan.span.line) for loan in read.loans] == [
        ("A", D("0.3"), D("0.0015"), END, 4),
        ("A", D("1000.5"), D("0.0015"), END, 5),
    ]


def test_a_currency_format_is_a_currency(tape):
    data = workbook({"B2": "[$€-407]#,##0.00"}, Loans=[HEAD, ROW])
    assert tape(data, currency="EUR").loans[0].par == 100
    with pytest.raises(InputError, match="the deal is in `USD`"):
        tape(data, currency="USD")


def test_two_likely_sheets_need_the_setting(tape):
    data = workbook(Old=[HEAD, ROW], New=[HEAD, ROW, ROW])
    with pytest.raises(InputError, match='sheet = "New"'):
        tape(data)
    with pytest.raises(InputError, match="no sheet `Newer`"):
        tape(data, sheet="Newer")
    assert len(tape(data, sheet="new").loans) == 2


def test_a_formula_needs_a_stored_value(tape):
    data = workbook(Loans=[[*HEAD, "floor"], [*ROW, "=1/100"]])
    empty = (
        b"<v />"
        if b"<v />" in zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet1.xml")
        else b"<v></v>"
    )
    for content in (data, edited(data, empty, b"<v>0</v>")):
        with pytest.raises(InputError, match=r"(?s)no stored value.*cell E2"):
            tape(content)
    assert tape(edited(data, empty, b"<v>0.01</v>")).loans[0].floor == D("0.01")


def test_a_wrong_recorded_size_loses_no_rows(tape):
    assert len(tape(edited(workbook(Loans=[HEAD, ROW, ROW]), b"A1:D3", b"A1:D2")).loans) == 2


def test_half_converted_dates_are_suspect(tape):
    rows = [HEAD, [*ROW[:3], datetime(2031, 4, 5)], [*ROW[:3], "15/04/2031"]]
    assert "swapped" in tape(workbook(Loans=rows)).warnings[0].message


def test_bad_workbooks(tape):
    with pytest.raises(InputError, match="damaged"):
        tape(workbook(Loans=[HEAD, ROW])[:900])
    with pytest.raises(InputError, match="spreadsheet error"):
        tape(workbook(Loans=[HEAD, ["A", "#REF!", *ROW[2:]]]))
    with pytest.raises(InputError, match="merged"):
        tape(workbook(merge="B2:B3", Loans=[HEAD, ROW, ROW]))
    with pytest.raises(InputError, match="CSV or xlsx"):
        tape(b"\xd0\xcf\x11\xe0" + bytes(100))


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float32", "Float64", "object"])
def test_a_frames_floats_keep_their_shortest_digits(tape, dtype):
    frame = pd.DataFrame([ROW, ROW], columns=HEAD).assign(floor=[0.0075, None]).set_index("obligor")
    read = tape(frame.astype({"spread": dtype, "floor": dtype}))
    assert [(loan.obligor, loan.margin, loan.floor, loan.maturity) for loan in read.loans] == [
        ("A", D("0.0325"), D("0.0075"), END),
        ("A", D("0.0325"), None, END),
    ]


def test_a_frames_date_index(dated):
    frame = pd.DataFrame(
        {"par": [2.5, None], "oc.passes": [True, False]}, pd.to_datetime(["2031-04-16", END])
    )
    for source in (frame, frame.to_csv(), frame.reset_index()):
        read = dated(source)
        assert read.dates == (END, date(2031, 4, 16))
        assert read.columns == {"par": (None, D("2.5")), "oc.passes": (False, True)}


def test_bad_frames(dated):
    with pytest.raises(InputError, match="<frame>:2"):
        dated(pd.DataFrame({"date": ["2031-04-15", "2031-07-15"], "par": [1, float("inf")]}))
    with pytest.raises(InputError, match="empty"):
        dated(pd.DataFrame())
    with pytest.raises(InputError, match="path or a pandas frame"):
        dated([1])
