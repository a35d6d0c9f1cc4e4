"""Tell which accounts hold nothing between dates, so that a start in mid-life need not state them."""

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.effects import paying_account, target_accounts


def always_emptied(contract: Contract, account: n.Account) -> bool:
    """Whether each date pays out all of an account, after the last clause that can put cash in it."""
    if account.opening:
        return False
    # The conditions of the waterfalls that have emptied it so far. None stands for one with no condition.
    emptied_if: list[n.Expr | None] = []
    for waterfall in contract.all(n.Waterfall):
        for clause in waterfall.clauses:
            if _feeds(contract, clause, waterfall.account.key, account):
                emptied_if = [earlier for earlier in emptied_if if _opposite(earlier, waterfall.condition)]
            elif waterfall.account.key == account.key and _takes_the_rest(contract, clause):
                emptied_if.append(waterfall.condition)
    if None in emptied_if or any(_opposite(one, other) for one in emptied_if for other in emptied_if):
        return True
    # Collections must go somewhere, so waterfalls that each empty them are taken to cover every case.
    own = [waterfall for waterfall in contract.all(n.Waterfall) if waterfall.account.key == account.key]
    each_empties = all(_takes_the_rest(contract, waterfall.clauses[-1]) for waterfall in own)
    return bool(account.collects and emptied_if) and each_empties


def _opposite(one: n.Expr | None, other: n.Expr | None) -> bool:
    """Whether one condition is the other with `not` before it."""
    if one is None or other is None:
        return False
    return one == n.Unary(operator="not", operand=other) or other == n.Unary(operator="not", operand=one)


def _feeds(contract: Contract, clause: n.Clause, outer: str, account: n.Account) -> bool:
    """Whether a clause can put cash in an account. `outer` is the account of the block around it."""
    paying = paying_account(clause, outer)
    if account.key in target_accounts(contract, clause.action, paying):
        return True
    return any(_feeds(contract, inner, paying, account) for inner in contract.inner(clause.action))


def _takes_the_rest(contract: Contract, clause: n.Clause) -> bool:
    action = clause.action
    if clause.condition or clause.limit or clause.source:
        return False
    if isinstance(action, n.Split):
        return all(_takes_the_rest(contract, share.clause) for share in action.shares)
    if isinstance(action, n.Pay | n.Deposit) and not getattr(action, "hurdle", None):
        caps = contract.payee_caps(action)
        return any(payee.debt == "all" and payee not in caps for payee in contract.payees(action))
    return False
