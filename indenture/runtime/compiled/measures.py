"""Each note's metrics on each path."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats
from indenture.compiler.metrics import RESULT, TESTS_A_WORD
from indenture.compiler.operations import DUST
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.runtime.compiled import dual
from indenture.runtime.compiled.dual import Dual
from indenture.runtime.compiled.plan import Plan, Worker
from indenture.runtime.results import PER_PATH
from indenture.runtime.review import leftovers

SUMS = ("total", "timed", "present", "irr")
STATES = ("stake", "grown", "growth", "life", "principal")

_KERNELS = "indenture.runtime.compiled.sums"
_SUMMARISE = (
    "void(f8[:, :, ::1], f8[:, ::1], f8[::1], f8[::1], f8[:, ::1], i8[::1], i8[::1], f8[::1], "
    "f8[:, ::1], f8[:, :, ::1], f8[:, ::1])"
)
_COUNT = "void(f8[:, ::1], f8[:, ::1], f8[::1], i8, i8[::1], f8[:, :, :, ::1])"


def formulas(note: n.Note, figures: Mapping[str, Dual], horizon: float) -> dict[str, Dual]:
    """Metrics from a note's `SUMS` and final `STATES`. Slopes in those give the gradient's seeds."""
    total, stake = figures["total"], figures["stake"]
    if note.residual:
        value, life = total, dual.quotient(figures["timed"], total * (total.value > DUST), horizon)
    else:
        value, life = (
            figures["grown"] / (figures["growth"] + 1),
            dual.quotient(figures["life"], figures["principal"]),
        )
    loss = dual.maximum(1 - dual.quotient(value, stake, 1.0), 0.0)
    return {"total_paid": total, "expected_loss": loss, "wal": life, "mean_irr": figures["irr"]}


class Measures:
    """Reduces a worker's batches. Use it on that worker's thread."""

    def __init__(self, plan: Plan, width: int) -> None:
        self.plan, self.notes = plan, plan.a.contract.all(n.Note)
        run, states = plan.a.periods, plan.layout.states
        self.gaps, self.kinds = np.unique(
            [(period.end - period.start).days for period in run], return_inverse=True
        )
        self.years: Floats = np.cumsum(self.gaps[self.kinds]) / 365
        self.discount = np.ones((len(self.notes), len(run)))
        self.guesses = np.ones(len(self.notes))
        self.rows = np.array(
            [
                [
                    states.index((RESULT, f"{note.key} {'stake' if note.residual else name}"))
                    for note in self.notes
                ]
                for name in STATES
            ],
            dtype=np.int64,
        )
        """The row of each of `STATES`, for each note. A residual note has only a stake."""
        self.sums = np.zeros((len(SUMS), len(self.notes), width))
        self.means = np.zeros((len(self.notes), len(run)))
        self.failures = np.zeros((2, len(plan.a.contract.all(n.Test)), 3, len(run)))
        self._work, self._seen = np.empty((4 + len(self.gaps), width)), np.empty(width, dtype=np.int64)
        self._summarise = cache.library(_KERNELS, "summarise", _SUMMARISE)
        self._count = cache.library(_KERNELS, "count_failures", _COUNT) if self.failures.size else None

    def restart(self) -> None:
        """Forget earlier batches, so that a result cannot depend on which thread ran what."""
        self.guesses[:], self.means[:], self.failures[:] = 1.0, 0.0, 0.0

    def add(self, cash: Floats, stakes: Floats, weights: Floats, *, irr: bool = True) -> Floats:
        """The `SUMS` of cash of shape (notes, dates, paths)."""
        guesses = self.guesses if irr else self.guesses[:0]
        calendar = self.years, self.discount, self.gaps, self.kinds
        self._summarise(cash, stakes, weights, *calendar, guesses, self._work, self.sums, self.means)
        return self.sums

    def count(self, worker: Worker, weights: Floats) -> None:
        for word, first in enumerate(range(0, self.failures.shape[1], TESTS_A_WORD)):
            assert self._count
            words = (worker.column((instant, word)) for instant in ("failing", "uncured"))
            self._count(*words, weights, first, self._seen, self.failures)

    def irr_of(self, cash: Floats, stakes: Floats) -> Floats:
        """The IRR of one series of cash for each note."""
        one = Measures(self.plan, 1)
        rates: Floats = one.add(cash[:, :, None].copy(), stakes[:, None].copy(), np.ones(1))[-1, :, 0]
        return rates

    def per_path(self, sums: Floats, kept: Floats, state: Floats) -> dict[str, Floats]:
        """Metrics of shape (notes, paths), from `SUMS` and final `STATES`. `state` is only checked."""
        if not (np.isfinite(state).all() and np.isfinite(sums[0]).all()):
            raise error("a figure grows too large to compute on some path", Span(self.plan.a.contract.path))
        each = [
            formulas(
                note,
                dict(zip((*SUMS, *STATES), map(Dual, (*sums[:, k], *kept[:, k])), strict=True)),
                self.years[-1],
            )
            for k, note in enumerate(self.notes)
        ]
        names = ("total_paid", "expected_loss", "wal", "mean_irr")
        found = {
            name: np.array([metrics[name].value for metrics in each]).reshape(sums.shape[1:])
            for name in names
        }
        # Rounding can cost a note up to a cent on each date, and that is no loss.
        contract, stakes = self.plan.a.contract, kept[0]
        noise = 0.01 * len(self.years) if contract.terms.rounding else np.minimum(0.005, 1e-9 * stakes)
        lost = found["expected_loss"] * stakes > noise
        if self.plan.request.tau is None:
            found["expected_loss"] *= lost
        return found | {"probability_of_loss": lost * 1.0, "present": sums[2]}

    def exists(self, metric: str, stakes: Floats) -> Any:
        """Whether a metric has a meaning for each note, given stakes of shape (notes, paths)."""
        residual = np.array([[note.residual] for note in self.notes], dtype=bool).reshape(-1, 1)
        return (stakes > 0) | (metric == "total_paid") | (residual & (metric == "wal"))

    def blanked(self, values: Floats, stakes: Floats) -> Floats:
        """The `PER_PATH` metrics, with NaN where they have no meaning."""
        for metric, rows in zip(PER_PATH, values, strict=True):
            np.copyto(rows, np.nan, where=~self.exists(metric, stakes))
        return values


def left_over(plan: Plan, state: Floats) -> list[Diagnostic]:
    """Warnings of value that reached nobody, from a final state or the mean of many."""
    if plan.request.tau is not None:
        return []
    cells = (name for name in plan.layout.states if isinstance(name, tuple))
    names = (figure if owner == RESULT else f"{owner}.{figure}" for owner, figure in cells)
    return leftovers(plan.a, dict(zip(names, state, strict=True)), plan.feeds.varies)
