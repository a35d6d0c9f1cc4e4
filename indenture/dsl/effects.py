"""What a clause moves: whose cash it takes, where that goes, and which figures change.

The checker, the lints and the tie-out share this account. The two engines and the auditor do not use it,
since they check one another.
"""

from enum import StrEnum
from typing import NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.scope import Payee, Scope
from indenture.dsl.vocabulary import ISSUE_FIGURES, POOL_HOLDINGS, POOL_MEASURES

POOL = "pool"
"""The subject of a purchase or a sale. No deal can declare this name."""


class Change(StrEnum):
    """What a step does to its subject."""

    INTEREST = "interest"
    """Pays a note's interest or a fee, whether current or in arrears."""
    RESIDUAL = "residual"
    DEFERRED_INTEREST = "deferred interest"
    PRINCIPAL = "principal"
    LOSSES = "losses"
    WRITE = "write"
    """Changes a note's principal without paying it: writes it down or up, or issues more."""
    BALANCE = "balance"
    """Moves the balance of an account or a ledger."""
    PURCHASE = "purchase"
    SALE = "sale"


FIGURES = {
    Change.INTEREST: ("paid", "interest_paid", "interest_unpaid", "unpaid", "arrears", "arrears_interest"),
    Change.RESIDUAL: ("paid", "interest_paid"),
    Change.DEFERRED_INTEREST: ("paid", "interest_paid", "balance", "deferred_interest"),
    Change.PRINCIPAL: ("paid", "principal_paid", "balance", "principal"),
    Change.LOSSES: ("paid", "principal_paid", "written_down"),
    Change.WRITE: ("balance", "principal", "written_down", *ISSUE_FIGURES),
    Change.BALANCE: ("balance",),
    Change.PURCHASE: ("purchases", "par"),
    Change.SALE: ("sale_proceeds", "par"),
}
"""The attributes of its subject in which each change is booked."""

DERIVED_FIGURES = {
    Change.DEFERRED_INTEREST: ("pro_forma_interest",),
    Change.PRINCIPAL: ("pro_forma_interest",),
    Change.WRITE: ("pro_forma_interest",),
    Change.PURCHASE: POOL_MEASURES,
    Change.SALE: tuple(figure for figure in POOL_HOLDINGS if figure != "par"),
}
"""The attributes of its subject that follow from those in `FIGURES`, and so move with them."""

_CHANGE_BY_DEBT = {
    "owed": Change.INTEREST,
    "current": Change.INTEREST,
    "arrears": Change.INTEREST,
    "arrears_interest": Change.INTEREST,
    "deferred": Change.DEFERRED_INTEREST,
    "principal": Change.PRINCIPAL,
    "losses": Change.LOSSES,
    "all": Change.RESIDUAL,
}


class Effect(NamedTuple):
    """One change to one note, fee, account or ledger, or to the pool."""

    subject: str
    """The key of its declaration, or `POOL`."""
    change: Change

    @property
    def figures(self) -> tuple[str, ...]:
        """Every attribute of the subject that can move, booked or derived."""
        return FIGURES[self.change] + DERIVED_FIGURES.get(self.change, ())


def paying_account(clause: n.Clause, outer: str) -> str:
    """The key of the account that a clause runs from, where `outer` is that of the block around it."""
    return clause.source.key if clause.source else outer


def performed(action: n.Action) -> n.Action:
    """What an action does when it runs: for a cure its remedy, and otherwise itself."""
    return action.remedy if isinstance(action, n.Cure) else action


def payee_effect(payee: Payee) -> Effect:
    """What paying one claim does to its payee."""
    if isinstance(payee.party, n.Account):
        return Effect(payee.party.key, Change.BALANCE)
    return Effect(payee.party.key, _CHANGE_BY_DEBT[payee.debt])


def effects(scope: Scope, action: n.Action, account: str) -> list[Effect]:
    """What an action changes when it runs from `account`, whose own balance comes last.

    The clauses that it runs, `scope.inner(action)`, have effects of their own, which are left out.
    """
    cash = Effect(account, Change.BALANCE)
    match action := n.concrete(action):
        case n.Pay() | n.Deposit():
            return [*map(payee_effect, scope.payees(action)), cash]
        case n.Draw():
            return [Effect(action.account.key, Change.BALANCE), cash]
        case n.Reinvest():
            return [Effect(POOL, Change.PURCHASE), cash]
        case n.Sell():
            return [Effect(POOL, Change.SALE), cash]
        case n.Issue():
            return [Effect(action.note.key, Change.WRITE), cash]
        case n.Receive():
            return [cash]
        case n.Book():
            return [Effect(action.ledger.key, Change.BALANCE)]
        case n.Write():
            return [Effect(note.key, Change.WRITE) for note in scope.members(n.List(items=action.notes))]
        case n.Cure():
            return effects(scope, action.remedy, account)
        case n.Block() | n.Split() | n.Apply() | n.Rerun():
            return []
        case _:
            assert_never(action)


def source_account(action: n.Action, account: str) -> str | None:
    """The account whose cash an action itself spends or shares out, when it runs from `account`."""
    match action := n.concrete(action):
        case n.Pay() | n.Deposit() | n.Reinvest() | n.Split():
            return account
        case n.Draw():
            return action.account.key
        case n.Cure():
            return source_account(action.remedy, account)
        case n.Receive() | n.Sell() | n.Write() | n.Book() | n.Block() | n.Apply() | n.Rerun():
            return None
        case _:
            assert_never(action)


def target_accounts(scope: Scope, action: n.Action, account: str) -> list[str]:
    """The accounts that an action itself puts cash in, when it runs from `account`."""
    match action := n.concrete(action):
        case n.Pay() | n.Deposit():
            return [party.key for party, _ in scope.payees(action) if isinstance(party, n.Account)]
        case n.Draw() | n.Receive() | n.Sell():
            return [account]
        case n.Cure():
            return target_accounts(scope, action.remedy, account)
        case n.Reinvest() | n.Write() | n.Book() | n.Block() | n.Split() | n.Apply() | n.Rerun():
            return []
        case _:
            assert_never(action)
