"""Compare two encodings of a deal: in their terms, and in what they pay.

Start at `diff`, below. It pairs renamed names (`names`), lists what differs (`terms`), puts both deals on
the same assumptions (`scenarios`), searches for a case that they pay differently (`payments`), simulates
random scenarios where the pools differ (`random_scenarios`), and asks the solver for a proof.
It may import the rest of `verify`, and the packages before it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from indenture.api.deal import Deal, load
from indenture.api.internals import contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import listing
from indenture.dsl.settings import target_key
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import exact_arithmetic
from indenture.verify.comparison.names import DealPair
from indenture.verify.comparison.payments import Difference, Mismatch, Payments
from indenture.verify.comparison.random_scenarios import RandomScenarios
from indenture.verify.comparison.report import Comparison, Status
from indenture.verify.comparison.scenarios import is_term, own_setups, shared_setups
from indenture.verify.comparison.terms import Change, changes
from indenture.verify.proof import Proof
from indenture.verify.search.cases import Side, Space
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import Search, check_options, plural
from indenture.verify.search.shrinking import shrink

__all__ = ["Change", "Comparison", "Difference", "assert_alike", "diff"]


@exact_arithmetic
def diff(
    old: Deal | str | os.PathLike[str],
    new: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
) -> Comparison:
    """List what differs, search for a case that the two pay differently, and try to prove that none exists.

    The verdict always rests on runs of both deals on the same assumptions.

    Args:
        old: A deal, or its file.
        new: Another encoding of it, or the deal as amended.
        scenario: Start from this scenario alone. By default, from each one of either deal.
        overrides: Params, inputs and settings to fix for every run, in the old deal's names.
        collections: Collections to try first.
        cases: How many cases to draw.
        seed: Of the cases, and of the paths of random scenarios.
        time_limit: Seconds for the proof, or 0 for none.
    """
    check_options(cases, seed, time_limit)
    deals = DealPair.of(_loaded(old), _loaded(new))
    pinned = read_overrides(contract_of(deals.old), overrides)
    listed = changes(deals.old, deals.new, deals.to_old)
    space = _search_space(deals, scenario, pinned)
    same_constants = _same_constants(space)
    identical = same_constants and not any(change.is_term for change in listed)
    search = Search(space, own=False)
    difference = None if identical else _first_difference(deals, search, cases, seed, collections)
    random = RandomScenarios(deals, scenario, pinned, seed)

    status: Status = "searched"
    if difference or random.differ:
        status = "different"
    elif identical:
        status = "identical"

    # The solver takes params and sizes from the files, so cannot speak for overrides of them.
    # It gives both deals the same collections, so cannot speak for pools that differ.
    as_written = same_constants and not any(is_term(deals.old, key) for key in space.pinned)
    proof = None
    if status == "searched" and as_written and not random.credit_subjects and time_limit:
        proof, difference = _prove(deals, time_limit)
        if proof.status == "proved":
            status = "proved"
        elif proof.status == "refuted" and not proof.may_be_unreachable:
            status = "different"

    not_compared = list(random.left_out(alike=status != "different", searched_only=status == "searched"))
    if status != "different":
        not_compared += _scenarios_left_out(deals, scenario)
    if status == "searched":
        not_compared += _cases_left_out(search)
    old_names = contract_of(deals.old).names
    return Comparison(
        status=status,
        renamed={old_names[key].name.text: name for key, name in deals.to_new.items()},
        changes=tuple(listed),
        difference=difference,
        proof=proof,
        seed=seed,
        runs=search.runs,
        dates=search.dates,
        random_runs=tuple(random.runs),
        not_compared=tuple(not_compared),
    )


def assert_alike(
    old: Deal | str | os.PathLike[str],
    new: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
) -> Comparison:
    """`diff` for a test, with the same arguments. A difference in payments raises `AssertionError`."""
    __tracebackhide__ = True
    report = diff(
        old,
        new,
        scenario,
        overrides=overrides,
        collections=collections,
        cases=cases,
        seed=seed,
        time_limit=time_limit,
    )
    if not report.alike:
        raise AssertionError(str(report))
    return report


def _loaded(deal: Deal | str | os.PathLike[str]) -> Deal:
    return deal if isinstance(deal, Deal) else load(deal)


def _search_space(deals: DealPair, scenario: str | None, pinned: Sequence[n.Setting]) -> Space:
    new_keys = {key: name.casefold() for key, name in deals.to_new.items()}
    sides = [Side(deals.old), Side(deals.new, new_keys)]
    bases = list(shared_setups(deals, scenario, pinned))
    return Space(sides, bases, [target_key(setting.target) for setting in pinned])


def _first_difference(
    deals: DealPair, search: Search, cases: int, seed: int, collections: Supply | None
) -> Difference | None:
    """Search until a case pays differently, and then make that case as small as it can be."""
    payments = Payments(deals.to_old)
    mismatches: list[Mismatch] = []

    def pays_differently(play: Play) -> bool:
        if mismatch := payments.first_mismatch(play):
            mismatches.append(mismatch)
        return mismatch is not None

    search.run(cases, seed, collections, pays_differently)
    if not mismatches:
        return None
    smallest = shrink(
        mismatches[0], lambda case: payments.first_mismatch(Play(search.space, case, own=False))
    )
    return payments.describe(smallest)


def _prove(deals: DealPair, time_limit: float) -> tuple[Proof, Difference | None]:
    """The solver's answer, with its counterexample if a run can reach it."""
    # These load NumPy and the compiler, which a search alone does not need.
    from indenture.verify.proofs.alike import attempt_alike
    from indenture.verify.proofs.counterexamples import Refutation

    attempt = attempt_alike(deals.old, deals.respelt().new, time_limit)
    answer = attempt.answer
    if not (isinstance(answer, Refutation) and answer.reachable):
        return attempt.proof, None
    # The solver had the new deal in the old one's names, so no name needs pairing.
    payments = Payments({})
    mismatch = payments.first_mismatch(Play(answer.play.space, answer.play.case, own=False))
    return attempt.proof, payments.describe(mismatch) if mismatch else None


def _same_constants(space: Space) -> bool:
    """Whether no scenario gives one deal a param or a note size that it does not give the other."""
    new_side = space.sides[1]
    for old, new in space.plain:
        for item in (*old.contract.all(n.Param), *old.contract.all(n.Note)):
            ending = ".size" if isinstance(item, n.Note) else ""
            old_key = item.key + ending
            new_key = new_side.key(item.key) + ending
            new_item = new.contract.names.get(new_side.key(item.key), item)
            overridden = _is_overridden(old, old_key, item) or _is_overridden(new, new_key, new_item)
            if overridden and old.constant(old_key) != new.constant(new_key):
                return False
    return True


def _is_overridden(assumptions: Assumptions, key: str, declaration: n.Named) -> bool:
    """Whether a value comes from somewhere other than its declaration."""
    setting = assumptions.settings.get(key)
    return setting is not None and setting.span != declaration.span


def _scenarios_left_out(deals: DealPair, only: str | None) -> Iterator[str]:
    if only is not None:
        names = dict.fromkeys([*deals.old.scenarios, *deals.new.scenarios])
        if others := [name for name in names if name.casefold() != only.casefold()]:
            yield f"The other scenarios: {listing(others, 'and')}."
    rewritten = [old.scenario.name.text for old, _ in own_setups(deals, only, ()) if old.scenario]
    if rewritten:
        yield (
            f"The old {listing(rewritten, 'and')} against the new. A scenario is an assumption, not a term, "
            "so the verdict comes from running each version on both deals."
        )


def _cases_left_out(search: Search) -> Iterator[str]:
    if not search.space.modelled:
        yield "The pool model, for which a deal says too little. Both ran on supplied collections."
    if search.refused:
        cause = search.refused[0].diagnostics[0].message
        yield f"{plural(len(search.refused), 'drawn case')} that a deal refused, the first because {cause}."
