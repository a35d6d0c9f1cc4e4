"""Run several deals on the same paths, and add up the losses of what is held in them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error
from indenture.runtime.compiled.estimates import Moments, Tail, deviation, estimate
from indenture.runtime.compiled.executor import Job
from indenture.runtime.compiled.simulation import LOSS, LOST, SimulationJob, Tally, Totals, loss_measures
from indenture.runtime.results import LOSS_METRICS, Estimate


class Joint(NamedTuple):
    tallies: list[Tally]
    moments: Moments
    losses: Floats
    weights: Floats


class BookJob(Job[None, Joint]):
    def __init__(self, jobs: Sequence[SimulationJob], holdings: Sequence[Floats]) -> None:
        """`holdings` has, for each deal, each note's share of the book."""
        super().__init__(jobs[0].sizes, "paths")
        self.jobs, self.holdings = jobs, holdings
        self.centre = float(
            sum((held * job.pilot.loss).sum() for job, held in zip(jobs, holdings, strict=True))
        )

    def task(self, number: int) -> Joint:
        tallies, loss = [], np.zeros(self.sizes[number])
        for job, held in zip(self.jobs, self.holdings, strict=True):
            chunk = job.chunk(number)
            loss += np.einsum("n,np->p", held, chunk.values[LOSS] * chunk.values[LOST])
            tallies.append(job.tally(chunk))
        figures = np.stack([loss - self.centre, loss > 0, (loss - self.centre) ** 2])
        moments = Moments.of(figures, chunk.weights, self.jobs[0].sampling.replicate)
        return Joint(tallies, moments, loss[loss > 0], chunk.weights[loss > 0])


class BookTotals:
    def __init__(self, job: BookJob, level: float) -> None:
        self.job, self.deals = job, [Totals(each, level) for each in job.jobs]
        self.moments, self.tail = Moments(), Tail()

    def add(self, joint: Joint) -> None:
        for totals, tally in zip(self.deals, joint.tallies, strict=True):
            totals.add(tally)
        self.moments += joint.moments
        self.tail.add(joint.losses, joint.weights)

    def loss(self) -> dict[str, Estimate]:
        (loss, chance, squared), errors, centre = self.moments.mean, self.moments.se, self.job.centre
        found = {
            "expected_loss": estimate(loss + centre, errors[0]),
            "probability_of_loss": estimate(chance, errors[1]),
        }
        found |= loss_measures(
            self.deals[0], self.tail, found, deviation(loss + centre, squared, errors[2], centre)
        )
        return {name: found[name] for name in LOSS_METRICS}


def book_shares(
    jobs: Mapping[str, SimulationJob], holdings: Mapping[str, Mapping[str, float]] | None
) -> list[Floats]:
    amounts = []
    for name, job in jobs.items():
        worker, measures = job.tools
        stakes, contract = worker.state[measures.rows[0], 0], job.plan.a.contract
        held = stakes.copy() if holdings is None else np.zeros(len(stakes))
        for note, amount in (holdings or {}).get(name, {}).items():
            k = len(contract.seniors(contract.find(n.Name(text=note, span=Span("holdings")), n.Note)))
            if not (0 <= amount < np.inf and stakes[k] > 0):
                raise error(
                    f"cannot hold {amount} of `{note}`, whose balance is {stakes[k]:,.2f}", Span("holdings")
                )
            held[k] = amount
        amounts.append(held)
    total = sum(held.sum() for held in amounts)
    if not total:
        raise error("the book holds nothing", Span("holdings"))
    return [held / total for held in amounts]
