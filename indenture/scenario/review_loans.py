"""What a scenario gives the terms that speak of loans: the fields of purchases, and prices."""

from collections.abc import Iterable
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.columns import ColumnRules
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error
from indenture.dsl.loan_vocabulary import LOAN_FIELDS
from indenture.dsl.printer import format_expr
from indenture.dsl.ratings import as_rating
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import RATING, TEXT
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.problems import Problems

_SETTINGS_OF_FIELD = {
    "price": ("market_price", "ccc_price", "defaulted_price", "ccc_share"),
    "rating": ("ccc_share",),
}
_BESIDE_COLLECTIONS = {
    "recovery": ("recovery", "recovery_rates"),
    **dict.fromkeys(("spread", "coupon"), ("purchase_spread",)),
    **dict.fromkeys(("maturity", "life"), ("purchase_term",)),
}
"""More that a field reads. A pool that is modelled records these itself."""


def purchase_field(assumptions: Assumptions, field: str) -> Any:
    """The value of `purchase.FIELD`. Empty text is a blank. The scenario must give one or the other."""
    key = f"purchase.{field}"
    if not assumptions.has(key):
        message = f"a term reads `loan.{field}` of the loans that `reinvest` buys, but there is no `{key}`"
        raise error(message, assumptions.place(key), f"add `{key} = ...` to the scenario")
    declared = assumptions.contract.columns.get(field)
    rules = ColumnRules(declared) if declared else None
    unit = rules.unit if rules else LOAN_FIELDS[field]
    if unit not in (TEXT, RATING):
        return assumptions.constant(key)
    value = single(assumptions.settings[key])
    text = value.value if isinstance(value, n.Text) else format_expr(value)
    if not text:
        return rules.blank if rules else None
    return as_rating(text, value.span) if unit == RATING else text


def require_purchase_terms(assumptions: Assumptions, field: str) -> None:
    """Supplied collections need no spread or term of purchases, unless a term about loans reads one."""
    for key in _BESIDE_COLLECTIONS.get(field, ()):
        if key.startswith("purchase") and not assumptions.has(key):
            message = (
                f"a term reads `loan.{field}` of the loans that `reinvest` buys, but there is no `{key}`"
            )
            raise error(message, assumptions.place(key), f"add `{key} = ...` to the scenario")


def fields_read(contract: Contract, extra: Iterable[n.Expr] = ()) -> set[str]:
    """The fields of loans that a run reads."""
    return {field for node in contract.reachable(extra) if (field := reads.loan_field(contract, node))}


def review_purchase_fields(assumptions: Assumptions, problems: Problems) -> None:
    """Check each field that the scenario gives purchases, whether or not this run reads it."""
    for field in assumptions.contract.columns:
        if assumptions.has(f"purchase.{field}"):
            with problems.collected():
                purchase_field(assumptions, field)


def count_as_read(assumptions: Assumptions, extra: Iterable[n.Expr]) -> None:
    """Record the settings that the deal's terms about loans can read, alike for both engines."""
    contract = assumptions.contract
    usage = assumptions.usage
    extra = list(extra)
    if not (contract.on_request or contract.loan_calls(extra)):
        return
    for field in fields_read(contract, extra) - contract.columns.keys():
        for key in _SETTINGS_OF_FIELD.get(field, ()):
            # Under migration, `review_migration` says which prices of performing loans are read.
            if key == "defaulted_price" or not assumptions.migrates:
                usage.read_key(key)
        for key in _BESIDE_COLLECTIONS.get(field, ()) if assumptions.collections else ():
            usage.read_key(key)
    # A term that is only worked out on request is no reason to warn of what it would need.
    for node in reads.nodes_read(contract, [*contract.all(n.Define), *contract.all(n.Test), *extra], ()):
        name = reads.loan_field(contract, node)
        # A recovery is recorded where it is chosen, since the scenario's can outrank the loan's.
        if name and (name != "recovery" or name in contract.columns):
            usage.read_field(name)
            if assumptions.buys or assumptions.has("pool.purchased_par"):
                usage.read_key(f"purchase.{name}")
