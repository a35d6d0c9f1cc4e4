"""The first date on which two runs pay differently, and the first clause that does."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.runtime.trace import Payment
from indenture.scenario.values import HALF_CENT, ZERO
from indenture.verify.audit.invariants import Day
from indenture.verify.search.replay import Replay, replay_of
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import wrapped

_Key = tuple[date, str, str]


class Found(NamedTuple):
    play: Play
    days: tuple[Day | None, ...]


@dataclass(frozen=True)
class Difference:
    date: date
    amounts: Mapping[str, tuple[Decimal, Decimal]]
    """What the old and the new deal pay on that date, for each payee that they pay differently."""
    old_clause: str
    """The heading of the first clause to differ. Empty if that deal makes no such payment."""
    new_clause: str
    old: Replay
    new: Replay
    explanation: str

    def __str__(self) -> str:
        return self.explanation


class Payments:
    def __init__(self, names: Mapping[str, str]) -> None:
        """`names` has the old spelling of each renamed payee."""
        self.names: tuple[Mapping[str, str], ...] = ({}, names)

    def _moves(self, day: Day | None, side: int) -> list[tuple[_Key, Payment]]:
        found = []
        for event in day.events if day else ():
            if day and isinstance(event, Payment) and event.source and event.paid:
                payee = day.state.contract.names.get(event.payee.casefold())
                kind = "deposit" if isinstance(payee, n.Account) else ""
                if isinstance(payee, n.Note) and not payee.residual:
                    kind = "principal" if event.debt in ("principal", "losses") else "interest"
                name = self.names[side].get(event.payee.casefold(), event.payee)
                found.append(((event.date, name.casefold(), kind), event))
        return found

    def _totals(self, days: tuple[Day | None, ...]) -> dict[_Key, list[Decimal]]:
        totals: defaultdict[_Key, list[Decimal]] = defaultdict(lambda: [ZERO, ZERO])
        for side, day in enumerate(days):
            for key, event in self._moves(day, side):
                totals[key][side] += event.paid
        if len({day.state.contract.terms.currency for day in days if day}) > 1:
            return totals
        return {key: pair for key, pair in totals.items() if abs(pair[0] - pair[1]) >= HALF_CENT}

    def first(self, play: Play) -> Found | None:
        """Cash that only moves between the deal's own accounts is not a payment."""
        unlike = (days for days in play if any(kind != "deposit" for _, _, kind in self._totals(days)))
        days = next(unlike, None)
        return Found(play, days) if days else None

    def describe(self, found: Found) -> Difference:
        play, days = found
        totals = self._totals(days)
        accounts = [
            {self.names[side].get(it.key, it.key).casefold() for it in contract.all(n.Account)}
            for side, contract in enumerate(play.space.contracts)
        ]
        kept = {key for key in totals if key[2] != "deposit" or accounts[0] == accounts[1]}
        moves = [
            [move for move in self._moves(day, side) if move[0] in kept] for side, day in enumerate(days)
        ]
        firsts = next(
            (
                (old, new)
                for old, new in zip_longest(*moves)
                if not (old and new and old[0] == new[0] and abs(old[1].paid - new[1].paid) < HALF_CENT)
            ),
            (moves[0][0] if moves[0] else None, moves[1][0] if moves[1] else None),
        )
        spelt = {key: event.payee for side in reversed(moves) for key, event in side}
        when = min(key[0] for key in totals if key[2] != "deposit")
        amounts = {
            f"{'purchases' if key[1] == 'pool' else spelt[key]} {key[2]}".strip(): (pair[0], pair[1])
            for key, pair in totals.items()
            if key[0] == when and key[2] != "deposit"
        }
        replays = [replay_of(play, side) for side in (0, 1)]
        shown = replays[0] if days[0] and (replays[0].scenario or not replays[1].scenario) else replays[1]
        dates = [day.state.period.end if day else "no such date" for day in days]
        parts = [
            f"They pay differently on {when}. The smallest case found:\n  "
            + str(shown).replace("\n", "\n  "),
            *[f"The payment dates differ: {dates[0]} in old, {dates[1]} in new."] * (dates[0] != dates[1]),
            "\n".join(["The first clause that differs:", *map(_clause, ("old", "new"), firsts)]),
            "\n".join(
                [
                    f"{'paid to':26}{'old':>18}{'new':>18}{'change':>18}",
                    *(f"{name:26}{a:18,.2f}{b:18,.2f}{b - a:18,.2f}" for name, (a, b) in amounts.items()),
                ]
            ),
        ]
        headings = [(move[1].clause or str(move[1].clauses[0])) if move else "" for move in firsts]
        return Difference(when, amounts, headings[0], headings[1], replays[0], replays[1], "\n\n".join(parts))


def _clause(side: str, move: tuple[_Key, Payment] | None) -> str:
    if not move:
        return f"  {side}: pays nothing more to these payees"
    event = move[1]
    lines = [wrapped(f"{side}: {event.clause}, pays {event.paid:,.2f} to {event.payee} ({event.debt})", "  ")]
    spans = dict.fromkeys((event.clauses[0], event.clauses[-1]))
    return "\n".join([*lines, *(f"  {span.line:5} | {span.text.strip()}" for span in spans)])
