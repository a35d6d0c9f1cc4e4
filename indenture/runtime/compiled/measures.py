"""Work out each note's metrics on each path, and count test failures, from a worker's batches."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.compiler.layout import STRIP
from indenture.compiler.metrics import RESULT, TESTS_A_WORD
from indenture.compiler.operations import DUST
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error, warning
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.runtime.compiled import metric_rows
from indenture.runtime.compiled.metric_rows import FAILURES, FIGURES, STATES, SUMS
from indenture.runtime.compiled.plan import Plan
from indenture.runtime.net_yield import continuous_yield
from indenture.runtime.results import PER_PATH
from indenture.runtime.undistributed_value import undistributed_value

__all__ = ["FIGURES", "STATES", "SUMS", "Measures", "formulas", "left_over"]

assert FIGURES[: len(PER_PATH)] == PER_PATH

_KERNELS = "indenture.runtime.compiled.metric_kernels"
# The Numba signature of each kernel.
_SUMMARISE = (
    "void(f8[::1], f8[:, ::1], i8[::1], i8[::1], f8, f8[:, ::1], f8[:, :, ::1], f8[:, ::1], "
    "f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
)
_FINISH = (
    "void(f8[:, :, ::1], i8[:, ::1], b1[::1], f8[::1], f8[::1], f8[::1], "
    "f8[:, ::1], f8[::1], i8[::1], f8[:, :, ::1])"
)
_COUNT_FAILURES = "void(i8[:, ::1], f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8)"


def formulas(note: n.Note, figures: Mapping[str, Dual], horizon: float) -> dict[str, Dual]:
    """A note's metrics as `metric_kernels.finish` works them out, but with slopes, to seed a gradient.

    Args:
        note: The note.
        figures: Its `SUMS` and `STATES`, by path.
        horizon: The run's length in years, which is the life of a residual note that is paid nothing.
    """
    # The sums are of net cash, from which the proceeds of later issues have been taken.
    total = figures["total"] + (figures["invested"] - figures["stake"])
    if note.residual:
        value = total
        at_risk = figures["invested"]
        timed_proceeds = figures["invested_later"] - figures["stake"]
        paid_after = dual.quotient(figures["timed"] + timed_proceeds, total * (total.value > DUST), horizon)
        life = dual.maximum(paid_after - dual.quotient(timed_proceeds, at_risk), 0.0)
    else:
        at_risk = figures["lent"]
        value = figures["grown"] / (figures["growth"] + 1)
        life = dual.quotient(figures["life"], figures["principal"])
    loss = dual.maximum(1 - dual.quotient(value, at_risk, 1.0), 0.0)
    return {"total_paid": total, "expected_loss": loss, "wal": life, "mean_irr": figures["irr"]}


class Measures:
    """Reduces a worker's batches. Use it on that worker's thread.

    For each batch call `add`, then `finish` and `count` as needed. The kernels are bound to the arrays
    here, so change those in place.
    """

    def __init__(self, plan: Plan, width: int) -> None:
        """`width` is the number of paths in a batch, which must make whole strips."""
        assert width % STRIP == 0
        self.plan = plan
        self.assumptions = plan.request.assumptions
        self.notes = self.assumptions.contract.all(n.Note)
        self._residual = np.array([note.residual for note in self.notes], dtype=bool)
        self._issued = np.array(list(map(self.assumptions.contract.is_issued, self.notes)), dtype=bool)
        """The kernels know one outlay, at the start. These notes have more, and are measured in NumPy."""
        days = [(period.end - period.start).days for period in self.assumptions.periods]
        note_count, date_count = len(self.notes), len(days)
        test_count = len(self.assumptions.contract.running_tests)
        self.years: Floats = np.cumsum(days) / 365
        """From the start to each date."""
        self.rows = self._state_rows()
        """The row in a worker's state of each of `STATES`, for each note."""
        self.stake_rows = self.rows[metric_rows.STAKE]

        self.discount = np.ones((note_count, date_count))
        """Set by the caller: the factors for each note's `present` value."""
        self.centres = np.zeros(note_count)
        """Set by the caller: the losses from which `squared` is measured."""
        self.sums = aligned(len(SUMS), note_count, width)
        """Of the latest batch."""
        self.means = np.zeros((note_count, date_count))
        """The weighted sum of each note's cash, since the last `restart`."""
        self.state = np.zeros(len(plan.layout.states))
        """The weighted sum of final states, likewise."""
        self.failures = np.zeros((2, test_count, len(FAILURES), date_count))
        """The weight of failing paths, likewise. See `metric_kernels.count_failures`."""
        self._irr_guesses = np.ones((note_count, STRIP))

        self._summarise = self._bind_summarise(days)
        self._terms = self._terms_of_the_run()
        self._finish = self._bind_finish()
        self._count_failures = self._bind_count_failures(width) if test_count else None
        outputs = plan.layout.outputs
        # The step packs its tests' results as bits, in as many words as they need.
        self.word_rows = [
            (outputs.index(("failing", word)), outputs.index(("uncured", word)))
            for word in range(math.ceil(test_count / TESTS_A_WORD))
        ]

    def _state_rows(self) -> Integers:
        rows = np.empty((len(STATES), len(self.notes)), dtype=np.int64)
        positions = {name: position for position, name in enumerate(self.plan.layout.states)}
        for column, note in enumerate(self.notes):
            # The stake stands in for each that a note does not carry.
            stake = positions[RESULT, f"{note.key} stake"]
            rows[:, column] = [positions.get((RESULT, f"{note.key} {name}"), stake) for name in STATES]
        return rows

    def _bind_summarise(self, days: list[int]) -> Callable[..., None]:
        lengths, length_of = np.unique(days, return_inverse=True)
        # No one step may overflow the last date's discount factor.
        largest_step = min(0.5, 100.0 / (sum(days) + 1))
        work = aligned(metric_rows.FACTORS + 1, len(days) * STRIP)
        kernel = cache.library(_KERNELS, "summarise", _SUMMARISE)
        return cache.partial(
            kernel, self.years, self.discount, lengths, length_of, largest_step, work, self.sums, self.means
        )

    def _terms_of_the_run(self) -> Floats:
        terms = np.empty(4)
        terms[metric_rows.HORIZON] = self.years[-1]
        terms[metric_rows.DROPS_NOISE] = self.plan.request.tau is None
        if self.assumptions.contract.terms.rounding:
            # Rounding can cost a note up to a cent on each date, however small it is, and that is no loss.
            terms[metric_rows.NOISE_AMOUNT] = 0.01 * len(self.years)
            terms[metric_rows.NOISE_SHARE] = 1e300
        else:
            terms[metric_rows.NOISE_AMOUNT] = 0.005
            terms[metric_rows.NOISE_SHARE] = 1e-9
        return terms

    def _bind_finish(self) -> Callable[..., None]:
        kernel = cache.library(_KERNELS, "finish", _FINISH)
        return cache.partial(
            kernel, self.sums, self.rows, self._residual, self._terms, self.centres, self.state
        )

    def _bind_count_failures(self, width: int) -> Callable[..., None]:
        flags = np.empty((metric_rows.SEEN + 1, width), dtype=np.int64)
        return cache.partial(cache.library(_KERNELS, "count_failures", _COUNT_FAILURES), flags, self.failures)

    def restart(self) -> None:
        """Forget earlier batches, so that a result cannot depend on which thread ran what."""
        self._irr_guesses[:] = 1.0
        self.means[:] = 0.0
        self.failures[:] = 0.0
        self.state[:] = 0.0

    def add(self, cash: Floats, stakes: Floats, weights: Floats, *, irr: bool = True) -> Floats:
        """Add a batch to `means`, and give its `SUMS` by note and path.

        Args:
            cash: (notes, dates, paths)
            stakes: (notes, paths)
            weights: By path.
            irr: False skips the IRR, which costs most.
        """
        guesses = self._irr_guesses if irr else self._irr_guesses[:0]
        if not self._issued.any():
            self._summarise(guesses, cash, stakes, weights)
            return self.sums
        # With no stake, the kernel seeks no IRR.
        self._summarise(guesses, cash, np.where(self._issued[:, None], 0.0, stakes), weights)
        if irr:
            for note in np.flatnonzero(self._issued):
                self.sums[metric_rows.IRR, note] = self._irr_with_outlays(cash[note], stakes[note])
        return self.sums

    def _irr_with_outlays(self, net_cash: Floats, stakes: Floats) -> Floats:
        """By path. It is zero on one where nothing is invested."""
        flows = np.vstack([-stakes, net_cash]).T
        rates = np.expm1(continuous_yield(flows, np.append(0.0, self.years)))
        return np.nan_to_num(rates)

    def finish(self, state: Floats, weights: Floats, positions: Integers, out: Floats) -> None:
        """After `add`, write the batch's `FIGURES` to the rows `positions` of `out`."""
        self._finish(state, weights, positions, out)
        for note in np.flatnonzero(self._issued):
            for row, by_path in self._figures_of_issued(int(note), state).items():
                out[positions, row, note] = by_path[: len(positions)]

    def _figures_of_issued(self, note: int, state: Floats) -> dict[int, Floats]:
        figures = dict(zip(SUMS, self.sums[:, note], strict=True))
        figures |= zip(STATES, state[self.rows[:, note]], strict=True)
        as_duals = {name: Dual(by_path) for name, by_path in figures.items()}
        metrics = formulas(self.notes[note], as_duals, float(self.years[-1]))
        invested = figures["invested"]
        loss = metrics["expected_loss"].value
        terms = self._terms
        noise = np.minimum(
            terms[metric_rows.NOISE_AMOUNT], min(terms[metric_rows.NOISE_SHARE], 1.0) * invested
        )
        has_loss = loss * invested > noise
        if terms[metric_rows.DROPS_NOISE]:
            loss = loss * has_loss
        return {
            metric_rows.TOTAL_PAID: metrics["total_paid"].value,
            metric_rows.LOSS: loss,
            metric_rows.HAS_LOSS: has_loss,
            metric_rows.WAL: metrics["wal"].value * (invested > 0),
            metric_rows.SQUARED_LOSS: (loss - self.centres[note]) ** 2,
        }

    def count(self, output: Floats, weights: Floats) -> None:
        """Add the test results in a worker's output to `failures`."""
        for word, (failing, uncured) in enumerate(self.word_rows):
            assert self._count_failures
            self._count_failures(output[failing], output[uncured], weights, word * TESTS_A_WORD)

    def irr_of(self, cash: Floats, stakes: Floats) -> Floats:
        """The IRR of one series of cash for each note."""
        one_strip = Measures(self.plan, STRIP)
        sums = one_strip.add(
            cash[:, :, None].repeat(STRIP, 2), stakes[:, None].repeat(STRIP, 1), np.ones(STRIP)
        )
        return sums[metric_rows.IRR, :, 0]

    def check(self) -> None:
        """Refuse sums that have overflowed."""
        if not (np.isfinite(self.state).all() and np.isfinite(self.means).all()):
            raise error(
                "a figure grows too large to compute on some path", Span(self.assumptions.contract.path)
            )

    def exists(self, metric: str, stakes: Floats) -> Any:
        """Whether a metric has a meaning for each note, given stakes of shape (notes, paths)."""
        if metric == "total_paid":
            return np.ones(stakes.shape, dtype=bool)
        is_held = (stakes > 0) | self._issued[:, None]
        return is_held | self._residual[:, None] if metric == "wal" else is_held

    def sometimes_held(self) -> list[int]:
        """The notes whose life and IRR are averaged only over the paths on which they have a life.

        The soft form issues a little on every path, so it has none.
        """
        return np.flatnonzero(self._issued).tolist() if self.plan.request.tau is None else []

    def blanked(self, values: Floats, stakes: Floats) -> Floats:
        """Put NaN where one of the `PER_PATH` metrics has no meaning, and give the same array back."""
        for metric, by_note in zip(PER_PATH, values, strict=True):
            np.copyto(by_note, np.nan, where=~self.exists(metric, stakes))
        never_issued = self._issued[:, None] & (stakes <= 0) & (values[metric_rows.WAL] == 0)
        for row in (metric_rows.WAL, metric_rows.PATH_IRR):
            np.copyto(values[row], np.nan, where=never_issued)
        return values


def left_over(plan: Plan, state: Floats) -> list[Diagnostic]:
    """Warnings of value that reached nobody, and of unissued notes, from a final state or a mean of many."""
    if plan.request.tau is not None:
        return []
    keys = [key for key in plan.layout.states if isinstance(key, tuple)]
    names = [figure if owner == RESULT else f"{owner}.{figure}" for owner, figure in keys]
    totals = dict(zip(names, state, strict=True))
    warnings = undistributed_value(plan.assumptions, totals, average=plan.feeds.varies)
    for note in plan.assumptions.contract.issued_notes:
        share = totals.get(f"{note.key} ever issued", 1.0)
        if plan.feeds.varies and not totals.get(f"{note.key} stake") and share < 1 - 1e-9:
            name = note.name.text
            message = (
                f"`{name}` is issued on {share:.2%} of the paths: its life and mean IRR are of those, "
                "but the others count as zero in its cash and its losses"
            )
            hint = "divide by that share for its mean cash or loss on the paths where it is issued"
            if not share:
                message = f"`{name}` is issued on no path, so has no life or IRR, and cannot lose"
                hint = ""
            warnings.append(warning("sometimes-issued", message, note.name.span, hint))
    return warnings
