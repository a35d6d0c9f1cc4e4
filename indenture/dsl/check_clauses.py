"""Check one clause: its condition, cap and account, and the names and units in its action."""

from typing import assert_never

from indenture.dsl import nodes as n
from indenture.dsl.checker import Checker, Place
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH


def check_clause(checker: Checker, clause: n.Clause) -> None:
    """Check a clause's own line. The clauses nested in it are checked on their own."""
    checker.value(clause.condition, TRUTH, "a condition", Place.CLAUSE)
    checker.value(clause.limit, MONEY, "a cap", Place.CLAUSE)
    if clause.source:
        with checker.attempt():
            checker.scope.find(clause.source, n.Account)
    _check_action(checker, clause.action)


def _check_action(checker: Checker, action: n.Action) -> None:
    scope = checker.scope
    match action := n.concrete(action):
        case n.Cure():
            for name in action.tests:
                with checker.attempt():
                    scope.find(name, n.Test)
            _check_action(checker, action.remedy)
        case n.Pay():
            _check_payment(checker, action)
        case n.Deposit() | n.Draw():
            scope.find(action.account, n.Account)
        case n.Apply() | n.Rerun():
            scope.inner(action)  # Raises if the sequence or the cited clauses do not exist.
        case n.Split():
            for share in action.shares:
                checker.value(share.fraction, RATIO, "a share", Place.CLAUSE)
        case n.Issue():
            checker.value(action.amount, MONEY, "an issue", Place.CLAUSE)
            checker.value(action.price, RATIO, "a price", Place.CLAUSE)
            scope.find(action.note, n.Note)
        case n.Receive():
            checker.value(action.amount, MONEY, "a receipt", Place.CLAUSE)
        case n.Sell():
            checker.value(action.price, RATIO, "a price", Place.CLAUSE)
        case n.Book():
            checker.value(action.amount, MONEY, "an entry", Place.CLAUSE)
            scope.find(action.ledger, n.Ledger)
        case n.Write():
            checker.value(action.amount, MONEY, f"a write-{action.direction}", Place.CLAUSE)
            members = scope.members(n.List(items=action.notes, span=action.span))
            _check_sharing(
                checker, [scope.find(member.name.but(span=action.span), n.Note) for member in members], action
            )
        case n.Reinvest() | n.Block():
            pass
        case _:
            assert_never(action)


def _check_payment(checker: Checker, pay: n.Pay) -> None:
    checker.value(pay.hurdle, RATIO, "an IRR hurdle", Place.CONSTANT)
    payees = checker.scope.payees(pay)
    caps = checker.scope.payee_caps(pay)
    for cap in caps.values():
        checker.value(cap.limit, MONEY, "a cap", Place.CLAUSE)
    _check_sharing(checker, [payee.party for payee in payees], pay)
    for party, debt in payees:
        name = party.name.text
        if pay.hurdle:
            if not (isinstance(party, n.Note) and debt == "all" and party.size):
                raise error(
                    f"`until irr` needs a residual note with a size, and `{name}` is not one", pay.span
                )
        elif debt == "all" and pay.sharing == "pro rata" and len(payees) > 1 and (party, debt) not in caps:
            hint = "use `split`, or `pro rata by size`"
            raise error(f"`{name}` claims all it is offered, so it has no pro rata share", pay.span, hint)


def _check_sharing(
    checker: Checker, parties: list[n.Note | n.Fee | n.Account], action: n.Pay | n.Write
) -> None:
    if len(parties) > 1 and not action.sharing:
        raise error("say how these share", action.span, "add `pro rata` or `in order`")
    if action.sharing == "pro rata by size":
        for party in parties:
            if not (isinstance(party, n.Note) and party.size):
                raise error(f"`{party.name.text}` has no size to share by", action.span)
            if _is_only_issued_later(checker, party):
                hint = "a size is the balance at closing; use `pro rata`"
                raise error(
                    f"`{party.name.text}` is issued later, so has no size to share by", action.span, hint
                )


def _is_only_issued_later(checker: Checker, note: n.Note) -> bool:
    if not isinstance(note.size, n.Money) or note.size.value:
        return False
    return any(isinstance(node, n.Issue) and node.note == note.name for node in checker.scope.file.walk())
