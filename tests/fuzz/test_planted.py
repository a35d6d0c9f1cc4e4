"""Each bug planted in the compiler is caught by a property."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from traceback import extract_tb
from types import SimpleNamespace

import numpy as np
import pytest
from fuzz import properties as p
from fuzz.harness import numbered

import indenture
from indenture.compiler import allocate, clauses, cures, expressions, forms, lower, movements, operations
from indenture.dsl import nodes as n
from indenture.verify.audit.invariants import Day

PACKAGE = Path(indenture.__file__).parent
BUGS = {}


def bug(check, owner, name, first):
    """The function takes the real one, then its arguments. The search starts at the case `first`."""

    def register(wrong):
        BUGS[wrong.__name__] = check, owner, name, first, wrong

    return register


@bug(p.engines, expressions.Reader, "figure", 0)
def a_balance_leaves_out_deferred_interest(real, reader, party, figure):
    return real(reader, party, "principal" if (party.kind, figure) == ("note", "balance") else figure)


@bug(p.engines, expressions.Reader, "_call", 1)
def opening_reads_the_live_figure(real, reader, call):
    return reader.read(call.arguments[0]) if call.function.key == "opening" else real(reader, call)


@bug(p.engines, expressions.Reader, "_paid_under", 9)
def a_payment_that_is_run_again_counts_twice(real, reader, citation):
    return reader.graph.total(reader[clause.span, "paid"] for clause in reader.contract.cited(citation))


@bug(p.engines, clauses.Payer, "run", 37)
def a_second_run_gets_its_whole_cap_again(real, payer, clause):
    if payer.again and not payer.dry and clause.limit:
        payer.reader[clause.span, "paid"] = 0.0
    real(payer, clause)


@bug(p.engines, clauses.Payer, "act", 9)
def a_second_run_books_and_draws_again(real, payer, action):
    real(replace(payer, again=False), action)


@bug(p.conservation, movements.Books, "credit", 1)
def a_deposit_is_lost(real, books, payee, amount):
    if not (payee and isinstance(payee.party, n.Account)):
        real(books, payee, amount)


@bug(p.engines, movements.Books, "take", 16)
def a_cure_forgets_that_its_cash_counts_in_the_test(real, books, cell, amount, **options):
    if not (books.trial and cell[1] == "balance"):
        real(books, cell, amount, **options)


@bug(p.engines, cures.Cure, "__init__", 6)
def a_cure_heeds_only_its_first_test(real, cure, reader, tests, dry):
    real(cure, reader, tests[:1], dry=dry)


@bug(p.engines, cures.Cure, "exhausted", 0)
def pruning_drops_a_step_that_can_still_pay(real, cure):
    return bool(cure._drained) or real(cure)


@bug(p.engines, cures.Cure, "_now", 5)
def a_later_step_of_a_cure_sees_the_first_deficit(real, cure):
    return cure._start


@bug(p.engines, clauses, "share_out", 25)
def shares_by_size_go_by_claim(real, reader, amount, claims, sizes):
    return real(reader, amount, claims, None)


@bug(p.engines, clauses, "share_out", 26)
def the_odd_cent_goes_to_the_wrong_end(real, reader, amount, claims, sizes):
    return real(reader, amount, claims[::-1], sizes and sizes[::-1])[::-1]


@bug(p.simplifier, forms, "simpler", 1)
def the_simplifier_drops_a_floor_at_zero(real, graph, operation, arguments, data):
    floors = operation == "maximum" and arguments[1].constant == 0
    return arguments[0] if floors else real(graph, operation, arguments, data)


@bug(p.simplifier, lower, "simpler", 0)
def the_simplifier_takes_zero_less_x_for_x(real, graph, operation, arguments, data):
    negates = operation == "subtract" and arguments[0].constant == 0
    return arguments[1] if negates else real(graph, operation, arguments, data)


@bug(p.allocation, allocate.Allocation, "_free_dead_slots", 0)
def the_allocator_frees_a_slot_one_loop_early(real, allocation, position, keep):
    real(allocation, position + 1, keep)


@bug(p.allocation, allocate.Allocation, "_take", 0)
def the_allocator_takes_a_slot_that_is_in_use(real, allocation, value):
    allocation._holder.pop(allocation._wishes.get(value), None)
    return real(allocation, value)


@bug(p.allocation, clauses.Payer, "cure_guard", 5)
def a_cure_is_skipped_when_it_could_pay_from_another_account(real, payer):
    return real(replace(payer, cure_context=payer))


@bug(p.soft, operations, "OPERATIONS", 0)
def the_soft_minimum_goes_below_zero(real):
    return {
        "softmin": replace(real["softmin"], evaluate=lambda a, b, tau: np.minimum(a, b) - tau * (a + b) / 4)
    }


def caught(check, number):
    """Whether the property fails on a case. A crash is no catch, even on an `assert` of the package's own."""
    try:
        check(numbered(number, small=False, random=False))
    except AssertionError as failure:
        if Path(extract_tb(failure.__traceback__)[-1].filename).is_relative_to(PACKAGE):
            raise
        return True
    return False


def plant(patch, owner, attribute, wrong):
    """Put in the bug, and give a list that grows each time it runs. A name that has gone raises."""
    real, calls = getattr(owner, attribute), []

    def counted(function):
        def call(*given, **options):
            calls.append(attribute)
            return function(*given, **options)

        return call

    if isinstance(real, dict):
        for key, operation in wrong(real).items():
            patch.setitem(real, key, replace(operation, evaluate=counted(operation.evaluate)))
    else:
        patch.setattr(owner, attribute, counted(partial(wrong, real)))
    return calls


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name):
    check, owner, attribute, first, wrong = BUGS[name]
    with pytest.MonkeyPatch.context() as patch:
        calls = plant(patch, owner, attribute, wrong)
        number = next((number for number in range(first, first + 400) if caught(check, number)), None)
    assert calls, f"the patch no longer applies: nothing calls `{attribute}` there"
    assert number is not None, "no case shows the bug"
    assert not caught(check, number), "the case fails without the bug too"
    print(f"first caught by case {number}")


@pytest.mark.parametrize(
    ("crash", "kind"),
    [
        (lambda trial: {}["missing"], KeyError),
        (lambda trial: Day(None, SimpleNamespace(opening=None), ()).opening, AssertionError),
    ],
)
def test_a_crash_is_not_a_catch(crash, kind):
    with pytest.raises(kind):
        caught(crash, 0)
