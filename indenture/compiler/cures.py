"""Lower a cure: at each step, the deficit over the slack's slope, the most over the failing tests."""

from collections.abc import Callable, Sequence
from functools import reduce

from indenture.compiler.derivatives import slope
from indenture.compiler.expressions import Coverage, Reader
from indenture.compiler.ir import Value
from indenture.compiler.movements import BALANCES
from indenture.dsl import nodes as n
from indenture.dsl.scope import Payee

_HELPS = 1e-20


class Cure:
    def __init__(self, reader: Reader, tests: Sequence[n.Test], *, dry: bool) -> None:
        self.reader, self.tests, self.g = reader, tests, reader.g
        self.steps = 0
        self._start = [reader.coverage(test) for test in tests]
        if dry:
            # A dry run can overdraw an account, so no figure is sure of its sign.
            self._start = [test._replace(guarded=True) for test in self._start]
        self._slopes: list[tuple[Value, Value]] = []
        self._drained: list[Payee] = []
        self._store(self._start)

    def _store(self, found: Sequence[Coverage]) -> None:
        """These are cells, so that a skipped region carries them like any other figure."""
        for test, coverage in zip(self.tests, found, strict=True):
            self.reader[(self, test.key), "slack"] = coverage.slack
            self.reader[(self, test.key), "denominator"] = coverage.denominator

    def _now(self) -> list[Coverage]:
        return [
            start._replace(
                slack=self.reader[(self, test.key), "slack"],
                denominator=self.reader[(self, test.key), "denominator"],
            )
            for test, start in zip(self.tests, self._start, strict=True)
        ]

    def failing(self) -> Value:
        g = self.g
        each = (g.both(self.reader.shortfall(test, gradual=False), test.applies) for test in self._now())
        return reduce(g.maximum, each)

    def amount(self, most: Value | None, cash: Value, try_paying: Callable[[Value], Reader]) -> Value:
        """What this step pays. `most` is None if nothing bounds it but the cash."""
        g, reader = self.g, self.reader
        probe = g.input("probe", len(g.values), signed=True)
        trial = try_paying(probe)
        after = [trial.coverage(test) for test in self.tests]
        self._slopes = [(slope(test.slack, probe), slope(test.denominator, probe)) for test in after]
        needed = in_full = g.number(0.0)
        for test, (gain, _) in zip(self._now(), self._slopes, strict=True):
            helps = g.less(_HELPS, gain)
            need = reader.round(g.unsigned(g.positive(-test.slack) / g.maximum(gain, _HELPS)))
            if reader.contract.terms.rounding:
                need = reader.snap(need + g.less(test.slack + need * gain, -reader.margin(test.dust)) * 0.01)
            solved = g.both(reader.shortfall(test, gradual=False), helps)
            needed = g.maximum(needed, g.select(solved, need, 0.0) * test.applies)
            in_full = g.maximum(in_full, g.select(helps, 0.0, g.both(reader.shortfall(test), test.applies)))
        return g.maximum(g.least(most, needed), in_full * most) if most else g.blend(in_full, cash, needed)

    def paid(self, amount: Value, payees: Sequence[Payee | None], *, certain: bool) -> None:
        """Bring the tests up to date. A `certain` step has no condition or cap of its own."""
        self.steps += 1
        if self.reader.contract.terms.rounding:
            self._store([self.reader.coverage(test) for test in self.tests])
        else:
            moved = zip(self._now(), self._slopes, strict=True)
            self._store(
                [
                    test._replace(
                        slack=test.slack + gain * amount, denominator=test.denominator + change * amount
                    )
                    for test, (gain, change) in moved
                ]
            )
        gains = [gain for gain, _ in self._slopes]
        one_way = all(not gain.signed for gain in gains) or all(
            gain.constant is not None and gain.constant <= 0 for gain in gains
        )
        if certain and (one_way or len(gains) == 1):
            self._drained += [payee for payee in payees if payee and payee.debt in BALANCES]

    def exhausted(self) -> bool:
        """Whether no later step from the same account can pay.

        A step that cannot harm one test while it cures another stops only when the cash is gone, the
        tests pass, or its claims are met. If meeting them all empties every denominator, the tests pass.
        """
        met = self.reader.fork()
        for party, debt in self._drained:
            met[party.key, BALANCES[debt]] = 0.0
        return all(met.coverage(test).denominator.constant == 0 for test in self.tests)
