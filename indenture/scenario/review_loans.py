"""What a scenario gives the terms that speak of loans: the fields of purchases, and prices."""

from collections.abc import Collection, Iterable

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.columns import column_unit
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import warning
from indenture.dsl.state_settings import PURCHASED
from indenture.dsl.vocabulary import RATING
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.problems import Problems
from indenture.scenario.purchase_fields import missing_setting, purchase_field
from indenture.scenario.values import ZERO

_BESIDE_COLLECTIONS = {
    "recovery": ("recovery", "recovery_rates"),
    **dict.fromkeys(("spread", "coupon"), ("purchase_spread",)),
    **dict.fromkeys(("maturity", "life"), ("purchase_term",)),
}
"""The settings that a field reads. A pool that is modelled records these itself."""


def require_purchase_terms(assumptions: Assumptions, field: str) -> None:
    """Supplied collections need no spread or term of purchases, unless a term about loans reads one."""
    for key in _BESIDE_COLLECTIONS.get(field, ()):
        if key.startswith("purchase") and not assumptions.has(key):
            raise missing_setting(assumptions, field, key)


def fields_read(contract: Contract, extra: Iterable[n.Expr] = ()) -> set[str]:
    """The fields of loans that a run reads."""
    return {field for node in contract.reachable(extra) if (field := reads.loan_field(contract, node))}


def review_purchase_fields(
    assumptions: Assumptions, extra: Iterable[n.Expr], problems: Problems, *, modelled: bool
) -> None:
    """Check each column that the scenario gives purchases, and ask for the fields that the run will need."""
    contract = assumptions.contract
    needed: set[str] = set()
    with problems.collected():
        calls = contract.loan_calls(extra)
        if (calls or contract.columns) and ((modelled and assumptions.buys) or assumptions.earlier_purchases):
            needed = _fields_of_every_loan(contract, calls)
    for field in dict.fromkeys([*contract.columns, "rating", "industry"]):
        if field in needed or (field in contract.columns and assumptions.has(f"purchase.{field}")):
            with problems.collected():
                purchase_field(assumptions, field)


def warn_of_static_ratings(assumptions: Assumptions, given: Collection[str], *, modelled: bool) -> None:
    """Warn wherever a payment depends on a declared rating, which a scenario's downgrades do not move."""
    contract = assumptions.contract
    ratings = {name for name, column in contract.columns.items() if column_unit(column) == RATING}
    if not ratings:
        return
    for node in contract.nodes:
        field = reads.loan_field(contract, node)
        if field in ratings and (cause := _cause_of_downgrades(assumptions, given, modelled=modelled)):
            message = f"`loan.{field}` is a declared column, so it ignores the downgrades of {cause}"
            hint = (
                "read `loan.rating`, which moves; `rating_column` in `collateral:` says where a tape has it"
            )
            if "rating" in contract.columns:
                hint = f"remove or rename `column rating`, and {hint}"
            assumptions.warn(warning("static-rating", message, node.span, hint))


def _cause_of_downgrades(assumptions: Assumptions, given: Collection[str], *, modelled: bool) -> str | None:
    """The setting that moves `loan.rating` in this scenario, if one does."""
    if modelled and assumptions.migrates:
        return "`defaults = migration`" if assumptions.transition_matrix.of_ratings else None
    shares = assumptions.dated("ccc_share") if assumptions.has("ccc_share") else ()
    if "ccc_share" in given or any(share.value for share in shares):
        return "`ccc_share`"
    return None


def _fields_of_every_loan(contract: Contract, calls: Iterable[n.Call]) -> set[str]:
    """The fields that these calls read of every loan, or of every performing or every defaulted one.

    Any other condition may keep purchases out, so what it guards is asked for only when it is read.
    """
    fields = set()
    seen: set[n.Node] = set()
    waiting: list[n.Node] = [call for call in calls if not contract.level(call)]
    while waiting:
        node = waiting.pop()
        if node in seen:
            continue
        seen.add(node)
        condition = _condition(node)
        if field := reads.loan_field(contract, node):
            fields.add(field)
        elif isinstance(term := reads.declared(contract, node), n.Define):
            waiting.append(term.value)
        elif condition and not _asks_only_of_default(contract, condition):
            waiting.append(condition)
        else:
            waiting += reads.parts(node)
    return fields


def _condition(node: n.Node) -> n.Expr | None:
    """The part of a node that decides whether its other parts are read."""
    if isinstance(node, n.Conditional):
        return node.condition
    if isinstance(node, n.Binary) and node.operator in ("and", "or", "implies"):
        return node.left
    return node.where if isinstance(node, n.Call) else None


def _asks_only_of_default(contract: Contract, condition: n.Expr) -> bool:
    condition = reads.definition(contract, condition)
    while isinstance(condition, n.Unary):
        condition = reads.definition(contract, condition.operand)
    return reads.loan_field(contract, condition) == "defaulted"


def count_as_read(assumptions: Assumptions, extra: Iterable[n.Expr]) -> None:
    """Record the settings that the deal's terms about loans can read, alike for both engines."""
    contract = assumptions.contract
    usage = assumptions.usage
    extra = list(extra)
    if not (contract.on_request or contract.loan_calls(extra)):
        return
    for key in ("pool.loan_par", "pool.default_par", *PURCHASED):
        usage.read_key(key)
    built_in = fields_read(contract, extra) - contract.columns.keys()
    if "price" in built_in:
        usage.read_key("defaulted_price")
        if not assumptions.has("defaulted_price"):
            built_in.add("recovery")  # A loan in default is then worth that.
    of_purchases = set(built_in) if assumptions.buys else set()
    if assumptions.collections:
        # Their later rows have no purchases, so only a term that is read after `reinvest` meets any.
        of_purchases &= _fields_read_late(contract, extra)
        for field in built_in:
            for key in _BESIDE_COLLECTIONS.get(field, ()):
                if field in of_purchases or not key.startswith("purchase"):
                    usage.read_key(key)
    # Under migration, `review_migration` says which prices of performing loans are read.
    if not assumptions.migrates:
        for held in (*assumptions.own_loans.samples, *assumptions.earlier_purchases):
            if not held.loan.defaulted:
                _count_marks_as_read(assumptions, held, built_in)
        if of_purchases:
            with usage.paused():
                purchase = assumptions.purchase(0, ZERO)
            _count_marks_as_read(assumptions, purchase, of_purchases)
    # A term that is only worked out on request is no reason to warn of what it would need.
    for node in reads.nodes_read(contract, [*contract.all(n.Define), *contract.all(n.Test), *extra], ()):
        name = reads.loan_field(contract, node)
        # A recovery is recorded where it is chosen, since the scenario's can outrank the loan's.
        if name and (name != "recovery" or name in contract.columns):
            usage.read_field(name)
            if assumptions.buys or assumptions.has("pool.purchased_par"):
                usage.read_key(f"purchase.{name}")


def _fields_read_late(contract: Contract, extra: list[n.Expr]) -> set[str]:
    """The fields of loans that a run reads outside `opening`."""
    running = (item for item in contract.all(n.Named) if item.key not in contract.on_request)
    waiting: list[n.Node] = [*(item for item in running if not isinstance(item, n.Define)), *extra]
    entered: set[str] = set()
    fields = set()
    while waiting:
        node = waiting.pop()
        term = reads.declared(contract, node)
        if field := reads.loan_field(contract, node):
            fields.add(field)
        elif isinstance(term, n.Define | n.Test) and term.key not in entered:
            entered.add(term.key)
            waiting.append(term)
        elif not (isinstance(node, n.Call) and node.function.key == "opening"):
            waiting += reads.parts(node)
    return fields


def _count_marks_as_read(assumptions: Assumptions, held: Holding, fields: set[str]) -> None:
    """Record which of `market_price`, `ccc_price` and `ccc_share` give a performing loan these fields."""
    usage = assumptions.usage
    reads_price = "price" in fields
    price_needs_rating = reads_price and assumptions.has("ccc_price")
    reads_share = assumptions.has("ccc_share") and ("rating" in fields or price_needs_rating)
    rated_ccc = (price_needs_rating or reads_share) and precedence.is_rated_ccc(assumptions, held)
    if reads_share and not rated_ccc:
        usage.read_key("ccc_share")
    if reads_price:
        marked_as_ccc = precedence.takes_ccc_price(assumptions, rated_ccc=rated_ccc)
        if marked_as_ccc:
            usage.read_key("ccc_price")
        if not (marked_as_ccc and rated_ccc):
            usage.read_key("market_price")
