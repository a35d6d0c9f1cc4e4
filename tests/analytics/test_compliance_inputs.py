"""Tapes, trades and overrides that are not written as the deal's author expected."""

import re

import pytest
from support import DEALS

import indenture
from indenture.analytics import check_compliance, check_trade

DEAL = DEALS / "compliance.deal"
POOL = (DEALS / "compliance_pool.csv").read_text()
HEADINGS, SALE, PURCHASE = (DEALS / "compliance_trade.csv").read_text().splitlines()


def codes(*results):
    return [warning.code for result in results for warning in result.warnings]


@pytest.fixture
def load(tmp_path):
    def load(tape=POOL, column=""):
        (tmp_path / "compliance_pool.csv").write_text(tape)
        return indenture.parse(f"{DEAL.read_text()}\n{column}\n", folder=tmp_path)

    return load


@pytest.fixture
def measure(load):
    """A term and the warnings' codes, on the shipped pool with a column `x` that starts with `cells`."""

    def measure(declaration, cells, term, heading="x"):
        cells = [heading, *cells, *[""] * 12]
        tape = "".join(f"{line},{cell}\n" for line, cell in zip(POOL.splitlines(), cells, strict=False))
        deal = load(tape, f"column x: {declaration}")
        result = check_compliance(deal, terms=[term])
        return result.terms[term], set(codes(deal, result))

    return measure


def test_a_purchase_joins_its_obligor_and_industry_however_they_are_spelt(load, tmp_path):
    purchase = PURCHASE.replace("Larch", "Acme Inc").replace("Packaging", "Oil and Gas")
    (tmp_path / "trade.csv").write_text(f"{HEADINGS}\n{purchase}\n")
    deal = load(POOL.replace("Alder", '"Acme, Inc."').replace("Software", "Oil & Gas"))
    result = check_trade(deal, tmp_path / "trade.csv")
    bought = 5.28 / 0.99
    base = 98 + bought - 5.28
    assert result.after.tests["largest_obligor"].value == pytest.approx((15 + bought) / base)
    assert result.after.tests["largest_industry"].value == pytest.approx((29 + bought) / base)
    assert result.outcomes["largest_obligor"] == "breached"


@pytest.mark.parametrize("loan", ["L08", ""])
def test_a_sale_finds_its_obligor_however_it_is_spelt(load, tmp_path, loan):
    (tmp_path / "trade.csv").write_text(f"{HEADINGS}\n{SALE.replace('L08,Gorse', f'{loan},Gorse Inc')}\n")
    result = check_trade(load(POOL.replace("Gorse", '"Gorse, Inc."')), tmp_path / "trade.csv")
    assert result.trades[0].par == 6_000_000


@pytest.mark.parametrize("cells", [["BB+", "BB-", "BB"], ["1.1", "11", "-11"], ["<5", ">5", "5"]])
def test_signs_and_points_are_part_of_a_text(measure, cells):
    assert measure('text, blank means "?"', cells, f'count(loan.x == "{cells[0]}")') == (1, set())


@pytest.mark.parametrize("cells", [["Acme Inc", "Acme Inc."], ["Acme Inc", "NA"]])
def test_a_doubtful_text_is_warned_of(measure, cells):
    assert measure('text, blank means "?"', cells, 'count(loan.x == "Acme Inc")') == (1, {"column"})


def test_a_code_is_found_with_zero_decimals(measure):
    declaration = "number, blank means 0:\n  1: 10\n  otherwise: 0"
    assert measure(declaration, ["1.0", "1", "1.5", "10"], "sum(loan.x)") == (20, set())


def test_a_doubtful_unit_of_a_declared_ratio_is_warned_of(measure):
    assert measure("ratio, blank means 0%", ["0.5", "7%"], "sum(loan.x)") == (0.57, {"unit"})
    assert measure("ratio, in percent, blank means 0%", ["50"], "sum(loan.x)", "x (bps)") == (0.5, {"unit"})


def test_a_tape_in_fractions_under_a_deal_in_percent_is_warned_of(load):
    in_fractions = re.sub(r"Floating,(\d)\.", r"Floating,0.0\1", POOL)
    assert codes(load(in_fractions)) == ["unit"]


def test_a_tape_with_no_fixed_rate_gives_no_warning(load):
    assert codes(load(POOL.replace("Fixed,,,7.50", "Floating,3.50,0,"))) == []


@pytest.mark.parametrize("setting", ["market_price = 50%", "defaulted_price = 1%", "cdr = 50%"])
def test_an_override_that_no_test_reads_is_warned_of(load, setting):
    assert codes(check_compliance(load(), overrides=[setting])) == ["unused-setting"]


def test_an_override_that_is_read_is_not_warned_of(load):
    deal = load(POOL.replace(",55,97,", ",,97,"))
    result = check_compliance(deal, overrides=["market_price = 10%", "SOFR = 5%", "target_par = $90m"])
    # The deferring loan of 5m falls from its recovery of 45 to the price of 10.
    assert (result.terms["adjusted_par"], codes(result)) == (91_470_000 - 1_750_000, [])
    assert codes(check_trade(load(), DEALS / "compliance_trade.csv", overrides=["cdr = 3%"])) == codes(
        check_trade(load(), DEALS / "compliance_trade.csv")
    )


def test_states_that_the_tests_leave_out_are_warned_of():
    deal = indenture.load(DEALS / "european_clo.deal")
    assert "left-out" not in codes(check_compliance(deal, "cycle"))
    in_other_states = check_compliance(deal, "cycle", overrides=['pool.loan_state = "Caa2"'])
    assert "left-out" in codes(in_other_states)


@pytest.mark.parametrize("heading", ["LoanX ID", "LXID", "CUSIP", "ISIN", "Security ID", "Facility ID"])
def test_a_sale_is_matched_by_a_market_id(load, tmp_path, heading):
    (tmp_path / "trade.csv").write_text(f"side,{heading},obligor,par,price\nsell,L02,Alder,all,92\n")
    result = check_trade(load(POOL.replace("id,", f"{heading},", 1)), tmp_path / "trade.csv")
    assert result.trades[0].par == 3_000_000
    assert "wide-sale" not in codes(result)


def test_a_market_id_can_repeat_and_is_matched_to_its_own_column(load, tmp_path):
    cusips = ["CUSIP", "X1", "X2", *["X3"] * 20]
    deal = load("".join(f"{line},{cusip}\n" for line, cusip in zip(POOL.splitlines(), cusips, strict=False)))
    (tmp_path / "trade.csv").write_text("side,CUSIP,par,price\nsell,X2,all,92\n")
    assert check_trade(deal, tmp_path / "trade.csv").trades[0].par == 3_000_000
    assert "repeated-loan" not in codes(deal)


@pytest.mark.parametrize(("cell", "warns"), [("X2", True), ("", False)])
def test_a_sale_of_several_loans_warns_of_a_column_that_it_did_not_use(load, tmp_path, cell, warns):
    (tmp_path / "trade.csv").write_text(f"side,CUSIP,obligor,par,price\nsell,{cell},Alder,all,92\n")
    result = check_trade(load(), tmp_path / "trade.csv")
    assert result.trades[0].par == 15_000_000
    assert ("wide-sale" in codes(result)) == warns


def test_a_terminal_tells_plain_numbers_from_percentages(cli):
    columns = ["warf", "wal", "warf_test.ratio", "warr", "oc.ratio", "A.coupon"]
    status, out, _ = cli("run", DEAL, *(f"--column={name}" for name in columns))
    first_row = next(line for line in out.splitlines() if line.startswith("20")).split()[1:]
    assert (status, [cell.endswith("%") for cell in first_row]) == (0, [False] * 3 + [True] * 3)
    out = cli("compliance", DEAL)[1]
    assert re.search(r"^was +\d\.\d{4}%$", out, re.MULTILINE)
    assert re.search(r"^wal +\d\.\d{6}$", out, re.MULTILINE)
