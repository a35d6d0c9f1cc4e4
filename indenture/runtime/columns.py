"""The columns of a run: expressions in the language, read at the end of each date."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import ISSUE_FIGURES, MONEY, RATIO, TRUTH, Unit

_POOL = (
    "par", "opening_par", "interest", "principal", "scheduled_principal", "prepayments", "recoveries",
    "defaults", "losses", "pending_recoveries",
)  # fmt: skip
_COLUMN_UNITS = (MONEY, RATIO, TRUTH)


class Column(NamedTuple):
    name: str
    expr: n.Expr
    unit: Unit
    denominator: n.Expr | None = None
    """For a test's ratio, which has no value while this is nothing."""


def columns(contract: Contract, extra: Iterable[str] = ()) -> list[Column]:
    """The standard columns, then any of `extra` that are not among them."""
    by_key = {name.casefold(): column_of(contract, name, expr) for name, expr in _standard(contract)}
    for text in [extra] if isinstance(extra, str) else extra:
        if text.casefold() not in by_key:
            by_key[text.casefold()] = extra_column(contract, text)
    return list(by_key.values())


def extra_column(contract: Contract, text: str) -> Column:
    """A column for an expression that a user typed."""
    return column_of(contract, text, contract.expression(text, "column"))


def attribute(subject: str, figure: str) -> n.Expr:
    """The expression `subject.figure`."""
    return n.Attribute(subject=n.Name(text=subject), field=n.Name(text=figure))


def column_of(contract: Contract, name: str, expr: n.Expr) -> Column:
    unit = contract.unit(expr)
    if unit not in _COLUMN_UNITS:
        raise error(f"column `{name}` must be money, a ratio or a truth value", Span("column"))
    denominator = None
    if isinstance(expr, n.Attribute) and expr.field.key == "ratio" and isinstance(expr.subject, n.Name):
        denominator = contract.coverage(contract.find(expr.subject, n.Test)).denominator
    return Column(name, expr, unit, denominator)


def _standard(contract: Contract) -> Iterator[tuple[str, n.Expr]]:
    for owner, figures in _standard_figures(contract):
        for figure in figures:
            yield f"{owner}.{figure}", attribute(owner, figure)
    for item in contract.names.values():
        if item.key in contract.on_request:
            continue
        is_term = isinstance(item, n.Define) and not contract.level(item.name)
        is_figure = is_term and contract.unit(item.name) in _COLUMN_UNITS
        if isinstance(item, n.Event) or (is_figure and not contract.needs_account(item.name)):
            yield item.name.text, item.name


def _standard_figures(contract: Contract) -> Iterator[tuple[str, list[str]]]:
    """Each owner's name, with the figures that every run shows of it."""
    actions = {type(node) for node in contract.nodes}
    for note in contract.all(n.Note):
        figures = ["paid", "interest_paid", "principal_paid", "balance", "interest_due", "interest_unpaid"]
        if note.deferrable:
            figures.append("deferred_interest")
        if n.Write in actions:
            figures.append("written_down")
        if contract.is_issued(note):
            figures += ISSUE_FIGURES
        yield note.name.text, figures
    for fee in contract.all(n.Fee):
        yield fee.name.text, ["paid", "due", "unpaid"]
    for account in contract.all(n.Account):
        yield account.name.text, ["balance", "earnings"] if account.rate else ["balance"]
    for ledger in contract.all(n.Ledger):
        yield ledger.name.text, ["balance"]
    for test in contract.running_tests:
        yield test.name.text, ["ratio", "passes"]
    figures = list(_POOL)
    if n.Reinvest in actions:
        figures.append("purchases")
    if n.Sell in actions:
        figures.append("sale_proceeds")
    yield "pool", figures
