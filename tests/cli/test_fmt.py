import io
import re
import sys

import pytest
from support import DEALS

from indenture.cli import main
from indenture.dsl.parser import parse_file

MESSY = """\
# 1 top
DEAL "A # in a title":   # 2
      closing=2026-01-15 # 3
      # 4
      first_payment   = 2026-4-15
      maturity = 2031-01-15
      frequency = quarterly
      day_count = Actual / 360



collateral:
\tpar = $1.50M
table plan: # 5
  # 6
  2026-01-15: $5 # 7
note A:$1m AT 5.0%,act/365,deferrable while (true),simple interest on arrears
note Sub: residual
fee F: $1k per year, interest on arrears at 25bp
account cash: collects interest,principal opens with $5 earns 1%
ledger L
event E: when (if true then false else true) until not (true and false)
define x = (1 +  # 8
   # 9
   2) * -(3 - (4 - 5)) / (6 * 7) # 10
define y = (true implies false) implies (1 < 2) == true
define long = (A.balance+A.interest_due+A.interest_unpaid+A.principal)*2-(F.due - $1)+(due under W (a)) # 11
test oc: pool.par/A.balance>=120% when period>1
waterfall W "Title" from cash when true: # 12
    # 13
    (a) pay F up to $5 from cash # 14
    (bb) if x > 1: # 15
       (i) pay interest on A, F pro-rata
       # 16
       up to $5:
          pay F
    1. cure oc by pay principal of A up to 50% of available
    split: # 17
      # 18
      20%: pay Sub # 19
      80%: in order: # 20
        add $1 to L # 21
    # 22
invariant "inline": A.balance >= $0 # 23
  # 24
  true
scenario base: # 25
  cdr = [1%,2%],then 3% for 12 MONTHS,then 0%
example "e" under base on 2026-04-15:
  given pool.par = $1 # 26
  expect x == 1 within 1% # 27
# 28"""


def comments(text):
    return re.findall(r"#.*", re.sub(r'^([^#"\n]*)"[^"\n]*"', r"\1", text, flags=re.M))


def meaning(text):
    parsed = parse_file(text, "")
    assert not parsed.errors
    return parsed.file


@pytest.mark.parametrize("name", ["messy", *(deal.name for deal in sorted(DEALS.glob("*.deal")))])
def test_it_keeps_every_comment_and_the_meaning_and_is_idempotent(cli, tmp_path, name):
    text = MESSY if name == "messy" else (DEALS / name).read_text(encoding="utf-8")
    path = tmp_path / "x.deal"
    path.write_text(text, encoding="utf-8")
    status, printed, _ = cli("fmt", path)
    assert status == 0
    assert comments(printed) == [comment.rstrip() for comment in comments(text)]
    assert meaning(printed) == meaning(text)
    path.write_text(printed, encoding="utf-8")
    assert cli("fmt", path) == (0, printed, "")


def test_the_canonical_form(cli, tmp_path):
    path = tmp_path / "x.deal"
    path.write_text(
        "NOTE A:$1.50m AT (SOFR+1.30%)\nWaterfall W from c:\n"
        "      (a) Pay F From c\n      (bb) pay F,G pro-rata#x"
    )
    assert cli("fmt", path)[1] == (
        "note A: $1.50m at SOFR + 1.30%\n\n"
        "waterfall W from c:\n  (a)  from c: pay F\n  (bb) pay F, G pro rata  #x\n"
    )


def test_check_and_write(cli, tmp_path):
    path = tmp_path / "x.deal"
    path.write_text(MESSY)
    assert cli("fmt", path, "--check") == (1, "", f"{path} is not canonical\n")
    assert path.read_text() == MESSY
    printed = cli("fmt", path)[1]
    assert cli("fmt", path, "--write") == (0, "", "")
    assert path.read_text() == printed
    assert cli("fmt", path, "--check") == (0, "", "")


def test_a_file_with_a_syntax_error_is_left_alone(cli, tmp_path):
    path = tmp_path / "x.deal"
    path.write_text("note A  $5\n")
    status, out, err = cli("fmt", path, "--write")
    assert (status, out) == (2, "")
    assert "x.deal:1:9" in err
    assert path.read_text() == "note A  $5\n"


def test_windows_line_endings_are_canonical_and_are_kept(cli, tmp_path):
    path = tmp_path / "x.deal"
    path.write_bytes(b"note A:$5 at 1%\r\nnote B: residual\r\n")
    canonical = b"note A: $5 at 1%\r\nnote B: residual\r\n"
    assert cli("fmt", path, "--check")[0] == 1
    assert cli("fmt", path, "--write")[0] == 0
    assert path.read_bytes() == canonical
    assert cli("fmt", path, "--check") == (0, "", "")


@pytest.mark.parametrize(
    ("text", "stream"), [("# Łódź, €5\nnote A: residual\n", "stdout"), ("note A  $5  # Łódź, €5\n", "stderr")]
)
def test_redirected_output_is_utf_8_under_a_windows_code_page(tmp_path, monkeypatch, text, stream):
    path = tmp_path / "x.deal"
    path.write_text(text, encoding="utf-8")
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, stream, redirected)
    main(["fmt", str(path)])
    redirected.flush()
    assert "# Łódź, €5".encode() in redirected.buffer.getvalue()
