"""A payment date as a flat list of steps, with sequences and citations written out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import InputError, Span
from indenture.dsl.scope import Payee
from indenture.scenario.assumptions import Assumptions


@dataclass(frozen=True)
class Step:
    """One payment, to one payee or pro rata, or one other action. A split follows its own shares."""

    waterfall: n.Waterfall
    account: str
    action: n.Action
    path: tuple[n.Clause, ...] = ()
    payees: tuple[Payee, ...] = ()
    guards: frozenset[object] = frozenset()
    """What can hold it back: each condition, and the place of each cap, share or cure."""
    cure: n.Cure | None = None
    again: bool = False

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(clause.span for clause in self.path)

    @property
    def capped(self) -> bool:
        return any(isinstance(guard, tuple) for guard in self.guards)

    @property
    def source(self) -> str | None:
        """The account that it takes cash from."""
        if isinstance(self.action, n.Draw):
            return self.action.account.key
        return self.account if isinstance(self.action, n.Pay | n.Deposit | n.Reinvest | n.Split) else None

    @property
    def targets(self) -> list[str]:
        """The accounts that it puts cash in."""
        if isinstance(self.action, n.Draw | n.Receive | n.Sell):
            return [self.account]
        return [party.key for party, _ in self.payees if isinstance(party, n.Account)]


def flatten(contract: Contract) -> list[Step]:
    return [
        step
        for waterfall in contract.all(n.Waterfall)
        for guards in [frozenset(filter(None, [waterfall.condition]))]
        for clause in waterfall.clauses
        for step in _clause(
            contract, clause, Step(waterfall, waterfall.account.key, clause.action, guards=guards)
        )
    ]


def _clause(contract: Contract, clause: n.Clause, outer: Step) -> Iterator[Step]:
    action, place = clause.action, (*outer.spans, clause.span)
    guards = [clause.condition, place if clause.limit or isinstance(action, n.Cure) else None]
    step = replace(
        outer,
        account=clause.source.key if clause.source else outer.account,
        action=action.remedy if isinstance(action, n.Cure) else action,
        path=(*outer.path, clause),
        guards=outer.guards.union(filter(None, guards)),
        cure=action if isinstance(action, n.Cure) else outer.cure,
        again=outer.again or isinstance(action, n.Rerun),
    )
    match action := step.action:
        case n.Pay(sharing="pro rata" | "pro rata by size"):
            yield replace(step, payees=tuple(contract.payees(action)))
        case n.Pay() | n.Deposit():
            yield from (replace(step, payees=(payee,)) for payee in contract.payees(action))
        case n.Split():
            for share in action.shares:
                shared = replace(step, guards=step.guards | {(*place, share.span, "share")})
                yield from _clause(contract, share.clause, shared)
            yield step
        case n.Block() | n.Apply() | n.Rerun():
            for inner in contract.inner(action):
                yield from _clause(contract, inner, step)
        case _ if isinstance(action, n.Reinvest) or not step.again:
            yield step


def constant(assumptions: Assumptions, expr: n.Expr) -> Decimal | None:
    """The value of a number or an amount, if it is known at closing."""
    try:
        value = assumptions.read(expr) if assumptions.contract.varies(expr) == Varies.NEVER else None
    except InputError:
        return None
    return value if isinstance(value, Decimal) else None


def reached(contract: Contract, roots: Iterable[n.Node]) -> list[n.Node]:
    """Every node of `roots`, and of the terms, tests, events and sequences that they name."""
    found, waiting, seen = [], list(roots), set()
    while waiting:
        found.append(node := waiting.pop())
        if isinstance(node, n.Name):
            named = contract.names.get(node.key)
            if node.key not in seen and isinstance(named, n.Define | n.Test | n.Event | n.Sequence):
                seen.add(node.key)
                waiting.append(named)
        elif isinstance(node, n.Attribute | n.Call):
            waiting += [node.subject] if isinstance(node, n.Attribute) else node.arguments
        else:
            waiting += node.children()
    return found


def heading(clause: n.Clause) -> str:
    return f"{clause.label} on line {clause.span.line}" if clause.label else f"line {clause.span.line}"


def percent(value: Decimal) -> str:
    return f"{float(value) * 100:,.10g}%"
