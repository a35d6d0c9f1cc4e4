"""The real deals, against their filed reports.

`deals/filed/NAME/` holds `collections.csv`, and the `report*.csv` that go with it. Files that start with
a scenario's name, as `april_report.csv` does, are for that scenario.
"""

import csv
from functools import cache

import pytest
from support import DEALS, ROOT

import indenture
from indenture.verify import static_checks, tie_out

FILED = DEALS / "filed"
NAMES = sorted(path.name for path in FILED.iterdir() if path.is_dir())
each_deal = pytest.mark.parametrize("name", NAMES)


@cache
def load(name):
    folder = DEALS if name == "auto_abs" else FILED
    return indenture.load(folder / f"{name}.deal")


def files(name):
    """Each report, with its scenario and its collections."""
    for report in sorted((FILED / name).glob("*report*.csv")):
        prefix = report.name.partition("report")[0]
        yield prefix.removesuffix("_") or None, report.with_name(f"{prefix}collections.csv"), report


@cache
def tie_outs(name):
    return [
        tie_out(load(name), scenario=scenario, collections=collections, report=report, strict=True)
        for scenario, collections, report in files(name)
    ]


def test_every_filed_deal_has_reports():
    assert {path.stem for path in FILED.glob("*.deal")} | {"auto_abs"} == set(NAMES)


@each_deal
def test_every_figure_ties_with_no_warning(name):
    assert tie_outs(name)
    for result in tie_outs(name):
        assert list(result.breaks) == []
        assert result.passed and result.complete
        assert result.largest_difference < 0.005
        assert [str(warning) for warning in result.warnings] == []


def test_carmax_has_993_figures():
    assert sum(result.compared for result in tie_outs("auto_abs")) == 993


@each_deal
def test_the_deal_checks_cleanly_and_its_examples_pass(name):
    deal = load(name)
    assert [str(warning) for warning in [*deal.warnings, *static_checks(deal)]] == []
    results = deal.examples()
    assert results
    assert [str(failure) for result in results for failure in result.failures] == []
    assert deal.format() == deal.text


@pytest.mark.parametrize(
    "path", sorted(FILED.glob("*/*collections.csv")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_no_column_of_the_collections_is_a_placeholder(path):
    rows = list(csv.reader(path.read_text().splitlines()))
    one_figure_a_row = rows[0][1][0].isdigit()
    columns = rows if one_figure_a_row else zip(*rows, strict=True)
    assert [heading for heading, *cells in columns if not any(cell.strip("0.") for cell in cells)] == []


def test_the_table_in_the_manual_is_true():
    page = (ROOT / "docs" / "deals.md").read_text()
    table = page[page.index("| Deal | Trust") :].partition("\n\n")[0]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]
    listed = {name: (dates, count, figures) for name, _, dates, count, figures, _ in rows}
    actual = {}
    for name in NAMES:
        dates = sorted({str(day) for result in tie_outs(name) for day in result.dates})
        span = f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
        actual[name] = (span, str(len(dates)), str(sum(result.compared for result in tie_outs(name))))
    assert listed == actual


def test_navient_falls_short_of_principal_in_august():
    shortfall = "principal_amount - Notes.principal_paid"
    collections = FILED / "navient_2014_2" / "collections.csv"
    flows = load("navient_2014_2").run(collections=collections, columns=[shortfall])
    assert flows[shortfall] == pytest.approx([154_539.49, 0], abs=0.005)
