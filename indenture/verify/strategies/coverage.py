"""Coverage tests, with triggers near where the deal starts so that they both pass and fail."""

from decimal import Decimal
from functools import reduce

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.verify.strategies.choices import call, dot, name, number, op
from indenture.verify.strategies.clauses import Clauses


def coverage_test(clauses: Clauses, title: str, sizes: list[Decimal]) -> n.Test:
    """Make a test, and let later expressions read it and later clauses cure it."""
    d, e, scale = clauses.choices, clauses.e, clauses.e.scale
    rank = d.between(1, len(clauses.notes))
    covered = n.List(items=(n.Range(first=name(clauses.notes[0]), last=name(clauses.notes[rank - 1])),))
    debt, cushion = dot(covered, "balance"), scale.par / sum(sizes[:rank])

    def fixed(expr: n.Expr) -> n.Expr:
        # A few are left live. The checker must then either refuse the cure or be right to allow it.
        return expr if d.chance(20) else call("opening", expr)

    def assets() -> n.Expr:
        parts = [dot("pool", d.pick(("par", "par", "par", "market_value")))]
        parts += [dot(account, "balance") for account in d.some(clauses.accounts, 0, 2)]
        parts += [dot("pool", "pending_recoveries")] * d.chance(25)
        total = reduce(lambda left, right: op(left, "+", right), parts)
        return op(total, "-", fixed(e.amount())) if d.chance(25) else total

    def near(level: Decimal) -> n.Expr:
        plain = number((level * d.fraction(85, 110)).quantize(Decimal(d.pick(("0.01", "0.0001")))))
        return op(plain, "+", op(d.percent(0, 10), "*", fixed(e.ratio(1)))) if d.chance(15) else plain

    def interest() -> n.Expr:
        income = dot("pool", "interest")
        income = op(income, "-", dot(clauses.fees[0], "due")) if clauses.fees else income
        owed = dot(covered, d.pick(("pro_forma_interest",) * 3 + ("interest_due", "interest_unpaid")))
        return op(op(income, "/", owed), ">=", d.percent(100, 300))

    def quotient() -> n.Expr:
        return d.one_of(
            (7, lambda: op(op(assets(), "/", debt), ">=", near(cushion))),
            (1, lambda: op(near(cushion), "<=", op(assets(), "/", debt))),
            (2, lambda: op(op(debt, "/", assets()), "<=", near(1 / cushion))),
            (3, interest),
            (1, lambda: op(op(dot(clauses.accounts[-1], "balance"), "/", debt), ">=", d.percent(0, 6))),
            (1, lambda: op(op(e.money(1), "/", e.money(1)), d.pick((">=", "<=")), d.percent(0, 200))),
        )

    def difference() -> n.Expr:
        return d.one_of(
            (
                2,
                lambda: op(
                    op(assets(), "-", debt), ">=", scale.cash(scale.par * 11 / 10 - sum(sizes[:rank]))
                ),
            ),
            (2, lambda: op(dot(clauses.accounts[-1], "balance"), ">=", scale.stock(0, 5))),
            (2, lambda: op(debt, "<=", op(near(1 / cushion), "of", assets()))),
            (1, lambda: op(call("abs", e.money(0)), d.pick((">=", "<=")), e.money(1))),
            (1, lambda: op(op(e.money(0), "+", e.money(0)), d.pick((">=", "<=")), scale.flow())),
        )

    def rate() -> n.Expr:
        share = op(op(debt, "/", dot("pool", "original_par")), "+", fixed(op(e.ratio(0), "/", number(10))))
        return op(share, "<=", near(1 / cushion))

    unit, divides, make = d.pick(
        [(MONEY, True, quotient)] * 7 + [(MONEY, False, difference)] * 2 + [(RATIO, False, rate)]
    )
    test = n.Test(name=name(title), comparison=make(), when=d.maybe(15, lambda: fixed(e.truth(1))))
    e.tests.append((title, unit, divides))
    clauses.curable.append(title)
    return test
