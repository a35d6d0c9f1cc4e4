"""`deals/compliance.deal` against figures that were worked out apart from indenture."""

from datetime import date
from decimal import Decimal

import pytest
from support import DEALS

import indenture
from indenture.api.internals import assume, contract_of
from indenture.runtime.measurement import Measurement
from indenture.scenario.values import exact_arithmetic
from indenture.terms.assets import starting_assets

BEFORE = {
    "concentration_base": 98e6,
    "warf": 3356.416667,
    "100 * warr": 46.25,
    "wal": 4.491267,
    "weighted_average(moodys_factor(obligor_rating) where performing)": 3252.145833,
    "100 * (was - weighted_average(floor_benefit where performing and loan.floating))": 3.616477,
    "100 * was": 3.690341,
    "100 * wac": 7.5,
    "100 * excess_coupon": 0.045455,
    "average_obligor_par": 9.6e6,
    "diversity": 6.45,
    "matrix_warf": 3055,
    "recovery_modifier": 211.25,
    "maximum_warf": 3266.25,
    "100 * largest_obligor.ratio": 16.326531,
    "100 * third_obligor.ratio": 14.285714,
    "100 * largest_industry.ratio": 29.591837,
    "100 * fixed_limit.ratio": 8.163265,
    "100 * cov_lite_limit.ratio": 43.877551,
    "100 * first_lien_limit.ratio": 88.77551,
    "100 * caa_limit.ratio": 15.306122,
    "100 * caa_facility_limit.ratio": 11.22449,
    "100 * ccc_limit.ratio": 11.22449,
    "caa_excess": 7.65e6,
    "adjusted_par": 91.47e6,
    "100 * oc.ratio": 107.611765,
    "spwarf": 3004.895625,
    "drd": 905.491068,
    "odm": 8.28777,
    "idm": 4.439306,
    "rdm": 1.492228,
    "sdr": 0.638628,
    "sp_warr": 0.423021,
    "bdr": 0.704887,
    "monitor_par": 99.52e6,
    "adjusted_bdr": 0.699928,
    "moodys_pd": 0.244568,
}


@pytest.fixture(scope="module")
def deal():
    return indenture.load(DEALS / "compliance.deal")


@exact_arithmetic
def read(deal, text, **options):
    return float(Measurement(assume(deal, None), **options).read(contract_of(deal).expression(text)))


@exact_arithmetic
def makeup(deal, text):
    return Measurement(assume(deal, None)).makeup(contract_of(deal).term(text))[0].contributions


def test_every_figure(deal):
    assert not deal.warnings
    assert {text: read(deal, text) for text in BEFORE} == pytest.approx(BEFORE, abs=5.1e-7, rel=0)


def test_each_industry(deal):
    units = {part.name: float(part.value) for part in makeup(deal, "industry_units")}
    scores = {part.name: float(part.amount) for part in makeup(deal, "diversity")}
    industries = ("Chemicals", "Healthcare", "Retail", "Software", "Telecoms")
    assert [units[name] for name in industries] == pytest.approx([1.520833, 2, 1.145833, 2, 1.25], abs=1e-6)
    assert [scores[name] for name in industries] == [1.25, 1.5, 1.05, 1.5, 1.15]


def test_each_loan(deal):
    carried = [float(part.amount) / 1e6 for part in makeup(deal, "adjusted_par")]
    assert carried == [12, 3, 14, 13, 10, 16, 5.6, 6, 3.1, 3, 2.25, 1.52]
    assert [float(part.value) / 1e6 for part in makeup(deal, "in_excess")] == [*[0] * 8, 5, 2.65, 0, 0]


def test_other_loans_cash_and_date(deal):
    assets = starting_assets(assume(deal, None))

    assets[7] = assets[7].with_par(Decimal(0))
    # 15m of Caa less the 6m sold, over 7.5% of 90m of loans less 10m of unsettled purchases.
    assert read(deal, "caa_excess", assets=assets, principal_cash=Decimal(-10_000_000)) == 3e6
    assert read(deal, "wal", day=date(2028, 1, 15)) == pytest.approx(4.491267 - 1, abs=1e-6)


def test_a_run_leaves_out_what_no_clause_reads(deal):
    assert "warf" not in deal.run().columns
    flows = deal.run(columns=["warf", "opening(adjusted_par)"], overrides=["cdr = 0%", "cpr = 0%"])
    assert flows["warf"][0] == pytest.approx(3356.416667)
    assert flows["opening(adjusted_par)"][0] == 91.47e6
    assert not flows.warnings


def test_another_tape_with_blanks_and_no_fixed_or_caa_loan(tmp_path):
    headings = (DEALS / "compliance_pool.csv").read_text().splitlines()[0]
    rows = [
        "M1,Oak,Media,US,30000000,Floating,3,,,2029-01-15,B2,up,B1,first,B,50,99,,performing,",
        "M2,Pine,,Asia,10000000,Floating,4,5,,2028-01-15,Ba1,down,,second,NR,,101,100,Deferring,no",
        "M3,Yew,Media,US,10000000,Floating,5,0,,2028-01-15,,up,,,BB,30,20,100,defaulted,yes",
    ]
    (tmp_path / "tape.csv").write_text("\n".join([headings, *rows]))
    other = indenture.load(DEALS / "compliance.deal", tape=tmp_path / "tape.csv")
    expected = {
        "warf": (3 * 2220 + 1350) / 4,
        "warr": (3 * 0.50 + 0.35) / 4,
        "was": 3 * 0.03 / 4,
        "diversity": 1 + 0.5,
        "caa_excess": 0,
        "adjusted_par": 30e6 + 0 + 2e6 + 2e6,
    }
    assert {name: read(other, name) for name in expected} == pytest.approx(expected)
    assert len(exact_arithmetic(Measurement(assume(other, None)).tests)()) == len(other.tests)
