"""Run several deals on the same paths, and add up the losses of what is held in them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error
from indenture.runtime.compiled.estimates import Moments, deviation, estimate
from indenture.runtime.compiled.executor import Job
from indenture.runtime.compiled.metric_rows import HAS_LOSS, LOSS
from indenture.runtime.compiled.simulation import SimulationJob, Tally, Totals, loss_measures
from indenture.runtime.compiled.tails import Losses, Tail
from indenture.runtime.results import LOSS_METRICS, Estimate

_HOLDINGS = Span("holdings")


class BookTally(NamedTuple):
    """One chunk of paths, for every deal and for the book as a whole."""

    tallies: list[Tally]
    moments: Moments
    """Of the book's loss less a centre, of whether it has a loss, and of the square of the first."""
    losses: Losses
    """Of the book."""


class BookJob(Job[None, BookTally]):
    """Runs each chunk of paths through every deal."""

    def __init__(self, jobs: Sequence[SimulationJob], holdings: Sequence[Floats]) -> None:
        """
        Args:
            jobs: One for each deal, all with the same sampling.
            holdings: For each deal, each note's share of the book.
        """
        super().__init__(jobs[0].sizes, "paths")
        self.jobs = jobs
        self.holdings = holdings
        pilot_losses = [(shares * job.pilot.loss).sum() for job, shares in zip(jobs, holdings, strict=True)]
        self.centre = float(sum(pilot_losses))
        """Near the book's mean loss, so that squares taken from it keep their digits."""

    def task(self, number: int) -> BookTally:
        tallies = []
        loss = np.zeros(self.sizes[number])
        for job, shares in zip(self.jobs, self.holdings, strict=True):
            chunk = job.chunk(number)
            loss += np.einsum("n,np->p", shares, chunk.values[LOSS] * chunk.values[HAS_LOSS])
            tallies.append(job.tally(chunk))
        # Every deal has the same paths, and so the same weights.
        weights = chunk.weights
        has_loss = loss > 0
        figures = np.stack([loss - self.centre, has_loss, (loss - self.centre) ** 2])
        replicate = self.jobs[0].sampling.replicate
        moments = Moments.of(figures, weights, replicate)
        return BookTally(tallies, moments, Losses.of(loss, has_loss.astype(float), weights, replicate))


class BookTotals:
    """Merges a book's tallies, which must come in order."""

    def __init__(self, job: BookJob, level: float) -> None:
        """`level` is that of value at risk and expected shortfall."""
        self.job = job
        self.deals = [Totals(deal_job, level) for deal_job in job.jobs]
        self.moments = Moments()
        self.tail = Tail(stratified=job.jobs[0].sampling.replicate > 1)

    def add(self, book_tally: BookTally) -> None:
        for totals, tally in zip(self.deals, book_tally.tallies, strict=True):
            totals.add(tally)
        self.moments += book_tally.moments
        self.tail.add(*book_tally.losses)

    def loss(self) -> dict[str, Estimate]:
        """The loss metrics of the whole book."""
        from_centre, chance, squared = self.moments.mean
        loss_se, chance_se, squared_se = self.moments.se
        loss = from_centre + self.job.centre
        metrics = {
            "expected_loss": estimate(loss, loss_se),
            "probability_of_loss": estimate(chance, chance_se),
        }
        loss_deviation = deviation(loss, squared, squared_se, self.job.centre)
        metrics |= loss_measures(self.deals[0], self.tail, metrics, loss_deviation)
        return {name: metrics[name] for name in LOSS_METRICS}


def book_shares(
    jobs: Mapping[str, SimulationJob], holdings: Mapping[str, Mapping[str, float]] | None
) -> list[Floats]:
    """For each deal, each note's share of the book.

    Args:
        jobs: Each deal's, by its name in the book.
        holdings: The amount held of each deal's notes. None for all of every note.
    """
    amounts = [
        _amounts_held(job, None if holdings is None else holdings.get(name, {})) for name, job in jobs.items()
    ]
    total = sum(held.sum() for held in amounts)
    if not total:
        raise error("the book holds nothing", _HOLDINGS)
    return [held / total for held in amounts]


def _amounts_held(job: SimulationJob, holding: Mapping[str, float] | None) -> Floats:
    worker, measures = job.tools
    # The pilot run has left a state in the worker.
    stakes: Floats = worker.state[measures.stake_rows, 0]
    if holding is None:
        return stakes
    contract = job.request.assumptions.contract
    held = np.zeros(len(stakes))
    for name, amount in holding.items():
        note = contract.find(n.Name(text=name, span=_HOLDINGS), n.Note)
        position = len(contract.seniors(note))
        if not (0 <= amount < np.inf and stakes[position] > 0):
            raise error(
                f"cannot hold {amount} of `{name}`, whose balance is {stakes[position]:,.2f}", _HOLDINGS
            )
        held[position] = amount
    return held
