from typing import get_args

import pytest

from indenture.dsl import effects, reads
from indenture.dsl import nodes as n
from indenture.dsl.parser import parse_file, parse_fragment
from indenture.dsl.scope import Scope

PARSED = parse_file(
    """
index sofr
param max = 1%
define balance = $1
define margin = sofr + previous(margin)
define alias = margin
note A: $100 at alias
fee trustee: $1 per payment
account cash: collects interest
account reserve
ledger shortfall
test oc: max(A.balance, pool.par) / $100 >= alias
waterfall main from cash:
  pay trustee, interest on A
  cure oc by pay principal of A
  deposit to reserve
  draw from reserve
  reinvest
  sell pool
  receive $1
  write down A by $1
  add $1 to shortfall
""",
    "test",
)
SCOPE = Scope(PARSED.file)


def read(text, **options):
    expr = parse_fragment(text, "expr", "test")
    return [declaration.key for declaration in reads.declarations_read(SCOPE, [expr, None], **options)]


def test_attributes_and_functions_are_not_the_terms_of_the_same_name():
    assert read("max(A.balance, $1)") == ["a"]
    assert read("max * balance") == ["max", "balance"]


def test_only_the_chosen_kinds_are_entered_and_a_loop_ends():
    assert read("alias", through=()) == ["alias"]
    assert read("alias") == ["alias", "margin", "sofr"]
    assert read("oc.passes") == ["oc"]
    assert read("oc.passes", through=(n.Test, n.Define)) == ["oc", "a", "alias", "margin", "sofr"]


def test_a_definition_is_followed_to_its_end():
    assert reads.definition(SCOPE, n.Name(text="alias")) == SCOPE.names["margin"].value


def test_what_each_action_moves():
    assert not PARSED.errors
    cash = ("cash", "balance")
    expected = [
        ([("trustee", "interest"), ("a", "interest"), cash], "cash", []),
        ([("a", "principal"), cash], "cash", []),
        ([("reserve", "balance"), cash], "cash", ["reserve"]),
        ([("reserve", "balance"), cash], "reserve", ["cash"]),
        ([("pool", "purchase"), cash], "cash", []),
        ([("pool", "sale"), cash], None, ["cash"]),
        ([cash], None, ["cash"]),
        ([("a", "write")], None, []),
        ([("shortfall", "balance")], None, []),
    ]
    for clause, (changes, source, targets) in zip(SCOPE.names["main"].clauses, expected, strict=True):
        assert effects.effects(SCOPE, clause.action, "cash") == changes
        assert effects.source_account(clause.action, "cash") == source
        assert effects.target_accounts(SCOPE, clause.action, "cash") == targets


def leaves(base):
    found = {leaf for kind in base.__subclasses__() for leaf in leaves(kind)}
    # A receipt is an action of its own, as well as the base of an issue.
    return found if found and base is not n.Receive else {base, *found}


@pytest.mark.parametrize("base", [n.Value, n.Expr, n.Action, n.Named, n.Declaration])
def test_each_union_lists_every_kind(base):
    assert set(get_args(getattr(n, f"Any{base.__name__}"))) == leaves(base)
