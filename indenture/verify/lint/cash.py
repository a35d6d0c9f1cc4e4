"""Claims that no cash reaches, and cash that reaches no claim."""

from collections.abc import Iterator
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.vocabulary import POOL_CASH
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO
from indenture.verify.lint.steps import Step, constant, heading, percent


def check(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    yield from _unpaid(assumptions, steps)
    yield from _stranded(assumptions, steps)
    yield from _unreachable(assumptions.contract, steps)
    for split in assumptions.contract.nodes:
        if isinstance(split, n.Split):
            shares = [constant(assumptions, share.fraction) for share in split.shares]
            total = sum(filter(None, shares), ZERO)
            if None not in shares and abs(total - 1) > Decimal("1e-12"):
                hint = "the rest passes to later clauses" if total < 1 else "the earlier ones are paid first"
                yield warning("split-total", f"these shares add up to {percent(total)}", split.span, hint)


def _unpaid(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    paid: dict[str, set[str]] = {}
    for step in steps:
        for party, debt in step.payees:
            paid.setdefault(party.key, set()).add(debt)
    for fee in contract.all(n.Fee):
        if fee.key not in paid:
            yield warning("unpaid-fee", f"no clause pays `{fee.name.text}`", fee.name.span)
    for note in contract.all(n.Note):
        name, debts = note.name.text, paid.get(note.key, set())
        missing = [] if debts else [f"`{name}`"]
        if debts and note.coupon and constant(assumptions, note.coupon) != 0:
            always = note.deferrable == n.Truth(value=True)
            if not debts & {"owed", "current", "arrears"} and not (always and "deferred" in debts):
                missing.append(f"`interest on {name}`")
            if note.deferrable and "deferred" not in debts:
                missing.append(f"`deferred interest on {name}`")
        if debts and not note.residual and "principal" not in debts and assumptions.size(note):
            missing.append(f"`principal of {name}`")
        if missing:
            yield warning("unpaid-note", f"no clause pays {' or '.join(missing)}", note.name.span)


def _takes_all(step: Step) -> bool:
    """Whether it leaves nothing of what its guards let it have."""
    action = step.action
    if step.cure or (isinstance(action, n.Pay) and action.hurdle):
        return False
    if isinstance(action, n.Split):
        return sum(getattr(share.fraction, "value", 0) for share in action.shares) >= 1 and all(
            _open(share.clause) for share in action.shares
        )
    return isinstance(action, n.Draw | n.Reinvest) or any(debt == "all" for _, debt in step.payees)


def _open(clause: n.Clause) -> bool:
    action = clause.action
    plain = isinstance(action, n.Pay) and not action.hurdle and not any(claim.debt for claim in action.claims)
    return (plain or isinstance(action, n.Deposit)) and not (
        clause.condition or clause.limit or clause.source
    )


def _sweeps(steps: list[Step]) -> Iterator[tuple[Step, bool]]:
    """Each step, and whether it takes all. A split does if each of its shares does."""
    hungry = set()
    for step in steps:
        takes = _takes_all(step)
        if takes and isinstance(step.action, n.Split):
            takes = all((*step.spans, share.clause.span) in hungry for share in step.action.shares)
        if takes:
            hungry.add(step.spans)
        yield step, takes


def _stranded(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    if lost := [flow.replace("_", " ") for flow in POOL_CASH if flow not in contract.collectors]:
        message = f"no account collects the pool's {' or '.join(lost)}"
        yield warning("stranded-cash", message, contract.all(n.Account)[0].span, "add it after `collects`")
    fed = {key for step in steps for key in step.targets}
    flooded = {key for step in steps if not step.guards and step.source for key in step.targets}
    for account in contract.all(n.Account):
        name, outflows = account.name.text, [step for step in steps if step.source == account.key]
        if not (account.collects or account.opening or account.key in fed):
            if outflows:
                message = f"nothing puts cash in `{name}`, so this can never pay"
                yield warning("unreachable-clause", message, outflows[0].path[0].span)
        elif not outflows:
            hint = f"add a waterfall from it, or `draw from {name}`"
            yield warning("stranded-cash", f"nothing takes cash out of `{name}`", account.name.span, hint)
        elif (account.collects or account.key in flooded) and not any(map(_may_empty, outflows)):
            message = f"no clause takes what is left in `{name}` once its claims are paid"
            hint = "end its waterfall with a payment to a residual note"
            if not _passes_through(assumptions):
                yield warning("stranded-cash", message, account.name.span, hint)


def _may_empty(step: Step) -> bool:
    if isinstance(step.action, n.Reinvest):
        return not step.guards
    # A cap that is not a plain amount, such as the excess over a target, can come to everything.
    plain_cap = any(isinstance(clause.limit, n.Money) for clause in step.path)
    to_holder = any(not isinstance(party, n.Account) for party, _ in step.payees)
    return _takes_all(step) and not plain_cap and (to_holder or not step.capped or not step.payees)


def _passes_through(assumptions: Assumptions) -> bool:
    """Whether the notes claim all that the pool can pay, as in a CMO with no residual."""
    contract, portfolio = assumptions.contract, assumptions.portfolio
    notes = contract.all(n.Note)
    coupons = [constant(assumptions, note.coupon) if note.coupon else None for note in notes]
    if not notes or None in coupons or portfolio.gaps or len(set(contract.collectors.values())) > 1:
        return False
    lowest = min(coupon or ZERO for coupon in coupons)
    return sum(map(assumptions.size, notes)) >= assumptions.described_par and all(
        not loan.index and loan.margin - loan.servicing <= lowest for loan in portfolio.loans
    )


def _unreachable(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    sold = any(isinstance(step.action, n.Sell) for step in steps)
    emptied: dict[str | None, list[Step]] = {}
    settled: dict[str | None, dict[tuple[str, str], Step]] = {}
    said = set()
    for step, takes in _sweeps(steps):
        sweeps, claims = emptied.setdefault(step.source, []), settled.setdefault(step.source, {})
        sweep = next((other for other in sweeps if other.guards <= step.guards), None)
        if sweep and sweep.path[-1].span not in said and not (step.again and sweep.again):
            said.add(sweep.path[-1].span)
            pairs = zip(step.path, (*sweep.spans, None), strict=False)
            clause = next((own for own, other in pairs if own.span != other), step.path[-1])
            account = contract.names[step.source or ""].name.text
            message = f"this can never pay: {heading(sweep.path[-1])} takes all the cash in `{account}`"
            yield warning("unreachable-clause", message, clause.span)
        written = not (step.cure or step.again or any(isinstance(c.action, n.Apply) for c in step.path))
        owed = [(party.key, debt) for party, debt in step.payees if debt != "all" and written]
        earlier = [claims.get(claim) for claim in owed]
        if not sweep and earlier and earlier[0] and all(it and it.guards <= step.guards for it in earlier):
            name = step.payees[0].party.name.text
            message = f"this can never pay `{name}`: {heading(earlier[0].path[-1])} pays the same claim"
            yield warning("unreachable-clause", message, step.path[-1].span)
        claims.update({claim: step for claim in owed if not step.capped and claim not in claims})
        if takes and not (sold and isinstance(step.action, n.Reinvest)):
            sweeps.append(step)
        for key in step.targets:
            emptied.pop(key, None)
            settled.pop(key, None)
        if isinstance(step.action, n.Write):
            settled.clear()
