"""What holds for each of the complete deals in `deals/`."""

from functools import cache

import pytest
from support import DEALS

import indenture
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.runtime.trace import Entry, Payment

NAMES = [
    "european_clo",
    "middle_market_clo",
    "auto_complete",
    "rmbs",
    "cmo_sequential",
    "cmo_accrual",
    "one_year",
    "master_trust",
    "warehouse",
]
RANDOM = {"correlated", "independent"}
each_deal = pytest.mark.parametrize("name", NAMES)


@cache
def load(name):
    return indenture.load(DEALS / f"{name}.deal")


def invariants(name):
    blocks = load(name)._contract.all(n.Invariant)
    return [format_expr(line.condition) for block in blocks for line in block.conditions]


@cache
def runs(name):
    deal = load(name)
    return {
        scenario: deal.run(scenario, columns=invariants(name))
        for scenario in deal.scenarios
        if scenario not in RANDOM
    }


@each_deal
def test_the_examples_pass_and_the_text_is_canonical(name):
    deal = load(name)
    results = deal.examples()
    assert results
    assert [str(failure) for result in results for failure in result.failures] == []
    assert deal.format() == deal.text


@each_deal
def test_every_clause_pays_in_some_scenario(name):
    clauses = {node.span: node for node in load(name)._contract.nodes if isinstance(node, n.Clause)}
    idle = set(clauses)
    for event in (event for flows in runs(name).values() for event in flows.trace):
        moved = event.paid if isinstance(event, Payment) else event.amount if isinstance(event, Entry) else 0
        for span in event.clauses if moved >= 0.01 else ():
            idle.discard(span)
            # A clause must pay in its own place, and not only when another runs it again.
            if isinstance(clauses[span].action, n.Rerun):
                break
    assert sorted((span.line, span.clause) for span in idle) == []


@each_deal
def test_the_scenarios_give_no_warning_and_keep_the_invariants(name):
    assert not load(name).warnings
    assert invariants(name)
    for scenario, flows in runs(name).items():
        assert [str(warning) for warning in flows.warnings] == [], scenario
        assert [text for text in invariants(name) if not all(flows.exact(text))] == [], scenario


def test_the_auto_reserve_saves_class_a_1_on_its_final_date():
    flows = runs("auto_complete")["slow"]
    final = [str(day) for day in flows.dates].index("2027-02-16")
    assert flows["A-1.balance"][final - 1] > flows["A-1.balance"][final] == 0
    assert flows["reserve.balance"][final] < flows["reserve.balance"][final + 1] == 2_500_000
    assert not flows["event_of_default"].any()


def test_the_rmbs_target_steps_down_freezes_and_thaws():
    """Delinquency is 20% in months 49 to 60, so its three-month mean is above 15% in months 51 to 60."""
    flows = runs("rmbs")["delinquent"]
    target, pool = flows["oc_target"], flows["pool_balance"]
    assert set(target[:36]) == {15_000_000}
    assert target[36:50] == pytest.approx(0.06 * pool[36:50])
    assert set(target[50:60]) == {target[49]}
    assert target[60] == pytest.approx(0.06 * pool[60])
