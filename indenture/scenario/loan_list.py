"""A list of holdings that many scenarios share, with what each would otherwise search it for."""

from collections.abc import Hashable
from datetime import date
from decimal import Decimal
from functools import cached_property
from operator import attrgetter

from indenture.dsl.collateral_settings import SPEEDS
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.loan import Loan
from indenture.scenario.holdings import Holding
from indenture.scenario.memo import Memo
from indenture.scenario.values import ZERO

_optional_figures = attrgetter("pd", "recovery", "price", "balloon_default", "interest_only_until", *SPEEDS)


class LoanList:
    """Nothing here may be changed."""

    def __init__(self, holdings: list[Holding]) -> None:
        self.holdings = holdings
        self.memo = Memo()
        """For whatever else is worked out from these loans."""

    @cached_property
    def loans(self) -> list[Loan]:
        return [held.loan for held in self.holdings]

    @cached_property
    def performing(self) -> list[Holding]:
        return [held for held in self.holdings if not held.loan.defaulted]

    @cached_property
    def defaulted(self) -> list[Holding]:
        return [held for held in self.holdings if held.loan.defaulted]

    @cached_property
    def performing_par(self) -> Decimal:
        return sum((held.loan.par for held in self.performing), ZERO)

    @cached_property
    def earliest_maturity(self) -> date:
        """Of the performing loans that have any par."""
        return min((held.loan.maturity for held in self.performing if held.loan.par), default=date.max)

    @cached_property
    def samples(self) -> list[Holding]:
        """The first loan of each kind. Loans of a kind share their words, and lack the same figures."""
        first: dict[Hashable, Holding] = {}
        for held in self.holdings:
            loan = held.loan
            blanks = [figure is None for figure in _optional_figures(loan)]
            kind = (loan.index, loan.amortisation, loan.rating, loan.defaulted, bool(loan.pd), *blanks)
            first.setdefault(kind, held)
        return list(first.values())

    @cached_property
    def main_index(self) -> str | None:
        """The key of the index that most of the floating par is on."""
        par_by_index: dict[str, Decimal] = {}
        for loan in self.loans:
            if loan.index:
                key = loan.index.casefold()
                par_by_index[key] = par_by_index.get(key, ZERO) + loan.par
        return max(par_by_index, key=par_by_index.__getitem__, default=None)

    @cached_property
    def par_by_rating(self) -> dict[str, Decimal]:
        """Of the performing loans that have a rating and any par."""
        par: dict[str, Decimal] = {}
        for loan in self.loans:
            if loan.rating and loan.par and not loan.defaulted:
                par[loan.rating] = par.get(loan.rating, ZERO) + loan.par
        return par

    @property
    def average_rating_factor(self) -> Decimal:
        """Some loan must be in `par_by_rating`."""
        weighted = sum((par * RATING_FACTORS[rating] for rating, par in self.par_by_rating.items()), ZERO)
        return weighted / sum(self.par_by_rating.values())
