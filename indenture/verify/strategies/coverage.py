"""Coverage tests, with triggers near where the deal starts so that they both pass and fail."""

from decimal import Decimal
from functools import reduce

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.verify.strategies.choices import call, dot, name, number, op
from indenture.verify.strategies.clauses import Clauses
from indenture.verify.strategies.expressions import MadeTest


def coverage_test(clauses: Clauses, title: str, sizes: list[Decimal]) -> n.Test:
    """Make a test, and let later expressions read it and later clauses cure it."""
    choices = clauses.choices
    expressions = clauses.expressions
    scale = clauses.expressions.scale
    rank = choices.between(1, len(clauses.notes))
    covered = n.List(items=(n.Range(first=name(clauses.notes[0]), last=name(clauses.notes[rank - 1])),))
    debt = dot(covered, "balance")
    cushion = scale.par / sum(sizes[:rank])

    def fixed(expr: n.Expr) -> n.Expr:
        # A few are left live. The checker must then either refuse the cure or be right to allow it.
        return expr if choices.chance(20) else call("opening", expr)

    def assets() -> n.Expr:
        parts = [dot("pool", choices.pick(("par", "par", "par", "market_value")))]
        parts += [dot(account, "balance") for account in choices.some(clauses.accounts, 0, 2)]
        parts += choices.sometimes(25, dot("pool", "pending_recoveries"))
        total = reduce(lambda left, right: op(left, "+", right), parts)
        return op(total, "-", fixed(expressions.amount())) if choices.chance(25) else total

    def near(level: Decimal) -> n.Expr:
        plain = number(
            (level * choices.fraction(85, 110)).quantize(Decimal(choices.pick(("0.01", "0.0001"))))
        )
        return (
            op(plain, "+", op(choices.percent(0, 10), "*", fixed(expressions.ratio(1))))
            if choices.chance(15)
            else plain
        )

    def interest() -> n.Expr:
        income = dot("pool", "interest")
        income = op(income, "-", dot(clauses.fees[0], "due")) if clauses.fees else income
        owed = dot(covered, choices.pick(("pro_forma_interest",) * 3 + ("interest_due", "interest_unpaid")))
        return op(op(income, "/", owed), ">=", choices.percent(100, 300))

    def quotient() -> n.Expr:
        return choices.one_of(
            (7, lambda: op(op(assets(), "/", debt), ">=", near(cushion))),
            (1, lambda: op(near(cushion), "<=", op(assets(), "/", debt))),
            (2, lambda: op(op(debt, "/", assets()), "<=", near(1 / cushion))),
            (3, interest),
            (1, lambda: op(op(dot(clauses.accounts[-1], "balance"), "/", debt), ">=", choices.percent(0, 6))),
            (
                1,
                lambda: op(
                    op(expressions.money(1), "/", expressions.money(1)),
                    choices.pick((">=", "<=")),
                    choices.percent(0, 200),
                ),
            ),
        )

    def difference() -> n.Expr:
        return choices.one_of(
            (
                2,
                lambda: op(
                    op(assets(), "-", debt), ">=", scale.cash(scale.par * 11 / 10 - sum(sizes[:rank]))
                ),
            ),
            (2, lambda: op(dot(clauses.accounts[-1], "balance"), ">=", scale.stock(0, 5))),
            (2, lambda: op(debt, "<=", op(near(1 / cushion), "of", assets()))),
            (
                1,
                lambda: op(
                    call("abs", expressions.money(0)), choices.pick((">=", "<=")), expressions.money(1)
                ),
            ),
            (
                1,
                lambda: op(
                    op(expressions.money(0), "+", expressions.money(0)),
                    choices.pick((">=", "<=")),
                    scale.flow(),
                ),
            ),
        )

    def rate() -> n.Expr:
        share = op(
            op(debt, "/", dot("pool", "original_par")), "+", fixed(op(expressions.ratio(0), "/", number(10)))
        )
        return op(share, "<=", near(1 / cushion))

    unit, divides, make = choices.one_of(
        (7, lambda: (MONEY, True, quotient)),
        (2, lambda: (MONEY, False, difference)),
        (1, lambda: (RATIO, False, rate)),
    )
    test = n.Test(
        name=name(title), comparison=make(), when=choices.maybe(15, lambda: fixed(expressions.truth(1)))
    )
    expressions.tests.append(MadeTest(title, unit, divides))
    clauses.curable.append(title)
    return test
