"""A payment date as a flat list of steps, with sequences and citations written out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import InputError, InternalError, Span
from indenture.dsl.effects import paying_account, performed, source_account, target_accounts
from indenture.dsl.scope import Payee
from indenture.scenario.assumptions import Assumptions


class Limit(NamedTuple):
    """A cap, a cure or a share of a split, known by the clauses that lead to it."""

    place: tuple[Span, ...]
    is_share: bool = False


@dataclass(frozen=True)
class Step:
    """One payment, to one payee or pro rata, or one other action. A split follows its own shares."""

    waterfall: n.Waterfall
    account: str
    """The key of the account that it runs from."""
    action: n.Action
    path: tuple[n.Clause, ...] = ()
    """The waterfall's clause, then each clause inside it."""
    payees: tuple[Payee, ...] = ()
    targets: tuple[str, ...] = ()
    """The accounts that it puts cash in."""
    guards: frozenset[n.Expr | Limit] = frozenset()
    """What can hold it back: each condition, cap, share and cure around it."""
    cure: n.Cure | None = None
    again: bool = False
    """Whether a later clause is running it a second time."""

    @property
    def clause(self) -> n.Clause:
        """The innermost clause."""
        return self.path[-1]

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(clause.span for clause in self.path)

    @property
    def capped(self) -> bool:
        return any(isinstance(guard, Limit) for guard in self.guards)

    @property
    def source(self) -> str | None:
        """The account that it takes cash from."""
        return source_account(self.action, self.account)

    def runs_whenever(self, other: "Step") -> bool:
        """Whether nothing holds it back that does not hold the other back too."""
        return self.guards <= other.guards


def flatten(contract: Contract) -> list[Step]:
    """Every step of every waterfall, in the order of payment."""
    steps: list[Step] = []
    for waterfall in contract.all(n.Waterfall):
        guards = frozenset([waterfall.condition] if waterfall.condition else [])
        for clause in waterfall.clauses:
            outer = Step(waterfall, waterfall.account.key, clause.action, guards=guards)
            steps += _steps(contract, clause, outer)
    return steps


def _steps(contract: Contract, clause: n.Clause, outer: Step) -> Iterator[Step]:
    step = _entered(clause, outer)
    targets = tuple(target_accounts(contract, step.action, step.account))
    match action := n.concrete(step.action):
        case n.Pay(sharing="pro rata" | "pro rata by size"):
            payees = contract.payees(action)
            yield replace(_under_own_caps(contract, step, payees), payees=tuple(payees), targets=targets)
        case n.Pay() | n.Deposit():
            for payee in contract.payees(action):
                own_targets = tuple(key for key in targets if key == payee.party.key)
                yield replace(_under_own_caps(contract, step, [payee]), payees=(payee,), targets=own_targets)
        case n.Split():
            for share in action.shares:
                limit = Limit((*step.spans, share.span), is_share=True)
                yield from _steps(contract, share.clause, replace(step, guards=step.guards | {limit}))
            yield step
        case n.Block() | n.Apply() | n.Rerun():
            for inner in contract.inner(action):
                yield from _steps(contract, inner, step)
        case n.Reinvest():
            yield step
        case n.Draw() | n.Receive() | n.Sell() | n.Write() | n.Book():
            # A second run only pays.
            if not step.again:
                yield replace(step, targets=targets)
        case n.Cure():
            raise InternalError(f"the remedy of a cure is a cure, at {clause.span}")
        case _:
            assert_never(action)


def _under_own_caps(contract: Contract, step: Step, payees: list[Payee]) -> Step:
    """The step, held back by any cap that one of these payees has to itself."""
    caps = contract.payee_caps(step.action)
    limits = {Limit((*step.spans, caps[payee].span)) for payee in payees if payee in caps}
    return replace(step, guards=step.guards | limits)


def _entered(clause: n.Clause, outer: Step) -> Step:
    """The outer step, with all that one more clause adds to it."""
    cure = clause.action if isinstance(clause.action, n.Cure) else None
    guards = set(outer.guards)
    if clause.condition:
        guards.add(clause.condition)
    if clause.limit or cure:
        guards.add(Limit((*outer.spans, clause.span)))
    return replace(
        outer,
        account=paying_account(clause, outer.account),
        action=performed(clause.action),
        path=(*outer.path, clause),
        guards=frozenset(guards),
        cure=cure or outer.cure,
        again=outer.again or isinstance(clause.action, n.Rerun),
    )


def constant(assumptions: Assumptions, expr: n.Expr) -> Decimal | None:
    """The value of a number or an amount, if it is known at closing."""
    try:
        value = assumptions.read(expr) if assumptions.contract.varies(expr) == Varies.NEVER else None
    except InputError:
        return None
    return value if isinstance(value, Decimal) else None


def heading(clause: n.Clause) -> str:
    """How a warning refers to another clause."""
    return f"{clause.label} on line {clause.span.line}" if clause.label else f"line {clause.span.line}"
