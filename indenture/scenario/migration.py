"""What a scenario says of migration: each loan's first state, the states that do not pay, and sales.

A *state* is a position in the matrix, from 0 for the best. Default is one past the last.
"""

import re
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import listed_values, single
from indenture.files.cells import fold
from indenture.files.declared_columns import read_declared
from indenture.files.ratings import on_moodys_scale
from indenture.files.table import others
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.credit import nearest_rating
from indenture.scenario.values import ONE, ZERO

Shares = dict[int, Decimal]
"""The share of a loan's par that is in each state. They add up to one."""

_UP_TO_DATE = re.compile(r"c|cur|curr|current|performing|uptodate|(dq|dpd)?0(29)?(days?|dpd)?")
_SHARES_TOLERANCE = Decimal("0.0001")


class Credit(NamedTuple):
    """What a loan has of its own, apart from the state that it is in now."""

    first_state: int
    """At closing, or as it was bought."""
    rating: str | None
    price: Decimal | None


class Migration:
    """Make one for each use, so that what it reads is recorded then."""

    def __init__(self, assumptions: Assumptions) -> None:
        self.assumptions = assumptions
        self.matrix = assumptions.transition_matrix
        self.states = len(self.matrix.states)
        assumptions.usage.read_key("migration.matrix")
        self.first_delinquent = self._first_delinquent()
        """Loans in this state and in worse ones pay nothing. It is `states` if all pay."""
        self.first_sold = self.states
        """The manager sells some of each loan that falls to this state or a worse one, from a better."""
        self.sold_shares = [ZERO] * len(assumptions.periods)
        if assumptions.has("migration.sell_at"):
            self.first_sold = self._state_named(*self._text("migration.sell_at"))
            self.sold_shares = assumptions.timeline("migration.sell_share")

    @property
    def sells(self) -> bool:
        return self.first_sold < self.states

    @property
    def has_arrears(self) -> bool:
        return self.first_delinquent < self.states

    def _text(self, key: str) -> tuple[str, Span]:
        self.assumptions.usage.read_key(key)
        value = single(self.assumptions.settings[key])
        return _as_text(value), value.span

    def _state_named(self, name: str, span: Span) -> int:
        """By its own name, or by a rating that it holds."""
        state = self.matrix.position_of_name(name)
        rating = on_moodys_scale(name)
        if state is None and rating:
            state = self.matrix.position_of_rating(rating)
        if state is None:
            hint = f"its states are {listing(self.matrix.names, 'and')}"
            raise error(f"`{self.matrix.file}` has no state for `{name}`", span, hint)
        return state

    def _first_delinquent(self) -> int:
        assumptions = self.assumptions
        if assumptions.has("migration.delinquent"):
            name, span = self._text("migration.delinquent")
            return self._state_named(name, span) if name else self.states
        if self.matrix.of_ratings:
            return self.states
        if self.states == 1 or _UP_TO_DATE.fullmatch(fold(self.matrix.names[0])):
            return 1
        message = "the matrix's states are not ratings, so say which is the first that pays nothing"
        hint = 'set `migration.delinquent` to its name, or to `""` if all pay'
        raise error(message, assumptions.place("migration.matrix"), hint)

    def rating(self, credit: Credit, state: int) -> str | None:
        """A loan's own, if the state holds that or is no rating. Otherwise it is the state's middle one."""
        ratings = self.matrix.states[state].ratings
        if not ratings or credit.rating in ratings:
            return credit.rating
        usual = [rating for rating in ratings if rating not in ("Ca", "C")] or ratings[:1]
        return usual[len(usual) // 2]

    # Where loans start

    @cached_property
    def credits(self) -> list[Credit]:
        """For each of `assumptions.holdings`. An obligor's loans all take the worst of their states."""
        loans = self.assumptions.portfolio.loans
        described = self._described_states()
        worst: dict[str, int] = {}
        for loan, state in zip(loans, described, strict=True):
            if loan.obligor and not loan.defaulted:
                obligor = loan.obligor.casefold()
                if worst.setdefault(obligor, state) != state:
                    message = f"`{loan.obligor}` has rows that start in different states"
                    hint = "they all start in the worst"
                    self.assumptions.warn(warning("mixed-obligor", message, loan.span, hint))
                worst[obligor] = max(state, worst[obligor])
        own = [
            Credit(worst.get(loan.obligor.casefold(), state), loan.rating, loan.price)
            for loan, state in zip(loans, described, strict=True)
        ]
        return [*own, *(self.purchase_credit for _ in self.assumptions.earlier_purchases)]

    def credit(self, row: int) -> Credit:
        """Of the loan at a position in the pool. This run's purchases follow the holdings."""
        return self.credits[row] if row < len(self.credits) else self.purchase_credit

    def _described_states(self) -> list[int]:
        assumptions = self.assumptions
        loans = assumptions.portfolio.loans
        names = self._from_column() if assumptions.has("migration.column") else [None] * len(loans)
        if self.matrix.of_ratings and None in names:
            assumptions.usage.read_field("rating")
        states = []
        unrated = []
        by_name: dict[str, int] = {}
        for loan, given in zip(loans, names, strict=True):
            name = given or (loan.rating if self.matrix.of_ratings else self.matrix.names[0])
            if loan.defaulted or not loan.par:
                states.append(0)
            elif name:
                if name not in by_name:
                    by_name[name] = self._state_named(name, loan.span)
                states.append(by_name[name])
            else:
                unrated.append(loan)
                states.append(len(self.matrix.names) - 1)
        if unrated:
            hint = "add `rating = ...` to its `collateral:` block, which fills a tape's blanks"
            if not by_name:
                raise error("this loan has no rating, and so no state to migrate from", unrated[0].span, hint)
            rest = others(loan.span.line for loan in unrated)
            message = (
                f"this loan has no rating, so it starts in the worst state, `{self.matrix.names[-1]}`{rest}"
            )
            assumptions.warn(warning("rating", message, unrated[0].span, hint))
        return states

    def _from_column(self) -> list[str | None]:
        """Each loan's value in the column that `migration.column` names. A described line has none."""
        name, span = self._text("migration.column")
        declared = self.assumptions.contract.columns.get(name.casefold())
        if not declared:
            raise error(f"the deal declares no `column {name}`", span, f"add `column {name}: text`")
        collateral = self.assumptions.collateral
        names: list[str | None] = []
        for block, settings in collateral.blocks:
            if "tape" not in settings:
                names.append(None)
                continue
            column = read_declared(collateral.tape(block).cells, declared)
            for item in column.warnings:
                self.assumptions.warn(item)
            names += [None if value is None else str(value) for value in column.values]
        return names

    @cached_property
    def purchase_credit(self) -> Credit:
        """A purchase is bought up to date, at `purchase.rating` or else at the pool's average rating."""
        assumptions = self.assumptions
        rating = precedence.stated_purchase_rating(assumptions)
        if not self.matrix.of_ratings:
            return Credit(0, rating, None)
        place = assumptions.place("purchase.rating")
        if not rating:
            loans = assumptions.portfolio.loan_list
            if not loans.par_by_rating:
                raise error("purchases need a `purchase.rating` to migrate from", place)
            rating = nearest_rating(float(loans.average_rating_factor))
            precedence.warn_of_purchase_credit(
                assumptions, "rating", f"rating, {rating}", "set `purchase.rating`"
            )
        return Credit(self._state_named(rating, place), rating, None)

    @cached_property
    def starting_shares(self) -> list[Shares]:
        """For each of `assumptions.holdings`: as the scenario states them, or else as at closing."""
        own_count = len(self.assumptions.portfolio.loans)
        own = self._stated_shares("pool.loan_state", self.credits[:own_count])
        return own + self._stated_shares("pool.purchased_state", self.credits[own_count:])

    def _stated_shares(self, key: str, credits: list[Credit]) -> list[Shares]:
        assumptions = self.assumptions
        assumptions.usage.read_key(key)
        if not (credits and assumptions.has(key)):
            return [{credit.first_state: ONE} for credit in credits]
        stated = list(map(self._read_shares, listed_values(assumptions.settings[key])))
        if len(stated) == 1:
            return stated * len(credits)
        if len(stated) != len(credits):
            message = f"`{key}` has {len(stated)} entries, but there are {len(credits)} loans to state"
            raise error(message, assumptions.place(key), "give one for each, or one for all")
        return stated

    def _read_shares(self, entry: n.Expr) -> Shares:
        """From a state's name, or from text such as `Current=95%;30=5%`."""
        shares: Shares = {}
        for part in _as_text(entry).split(";"):
            name, _, written = (text.strip() for text in part.partition("="))
            try:
                share = Decimal(written.removesuffix("%") or 1) / (100 if written.endswith("%") else 1)
                is_share = 0 <= share <= 1
            except (InvalidOperation, ArithmeticError):
                is_share = False
            if not is_share:
                raise error(f"`{written}` is not a share of par", entry.span, 'write `"B=90%;CCC=10%"`')
            state = self._state_named(name, entry.span)
            shares[state] = shares.get(state, ZERO) + share
        total = sum(shares.values(), ZERO)
        if abs(total - 1) > _SHARES_TOLERANCE:
            raise error(f"these shares add up to {total:.2%}, and not 100%", entry.span)
        return {state: share / total for state, share in sorted(shares.items()) if share}


def _as_text(value: n.Expr) -> str:
    return value.value if isinstance(value, n.Text) else format_expr(value)
