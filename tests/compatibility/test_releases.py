"""What was written against a release keeps working. Each folder here is one release, and is never edited."""

from pathlib import Path

import pytest
from compatibility.interface import facts

import indenture

HERE = Path(__file__).parent


def named(path):
    return str(path.relative_to(HERE))


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*.deal")), ids=named)
def test_a_stored_deal_opens_and_its_examples_pass(path):
    results = indenture.load(path).examples()
    assert results
    assert [str(failure) for result in results for failure in result.failures] == []


@pytest.mark.parametrize("path", sorted(HERE.glob("*/interface.txt")), ids=named)
def test_nothing_public_is_lost(path):
    assert set(path.read_text().splitlines()) - set(facts()) == set()


def test_a_new_scenario_setting_has_a_dot():
    """A param that is named like a setting is that setting, so a new plain word would change old deals."""
    plain = {line for line in facts() if line.startswith("setting ") and "." not in line}
    assert plain <= set((HERE / "0.1" / "interface.txt").read_text().splitlines())
