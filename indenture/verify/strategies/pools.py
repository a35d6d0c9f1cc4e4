"""Collateral: described lines of loans, and tapes."""

from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import DAY_COUNTS, RATIO
from indenture.scenario.schedule import add_months
from indenture.verify.strategies.choices import day, dot, months, name, number, op, setting
from indenture.verify.strategies.expressions import Expressions

RATINGS = ("B2", "Ba3", "B3", "Caa1", "Caa3")
_ONE_BLOCK = (("1",), ("1",))
_SEVERAL_BLOCKS = (("0.7", "0.3"), ("0.5", "0.3", "0.2"))
"""Each block's share of par."""
_HIGHEST_SPEEDS = {"cdr": 30, "mdr": 3, "sda": 2000, "cpr": 40, "smm": 4, "psa": 800, "abs": 3}
"""In percent."""
_INDUSTRIES = ("Retail", "Energy", "Software")


class Pools:
    """Makes a deal's `collateral:` blocks and their tables, as `declarations`."""

    def __init__(self, expressions: Expressions, indices: list[str], *, varied: bool) -> None:
        """A `varied` pool can have several blocks, and more often has a tape."""
        self.expressions = expressions
        self.scale = expressions.scale
        self.choices = expressions.choices
        self.indices = indices
        self.priced = self.choices.chance(50)
        self.rated = self.choices.chance(50)
        self.declarations: list[n.Declaration] = []
        shares = self.choices.pick(_ONE_BLOCK + _SEVERAL_BLOCKS if varied else _ONE_BLOCK)
        for position, share in enumerate(shares):
            par = self.scale.par * Decimal(share)
            settings = (
                self._tape(par, position) if self.choices.chance(20 if varied else 10) else self._line(par)
            )
            title = f"Part {position + 1}" if position else None
            self.declarations.append(
                n.Collateral(title=title, settings=(*settings, *self._terms(par, position)))
            )

    def _life(self) -> int:
        """Months from closing to a loan's maturity. Some loans outlive the deal."""
        span = self.scale.months * (len(self.scale.dates) - 1)
        return span if self.choices.chance(30) else self.choices.between(max(1, span // 2), span + span // 3)

    def _line(self, par: Decimal) -> list[n.Setting]:
        choices = self.choices
        lines = [setting("par", self.scale.cash(par))]
        rate = choices.percent(2, 14) if choices.chance(85) else self.expressions.constant(RATIO)
        if self.indices and choices.chance(60):
            index = choices.pick(self.indices)
            parts = [setting("index", index), setting("spread", rate)]
            lines += parts if choices.chance(30) else [setting("coupon", op(name(index), "+", rate))]
            lines += choices.sometimes(30, setting("floor", choices.percent(0, 5)))
        else:
            lines.append(setting("coupon", rate))
        end = day(
            add_months(self.scale.dates[0], self._life(), choices.maybe(30, lambda: choices.between(1, 31)))
        )
        lines.append(
            setting("term", months(self._life())) if choices.chance(50) else setting("maturity", end)
        )
        return lines + choices.sometimes(60, setting("loans", number(choices.pick((1, 3, 10, 40)))))

    def _tape(self, par: Decimal, block: int) -> list[n.Setting]:
        choices = self.choices
        count = self.choices.between(2, 6)
        floating = bool(self.indices) and choices.chance(60)
        rate = "spread" if floating else "coupon"
        rows = [f"obligor,par,{rate},maturity,rating,industry,defaulted,score"]
        extra = choices.some(("pd", "recovery", "price", "purchase_price"), 0, 4)
        bounds = {"pd": (0, 30), "recovery": (10, 80), "price": (50, 105), "purchase_price": (60, 100)}
        rows[0] += "".join(f",{column}" for column in extra)
        for row in range(count):
            shares_an_obligor = row > 0 and choices.chance(20)
            obligor = row - 1 if shares_an_obligor else row
            cells = [
                f"Obligor {block}-{obligor}",
                f"{par / count:.2f}",
                f"{choices.fraction(2, 12):.3%}",
                str(add_months(self.scale.dates[0], self._life())),
                choices.pick(RATINGS),
                choices.pick(_INDUSTRIES),
                "yes" if row and choices.chance(15) else "no",
                f"0.{row}" if row else "",
                *(f"{choices.fraction(*bounds[column]):.3%}" for column in extra),
            ]
            rows.append(",".join(cells))
        path = f"tape{block}.csv"
        self.scale.files[path] = "\n".join(rows) + "\n"
        lines = [setting("tape", n.Text(value=path))]
        if floating:
            lines.append(setting("index", choices.pick(self.indices)))
        layout = [
            setting("date_order", choices.pick(("day_first", "month_first"))),
            setting("decimal_mark", "point"),
        ]
        layout += [setting("encoding", n.Text(value="utf-8")), setting(f"{rate}_unit", "percent")]
        lines += choices.some(layout, 0, 2)
        return lines + choices.sometimes(15, setting("original_par", self.scale.cash(par * Decimal("1.25"))))

    def _terms(self, par: Decimal, block: int) -> list[n.Setting]:
        choices = self.choices
        rare = self.scale.odds(24)
        # A copula refuses `sda`, unless a rating outranks it.
        default_speeds = ("cdr", "mdr", "sda") if self.rated else ("cdr", "mdr")
        lines = [
            choices.maybe(50, lambda: setting("amortisation", self._amortisation(par, block))),
            choices.maybe(rare, lambda: setting("servicing", choices.percent(0, 3))),
            choices.maybe(rare, lambda: setting("age", months(choices.between(0, 70)))),
            choices.maybe(rare, lambda: setting("day_count", choices.pick(DAY_COUNTS))),
            choices.maybe(
                rare, lambda: setting("final_interest", choices.pick(("to_maturity", "whole_period")))
            ),
            choices.maybe(rare, lambda: setting("pd", choices.percent(0, 30))),
            choices.maybe(rare, lambda: setting("industry", n.Text(value=choices.pick(_INDUSTRIES)))),
            choices.maybe(rare, lambda: setting("recovery", choices.percent(0, 100))),
            choices.maybe(25, lambda: setting("purchase_price", choices.percent(60, 100))),
            setting("price", choices.percent(60, 105)) if self.priced else None,
            setting("rating", n.Text(value=choices.pick(RATINGS))) if self.rated else None,
            choices.maybe(rare, self._interest_only),
            choices.maybe(rare, lambda: self._speed(default_speeds)),
            choices.maybe(rare, lambda: self._speed(("cpr", "smm", "psa", "abs"))),
            choices.maybe(rare, lambda: setting("balloon_default", choices.percent(0, 60))),
        ]
        return [line for line in lines if line]

    def _speed(self, keys: tuple[str, ...]) -> n.Setting:
        key = self.choices.pick(keys)
        level: n.Expr = self.choices.percent(0, _HIGHEST_SPEEDS[key])
        if self.choices.chance(30):
            middle = self.scale.dates[len(self.scale.dates) // 2]
            is_short = op(dot("loan", "maturity"), "<", day(middle))
            other_level = self.choices.percent(0, _HIGHEST_SPEEDS[key])
            level = n.Conditional(condition=is_short, then=level, otherwise=other_level)
        return setting(key, level)

    def _interest_only(self) -> n.Setting:
        if self.choices.chance(50):
            return setting("interest_only", months(self.choices.between(1, self._life())))
        return setting("interest_only_until", day(self.choices.pick(self.scale.dates)))

    def _amortisation(self, par: Decimal, block: int) -> str:
        choices = self.choices
        kind = choices.pick(("bullet", "level_pay", "level_pay", "straight_line", f"schedule{block}"))
        if kind.startswith("schedule"):
            days = sorted(choices.some(self.scale.dates, 1, 4))
            left = sorted((choices.fraction(0, 100) for _ in days), reverse=True)
            as_money = choices.chance(50)
            values = [self.scale.cash(par * share) if as_money else number(share) for share in left]
            rows = tuple(n.Row(date=when, value=value) for when, value in zip(days, values, strict=True))
            self.declarations.append(n.Table(name=name(kind), rows=rows))
        return kind
