import io
from html.parser import HTMLParser

import openpyxl
import pytest
from support import DEALS

import indenture
from indenture import report
from indenture.api.model import Model

# Hostile text wherever a deal or its tape can hold any.
NAME = "<script>alert(1)</script>"
TITLE = "</svg><img src=x onerror=alert(2)> $a_{1$ -->"
HOSTILE = f"""
deal "{NAME}":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2029-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "tape.csv"
note _A: $600 at 5%
note Equity: $400, residual
account cash: collects interest, principal, recoveries
test oc: pool.par / _A.balance >= 120%
waterfall first "=HYPERLINK(1)" from cash:
  (a) pay interest on _A
waterfall second "{TITLE}" from cash:
  (b) cure oc by pay principal of _A
  (c) pay principal of _A up to pool.principal + pool.recoveries
  (d) pay Equity
scenario base:
  cdr = 5%
  recovery = 40%
scenario random extends base:
  defaults = gaussian_copula
  cdr = 15%
  correlation = 30%
"""
TAPE = """obligor,par,coupon,maturity,industry
=1+1,400,9%,2029-01-15,+1
<b>bold</b>,300,9%,2029-01-15,$x^$
@SUM(A1),200,9%,2029-01-15,a\x07bell
Plain,100,9%,2029-01-15,-2+3
"""


class Page(HTMLParser):
    """A page as a browser would take it apart."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text.append(data.strip())

    def __contains__(self, words):
        return any(words in text for text in self.text)


class Book:
    def __init__(self, content):
        self.book = openpyxl.load_workbook(io.BytesIO(content))

    def cells(self):
        return [cell for sheet in self.book for row in sheet.rows for cell in row if cell.value is not None]

    def table(self, sheet, title=None):
        """The rows under a table's title, or of a sheet's first table, as dictionaries."""
        rows = list(self.book[sheet].values)
        start = [row[0] for row in rows].index(title, 1) + 1
        end = next((k for k in range(start, len(rows)) if set(rows[k]) == {None}), len(rows))
        return [dict(zip(rows[start], row, strict=True)) for row in rows[start + 1 : end]]

    def keyed(self, sheet, title=None):
        return {next(iter(row.values())): row for row in self.table(sheet, title)}


@pytest.fixture(scope="session")
def page():
    return Page


@pytest.fixture(scope="session")
def book():
    return lambda made: Book(made if isinstance(made, bytes) else made.to_xlsx())


@pytest.fixture(autouse=True)
def no_compiling(monkeypatch):
    monkeypatch.setattr(indenture.Deal, "compile", lambda deal: Model(deal, "numpy"))


@pytest.fixture(scope="session")
def hostile_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    (folder / "tape.csv").write_text(TAPE)
    (folder / "hostile.deal").write_text(HOSTILE)
    return folder / "hostile.deal"


@pytest.fixture(scope="session")
def hostile(hostile_file):
    return indenture.load(hostile_file)


@pytest.fixture(scope="session")
def simulated(hostile):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indenture.Deal, "compile", lambda deal: Model(deal, "numpy"))
        return report.build(hostile, "random", paths=400, seed=7, path=3)


@pytest.fixture(scope="session")
def simulated_html(simulated):
    return simulated.to_html()


@pytest.fixture(scope="session")
def recession():
    return report.build(indenture.load(DEALS / "benchmark_clo.deal"), "recession", date="2028-04-15")
