import json
import shlex

import pytest
from support import small_deal

BODY = """
    input bill: money = $0
    note A: $900 at 10%
    note R: residual
    fee agent: bill per payment
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      (a) pay agent
      (b) pay R
    """


@pytest.mark.parametrize("name", ["agent", "trustee"])
def test_a_case_that_only_the_solver_finds_is_saved(cli, scratch, name):
    text = small_deal(BODY).text
    narrow = "(a) if not (pool.interest * 3 > $1,234.50 and pool.interest * 3 < $1,234.60): pay agent"
    (scratch / "old.deal").write_text(text)
    (scratch / "new.deal").write_text(text.replace("(a) pay agent", narrow).replace("agent", name))
    status, out, _ = cli("diff", "old.deal", "new.deal", "--cases", 1, "--format", "json")
    data = json.loads(out)
    assert (status, data["proof"]["status"]) == (1, "refuted")

    def residual(side):
        words = shlex.split(data["difference"][side]["command"])[1:]
        return json.loads(cli(*words, "--format", "json")[1])["rows"][-1]["R.paid"]

    assert residual("new") > residual("old")
