"""A few generated cases for each property. `long.py` runs thousands."""

import pytest
from fuzz import properties as p
from fuzz.harness import kept, numbered


@pytest.mark.parametrize("number", range(24))
def test_the_engines_agree_and_keep_the_invariants(number):
    for check in (p.printing, p.engines, p.conservation):
        check(kept(number))
    (p.simplifier, p.soft, p.invariants, p.allocation)[number % 4](kept(number))


@pytest.mark.parametrize("number", range(4))
def test_comments_survive(number):
    p.comments(kept(number))


@pytest.mark.parametrize("number", range(100, 106))
def test_scaling_all_money_scales_all_payments(number):
    p.scaling(numbered(number, rounding=False, small=True))


@pytest.mark.parametrize("number", range(200, 204))
def test_mutated_text_gives_only_diagnostics(number):
    trial = numbered(number, small=True)
    for trial.number in range(10 * number, 10 * number + 10):
        p.mutation(trial)


def branching(start):
    """The first case from here on in which a region is needed by some paths and not by others."""
    for number in range(start, start + 100):
        trial = numbered(number, small=True, random=True)
        if p.splits_lanes(trial):
            return trial
    raise AssertionError("no case has a region that only some lanes need")


@pytest.mark.parametrize(("start", "tau"), [(300, None), (400, None), (300, 0.01)])
def test_machine_code_agrees_with_the_ir_on_different_paths(start, tau):
    p.numba(branching(start), tau)
