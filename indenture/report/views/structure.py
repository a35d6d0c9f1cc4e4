"""A deal's notes and its priority of payments, ready to show."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.printer import format_clause, format_expr
from indenture.dsl.settings import single
from indenture.report.views.tables import PERCENT, TEXT, Table, money_form, shown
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
    found = []
    blocks: list[n.Waterfall | n.Sequence] = [*contract.all(n.Waterfall), *contract.all(n.Sequence)]
    for block in blocks:
        terms = "A sequence that other clauses call"
        if isinstance(block, n.Waterfall):
            terms = f"From {block.account.text}"
            terms += f", if {format_expr(block.condition)}" if block.condition else ""
        title = f"{block.title}: {block.name.text}" if block.title else block.name.text
        steps = _steps(contract, (("", clause) for clause in block.clauses), ())
        found.append(Priority(block, title, terms, list(steps)))
    return found


def _steps(
    contract: Contract, clauses: Iterable[tuple[str, n.Clause]], parents: tuple[Span, ...]
) -> Iterator[Step]:
    for share, clause in clauses:
        path, action = (*parents, clause.span), clause.action
        yield Step(clause.label or "", share + format_clause(clause), _kind(contract, action), path)
        if isinstance(action, n.Block):
            yield from _steps(contract, (("", inner) for inner in action.clauses), path)
        elif isinstance(action, n.Split):
            shares = ((f"{format_expr(part.fraction)}: ", part.clause) for part in action.shares)
            yield from _steps(contract, shares, path)


def _kind(contract: Contract, action: n.Action) -> str:
    if isinstance(action, n.Cure):
        return "cure"
    if isinstance(action, n.Pay):
        party, debt = contract.payees(action)[-1]
        if isinstance(party, n.Account):
            return "other"
        if debt == "all":
            return "residual"
        if isinstance(party, n.Fee):
            return "fee"
        return "principal" if debt in ("principal", "losses") else "interest"
    if isinstance(action, n.Block | n.Split):
        kinds = {_kind(contract, clause.action) for clause in contract.inner(action)}
        return kinds.pop() if len(kinds) == 1 else "other"
    return "other"


def residual_notes(contract: Contract) -> list[str]:
    return [note.name.text for note in contract.all(n.Note) if note.residual]


def terms_line(contract: Contract) -> str:
    terms = contract.terms
    return (
        f"{terms.currency} · {terms.frequency} payments · closing {shown(terms.closing)}"
        f" · maturity {shown(terms.maturity)}"
    )


def capital_table(a: Assumptions) -> Table:
    """Call this inside `localcontext(PRECISION)`."""
    notes, par = a.contract.all(n.Note), a.original_par
    total, above = sum(map(a.size, notes), ZERO), ZERO
    rows: list[list[object]] = []
    for note in notes:
        size = a.size(note)
        above += size
        terms = "" if note.residual else note.day_count or a.contract.terms.day_count
        rows.append(
            [
                note.name.text,
                format_expr(_with_params(a, note.coupon)) if note.coupon else "residual" * note.residual,
                terms + ", deferrable" * bool(note.deferrable),
                size if size or note.size else None,
                size / total if size else None,
                1 - above / par if par and not note.residual else None,
            ]
        )
    return Table(
        "Notes at closing",
        [
            ("Class", TEXT),
            ("Coupon", TEXT),
            ("Terms", TEXT),
            (f"Size ({a.contract.terms.currency})", money_form(total)),
            ("Share of notes", PERCENT),
            ("Par beneath", PERCENT),
        ],
        [*rows, ["Total", "", "", total, 1 if total else None, ""]],
        "Par beneath is the share of the pool's closing par that is left after this class and those listed "
        "above it. For classes that rank equally, read the last one's figure.",
        total=True,
    )


def _with_params(a: Assumptions, expr: n.Expr) -> n.Expr:
    """A coupon with each param's value in place of its name."""
    if isinstance(expr, n.Binary):
        return expr.but(left=_with_params(a, expr.left), right=_with_params(a, expr.right))
    if isinstance(expr, n.Name) and isinstance(a.contract.names.get(expr.key), n.Param):
        return single(a.settings[expr.key])
    return expr
