"""Each note's metrics on each path."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats, aligned
from indenture.compiler.metrics import RESULT, TESTS_A_WORD
from indenture.compiler.operations import DUST
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.runtime.compiled.plan import Plan
from indenture.runtime.results import PER_PATH
from indenture.runtime.undistributed_value import leftovers

SUMS = ("total", "timed", "present", "irr")
STATES = ("stake", "grown", "growth", "life", "principal")
FIGURES = (*PER_PATH, "present", "squared")
"""What is kept of each note on each path. The last two give the errors of an IRR and of a deviation."""

_KERNELS = "indenture.runtime.compiled.metric_kernels"
_SUMMARISE = (
    "void(f8[::1], f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], "
    "f8[::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
)
_FINISH = (
    "void(f8[:, :, ::1], i8[:, ::1], b1[::1], f8[::1], f8[::1], f8[::1], "
    "f8[:, ::1], f8[::1], i8[::1], f8[:, :, ::1])"
)
_COUNT = "void(i8[:, ::1], f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8)"


def formulas(note: n.Note, figures: Mapping[str, Dual], horizon: float) -> dict[str, Dual]:
    """What `sums.finish` works out from a note's `SUMS` and `STATES`, with slopes to seed a gradient."""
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
        self.stake_rows = self.rows[STATES.index("stake")]
        self.sums = aligned(len(SUMS), len(self.notes), width)
        self.means = np.zeros((len(self.notes), len(run)))
        self.failures = np.zeros((2, len(plan.a.contract.all(n.Test)), 3, len(run)))
        self.state, self.centres = np.zeros(len(states)), np.zeros(len(self.notes))
        """The weighted sum of final states, and the losses from which `squared` is measured."""
        work = aligned(4 + len(self.gaps), width)
        self._summarise = cache.partial(
            cache.library(_KERNELS, "summarise", _SUMMARISE),
            *(self.years, self.discount, self.gaps, self.kinds, work, self.sums, self.means),
        )
        # Rounding can cost a note up to a cent on each date, and that is no loss.
        noise = (0.01 * len(run), 1e300) if plan.a.contract.terms.rounding else (0.005, 1e-9)
        terms = np.array([self.years[-1], *noise, plan.request.tau is None])
        residual = np.array([note.residual for note in self.notes], dtype=bool)
        self.finish = cache.partial(
            cache.library(_KERNELS, "finish", _FINISH),
            *(self.sums, self.rows, residual, terms, self.centres, self.state),
        )
        """After `add`: takes (state, weights, positions, out), and writes `FIGURES` to those rows."""
        self._count = None
        if self.failures.size:
            flags = np.empty((4, width), dtype=np.int64)
            self._count = cache.partial(
                cache.library(_KERNELS, "count_failures", _COUNT), flags, self.failures
            )
        self._words = [
            [plan.layout.outputs.index((instant, word)) for instant in ("failing", "uncured")]
            for word in range(-(-self.failures.shape[1] // TESTS_A_WORD))
        ]

    def restart(self) -> None:
        """Forget earlier batches, so that a result cannot depend on which thread ran what."""
        self.guesses[:], self.means[:], self.failures[:], self.state[:] = 1.0, 0.0, 0.0, 0.0

    def add(self, cash: Floats, stakes: Floats, weights: Floats, *, irr: bool = True) -> Floats:
        """The `SUMS` of cash of shape (notes, dates, paths)."""
        self._summarise(self.guesses if irr else self.guesses[:0], cash, stakes, weights)
        return self.sums

    def count(self, output: Floats, weights: Floats) -> None:
        for word, (failing, uncured) in enumerate(self._words):
            assert self._count
            self._count(output[failing], output[uncured], weights, word * TESTS_A_WORD)

    def irr_of(self, cash: Floats, stakes: Floats) -> Floats:
        """The IRR of one series of cash for each note."""
        one = Measures(self.plan, 1)
        rates: Floats = one.add(cash[:, :, None].copy(), stakes[:, None].copy(), np.ones(1))[-1, :, 0]
        return rates

    def check(self) -> None:
        if not (np.isfinite(self.state).all() and np.isfinite(self.means).all()):
            raise error("a figure grows too large to compute on some path", Span(self.plan.a.contract.path))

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
