"""Other scenarios in a report, and the bands of a random one."""

import numpy as np
import pytest

import indenture
from indenture import report
from indenture.report.tables import Table, small_percent

MORE = """
scenario severe extends base:
  cdr = 60%
  cpr = 5
scenario worse extends base:
  cdr = 60%
  recovery = 0%
"""


def test_each_scenario_has_its_row_or_a_reason(hostile, hostile_file, book):
    deal = indenture.parse(hostile.text + MORE, folder=hostile_file.parent)
    found = book(report.build(deal))
    paid = found.keyed("Scenarios", "Total paid to each class")
    assert list(paid) == ["base", "worse"]
    assert paid["worse"]["_A"] == pytest.approx(deal.run("worse")["_A.paid"].sum())
    assert found.keyed("Scenarios", "Still owed at the end")["worse"]["_A"] > 0
    (left_out,) = (cell.value for cell in found.cells() if str(cell.value).startswith("Left out"))
    assert "random (it is random)" in left_out and "severe (" in left_out

    chosen = book(report.build(deal, compare=["random"]))
    assert list(chosen.keyed("Scenarios", "Total paid to each class")) == ["base", "random, one path"]
    assert "Scenarios" not in book(report.build(deal, compare=[])).book.sheetnames
    with pytest.raises(indenture.InputError, match="did you mean `worse`"):
        report.build(deal, compare=["wors"])


def test_bands_of_a_par_test_and_the_ccc_share(hostile, tmp_path, book):
    rows = [f"O{row},100,9%,2030-01-15,{'Caa2' if row < 3 else 'B1'}" for row in range(10)]
    (tmp_path / "tape.csv").write_text("\n".join(["obligor,par,coupon,maturity,rating", *rows]))
    deal = indenture.parse(hostile.text, folder=tmp_path)
    sheet = book(report.build(deal, "random", paths=200, seed=2)).book["Ratios by percentile"]
    first = {}
    for name, _, *levels in sheet.values:
        first.setdefault(name, levels)

    paths = deal.compile().simulate("random", paths=200, seed=2, keep=["pool.par", "pool.ccc_par"]).flows
    par = paths["pool.par"][:, 0]
    ccc_shares = np.sort(paths["pool.ccc_par"][par > 0, 0] / par[par > 0])
    # Before the first date's payments, the note still has its 600.
    assert first["oc"] == pytest.approx(np.sort(par / 600)[[1, 9, 49, 99, 149, 189, 197]])
    assert first["CCC share"][3] == pytest.approx(ccc_shares[(len(ccc_shares) - 1) // 2])
    assert first["CCC share"][0] < first["CCC share"][-1]


@pytest.mark.parametrize(("limit", "deal_reads_ratings"), [("$50", False), ("pool.ccc_par", True)])
def test_a_rating_that_only_the_ccc_band_assumes_is_in_its_note(hostile, tmp_path, limit, deal_reads_ratings):
    rows = [f"O{row},100,9%,2030-01-15,{'Caa2' if row < 3 else 'B1'}" for row in range(10)]
    (tmp_path / "tape.csv").write_text("\n".join(["obligor,par,coupon,maturity,rating", *rows]))
    deal = indenture.parse(hostile.text.replace("(d)", f"(d) reinvest up to {limit}\n  (e)"), folder=tmp_path)
    purchases = ["purchase_price = 100%", "purchase_spread = 5%", "purchase_term = 2 years"]
    built = report.build(deal, "random", paths=50, overrides=purchases, compare=[])
    assert ("purchase-credit" in {item.code for item in built.warnings}) == deal_reads_ratings
    assert ("For this share alone" in built.to_html()) != deal_reads_ratings


def test_no_small_figure_has_an_exponent():
    assert [small_percent(share, 2) for share in (8.3e-4, 3.04e-9, 1, 1e-30)] == [
        "0.083%",
        "0.0000003%",
        "100%",
        "<0.0000000001%",
    ]
    table = Table(["slope"], [[2.5e-7], [1.23e7]], [",.2g"], left=0)
    assert table.to_text().split()[2:] == ["0.00000025", "12,000,000"]
