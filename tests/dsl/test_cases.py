"""Each deal in `cases/` has beside it, as `.txt`, exactly what `indenture check` says of it."""

from pathlib import Path

import pytest

CASES = Path(__file__).with_name("cases")


@pytest.mark.parametrize("deal", sorted(CASES.glob("*.deal")), ids=lambda deal: deal.stem)
def test_the_message(cli, monkeypatch, deal):
    monkeypatch.chdir(CASES)
    status, out, err = cli("check", deal.name)
    assert err.rstrip("\n") == deal.with_suffix(".txt").read_text(encoding="utf-8").rstrip("\n")
    if deal.stem.startswith("warns_"):
        assert status == 0
    else:
        assert (status, out) == (2, "")
