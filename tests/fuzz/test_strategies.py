"""The generator reaches the whole language, so that a new feature cannot be left out of it."""

import random
from collections import Counter, defaultdict
from functools import cache
from typing import Literal, get_args, get_origin, get_type_hints

import pytest
from fuzz.harness import kept
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DEALS

import indenture
from indenture.dsl import nodes as n
from indenture.dsl import vocabulary as v
from indenture.dsl.collateral_settings import COLLATERAL_SETTINGS
from indenture.dsl.loan_vocabulary import LOAN_FIELDS, LOAN_FUNCTIONS
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.state_settings import DOTTED_SETTINGS, POOL_LISTS, STATED
from indenture.runtime.trace import Payment, Reading
from indenture.verify import deals, scenarios
from indenture.verify.strategies.choices import RandomChoices
from indenture.verify.strategies.mid_life import MidLife
from indenture.verify.strategies.migration import Migrations
from indenture.verify.strategies.settings import Settings
from indenture.verify.strategies.structure import Structure

KEPT = 24


@cache
def structures():
    return [Structure(RandomChoices(random.Random(number).randrange), None, False) for number in range(160)]


@cache
def nodes():
    found = defaultdict(list)
    for structure in structures():
        for node in structure.file.walk():
            found[type(node)].append(node)
    return found


def kinds(base=n.Node):
    leaves = [leaf for kind in base.__subclasses__() for leaf in kinds(kind)]
    # A receipt is an action of its own, as well as the base of an issue.
    return leaves if leaves and base is not n.Receive else [base, *leaves]


def words(hint):
    return set(get_args(hint)) if get_origin(hint) is Literal else set().union(*map(words, get_args(hint)))


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.__name__)
def test_every_node_with_every_option(kind):
    assert nodes()[kind]
    for field in kind.model_fields.keys() - {"span", "comments", "spelling"}:
        seen, default = {getattr(node, field) for node in nodes()[kind]}, kind.model_fields[field].default
        assert words(get_type_hints(kind)[field]) <= seen, field
        assert kind.model_fields[field].is_required() or (default in seen and len(seen) > 1), field


def test_every_function_built_in_and_collection():
    tables = {table.key for table in nodes()[n.Lookup]} | {"moodys_factor"}
    assert {call.function.key for call in nodes()[n.Call]} - tables == {*v.FUNCTIONS, *LOAN_FUNCTIONS}
    fields = {node.field.key for node in nodes()[n.Attribute] if node.subject == n.Name(text="loan")}
    assert fields >= LOAN_FIELDS.keys()
    assert {name.key for name in nodes()[n.Name]} >= set(v.BUILT_INS)
    assert {kind.key for account in nodes()[n.Account] for kind in account.collects} == set(v.COLLECTIONS)
    assert {item.unit.key for item in nodes()[n.Input]} == set(v.Unit) - {v.TEXT, v.RATING}
    assert {type(cure.remedy) for cure in nodes()[n.Cure]} == {n.Pay, n.Deposit, n.Draw, n.Reinvest, n.Apply}


def test_every_attribute():
    seen = defaultdict(set)
    for structure in structures():
        names = Scope(structure.file).names
        for node in structure.file.walk():
            if isinstance(node, n.Attribute) and isinstance(node.subject, n.Name):
                key = node.subject.key
                seen[names[key].kind if key in names else key].add(node.field.key)
    assert {kind: seen[kind] for kind in v.ATTRIBUTES} == {
        kind: set(own) for kind, own in v.ATTRIBUTES.items()
    }


def missing(rules, lines):
    seen = {format_expr(line.target) for line in lines}
    seen |= {f"{format_expr(line.target)} = {format_expr(line.segments[0].value)}" for line in lines}
    wanted = {*rules, *(f"{key} = {word}" for key, rule in rules.items() for word in rule.words)}
    return wanted - seen


def test_every_setting_of_a_deal_and_its_collateral():
    assert not missing(v.DEAL_SETTINGS, [line for block in nodes()[n.Header] for line in block.settings])
    lines = [line for block in nodes()[n.Collateral] for line in block.settings]
    # Tapes are plain CSV files. The readers have their own tests.
    assert missing(COLLATERAL_SETTINGS, lines) == {"sheet", "decimal_mark = comma"}


@cache
def generated_lines():
    """Each scenario line, with the deal that it is for."""
    pairs = [(line, kept(0).contract) for block in nodes()[n.Scenario] for line in block.settings]
    for number, structure in enumerate(structures()):
        contract = kept(number % KEPT).contract
        maker = Settings(structure.scale)
        mid_life = MidLife(structure.scale, contract, 1)
        mid_life.state_balances()
        mid_life.state_details(rows=2, seed=0, path=0)
        lines = maker.stress(random=None, own_recoveries=True, indices=["SOFR"])
        lines += Migrations(structure.scale.choices, buys=number % 2).lines(maker, 2, has_grades=True)
        pairs += [(line, contract) for line in (*lines, *maker.purchase_credit(), *mid_life.lines)]
    return pairs


def test_every_setting_of_a_scenario():
    of_an_index = {f"SOFR.{key}": rule for key, rule in v.INDEX_SETTINGS.items()}
    rules = v.SCENARIO_SETTINGS | DOTTED_SETTINGS | of_an_index
    assert not missing(rules, [line for line, _ in generated_lines()])


def test_every_figure_that_a_start_can_state():
    stated, as_lists, histories = set(), set(), set()
    for line, contract in generated_lines():
        target = line.target
        if isinstance(target, n.Call):
            histories.add(target.function.key)
        elif isinstance(target, n.Attribute):
            owner = target.subject.key
            key = f"{contract.names[owner].kind if owner in contract.names else owner}.{target.field.key}"
            stated.add(key)
            if isinstance(line.segments[0].value, n.List):
                as_lists.add(key)
    assert stated >= {f"{kind}.{figure}" for kind, figures in STATED.items() for figure in figures}
    assert "pool.original_par" in stated
    assert as_lists >= {*POOL_LISTS, "note.irr_balance"}
    assert histories >= set(v.HISTORY)


def test_clauses_pay_tests_flip_and_cures_bite():
    counts = Counter()
    for trial in map(kept, range(KEPT)):
        flows = trial.reference
        cures = {(event.date, event.clauses) for event in flows.trace if isinstance(event, Reading)}
        paid = [event for event in flows.trace if isinstance(event, Payment) and event.clauses and event.paid]
        curing = [event for event in paid if any((event.date, event.clauses[:k]) in cures for k in (1, 2))]
        counts["several clauses pay"] += len({event.clauses for event in paid}) >= 3
        counts["a test flips"] += any(len(set(flows[f"{test}.passes"])) > 1 for test in trial.case.deal.tests)
        counts["a cure pays"] += bool(curing)
        counts["a cure stops by itself"] += any(
            event.cash_left and event.paid != event.due for event in curing
        )
    assert min(counts.values()) >= KEPT // 4, counts


@settings(max_examples=8)
@given(deals(rounding=True).flatmap(lambda deal: scenarios(deal, random=False)))
def test_the_public_strategies_give_cases_that_run(case):
    flows = case.run()
    assert 1 <= len(flows) <= 12
    assert all(cell * 100 % 1 == 0 for note in case.deal.notes for cell in flows.exact(f"{note}.paid"))
    assert case.deal.text in repr(case)


@settings(max_examples=4)
@given(st.data())
def test_scenarios_suit_a_deal_that_was_not_generated(data):
    deal = indenture.load(DEALS / "cmo_sequential.deal")
    flows = data.draw(scenarios(deal, random=False, supplied=False)).run()
    assert sum(flows[f"{note}.paid"].sum() for note in deal.notes) > 0
