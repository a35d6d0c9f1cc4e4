"""The pool by rating, by industry and by year of maturity."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal

from indenture.analytics.compliance.results import Bucket
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.loan import Loan
from indenture.files.tape_values import name_key
from indenture.scenario.values import ZERO

_RATING_ORDER = {rating: place for place, rating in enumerate(RATING_FACTORS)}


def pool_buckets(loans: Sequence[Loan]) -> dict[str, list[Bucket]]:
    """Each way of cutting the pool that says anything. Loans in default are a bucket of their own."""
    held = [loan for loan in loans if loan.par]
    cuts = {
        "rating": _cut(held, lambda loan: loan.rating, lambda bucket: _RATING_ORDER[bucket.name]),
        "industry": _cut(held, lambda loan: loan.industry, lambda bucket: -bucket.par),
        "maturity": _cut(held, _year_of_maturity, lambda bucket: int(bucket.name)),
    }
    return {name: buckets for name, buckets in cuts.items() if buckets}


def _year_of_maturity(loan: Loan) -> str | None:
    return None if loan.maturity == date.max else str(loan.maturity.year)


def _cut(
    loans: Sequence[Loan], name_of: Callable[[Loan], str | None], order: Callable[[Bucket], float]
) -> list[Bucket]:
    total = _par(loans)
    named: dict[str, list[Loan]] = {}
    others: dict[str, list[Loan]] = {"Not given": [], "In default": []}
    for loan in loans:
        if loan.defaulted:
            others["In default"].append(loan)
        elif name := name_of(loan):
            named.setdefault(name_key(name, industry=True), []).append(loan)
        else:
            others["Not given"].append(loan)
    if not named:
        return []

    def bucket(name: str | None, members: list[Loan]) -> Bucket:
        par = _par(members)
        return Bucket(str(name), len(members), float(par), float(par / total))

    buckets = sorted((bucket(name_of(members[0]), members) for members in named.values()), key=order)
    return buckets + [bucket(name, members) for name, members in others.items() if members]


def _par(loans: Sequence[Loan]) -> Decimal:
    return sum((loan.par for loan in loans), ZERO)
