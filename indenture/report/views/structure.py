"""A deal's notes and its priority of payments, ready to show."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import assert_never

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.printer import format_clause, format_coupon, format_expr
from indenture.dsl.settings import single
from indenture.report.tables import PERCENT, TEXT, Table, money_form, shown
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO

KINDS = {
    "fee": "Fees",
    "interest": "Interest",
    "principal": "Principal",
    "cure": "Cures",
    "residual": "Residual",
    "other": "Transfers and other",
}


@dataclass
class Step:
    """A clause. The last three fields are filled in to show one date."""

    label: str
    text: str
    kind: str
    path: tuple[Span, ...]
    """The clauses that it is nested in, and then itself."""
    moved: Decimal | None = None
    remark: str = ""
    stream: tuple[float, float] | None = None
    """The account's cash before and after, as shares of the most that it holds."""


@dataclass
class Priority:
    """A waterfall or a sequence."""

    block: n.Waterfall | n.Sequence
    title: str
    terms: str
    steps: list[Step] = field(default_factory=list)
    remark: str = ""
    idle: bool = False


def priorities(contract: Contract) -> list[Priority]:
    """Every waterfall and then every sequence, with no figures yet."""
    diagram = []
    blocks: list[n.Waterfall | n.Sequence] = [*contract.all(n.Waterfall), *contract.all(n.Sequence)]
    for block in blocks:
        terms = "A sequence that other clauses call"
        if isinstance(block, n.Waterfall):
            terms = f"From {block.account.text}"
            terms += f", if {format_expr(block.condition)}" if block.condition else ""
        title = f"{block.title}: {block.name.text}" if block.title else block.name.text
        steps = _steps(contract, (("", clause) for clause in block.clauses), ())
        diagram.append(Priority(block, title, terms, list(steps)))
    return diagram


def _steps(
    contract: Contract, clauses: Iterable[tuple[str, n.Clause]], parents: tuple[Span, ...]
) -> Iterator[Step]:
    """Each clause, followed by those that it nests. A clause comes with any share of a split, as text."""
    for share, clause in clauses:
        path = (*parents, clause.span)
        action = clause.action
        yield Step(clause.label or "", share + format_clause(clause), _kind(contract, action), path)
        if isinstance(action, n.Block):
            yield from _steps(contract, (("", inner) for inner in action.clauses), path)
        elif isinstance(action, n.Split):
            shares = ((f"{format_expr(part.fraction)}: ", part.clause) for part in action.shares)
            yield from _steps(contract, shares, path)


def _kind(contract: Contract, action: n.Action) -> str:
    """Which of `KINDS` an action is coloured as."""
    concrete = n.concrete(action)
    match concrete:
        case n.Cure():
            return "cure"
        case n.Pay():
            return _payment_kind(contract, concrete)
        case n.Block() | n.Split():
            kinds = {_kind(contract, clause.action) for clause in contract.inner(concrete)}
            return kinds.pop() if len(kinds) == 1 else "other"
        case (
            n.Deposit()
            | n.Draw()
            | n.Reinvest()
            | n.Apply()
            | n.Rerun()
            | n.Receive()
            | n.Sell()
            | n.Write()
            | n.Book()
        ):
            return "other"
        case _:
            assert_never(concrete)


def _payment_kind(contract: Contract, action: n.Pay) -> str:
    """That of the last payee."""
    party, debt = contract.payees(action)[-1]
    if isinstance(party, n.Account):
        return "other"
    if debt == "all":
        return "residual"
    if isinstance(party, n.Fee):
        return "fee"
    return "principal" if debt in ("principal", "losses") else "interest"


def residual_notes(contract: Contract) -> list[str]:
    """The names of the notes that take what is left."""
    return [note.name.text for note in contract.all(n.Note) if note.residual]


def terms_line(contract: Contract) -> str:
    """The currency, frequency and dates, for a subtitle."""
    terms = contract.terms
    return (
        f"{terms.currency} · {terms.frequency} payments · closing {shown(terms.closing)}"
        f" · maturity {shown(terms.maturity)}"
    )


def capital_table(assumptions: Assumptions) -> Table:
    """Each note's coupon, size and the par beneath it, at closing."""
    notes = assumptions.contract.all(n.Note)
    par = assumptions.original_par
    total = sum(map(assumptions.size, notes), ZERO)
    above = ZERO
    rows: list[list[object]] = []
    for note in notes:
        size = assumptions.size(note)
        above += size
        terms = "" if note.residual else note.day_count or assumptions.contract.terms.day_count
        if note.deferrable:
            terms += ", deferrable"
        coupon = "residual" if note.residual else ""
        if note.coupon:
            steps = tuple(step.but(coupon=_with_params(assumptions, step.coupon)) for step in note.steps)
            coupon = format_coupon(note.but(coupon=_with_params(assumptions, note.coupon), steps=steps))
        rows.append(
            [
                note.name.text,
                coupon,
                terms,
                size if size or note.size else None,
                size / total if size else None,
                1 - above / par if par and not note.residual else None,
            ]
        )
    return Table.from_columns(
        "Notes at closing",
        [
            ("Class", TEXT),
            ("Coupon", TEXT),
            ("Terms", TEXT),
            (f"Size ({assumptions.contract.terms.currency})", money_form(total)),
            ("Share of notes", PERCENT),
            ("Par beneath", PERCENT),
        ],
        [*rows, ["Total", "", "", total, 1 if total else None, ""]],
        "Par beneath is the share of the pool's closing par that is left after this class and those listed "
        "above it. For classes that rank equally, read the last one's figure.",
        total=True,
    )


def _with_params(assumptions: Assumptions, expr: n.Expr) -> n.Expr:
    """A coupon with each param's value in place of its name."""
    if isinstance(expr, n.Binary):
        return expr.but(
            left=_with_params(assumptions, expr.left), right=_with_params(assumptions, expr.right)
        )
    if isinstance(expr, n.Name) and isinstance(assumptions.contract.names.get(expr.key), n.Param):
        return single(assumptions.settings[expr.key])
    return expr
