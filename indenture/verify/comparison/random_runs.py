"""Simulate two deals on the same draws, and see whether any path pays differently."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl.contract import Contract
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.review import review
from indenture.verify.search.runner import wrapped

if TYPE_CHECKING:
    from indenture.compiler.kernels import Floats
    from indenture.runtime.results import Simulation

PATHS = 10_000
_STANDARD_ERRORS = 5
"""Where draws are not shared, a mean must move by this many to count."""
_FLOAT_DUST = 1e-9


@dataclass(frozen=True)
class RandomRun:
    """One random scenario, simulated for both deals."""

    scenario: str | None
    paths: int
    differing_paths: int
    """On how many some note is paid differently."""
    expected_loss: Mapping[str, tuple[float | None, float | None]]
    """Each note's, in the old deal and the new. None for a note with no size."""
    total_paid: Mapping[str, tuple[float | None, float | None]]
    """The mean of each note's cash, in the old deal and the new."""
    shared_draws: bool
    """False if loans or indices took other draws, so that only the means could be compared."""
    own_assumptions: bool
    """True if each deal ran its own version of the scenario, which says nothing of their terms."""
    differs: bool
    """Whether this run shows that the two deals pay differently on the same assumptions."""

    def __str__(self) -> str:
        return "\n".join([wrapped(self._heading()), *self._table()])

    def _heading(self) -> str:
        name = f"Scenario {self.scenario}" if self.scenario else "The random scenario"
        if self.own_assumptions:
            name += ", as each file writes it"
        if self.shared_draws:
            return f"{name}: {self.differing_paths:,} of {self.paths:,} shared paths pay differently."
        outcome = "the means differ by more than noise" if self.differs else "the figures carry noise"
        return f"{name}, on {self.paths:,} paths whose draws could not be shared: {outcome}."

    def _table(self) -> Iterator[str]:
        yield f"  {'':18}{'expected loss':>20}{'mean cash':>40}"
        yield f"  {'note':18}{'old':>10}{'new':>10}{'old':>20}{'new':>20}"
        for note, losses in self.expected_loss.items():
            cells = [_cell(loss, ".2%", 10) for loss in losses]
            cells += [_cell(paid, ",.2f", 20) for paid in self.total_paid[note]]
            yield f"  {note:18}{''.join(cells)}"


def _cell(value: float | None, form: str, width: int) -> str:
    return ("" if value is None else format(value, form)).rjust(width)


def retitled(deal: Deal, title: str) -> Deal:
    """A copy of a deal under another title. Unnamed obligors take their draws from the title."""
    contract = contract_of(deal)
    if contract.title == title:
        return deal
    copy = Contract(contract.text, contract.path, contract.folder, contract.sources)
    copy.title = title
    return Deal(copy, collateral_of(deal).replacement)


def compare_paths(
    old: Assumptions,
    new: Assumptions,
    to_old: Mapping[str, str],
    *,
    seed: int,
    shared_draws: bool,
    own_assumptions: bool,
) -> RandomRun:
    """Simulate a scenario of each deal, and compare what each note is paid.

    Args:
        old: The old deal's scenario.
        new: The new deal's, under the old deal's title.
        to_old: The old spelling of each renamed name, by its new key.
        seed: Of the draws.
        shared_draws: Whether a path means the same for both. If not, only means are compared.
        own_assumptions: Whether each deal has its own version of the scenario.
    """
    import numpy as np

    old_run, new_run = _simulate(old, seed), _simulate(new, seed)
    new_names = {to_old.get(name.casefold(), name).casefold(): name for name in new_run.notes}
    notes = {name: new_names[name.casefold()] for name in old_run.notes if name.casefold() in new_names}
    # Float dust can tip a rounded payment by a cent, on any date.
    cents = 0.01 * len(old.periods) if old.contract.terms.rounding else 0.005
    years = (old_run.dates[-1] - old_run.start).days / 365

    differing = np.zeros(PATHS, dtype=bool)
    means_differ = False
    for old_name, new_name in notes.items():
        old_figures, new_figures = _by_path(old_run, old_name, years), _by_path(new_run, new_name, years)
        gaps = new_figures - old_figures
        dust = cents + _FLOAT_DUST * np.abs(old_figures).max()
        differing |= (np.abs(gaps) > dust).any(0)
        noise = _STANDARD_ERRORS * gaps.std(1) / np.sqrt(PATHS)
        means_differ |= bool((np.abs(gaps.mean(1)) > dust + noise).any())

    def means(metric: str) -> dict[str, tuple[float | None, float | None]]:
        return {
            old_name: (old_run.notes[old_name][metric].mean, new_run.notes[new_name][metric].mean)
            for old_name, new_name in notes.items()
        }

    differs = bool(differing.any()) if shared_draws else means_differ
    return RandomRun(
        scenario=old.name or new.name,
        paths=PATHS,
        differing_paths=int(differing.sum()),
        expected_loss=means("expected_loss"),
        total_paid=means("total_paid"),
        shared_draws=shared_draws,
        own_assumptions=own_assumptions,
        differs=differs and not own_assumptions,
    )


def _simulate(assumptions: Assumptions, seed: int) -> Simulation:
    from indenture.numerics.sampling import Sampling
    from indenture.runtime.compiled.executor import Executor
    from indenture.runtime.compiled.plan import Request
    from indenture.runtime.compiled.programs import Variant
    from indenture.runtime.compiled.simulation import SimulationJob, simulate

    review(assumptions)
    job = SimulationJob(Request(assumptions, Variant()), Sampling(PATHS, seed), keep={}, per_path=True)
    return simulate(job, level=0.99, executor=Executor())


def _by_path(run: Simulation, note: str, years: float) -> Floats:
    """Two amounts for each path: a note's cash, and that weighted by its life, which shows a delay."""
    import numpy as np

    paid = run.values[f"{note}.total_paid"]
    life = np.nan_to_num(run.values[f"{note}.wal"])
    return np.stack([paid, paid * life / years])
