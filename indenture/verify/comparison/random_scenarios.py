"""Choose which random scenarios to simulate for two deals, and keep account of what is left out.

The search takes the randomness out of every scenario, so it cannot see a changed default probability,
obligor or correlation. Wherever the two pools differ at all, a random scenario is simulated as well.
"""

from collections.abc import Iterator, Mapping, Sequence

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, listing
from indenture.scenario.assumptions import Assumptions
from indenture.verify.comparison.credit import CreditDifference, credit_difference
from indenture.verify.comparison.names import DealPair
from indenture.verify.comparison.random_runs import RandomRun, compare_paths, retitled
from indenture.verify.comparison.scenarios import own_setups, shared_setups
from indenture.verify.search.cases import Setup


class RandomScenarios:
    """Runs them as it is made. Use it under `exact_arithmetic`."""

    def __init__(self, deals: DealPair, only: str | None, pinned: Sequence[n.Setting], seed: int) -> None:
        """
        Args:
            deals: The two deals.
            only: The one scenario to run, or None for all.
            pinned: Settings for every run, in the old deal's names.
            seed: Of the draws.
        """
        self.runs: list[RandomRun] = []
        self.credit_subjects: dict[str, None] = {}
        """What differs in the pools, on the same assumptions."""
        self._seed = seed
        self._same_credit: list[str] = []
        self._failures: list[str] = []
        self._deals = deals
        self._aligned: DealPair | None = None

        for choose, own_assumptions in ((shared_setups, False), (own_setups, True)):
            for position, setups in enumerate(choose(deals, only, pinned)):
                old, new = _assume(deals, setups)
                credit = credit_difference(old, new, deals.to_old)
                if not own_assumptions:
                    self.credit_subjects |= dict.fromkeys(credit.subjects)
                if not (old.random or new.random):
                    continue
                name = old.name or new.name or "--set"
                if credit.subjects:
                    aligned_setups = list(choose(self._align(), only, pinned))[position]
                    self._run(name, aligned_setups, credit, own_assumptions)
                elif not own_assumptions:
                    self._same_credit.append(name)

    def _align(self) -> DealPair:
        """The deals with one title and, if possible, one spelling. Draws are keyed by both."""
        if self._aligned is None:
            respelt = self._deals.respelt()
            self._aligned = respelt._replace(new=retitled(respelt.new, respelt.old.name))
        return self._aligned

    def _run(
        self, name: str, setups: Sequence[Setup], credit: CreditDifference, own_assumptions: bool
    ) -> None:
        deals = self._align()
        try:
            old, new = _assume(deals, setups)
            run = compare_paths(
                old,
                new,
                deals.to_old,
                seed=self._seed,
                shared_draws=not (credit.relabelled or _renames_a_random_index(new, deals.to_old)),
                own_assumptions=own_assumptions,
            )
        except InputError as problem:
            self._failures.append(f"Random scenario `{name}`: {problem.diagnostics[0].message}.")
        else:
            self.runs.append(run)

    @property
    def differ(self) -> bool:
        """Whether some run shows that the deals pay differently."""
        return any(run.differs for run in self.runs)

    def left_out(self, *, alike: bool, searched_only: bool) -> Iterator[str]:
        """A sentence for each thing that was not compared.

        Args:
            alike: Whether no payment is known to differ.
            searched_only: Whether that rests on the search alone.
        """
        yield from dict.fromkeys(self._failures)
        if alike and self.credit_subjects:
            subjects = f"The effect of {listing(self.credit_subjects, 'and')}, in which the pools differ"
            if self._failures or any(not run.own_assumptions for run in self.runs):
                yield f"{subjects}: no run showed one, and none may have read the difference."
            else:
                yield (
                    f"{subjects}, on random defaults: no scenario that was run has any. "
                    "Add `--set defaults=gaussian_copula`."
                )
        if searched_only and self._same_credit:
            yield (
                f"Random paths of {listing(dict.fromkeys(self._same_credit), 'and')}: the pools are the "
                "same, so the search ran with the randomness taken out."
            )


def _assume(deals: DealPair, setups: Sequence[Setup]) -> tuple[Assumptions, Assumptions]:
    old_setup, new_setup = setups
    return old_setup.assume(deals.old), new_setup.assume(deals.new)


def _renames_a_random_index(new: Assumptions, to_old: Mapping[str, str]) -> bool:
    """An index takes its draws from its name."""
    indices = new.contract.all(n.Index)
    return any(index.key in to_old and new.constant(f"{index.key}.volatility") for index in indices)
