"""The pool as it stands, in a report."""

import pandas
import pytest
from support import DEALS

import indenture
from indenture import report


def test_the_workbook_has_the_tests_and_the_pool(book):
    found = book(report.build(indenture.load(DEALS / "compliance.deal")))
    warf = found.keyed("Compliance", "Tests against their limits")["warf_test"]
    assert (warf["Result"], warf["Limit"], warf["Value"]) == ("fails", 3266.25, pytest.approx(3356.416667))
    cells = [[cell.value for cell in row] for row in found.book["Pool by industry"].rows]
    assert ["Software", 3, 29e6, 0.29] in cells
    assert ["In default", 1, 4e6, 0.04] in cells
    assert {"Pool by rating", "Pool by maturity"} <= set(found.book.sheetnames)


def test_a_term_that_no_run_needs_does_not_stop_a_report(book):
    tape = pandas.read_csv(DEALS / "compliance_pool.csv").drop(columns="cov_lite")
    made = report.build(indenture.load(DEALS / "compliance.deal", tape=tape))
    assert any(item.code == "not-measured" and "cov_lite" in item.message for item in made.warnings)
    assert "Compliance" not in book(made).book.sheetnames
