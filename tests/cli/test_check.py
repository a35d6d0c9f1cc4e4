import json

import pytest

pytestmark = pytest.mark.usefixtures("scratch")
TEXTBOOK = "deals/textbook_clo.deal"


def test_examples_that_pass(cli):
    assert cli("check", TEXTBOOK) == (
        0,
        "ok      a normal quarter\nok      after an 8% loss\nTextbook CLO: no errors, 2 of 2 examples pass\n",
        "",
    )


def test_a_failed_example_exits_1_with_expected_actual_and_difference(cli):
    # A point more on $350m is $875,000 a quarter.
    status, out, err = cli("check", TEXTBOOK, "--set", "LIBOR=6%")
    assert status == 1
    assert "FAILED  a normal quarter" in out
    assert (
        "expected $5,425,000.00, but `A.interest_paid` is $6,300,000.00, a difference of $875,000.00" in err
    )


def test_csv_and_json(cli):
    assert cli("check", TEXTBOOK, "--format", "csv")[1] == (
        "example,passed\na normal quarter,true\nafter an 8% loss,true\n"
    )
    data = json.loads(cli("check", TEXTBOOK, "--format", "json", "--set", "LIBOR=6%")[1])
    assert [example["passed"] for example in data["examples"]] == [False, True]


def test_it_says_how_a_tape_was_read(cli):
    status, out, _ = cli("check", "deals/benchmark_clo.deal")
    assert status == 0
    assert "250 loans, 250 obligors, par 500,000,000.00" in out
    assert max(map(len, out.splitlines())) <= 80


def test_a_tape_of_fixed_and_floating_loans_is_described_within_80_columns(cli, scratch):
    (scratch / "deals" / "benchmark_pool.csv").write_text(
        "obligor,par,spread,coupon,maturity\nAcme,300,4%,,2031-01-15\nBolt,100,,7%,2031-01-15\n"
    )
    out = cli("check", "deals/benchmark_clo.deal")[1]
    assert "average spread 4.000%, average fixed coupon 7.000%" in out
    assert max(map(len, out.splitlines())) <= 80


def test_a_deal_that_needs_collections_still_checks(cli):
    assert cli("check", "deals/auto_abs.deal")[0] == 0


@pytest.mark.parametrize("command", ["check", "run", "explain", "fmt"])
@pytest.mark.parametrize(
    "content", [None, "folder", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"obligor,par\nAcme,5\n"]
)
def test_a_file_that_is_no_deal(cli, scratch, command, content):
    if content == "folder":
        (scratch / "x.deal").mkdir()
    elif content:
        (scratch / "x.deal").write_bytes(content)
    status, out, err = cli(command, "x.deal")
    assert (status, out) == (2, "")
    assert "error: " in err
    assert "x.deal" in err


@pytest.mark.parametrize("words", [[], ["chek", TEXTBOOK], ["check"], ["check", TEXTBOOK, "--scen", "base"]])
def test_bad_usage_exits_2(cli, words):
    status, out, err = cli(*words)
    assert (status, out) == (2, "")
    assert "usage: indenture" in err


def test_it_says_how_loans_amortise(cli, scratch):
    (scratch / "deals" / "benchmark_pool.csv").write_text(
        "par,coupon,maturity,Repayment Type\n300,4%,2031-01-15,Annuity\n100,7%,2031-01-15,\n"
    )
    out = cli("check", "deals/benchmark_clo.deal")[1]
    assert "amortisation: 75.0% of par repays in level payments (level_pay)" in out
    assert "amortisation: 25.0% of par repays all at maturity (bullet)" in out


def test_loans_in_default_are_counted_apart(cli, scratch):
    tape = scratch / "deals/compliance_pool.csv"
    headings, first, second, third, *_ = tape.read_text().splitlines()
    tape.write_text("\n".join([headings, first, second, third.replace("performing", "defaulted")]))
    out = cli("check", "deals/compliance.deal")[1]
    assert "performing: 2 loans, 1 obligors, par 15,000,000.00\nin default: 1 more loan, par " in out
