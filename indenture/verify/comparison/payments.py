"""The first date on which two runs pay differently, and the first clause that does."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import zip_longest
from typing import Literal, NamedTuple

from indenture.dsl import nodes as n
from indenture.runtime.trace import Payment
from indenture.scenario.values import HALF_CENT, ZERO
from indenture.verify.audit.invariants import Day
from indenture.verify.search.replay import Replay, replay_of
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import wrapped

_OLD, _NEW = range(2)
_Kind = Literal["deposit", "principal", "interest", ""]
_Days = tuple[Day | None, ...]
"""One payment date of the old deal and of the new. None for a deal that has no more dates."""


class _Key(NamedTuple):
    """What payments are added up by, before the two deals are compared."""

    date: date
    payee: str
    """As the old deal spells it, in lower case."""
    kind: _Kind
    """Empty for a fee, a residual note or purchases."""


class _Move(NamedTuple):
    key: _Key
    payment: Payment


class Mismatch(NamedTuple):
    """A case, played as far as the first date that it pays differently."""

    play: Play
    days: _Days


@dataclass(frozen=True)
class Difference:
    """A case that two deals pay differently."""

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
    """Compares what two deals pay. Cash that only moves between a deal's own accounts is not a payment."""

    def __init__(self, to_old: Mapping[str, str]) -> None:
        """`to_old` has the old spelling of each renamed payee."""
        self._spellings: tuple[Mapping[str, str], ...] = ({}, to_old)

    def first_mismatch(self, play: Play) -> Mismatch | None:
        """Play a case until the deals pay differently. None if they never do."""
        for days in play:
            if any(key.kind != "deposit" for key in self._differing_totals(days)):
                return Mismatch(play, days)
        return None

    def describe(self, mismatch: Mismatch) -> Difference:
        """The amounts that differ, the first clause behind them, and how to run the case again."""
        play, days = mismatch
        totals = self._differing_totals(days)
        # A deposit can be the first thing to differ, but only between deals with the same accounts.
        same_accounts = self._accounts(play, _OLD) == self._accounts(play, _NEW)
        keys = {key for key in totals if key.kind != "deposit" or same_accounts}
        old_moves = [move for move in self._moves(days[_OLD], _OLD) if move.key in keys]
        new_moves = [move for move in self._moves(days[_NEW], _NEW) if move.key in keys]
        old_move, new_move = _first_unlike(old_moves, new_moves)

        payees = {move.key: move.payment.payee for move in (*new_moves, *old_moves)}
        first_date = min(key.date for key in totals if key.kind != "deposit")
        amounts = {}
        for key, (old_total, new_total) in totals.items():
            if key.date == first_date and key.kind != "deposit":
                payee = "purchases" if key.payee == "pool" else payees[key]
                amounts[f"{payee} {key.kind}".strip()] = (old_total, new_total)

        old_replay, new_replay = replay_of(play, _OLD), replay_of(play, _NEW)
        # A named scenario is shorter to read than the same one written out as settings.
        show_old = days[_OLD] and (old_replay.scenario or not new_replay.scenario)
        case = str(old_replay if show_old else new_replay).replace("\n", "\n  ")
        parts = [f"They pay differently on {first_date}. The smallest case found:\n  {case}"]
        old_date, new_date = (day.state.period.end if day else "no such date" for day in days)
        if old_date != new_date:
            parts.append(f"The payment dates differ: {old_date} in old, {new_date} in new.")
        clauses = [_quote_clause("old", old_move), _quote_clause("new", new_move)]
        parts.append("\n".join(["The first clause that differs:", *clauses]))
        parts.append(_amounts_table(amounts))
        return Difference(
            date=first_date,
            amounts=amounts,
            old_clause=_heading(old_move),
            new_clause=_heading(new_move),
            old=old_replay,
            new=new_replay,
            explanation="\n\n".join(parts),
        )

    def _old_key(self, name: str, side: int) -> str:
        return self._spellings[side].get(name.casefold(), name).casefold()

    def _accounts(self, play: Play, side: int) -> set[str]:
        return {self._old_key(account.key, side) for account in play.space.contracts[side].all(n.Account)}

    def _moves(self, day: Day | None, side: int) -> list[_Move]:
        """Each payment out of an account on one date, in order."""
        if day is None:
            return []
        moves = []
        for event in day.events:
            if isinstance(event, Payment) and event.source and event.paid:
                payee = day.state.contract.names.get(event.payee.casefold())
                key = _Key(event.date, self._old_key(event.payee, side), _kind(payee, event))
                moves.append(_Move(key, event))
        return moves

    def _differing_totals(self, days: _Days) -> dict[_Key, list[Decimal]]:
        """What the old and the new deal pay, where that differs. In two currencies, everything does."""
        totals: defaultdict[_Key, list[Decimal]] = defaultdict(lambda: [ZERO, ZERO])
        for side, day in enumerate(days):
            for key, payment in self._moves(day, side):
                totals[key][side] += payment.paid
        currencies = {day.state.contract.terms.currency for day in days if day}
        if len(currencies) > 1:
            return totals
        return {key: paid for key, paid in totals.items() if abs(paid[_OLD] - paid[_NEW]) >= HALF_CENT}


def _kind(payee: n.Named | None, payment: Payment) -> _Kind:
    if isinstance(payee, n.Account):
        return "deposit"
    if isinstance(payee, n.Note) and not payee.residual:
        return "principal" if payment.debt in ("principal", "losses") else "interest"
    return ""


def _first_unlike(
    old_moves: Sequence[_Move], new_moves: Sequence[_Move]
) -> tuple[_Move | None, _Move | None]:
    """The first pair that differs. If only the currency does, the very first pair."""
    for old, new in zip_longest(old_moves, new_moves):
        if old is None or new is None:
            return old, new
        if old.key != new.key or abs(old.payment.paid - new.payment.paid) >= HALF_CENT:
            return old, new
    return next(iter(old_moves), None), next(iter(new_moves), None)


def _heading(move: _Move | None) -> str:
    if move is None:
        return ""
    return move.payment.clause or str(move.payment.clauses[0])


def _quote_clause(side: str, move: _Move | None) -> str:
    if move is None:
        return f"  {side}: pays nothing more to these payees"
    payment = move.payment
    summary = f"{side}: {payment.clause}, pays {payment.paid:,.2f} to {payment.payee} ({payment.debt})"
    outermost_and_innermost = dict.fromkeys((payment.clauses[0], payment.clauses[-1]))
    quotes = [f"  {span.line:5} | {span.text.strip()}" for span in outermost_and_innermost]
    return "\n".join([wrapped(summary, "  "), *quotes])


def _amounts_table(amounts: Mapping[str, tuple[Decimal, Decimal]]) -> str:
    lines = [f"{'paid to':26}{'old':>18}{'new':>18}{'change':>18}"]
    for payee, (old, new) in amounts.items():
        lines.append(f"{payee:26}{old:18,.2f}{new:18,.2f}{new - old:18,.2f}")
    return "\n".join(lines)
