"""Lower a cure: work out how much each of its steps must pay to make the tests pass.

A test's slack is `numerator - trigger * denominator`, and is negative while it fails. The checker has made
sure that it is linear in each payment. So a step needs `deficit / slope` for one test, and the largest of
those over the failing tests. A step that does not help a failing test pays in full.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from indenture.compiler.derivatives import slope
from indenture.compiler.expressions import Coverage, Reader
from indenture.compiler.ir import Value
from indenture.compiler.movements import BALANCES
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, InternalError
from indenture.dsl.scope import Payee

_LEAST_SLOPE = 1e-20
"""A payment that raises a test's slack by less than this, for each unit paid, does not help it."""
_CENT = 0.01


class _Slopes(NamedTuple):
    """How one test moves for each unit that a step pays."""

    slack: Value
    denominator: Value


class Cure:
    """One run of a `cure` clause. Call `amount` before each of its payments, and `paid` after."""

    def __init__(self, reader: Reader, tests: Sequence[n.Test], *, dry: bool) -> None:
        self.reader = reader
        self.graph = reader.graph
        self.tests = tests
        self.steps = 0
        self._start = [reader.coverage(test) for test in tests]
        if dry:
            # A dry run can overdraw an account, so no figure is sure of its sign.
            self._start = [coverage._replace(guarded=True) for coverage in self._start]
        self._slopes: list[_Slopes] = []
        """For each test, under the latest step."""
        self._drained: list[Payee] = []
        """The claims that are sure to have been met in full, if a later step has anything to do."""
        self._store(self._start)

    def _store(self, coverages: Sequence[Coverage]) -> None:
        """Keep the tests' figures in cells, so that a skipped region carries them like any other figure."""
        for test, coverage in zip(self.tests, coverages, strict=True):
            self.reader[(self, test.key), "slack"] = coverage.slack
            self.reader[(self, test.key), "denominator"] = coverage.denominator

    def _now(self) -> list[Coverage]:
        """Each test's figures after the steps so far."""
        return [
            start._replace(
                slack=self.reader[(self, test.key), "slack"],
                denominator=self.reader[(self, test.key), "denominator"],
            )
            for test, start in zip(self.tests, self._start, strict=True)
        ]

    def failing(self) -> Value:
        """1 where some test that applies still fails, and 0 elsewhere."""
        failures = (
            self.graph.both(self.reader.shortfall(coverage, gradual=False), coverage.applies)
            for coverage in self._now()
        )
        return reduce(self.graph.maximum, failures)

    def amount(self, most: Value | None, cash: Value, try_paying: Callable[[Value], Reader]) -> Value:
        """What this step pays.

        Args:
            most: The most that it can pay, or None if nothing bounds it but the cash.
            cash: What is in the paying account.
            try_paying: Gives the deal's figures after the step pays some amount.
        """
        graph = self.graph
        reader = self.reader
        self._slopes = self._measure_slopes(try_paying)
        needed = graph.number(0.0)
        pays_in_full = graph.number(0.0)
        for coverage, slopes in zip(self._now(), self._slopes, strict=True):
            helps = graph.less(_LEAST_SLOPE, slopes.slack)
            to_pass = self._amount_to_pass(coverage, slopes.slack)
            can_cure = graph.both(reader.shortfall(coverage, gradual=False), helps)
            needed = graph.maximum(needed, graph.select(can_cure, to_pass, 0.0) * coverage.applies)
            fails = graph.both(reader.shortfall(coverage), coverage.applies)
            pays_in_full = graph.maximum(pays_in_full, graph.select(helps, 0.0, fails))
        if most is None:
            return graph.blend(pays_in_full, cash, needed)
        return graph.maximum(graph.least(most, needed), pays_in_full * most)

    def _measure_slopes(self, try_paying: Callable[[Value], Reader]) -> list[_Slopes]:
        """Pay an unknown amount on a copy of the figures, and differentiate each test by it."""
        probe = self.graph.input("probe", len(self.graph.values), signed=True)
        trial = try_paying(probe)
        after = [trial.coverage(test) for test in self.tests]
        try:
            return [_Slopes(slope(test.slack, probe), slope(test.denominator, probe)) for test in after]
        except InternalError:
            # The checker lets a few curved cures through with a warning. Any other is our own fault.
            if warnings := self.reader.contract.inexact_cures:
                raise InputError(*(replace(cause, severity="error") for cause in warnings)) from None
            raise

    def _amount_to_pass(self, coverage: Coverage, gain: Value) -> Value:
        """The deficit over the slack's slope `gain`, and a cent more if rounding leaves that short."""
        graph = self.graph
        reader = self.reader
        deficit = graph.positive(-coverage.slack)
        amount = reader.round(graph.unsigned(deficit / graph.maximum(gain, _LEAST_SLOPE)))
        if not reader.contract.terms.rounding:
            return amount
        still_fails = graph.less(coverage.slack + amount * gain, -reader.margin(coverage.dust))
        return reader.snap(amount + still_fails * _CENT)

    def paid(self, amount: Value, payees: Sequence[Payee | None], *, certain: bool) -> None:
        """Bring the tests up to date. A `certain` step has no condition or cap of its own."""
        self.steps += 1
        if self.reader.contract.terms.rounding:
            # Rounded shares are not quite linear in the amount, so the tests are read afresh.
            after = [self.reader.coverage(test) for test in self.tests]
        else:
            after = [
                coverage._replace(
                    slack=coverage.slack + slopes.slack * amount,
                    denominator=coverage.denominator + slopes.denominator * amount,
                )
                for coverage, slopes in zip(self._now(), self._slopes, strict=True)
            ]
        self._store(after)
        if certain and self._moves_tests_one_way():
            self._drained += [payee for payee in payees if payee and payee.debt in BALANCES]

    def _moves_tests_one_way(self) -> bool:
        """Whether the latest step cannot harm one test while it helps another."""
        gains = [slopes.slack for slopes in self._slopes]
        harms_none = not any(gain.signed for gain in gains)
        helps_none = all(gain.constant is not None and gain.constant <= 0 for gain in gains)
        return len(gains) == 1 or harms_none or helps_none

    def exhausted(self) -> bool:
        """Whether no later step from the same account can pay.

        A step that cannot harm one test while it cures another stops only when the cash is gone, the
        tests pass, or its claims are met. If meeting them all empties every denominator, the tests pass.
        """
        claims_met = self.reader.fork()
        for party, debt in self._drained:
            claims_met[party.key, BALANCES[debt]] = 0.0
        return all(claims_met.coverage(test).denominator.constant == 0 for test in self.tests)
