"""Check that a scenario says enough to model the pool, or that supplied collections can replace it."""

from collections.abc import Collection
from decimal import Decimal
from itertools import islice

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, error, warning
from indenture.dsl.state_settings import DEFAULT_CURVES
from indenture.files.loan import Loan
from indenture.scenario.assumptions import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS, Assumptions
from indenture.scenario.par_roll import review_par_roll
from indenture.scenario.precedence import described_speed, discount_cost, has_balloon, stated_purchase_rating
from indenture.scenario.problems import Problems
from indenture.scenario.supplied_collections import missing_columns
from indenture.scenario.values import ZERO

_GOES_WITH = {
    **dict.fromkeys(DEFAULT_CURVES, "loss_timing"),
    "migration.sell_at": "migration.sell_share",
    "migration.sell_share": "migration.sell_at",
    "recovery_correlation": "recovery_volatility",
    "pool.defaulted_par": "pool.pending_recoveries",
    "pool.defaulted_value": "pool.defaulted_par",
}
_TIMING_TOLERANCE = Decimal("0.0001")


def review_modelled_pool(
    assumptions: Assumptions, extra: list[n.Expr], given: Collection[str], problems: Problems
) -> None:
    with problems.collected():
        _review_loans(assumptions, given, problems)
        _review_recoveries(assumptions, given)
        _review_own_speeds(assumptions, given)
        _review_balloons(assumptions)
        _review_advances(assumptions)
    with problems.collected():
        _review_defaults(assumptions)
    with problems.collected():
        _review_prices(assumptions, extra, problems)


def _review_loans(assumptions: Assumptions, given: Collection[str], problems: Problems) -> None:
    if assumptions.portfolio.gaps:
        raise InputError(*assumptions.portfolio.gaps)
    _review_starting_par(assumptions)
    stated_purchase_rating(assumptions)

    samples = assumptions.sample_loans
    for index in sorted({loan.index.casefold() for loan in samples if loan.index}.difference(given)):
        with problems.collected():
            assumptions.dated(index)
    for name in sorted({loan.amortisation.casefold() for loan in samples}):
        if table := assumptions.table_of(name):
            _review_amortisation_table(assumptions, table)

    start = assumptions.periods[0].start
    loans = [held.loan for held in assumptions.earlier_purchases]
    if assumptions.own_loans.earliest_maturity <= start:
        loans = assumptions.loans
    overdue = [loan for loan in loans if loan.maturity <= start and loan.par and not loan.defaulted]
    if overdue:
        message = (
            f"{len(overdue)} of the loans matured before the run starts, and will repay on its first date"
        )
        assumptions.warn(warning("matured-loan", message, overdue[0].span))


def _review_starting_par(assumptions: Assumptions) -> None:
    place = assumptions.place("pool.par")
    if assumptions.starting_par < assumptions.purchased_par:
        raise error("`pool.par` includes `pool.purchased_par`, so cannot be less", place)
    if assumptions.starting_par > assumptions.purchased_par and not assumptions.unscaled_par:
        raise error("the collateral has no performing loans to hold this par", place)


def _review_amortisation_table(assumptions: Assumptions, table: n.Table) -> None:
    before = None
    for row in table.rows:
        balance = assumptions.read(row.value)
        if not isinstance(balance, Decimal) or balance < 0 or (before is not None and balance > before):
            raise error("scheduled balances can only fall, and not below zero", row.span)
        before = balance


def _review_recoveries(assumptions: Assumptions, given: Collection[str]) -> None:
    any_has_own = any(loan.recovery is not None for loan in assumptions.sample_loans)
    if assumptions.choice("recovery_rates") == "tape":
        place = assumptions.place("recovery_rates")
        if not any_has_own and not assumptions.has("purchase.recovery"):
            raise error("no loan has a recovery rate of its own", place)
        if assumptions.has("recovery_volatility") or "recovery" in given:
            raise error("recoveries cannot both vary by path and come from the tape", place)
    elif any_has_own and not assumptions.has("recovery"):
        message = "this scenario recovers nothing on a default"
        hint = "set `recovery`, or `recovery_rates = tape` to use the loans' own"
        assumptions.warn(warning("no-recovery", message, assumptions.place("recovery"), hint))


def _review_own_speeds(assumptions: Assumptions, given: Collection[str]) -> None:
    """Warn of the loans that are left with no speed, beside others that have their own."""
    performing = [loan for loan in assumptions.sample_loans if not loan.defaulted]
    for speeds, verb in ((DEFAULT_SPEEDS, "default"), (PREPAYMENT_SPEEDS, "prepay")):
        lacking = [loan for loan in performing if not described_speed(loan, speeds)]
        if len(lacking) == len(performing):
            continue
        if speeds == DEFAULT_SPEEDS and (curve := assumptions.default_curve):
            message = f"`{curve}` falls on every loan alike, in place of the loans' own default rates"
            assumptions.warn(warning("set-aside", message, assumptions.place(curve)))
            continue
        if speeds == DEFAULT_SPEEDS and assumptions.uses_copula:
            continue  # `precedence.own_default_probability` warns of these.
        if (lacking or assumptions.buys) and not assumptions.speed(speeds) and speeds[0] not in given:
            subject = "loans with no rate of their own" if lacking else "purchases"
            message = f"{subject} never {verb}, since the scenario has no `{speeds[0]}`"
            place = lacking[0].span if lacking else assumptions.place(speeds[0])
            assumptions.warn(
                warning("no-speed", message, place, f"set `{speeds[0]}`, to 0% if that is meant")
            )


def _review_balloons(assumptions: Assumptions) -> None:
    for_every_loan = assumptions.has("balloon.default")
    if not for_every_loan and all(loan.balloon_default is None for loan in assumptions.sample_loans):
        return
    if curve := assumptions.default_curve:
        message = f"`{curve}` gives all of the pool's defaults, so balloons add none"
        assumptions.warn(warning("set-aside", message, assumptions.place(curve)))
        return
    if for_every_loan and (assumptions.buys or assumptions.earlier_purchases):
        message = "`balloon.default` reaches only the deal's own loans, and not its purchases"
        assumptions.warn(warning("partial-setting", message, assumptions.place("balloon.default")))
    with assumptions.usage.paused():
        if not assumptions.constant("advances"):
            return
        scenario_share = assumptions.constant("balloon.default")
    for loan in assumptions.own_loans.loans:
        share = scenario_share if loan.balloon_default is None else loan.balloon_default
        if share and has_balloon(assumptions, loan):
            hint = "the servicer would advance the whole balloon, and nothing would be lost"
            raise error("`advances` cannot go with a balloon default", assumptions.place("advances"), hint)


def _review_advances(assumptions: Assumptions) -> None:
    """A loan that matures before it is liquidated is advanced in full, so that no recovery rate applies."""
    if not assumptions.constant("advances"):
        return
    dates = assumptions.periods
    liquidations = assumptions.arrivals("recovery_lag")

    def is_advanced_in_full(loan: Loan, first_date: int) -> bool:
        before_liquidation = min(liquidations[first_date], len(dates)) - 1
        return before_liquidation >= first_date and dates[before_liquidation].cutoff >= loan.maturity

    missed = {}
    held = [loan for loan in assumptions.loans if loan.par and not loan.defaulted]
    if held and all(is_advanced_in_full(loan, 0) for loan in held):
        missed["the loans held at the start"] = "recovery"
    if assumptions.buys and assumptions.has("purchase_term") and len(dates) > 1:
        # All have one term, so the first stands for all that mature before the deal does.
        first_purchase = assumptions.purchase(0, ZERO).loan
        if is_advanced_in_full(first_purchase, 1):
            own_rate = assumptions.has("purchase.recovery") and assumptions.choice("recovery_rates") == "tape"
            missed["the purchases"] = "purchase.recovery" if own_rate else "recovery"
    for loans, key in missed.items():
        if assumptions.has(key):
            message = f"`{key}` does not reach {loans} that mature within `recovery_lag`: they lose nothing"
            hint = "with `advances`, the servicer pays what falls due until a loan is liquidated"
            assumptions.warn(warning("partial-setting", message, assumptions.place(key), hint))


def _review_defaults(assumptions: Assumptions) -> None:
    if assumptions.has("loss_timing") and assumptions.settings.keys().isdisjoint(DEFAULT_CURVES):
        hint = "or set `defaults.cumulative`"
        raise error("`loss_timing` needs `cumulative_loss` too", assumptions.place("loss_timing"), hint)
    for key, companion in _GOES_WITH.items():
        if assumptions.has(key) and companion not in assumptions.settings:
            raise error(f"`{key}` needs `{companion}` too", assumptions.place(key))
    if curve := assumptions.default_curve:
        _review_loss_curve(assumptions, curve)
    correlations = {key: assumptions.constant(key, ZERO) for key in ("correlation", "industry_correlation")}
    if sum(correlations.values()) >= 1:
        keys = [key for key, value in correlations.items() if value]
        shown = " + ".join(f"{float(correlations[key]) * 100:g}%" for key in keys)
        raise error(f"correlation must be below 100% in all, but it is {shown}", assumptions.place(keys[0]))
    if assumptions.uses_copula:
        _review_copula(assumptions)
        _review_obligors(assumptions)


def _review_copula(assumptions: Assumptions) -> None:
    model = assumptions.choice("defaults")
    for key in filter(assumptions.has, ("sda", *DEFAULT_CURVES)):
        hint = "set `cdr = 0%` in its place" if assumptions.migrates else "use `cdr`"
        raise error(f"`{key}` cannot go with `defaults = {model}`", assumptions.place(key), hint)
    if assumptions.constant("advances"):
        raise error(f"this `advances` cannot go with `defaults = {model}`", assumptions.place("advances"))
    if assumptions.choice("order") == "bma":
        raise error(f"this `order` cannot go with `defaults = {model}`", assumptions.place("order"))
    if model == "student_t_copula" and not assumptions.has("degrees_of_freedom"):
        raise error("a Student-t copula needs `degrees_of_freedom`", assumptions.place("defaults"))


def _review_obligors(assumptions: Assumptions) -> None:
    loans = [loan for loan in assumptions.portfolio.loans if not loan.defaulted]
    granular = [loan for loan in loans if loan.count is None]
    # A consumer pool, whose states are no ratings, is meant to be granular.
    if granular and not (assumptions.migrates and not assumptions.transition_matrix.of_ratings):
        message = "this collateral gives no number of `loans`, so it is treated as infinitely many"
        assumptions.warn(warning("granular-pool", message, granular[0].span))

    if assumptions.migrates:
        return

    unnamed = sum(loan.count or 0 for loan in loans if not loan.obligor)
    named = len({loan.obligor.casefold() for loan in loans if loan.obligor})
    if (unnamed + named) * len(assumptions.periods) > limits.OBLIGOR_DATES:
        message = f"this copula is over the limit of {limits.OBLIGOR_DATES:,} obligors times dates"
        hint = "it will be slow; leave `loans` out to treat a line as granular"
        assumptions.warn(warning("over-limit", message, assumptions.place("defaults"), hint))

    credit_by_obligor: dict[str, tuple[object, ...]] = {}
    for loan in loans:
        credit = ((loan.rating or (loan.cdr, loan.mdr)) if loan.pd is None else loan.pd, loan.industry)
        if loan.obligor and credit_by_obligor.setdefault(loan.obligor, credit) != credit:
            message = f"`{loan.obligor}` has rows that differ in credit or industry"
            hint = "an obligor takes its highest default probability and its first industry"
            assumptions.warn(warning("mixed-obligor", message, loan.span, hint))
            break


def loss_timing_share(assumptions: Assumptions) -> Decimal:
    """The share of a loss curve's lifetime loss that falls on this run's dates."""
    yearly_rates = assumptions.timeline("loss_timing")
    shares = (
        rate * period.months / 12 for rate, period in zip(yearly_rates, assumptions.periods, strict=True)
    )
    return sum(shares, ZERO)


def _review_loss_curve(assumptions: Assumptions, curve: str) -> None:
    share = loss_timing_share(assumptions)
    # A run that continues an earlier one's clock is meant to have only the rest of the curve.
    too_little = share < 1 - _TIMING_TOLERANCE and not assumptions.earlier_periods
    if too_little or share > 1 + _TIMING_TOLERANCE:
        message = f"`loss_timing` places {float(share):.2%} of the loss in the run"
        assumptions.warn(warning("loss-timing", message, assumptions.place("loss_timing")))
    if assumptions.choice("order") == "bma":
        raise error(f"`{curve}` cannot go with `order = bma`", assumptions.place("order"))
    if curve != "cumulative_loss":
        return
    if assumptions.choice("recovery_rates") == "tape" or max(assumptions.timeline("recovery")) >= 1:
        message = "`cumulative_loss` needs one `recovery` for the pool, below 100%"
        raise error(message, assumptions.place("cumulative_loss"))


def _review_prices(assumptions: Assumptions, extra: list[n.Expr], problems: Problems) -> None:
    if assumptions.migrates:
        return  # `review_migration` finds the prices.
    read = assumptions.contract.pool_figures(extra)
    unpriced = [loan for loan in assumptions.sample_loans if loan.price is None and not loan.defaulted]
    stand_ins = {"market_value": ("market_price",), "ccc_value": ("ccc_price", "market_price")}
    for figure, keys in stand_ins.items():
        if figure in read and unpriced and not any(map(assumptions.has, keys)):
            hint = f"set `{keys[0]}` in the scenario, or give every loan a price (see {unpriced[0].span})"
            problems.add(f"`pool.{figure}` needs prices", read[figure], hint)
    if not assumptions.has("ccc_share") and not any(loan.rating for loan in assumptions.sample_loans):
        for figure in sorted(read.keys() & {"ccc_par", "ccc_value"}):
            hint = "set `ccc_share` in the scenario, or give the loans ratings"
            problems.add(f"`pool.{figure}` needs ratings", read[figure], hint)


def count_discounts_as_read(assumptions: Assumptions, extra: list[n.Expr]) -> None:
    """Record what decides the discount figures, since the compiler drops one that can move no cash."""
    if assumptions.contract.pool_figures(extra).keys().isdisjoint({"discount_par", "discount_cost"}):
        return
    with_a_cost = (held for held in assumptions.own_loans.performing if held.loan.purchase_price is not None)
    examples = [*islice(with_a_cost, 1), *assumptions.earlier_purchases]
    if assumptions.buys:
        examples.append(assumptions.purchase(0, ZERO))
    for held in examples:
        discount_cost(assumptions, held)


def review_supplied_pool(assumptions: Assumptions, extra: list[n.Expr], problems: Problems) -> None:
    if not assumptions.collections:
        return
    # A result column may ask for a figure that the deal itself does not read.
    for figure, span in assumptions.contract.pool_figures(extra).items():
        for column in missing_columns(assumptions.collections.columns, [figure]):
            problems.add(f"the collections have no `{column}` column", span)
    if assumptions.contract.loan_calls(extra):
        with problems.collected():
            _review_starting_par(assumptions)
    if not assumptions.buys and not assumptions.constant("pool.sold"):
        with problems.collected():
            review_par_roll(assumptions)
