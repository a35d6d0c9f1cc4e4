"""Which source gives a loan's credit and price: the loan itself, the scenario, or the pool's average.

Each `own_` function gives the loan's own figure if that is the one in force, and None if the scenario's is.
Both pool models ask here, and each choice is recorded so that the user can be told what was outranked.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.files.loan import Loan
from indenture.files.ratings import on_moodys_scale
from indenture.scenario.assumptions import DEFAULT_SPEEDS, Assumptions
from indenture.scenario.credit import is_ccc_rating, nearest_rating, yearly_default_probability
from indenture.scenario.holdings import Compounded, FromSetting, Holding, Origin, PoolAverage
from indenture.scenario.usage import Rival
from indenture.scenario.values import ZERO

DISCOUNT_THRESHOLD = Decimal("0.8")
PURCHASE_CREDIT = "purchase-credit"

_OWN_CREDIT = Rival(
    "each loan's own `pd` or `rating`",
    ("defaults", "default_rates"),
    "set `default_rates = scenario` to apply it to every loan",
)
_OWN_RECOVERY = Rival(
    "each loan's own `recovery`",
    ("recovery_rates",),
    "set `recovery_rates = scenario` to apply it to every loan",
)
_OWN_DEFAULT_SPEED = Rival(
    "the loans' own default rate", help="set `default_rates = scenario` to apply it to every loan"
)
_OWN_PREPAYMENT_SPEED = Rival("the loans' own prepayment rate")
_OWN_BALLOON_DEFAULT = Rival("the loans' own `balloon_default`")
_SCENARIO_CREDIT = Rival("`default_rates = scenario`", ("default_rates",))
_SCENARIO_RECOVERY = Rival(
    "the scenario's `recovery`", ("recovery_rates",), "set `recovery_rates = tape` to use the loans' own"
)


class Own(NamedTuple):
    value: Decimal
    origin: Origin | None = None


class OwnSpeed(NamedTuple):
    key: str
    """Which of `DEFAULT_SPEEDS` or `PREPAYMENT_SPEEDS` it is."""
    level: Own


def described_speed(loan: Loan, speeds: Sequence[str]) -> str | None:
    """Which of `speeds` the tape or the collateral block gives this loan, whatever the scenario."""
    for key in speeds:
        if getattr(loan, key) is not None:
            return key
    return None


def own_speed(assumptions: Assumptions, held: Holding, speeds: Sequence[str]) -> OwnSpeed | None:
    """A loan's prepayment speed, or its default speed under constant defaults with no loss curve."""
    key = described_speed(held.loan, speeds)
    if key is None:
        return None
    usage = assumptions.usage
    of_defaults = key in DEFAULT_SPEEDS
    if of_defaults and assumptions.choice("default_rates") == "scenario":
        usage.outrank_field(key, _SCENARIO_CREDIT)
        return None
    usage.read_field(key)
    if outranked := assumptions.speed(speeds):
        usage.outrank_key(outranked, _OWN_DEFAULT_SPEED if of_defaults else _OWN_PREPAYMENT_SPEED)
    return OwnSpeed(key, Own(getattr(held.loan, key), held.origins.get(key)))


def has_balloon(assumptions: Assumptions, loan: Loan) -> bool:
    """Whether what a loan owes at maturity is more than the last of its monthly instalments."""
    never_amortises = loan.interest_only_until is not None and loan.interest_only_until >= loan.maturity
    return never_amortises or not assumptions.pays_monthly(loan.amortisation)


def balloon_default(assumptions: Assumptions, held: Holding) -> Own | None:
    """The share of a loan's balloon that defaults at maturity: its own, or else the scenario's."""
    share = held.loan.balloon_default
    if share is None and not assumptions.has("balloon.default"):
        return None
    if held.purchased or assumptions.default_curve or not has_balloon(assumptions, held.loan):
        return None
    if share is None:
        return Own(assumptions.constant("balloon.default"), FromSetting("balloon.default"))
    assumptions.usage.read_field("balloon_default")
    assumptions.usage.outrank_key("balloon.default", _OWN_BALLOON_DEFAULT)
    return Own(share, held.origins.get("balloon_default"))


def own_default_probability(assumptions: Assumptions, held: Holding) -> Own | None:
    """The yearly probability of default under a copula: from `pd`, the rating, or the loan's own speed."""
    usage = assumptions.usage
    speed = assumptions.speed(DEFAULT_SPEEDS)
    rival = _OWN_CREDIT
    if assumptions.choice("default_rates") == "scenario":
        for field in ("pd", "rating", *DEFAULT_SPEEDS):
            usage.outrank_field(field, _SCENARIO_CREDIT)
        own = None
    elif held.purchased:
        own = _purchase_default_probability(assumptions, speed)
    else:
        own = described_default_probability(held)
        own_key = described_speed(held.loan, DEFAULT_SPEEDS)
        if held.loan.pd is not None or held.loan.rating:
            usage.read_field("rating" if held.loan.pd is None else "pd")
            if own_key:
                usage.outrank_field(own_key, Rival(_OWN_CREDIT.description, ("defaults",)))
        elif own_key == "sda":
            hint = "give the loans a `cdr` or a `pd`"
            raise error("a loan's own `sda` cannot go with a copula", held.loan.span, hint)
        elif own_key:
            usage.read_field(own_key)
            rival = _OWN_DEFAULT_SPEED
    if speed and own:
        usage.outrank_key(speed, rival)
    if not speed and not own:
        message = (
            "some loans never default, since they have no default rate of their own and there is no `cdr`"
        )
        assumptions.warn(warning("no-default-rate", message, assumptions.place("defaults"), "set `cdr`"))
    return own


def idealised_rating(assumptions: Assumptions, held: Holding) -> str | None:
    """The rating whose row of the idealised table gives a loan's defaults under a copula, if one does."""
    key = "defaults.term_structure"
    if not assumptions.has(key) or assumptions.choice("default_rates") == "scenario":
        return None
    if held.purchased:
        rating = None if assumptions.has("purchase.pd") else stated_purchase_rating(assumptions)
    else:
        rating = held.loan.rating if held.loan.pd is None else None
    return rating if rating and assumptions.choice(key) == "idealised" else None


def described_default_probability(held: Holding) -> Own | None:
    """What the tape or the collateral block says, whatever the scenario."""
    if held.loan.pd is not None:
        return Own(held.loan.pd, held.origins.get("pd"))
    if held.loan.rating:
        return Own(Decimal(yearly_default_probability(held.loan.rating)))
    if held.loan.cdr is not None:
        return Own(held.loan.cdr, held.origins.get("cdr"))
    if held.loan.mdr is not None:
        written = held.origins.get("mdr")
        return Own(
            1 - (1 - held.loan.mdr) ** 12, Compounded(written) if isinstance(written, n.Expr) else None
        )
    return None


def described_recovery(held: Holding) -> Own | None:
    return None if held.loan.recovery is None else Own(held.loan.recovery, held.origins.get("recovery"))


DESCRIBED = {"pd": described_default_probability, "recovery": described_recovery}
"""The figures that purchases can take the pool's average of."""


def _purchase_default_probability(assumptions: Assumptions, speed: str | None) -> Own | None:
    if assumptions.has("purchase.pd"):
        return Own(assumptions.constant("purchase.pd"), FromSetting("purchase.pd"))
    if rating := stated_purchase_rating(assumptions):
        return Own(Decimal(yearly_default_probability(rating)))
    if speed:
        return None
    return _pool_average(assumptions, "pd", "set `purchase.pd`, `purchase.rating` or `cdr`")


def own_recovery(assumptions: Assumptions, held: Holding) -> Own | None:
    usage = assumptions.usage
    if assumptions.choice("recovery_rates") != "tape":
        usage.outrank_field("recovery", _SCENARIO_RECOVERY)
        return None
    if not held.purchased:
        own = described_recovery(held)
        usage.read_field("recovery")
    elif assumptions.has("purchase.recovery"):
        own = Own(assumptions.constant("purchase.recovery"), FromSetting("purchase.recovery"))
    elif assumptions.has("recovery"):
        own = None
    else:
        own = _pool_average(assumptions, "recovery", "set `purchase.recovery` or `recovery`")
    if own:
        usage.outrank_key("recovery", _OWN_RECOVERY)
    elif not assumptions.has("recovery"):
        message = "loans that have no `recovery` of their own recover nothing"
        assumptions.warn(
            warning("no-recovery", message, assumptions.place("recovery_rates"), "set `recovery`")
        )
    return own


def _pool_average(assumptions: Assumptions, field: str, hint: str) -> Own | None:
    loans = assumptions.portfolio.loan_list
    average = loans.memo.get(("average", field), lambda: _average_by_par(loans.performing, field))
    if average is None:
        return None
    warn_of_purchase_credit(assumptions, field, f"`{field}`, {float(average):.2%}", hint)
    return Own(average, PoolAverage(field))


def _average_by_par(holdings: Sequence[Holding], field: str) -> Decimal | None:
    weighted_sum = ZERO
    par = ZERO
    for held in holdings:
        if own := DESCRIBED[field](held):
            weighted_sum += held.loan.par * own.value
            par += held.loan.par
    return weighted_sum / par if par else None


def warn_of_purchase_credit(assumptions: Assumptions, field: str, what: str, hint: str) -> None:
    """`what` names the `field` in the message, with its average. A run warns once of each field."""
    if any(item.code == PURCHASE_CREDIT and item.subject == field for item in assumptions.warnings):
        return
    message = f"the scenario does not give the credit of purchases, so they take the pool's average {what}"
    clause = next((node for node in assumptions.contract.nodes if isinstance(node, n.Reinvest)), None)
    place = clause.span if clause else assumptions.place("pool.purchased_par")
    assumptions.warn(replace(warning(PURCHASE_CREDIT, message, place, hint), subject=field))


def stated_purchase_rating(assumptions: Assumptions) -> str | None:
    if not assumptions.has("purchase.rating"):
        return None
    assumptions.usage.read_key("purchase.rating")
    value = single(assumptions.settings["purchase.rating"])
    text = value.value if isinstance(value, n.Text) else format_expr(value)
    if not text:
        return None
    if rating := on_moodys_scale(text):
        return rating
    raise error(f"unknown rating `{text}`", value.span, "use Moody's scale, such as `B2`")


def is_rated_ccc(assumptions: Assumptions, held: Holding) -> bool:
    """Whether the whole loan is rated Caa1 or lower. If not, `ccc_share` of it is."""
    if not held.purchased:
        assumptions.usage.read_field("rating")
        return is_ccc_rating(held.loan.rating)
    if rating := stated_purchase_rating(assumptions):
        return is_ccc_rating(rating)
    loans = assumptions.portfolio.loan_list
    if assumptions.has("ccc_share") or not any(map(is_ccc_rating, loans.par_by_rating)):
        return False
    average = nearest_rating(float(loans.average_rating_factor))
    warn_of_purchase_credit(
        assumptions, "rating", f"rating, {average}", "set `purchase.rating` or `ccc_share`"
    )
    return is_ccc_rating(average)


def own_price(assumptions: Assumptions, held: Holding) -> Own | None:
    """The price of a performing loan that is not CCC, or of a defaulted one. A purchase's own is its cost."""
    key = "defaulted_price" if held.loan.defaulted else "market_price"
    if assumptions.has(key):
        assumptions.usage.outrank_field("price", Rival(f"`{key}`"))
        return None
    if held.loan.price is None:
        return None
    if not held.purchased:
        assumptions.usage.read_field("price")
    return Own(held.loan.price, held.origins.get("price"))


def takes_ccc_price(assumptions: Assumptions, *, rated_ccc: bool) -> bool:
    """Whether any of a performing loan is valued at `ccc_price`, and not at its other price."""
    if not assumptions.has("ccc_price") or not (rated_ccc or assumptions.has("ccc_share")):
        return False
    if rated_ccc:
        assumptions.usage.outrank_key("market_price", Rival("`ccc_price`", help="set that too"))
    return True


def discount_cost(assumptions: Assumptions, held: Holding) -> Own | None:
    """What a loan cost, if it was bought below `discount_threshold`."""
    cost = held.loan.purchase_price
    if cost is None:
        return None
    if not held.purchased:
        assumptions.usage.read_field("purchase_price")
    if cost >= assumptions.constant("discount_threshold", DISCOUNT_THRESHOLD):
        return None
    return Own(cost, held.origins.get("purchase_price"))
