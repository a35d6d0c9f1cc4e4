"""The columns of a run: expressions in the language, read at the end of each date."""

from collections.abc import Iterable
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH, Unit

_POOL = (
    "par", "opening_par", "interest", "principal", "scheduled_principal", "prepayments", "recoveries",
    "defaults", "losses", "pending_recoveries",
)  # fmt: skip


class Column(NamedTuple):
    name: str
    expr: n.Expr
    unit: Unit
    denominator: n.Expr | None = None
    """For a test's ratio, which has no value while this is nothing."""


def columns(contract: Contract, extra: Iterable[str] = ()) -> list[Column]:
    """The standard columns, then any of `extra` that are not among them."""
    found = {name.casefold(): _column(contract, name, expr) for name, expr in _standard(contract)}
    for text in [extra] if isinstance(extra, str) else extra:
        if text.casefold() not in found:
            found[text.casefold()] = extra_column(contract, text)
    return list(found.values())


def extra_column(contract: Contract, text: str) -> Column:
    return _column(contract, text, contract.expression(text, "column"))


def attribute(subject: str, figure: str) -> n.Expr:
    return n.Attribute(subject=n.Name(text=subject), field=n.Name(text=figure))


def _column(contract: Contract, name: str, expr: n.Expr) -> Column:
    unit, denominator = contract.unit(expr), None
    if unit not in (MONEY, RATIO, TRUTH):
        raise error(f"column `{name}` must be money, a ratio or a truth value", Span("column"))
    if isinstance(expr, n.Attribute) and expr.field.key == "ratio" and isinstance(expr.subject, n.Name):
        denominator = contract.coverage(contract.find(expr.subject, n.Test)).denominator
    return Column(name, expr, unit, denominator)


def _standard(contract: Contract) -> Iterable[tuple[str, n.Expr]]:
    kinds = {type(node) for node in contract.nodes}
    owners: list[tuple[str, Iterable[str]]] = []
    for note in contract.all(n.Note):
        figures = ["paid", "interest_paid", "principal_paid", "balance", "interest_due", "interest_unpaid"]
        figures += ["deferred_interest"] * bool(note.deferrable) + ["written_down"] * (n.Write in kinds)
        owners.append((note.name.text, figures))
    owners += [(fee.name.text, ("paid", "due", "unpaid")) for fee in contract.all(n.Fee)]
    owners += [
        (item.name.text, ["balance"] + ["earnings"] * bool(item.rate)) for item in contract.all(n.Account)
    ]
    owners += [(ledger.name.text, ("balance",)) for ledger in contract.all(n.Ledger)]
    owners += [(test.name.text, ("ratio", "passes")) for test in contract.all(n.Test)]
    owners.append(
        ("pool", [*_POOL, *["purchases"] * (n.Reinvest in kinds), *["sale_proceeds"] * (n.Sell in kinds)])
    )
    for owner, names in owners:
        yield from ((f"{owner}.{figure}", attribute(owner, figure)) for figure in names)
    for item in contract.names.values():
        shown = isinstance(item, n.Define) and contract.unit(item.name) in (MONEY, RATIO, TRUTH)
        if isinstance(item, n.Event) or (shown and not contract.needs_account(item.name)):
            yield item.name.text, item.name
