"""Measure every term and test on one pool, as it stands on one day."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Literal

from indenture.analytics.compliance.buckets import pool_buckets
from indenture.analytics.compliance.makeup import loan_ids, makeup
from indenture.analytics.compliance.measurable import obstacle
from indenture.analytics.compliance.results import Compliance, Makeup, MeasuredTest
from indenture.analytics.compliance.units import unit_of_figure, unit_of_test
from indenture.collateral.pools import pool_for
from indenture.collateral.reference.pool import Pool
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import error
from indenture.dsl.printer import format_expr
from indenture.dsl.state_settings import AWAITED
from indenture.dsl.vocabulary import MONEY, POOL_DEFAULTED, RATIO, TRUTH
from indenture.files.loan import Loan
from indenture.runtime.measurement import Measurement
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.precedence import stated_purchase_rating
from indenture.scenario.purchase_fields import purchase_field
from indenture.scenario.values import HALF_CENT

_FIGURES = (MONEY, RATIO, TRUTH)


def held_loan_ids(assumptions: Assumptions, scheme: str = "") -> list[str]:
    """The id of each of the deal's own loans, in the order of its holdings. A described line has none."""
    ids: list[str] = []
    for block, settings in assumptions.collateral.blocks:
        ids += loan_ids(assumptions.collateral.tape(block), scheme) if "tape" in settings else [""]
    return ids


class Standing:
    """The loans and balances with which a scenario starts, on a measurement date."""

    def __init__(self, assumptions: Assumptions, day: date | None) -> None:
        self.assumptions = assumptions
        self.contract = assumptions.contract
        _check_date(assumptions, day)
        self.measured = Measurement(assumptions, day)
        self.loans = [asset.holding.loan for asset in self.measured.assets]
        self.has_prices = assumptions.has("market_price") or all(
            loan.price is not None for loan in self.loans if loan.par and not loan.defaulted
        )
        self.states_defaults = any(map(assumptions.has, AWAITED))
        if self.states_defaults:
            self._take_stated_defaults()

    def _take_stated_defaults(self) -> None:
        """What a scenario says is left of earlier defaults outranks the tape, as it does in a run."""
        assumptions = self.assumptions
        pool = Pool(assumptions) if assumptions.portfolio.gaps else pool_for(assumptions)
        figures = pool.at_start()
        for figure in ("pending_recoveries", *POOL_DEFAULTED):
            self.measured.state.cells["pool", figure] = figures[figure]

    def _obstacle(self, *exprs: n.Expr | None) -> str:
        if reason := obstacle(self.assumptions, exprs, has_prices=self.has_prices):
            return reason
        if self.assumptions.portfolio.gaps and reads.needs_loans(self.contract, exprs):
            return "it needs the loans, which the deal does not describe"
        return ""

    def compliance(self, asked: Sequence[str], ids: list[str]) -> Compliance:
        """Every term and test.

        Args:
            asked: The terms, tests or expressions whose loans are wanted.
            ids: The id of each loan.
        """
        contract = self.contract
        asked_exprs = {text: self._expression(text) for text in asked}
        exprs: dict[str, n.Expr] = {term.name.text: term.name for term in contract.all(n.Define)}
        exprs |= {text: expr for text, expr in asked_exprs.items() if text.casefold() not in self._declared}

        terms: dict[str, float | bool | None] = {}
        not_measured = {}
        for name, expr in exprs.items():
            if contract.level(expr) or contract.unit(expr) not in _FIGURES:
                continue
            if reason := self._obstacle(expr):
                terms[name] = None
                not_measured[name] = reason
            else:
                value = self.measured.read(expr)
                terms[name] = value if isinstance(value, bool) else float(value)

        tests = {test.name.text: self._test(test) for test in contract.all(n.Test)}
        makeups = {text: self._makeup(expr, ids) for text, expr in asked_exprs.items()}
        return Compliance(
            deal=contract.title,
            scenario=self.assumptions.name,
            date=self.measured.day,
            principal_cash=float(self.measured.principal_cash),
            terms=terms,
            tests=tests,
            not_measured=not_measured,
            money_terms=frozenset(name for name in terms if contract.unit(exprs[name]) == MONEY),
            makeup=makeups,
            pool=pool_buckets([self._with_credit(asset.holding) for asset in self.measured.assets]),
            notes=tuple(self._notes()),
            warnings=tuple(dict.fromkeys(self.measured.warnings)),
            percentage_terms=frozenset(
                name for name in terms if unit_of_figure(contract, exprs[name]) == "percentage"
            ),
        )

    def _with_credit(self, holding: Holding) -> Loan:
        """A loan with its rating and industry, which the scenario gives if it was purchased."""
        assumptions = self.assumptions
        if not holding.purchased:
            return holding.loan
        industry = purchase_field(assumptions, "industry") if assumptions.has("purchase.industry") else None
        rating = stated_purchase_rating(assumptions)
        return replace(holding.loan, rating=rating, industry=None if industry is None else str(industry))

    @property
    def _declared(self) -> set[str]:
        return {item.key for item in (*self.contract.all(n.Define), *self.contract.all(n.Test))}

    def _expression(self, text: str) -> n.Expr:
        """A test's name stands for its comparison."""
        declared = self.contract.names.get(text.casefold())
        return declared.comparison if isinstance(declared, n.Test) else self.contract.term(text, "--term")

    def _makeup(self, expr: n.Expr, ids: list[str]) -> list[Makeup]:
        if reason := self._obstacle(expr):
            raise error(f"this cannot be measured on a tape alone: {reason}", expr.span)
        return makeup(self.measured, expr, ids)

    def _test(self, test: n.Test) -> MeasuredTest:
        coverage = self.contract.coverage(test)
        must_be: Literal["at least", "at most"] = "at least" if coverage.sign > 0 else "at most"
        blank = MeasuredTest("not measured", must_be, unit_of_test(self.contract, test))
        if reason := self._obstacle(test.comparison, test.when):
            return replace(blank, reason=reason)
        if test.when and not self.measured.read(test.when):
            return replace(blank, result="does not apply", reason=f"`{format_expr(test.when)}` is false")
        figures = self.measured.state.test_figures(test)
        if coverage.denominator and figures.denominator < HALF_CENT:
            reason = f"`{format_expr(coverage.denominator)}` is not above zero"
            return replace(blank, result="does not apply", reason=reason)
        value: Decimal = figures.numerator / figures.denominator
        return replace(
            blank,
            result="passes" if figures.passes else "fails",
            value=float(value),
            limit=float(figures.trigger),
            cushion=float(coverage.sign * (value - figures.trigger)) or 0.0,
        )

    def _notes(self) -> Iterator[str]:
        assumptions = self.assumptions
        day = self.measured.day
        start = assumptions.periods[0].start
        if day != start:
            yield f"The loans, balances and cash are those of {start}. Nothing has run off since."
        if matured := [
            loan for loan in self.loans if loan.par and not loan.defaulted and loan.maturity <= day
        ]:
            par = sum(loan.par for loan in matured)
            yield f"Loans with par of {par:,.2f} have matured by {day}, and still count as held."
        if assumptions.has("pool.loan_par") or assumptions.par_scale != 1:
            yield "Each loan's par follows from the scenario's `pool.par` or `pool.loan_par`, not the tape's."
        if self.states_defaults and reads.needs_loans(self.contract, self.contract.all(n.Named)):
            yield "Terms about loans count the defaults on the tape, and not those that the scenario states."
        if assumptions.has("ccc_share"):
            yield "Ratings are those of the tape, so `ccc_share` plays no part."


def _check_date(assumptions: Assumptions, day: date | None) -> None:
    if day is None:
        return
    last = assumptions.periods[-1].cutoff
    if day > last:
        raise error(f"the measurement date {day} is after the deal's last payment date, {last}")
    first = assumptions.periods[0]
    if assumptions.mid_life and day < min(first.start, first.scheduled_start):
        raise error(f"the measurement date {day} is before the scenario starts", assumptions.place("start"))
