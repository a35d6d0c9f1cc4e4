"""Claims that no cash reaches, and cash that reaches no claim."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.reads import declarations_read
from indenture.dsl.vocabulary import POOL_CASH
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO
from indenture.verify.lint.steps import Step, constant, heading

_Claim = tuple[str, str]
"""A party's key, and one of its debts."""


def check_cash(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    yield from _unpaid(assumptions, steps)
    yield from _stranded(assumptions, steps)
    yield from _unreachable(assumptions.contract, steps)


def _unpaid(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    debts_paid: defaultdict[str, set[str]] = defaultdict(set)
    for step in steps:
        for party, debt in step.payees:
            debts_paid[party.key].add(debt)
    for fee in contract.all(n.Fee):
        if not debts_paid[fee.key]:
            yield warning("unpaid-fee", f"no clause pays `{fee.name.text}`", fee.name.span)
    for note in contract.all(n.Note):
        if missing := list(_unpaid_claims(assumptions, note, debts_paid[note.key])):
            yield warning("unpaid-note", f"no clause pays {' or '.join(missing)}", note.name.span)


def _unpaid_claims(assumptions: Assumptions, note: n.Note, debts_paid: set[str]) -> Iterator[str]:
    name = note.name.text
    if not debts_paid:
        yield f"`{name}`"
        return
    has_principal = assumptions.size(note) or assumptions.contract.is_issued(note)
    if any(constant(assumptions, rate) != 0 for rate in note.coupons):
        paid_once_deferred = note.deferrable == n.Truth(value=True) and "deferred" in debts_paid
        if not (debts_paid & {"owed", "current", "arrears"} or paid_once_deferred):
            yield f"`interest on {name}`"
        if note.deferrable and "deferred" not in debts_paid:
            yield f"`deferred interest on {name}`"
    if not note.residual and "principal" not in debts_paid and has_principal:
        yield f"`principal of {name}`"


def _takes_all(step: Step) -> bool:
    """Whether it leaves nothing of what its guards let it have."""
    action = step.action
    if step.cure or (isinstance(action, n.Pay) and action.hurdle):
        return False
    if isinstance(action, n.Split):
        total = sum(share.fraction.value for share in action.shares if isinstance(share.fraction, n.Number))
        return total >= 1 and all(_takes_its_share(share.clause) for share in action.shares)
    return isinstance(action, n.Draw | n.Reinvest) or any(debt == "all" for _, debt in step.payees)


def _takes_its_share(clause: n.Clause) -> bool:
    """Whether it is a bare payment or deposit, with nothing written on it that could hold it back."""
    action = clause.action
    if clause.condition or clause.limit or clause.source:
        return False
    if isinstance(action, n.Pay):
        return not action.hurdle and not any(claim.debt or claim.limit for claim in action.claims)
    return isinstance(action, n.Deposit)


def _stranded(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    uncollected = [flow.replace("_", " ") for flow in POOL_CASH if flow not in contract.collectors]
    if uncollected and not _receives_one_total(contract, steps):
        message = f"no account collects the pool's {' or '.join(uncollected)}"
        yield warning("stranded-cash", message, contract.all(n.Account)[0].span, "add it after `collects`")
    fed = {key for step in steps for key in step.targets}
    fed_without_limit = {key for step in steps if not step.guards and step.source for key in step.targets}
    for account in contract.all(n.Account):
        name = account.name.text
        outflows = [step for step in steps if step.source == account.key]
        can_have_cash = account.collects or account.opening or account.key in fed
        fills_up = account.collects or account.key in fed_without_limit
        if not can_have_cash:
            if outflows:
                message = f"nothing puts cash in `{name}`, so this can never pay"
                yield warning("unreachable-clause", message, outflows[0].path[0].span)
        elif not outflows:
            hint = f"add a waterfall from it, or `draw from {name}`"
            yield warning("stranded-cash", f"nothing takes cash out of `{name}`", account.name.span, hint)
        elif fills_up and not any(map(_may_empty, outflows)) and not _passes_through(assumptions):
            message = f"no clause takes what is left in `{name}` once its claims are paid"
            hint = "end its waterfall with a payment to a residual note"
            yield warning("stranded-cash", message, account.name.span, hint)


def _receives_one_total(contract: Contract, steps: list[Step]) -> bool:
    """Whether the pool's cash comes in as an input that a clause receives, and no account collects any.

    A run still warns of any cash that the pool itself pays to nobody.
    """
    if contract.collectors:
        return False
    actions = [step.action for step in steps if not isinstance(step.action, n.Issue)]
    amounts = [action.amount for action in actions if isinstance(action, n.Receive)]
    return any(isinstance(item, n.Input) for item in declarations_read(contract, amounts))


def _may_empty(step: Step) -> bool:
    """Whether it can take all that is left in its account."""
    if isinstance(step.action, n.Reinvest):
        return not step.guards
    # A cap that is not a plain amount, such as the excess over a target, can come to everything.
    has_plain_cap = any(isinstance(clause.limit, n.Money) for clause in step.path)
    is_deposit = bool(step.payees) and all(isinstance(party, n.Account) for party, _ in step.payees)
    return _takes_all(step) and not has_plain_cap and not (is_deposit and step.capped)


def _passes_through(assumptions: Assumptions) -> bool:
    """Whether the notes claim all that the pool can pay, as in a CMO with no residual."""
    contract = assumptions.contract
    portfolio = assumptions.portfolio
    notes = contract.all(n.Note)
    coupons = [
        constant(assumptions, note.coupon) if note.coupon and not note.steps else None for note in notes
    ]
    if not notes or None in coupons or portfolio.gaps or len(set(contract.collectors.values())) > 1:
        return False
    if sum(map(assumptions.size, notes)) < assumptions.described_par:
        return False
    lowest_coupon = min(coupon or ZERO for coupon in coupons)
    return all(not loan.index and loan.margin - loan.servicing <= lowest_coupon for loan in portfolio.loans)


def _sweeps(steps: list[Step]) -> Iterator[tuple[Step, bool]]:
    """Each step, and whether it sweeps its account. A split does if each of its shares does."""
    sweeping = set()
    for step in steps:
        is_sweep = _takes_all(step)
        if is_sweep and isinstance(step.action, n.Split):
            is_sweep = all((*step.spans, share.clause.span) in sweeping for share in step.action.shares)
        if is_sweep:
            sweeping.add(step.spans)
        yield step, is_sweep


def _unreachable(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    """Steps that come after one that takes all the cash, or that pays the same claim."""
    # After a sale there is nothing to reinvest in, so `reinvest` may leave the cash.
    may_sell = any(isinstance(step.action, n.Sell) for step in steps)
    # By account, since it was last given any cash:
    sweeps_of: defaultdict[str | None, list[Step]] = defaultdict(list)
    claims_paid_from: defaultdict[str | None, dict[_Claim, Step]] = defaultdict(dict)
    sweeps_reported: set[Span] = set()
    for step, is_sweep in _sweeps(steps):
        sweep = next((earlier for earlier in sweeps_of[step.source] if earlier.runs_whenever(step)), None)
        claims = _own_claims(step)
        paid_by = claims_paid_from[step.source]
        if sweep:
            if sweep.clause.span not in sweeps_reported and not (step.again and sweep.again):
                sweeps_reported.add(sweep.clause.span)
                yield _after_a_sweep(contract, step, sweep)
        elif claims and all(claim in paid_by and paid_by[claim].runs_whenever(step) for claim in claims):
            name = step.payees[0].party.name.text
            message = f"this can never pay `{name}`: {heading(paid_by[claims[0]].clause)} pays the same claim"
            yield warning("unreachable-clause", message, step.clause.span)

        if not step.capped:
            for claim in claims:
                paid_by.setdefault(claim, step)
        if is_sweep and not (may_sell and isinstance(step.action, n.Reinvest)):
            sweeps_of[step.source].append(step)
        for key in step.targets:
            sweeps_of.pop(key, None)
            claims_paid_from.pop(key, None)
        if isinstance(step.action, n.Write | n.Issue):
            claims_paid_from.clear()


def _own_claims(step: Step) -> list[_Claim]:
    """The limited claims that it pays. A cure, a rerun or a sequence may rightly repeat one, so has none."""
    if step.cure or step.again or any(isinstance(clause.action, n.Apply) for clause in step.path):
        return []
    return [(party.key, debt) for party, debt in step.payees if debt != "all"]


def _after_a_sweep(contract: Contract, step: Step, sweep: Step) -> Diagnostic:
    """Point at the outermost clause that the step does not share with the sweep."""
    pairs = zip_longest(step.spans, sweep.spans)
    span = next((own for own, other in pairs if own and own != other), step.clause.span)
    account = contract.names[step.source or ""].name.text
    message = f"this can never pay: {heading(sweep.clause)} takes all the cash in `{account}`"
    return warning("unreachable-clause", message, span)
