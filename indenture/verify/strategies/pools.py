"""Collateral: described lines of loans, and tapes."""

from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import DAY_COUNTS, RATIO
from indenture.scenario.schedule import add_months
from indenture.verify.strategies.choices import day, months, name, number, op, setting
from indenture.verify.strategies.expressions import Expressions

RATINGS = ("B2", "Ba3", "B3", "Caa1", "Caa3")
_INDUSTRIES = ("Retail", "Energy", "Software")


class Pools:
    def __init__(self, expressions: Expressions, indices: list[str], *, varied: bool) -> None:
        """A `varied` pool can have several blocks, and more often has a tape."""
        self.e, self.scale, self.choices = expressions, expressions.scale, expressions.choices
        self.indices = indices
        self.priced, self.rated = self.choices.chance(50), self.choices.chance(50)
        self.declarations: list[n.Declaration] = []
        shares = self.choices.pick(
            (("1",), ("1",), ("0.7", "0.3"), ("0.5", "0.3", "0.2"))[: 4 if varied else 2]
        )
        for k, share in enumerate(shares):
            par = self.scale.par * Decimal(share)
            settings = self._tape(par, k) if self.choices.chance(20 if varied else 10) else self._line(par)
            title = f"Part {k + 1}" if k else None
            self.declarations.append(n.Collateral(title=title, settings=(*settings, *self._terms(par, k))))

    def _life(self) -> int:
        """Months from closing to a loan's maturity. Some loans outlive the deal."""
        span = self.scale.months * (len(self.scale.dates) - 1)
        return span if self.choices.chance(30) else self.choices.between(max(1, span // 2), span + span // 3)

    def _line(self, par: Decimal) -> list[n.Setting]:
        d = self.choices
        found = [setting("par", self.scale.cash(par))]
        rate = d.percent(2, 14) if d.chance(85) else self.e.constant(RATIO)
        if self.indices and d.chance(60):
            index = d.pick(self.indices)
            parts = [setting("index", index), setting("spread", rate)]
            found += parts if d.chance(30) else [setting("coupon", op(name(index), "+", rate))]
            found += [setting("floor", d.percent(0, 5))] * d.chance(30)
        else:
            found.append(setting("coupon", rate))
        end = day(add_months(self.scale.dates[0], self._life(), d.maybe(30, lambda: d.between(1, 31))))
        found.append(setting("term", months(self._life())) if d.chance(50) else setting("maturity", end))
        return found + [setting("loans", number(d.pick((1, 3, 10, 40))))] * d.chance(60)

    def _tape(self, par: Decimal, block: int) -> list[n.Setting]:
        d, count = self.choices, self.choices.between(2, 6)
        floating = bool(self.indices) and d.chance(60)
        rate = "spread" if floating else "coupon"
        rows = [f"obligor,par,{rate},maturity,rating,industry,defaulted"]
        extra = d.some(("pd", "recovery", "price", "purchase_price"), 0, 4)
        bounds = {"pd": (0, 30), "recovery": (10, 80), "price": (50, 105), "purchase_price": (60, 100)}
        rows[0] += "".join(f",{column}" for column in extra)
        for row in range(count):
            obligor = row - (row > 0 and d.chance(20))
            cells = [
                f"Obligor {block}-{obligor}",
                f"{par / count:.2f}",
                f"{d.fraction(2, 12):.3%}",
                str(add_months(self.scale.dates[0], self._life())),
                d.pick(RATINGS),
                d.pick(_INDUSTRIES),
                "yes" if row and d.chance(15) else "no",
                *(f"{d.fraction(*bounds[column]):.3%}" for column in extra),
            ]
            rows.append(",".join(cells))
        path = f"tape{block}.csv"
        self.scale.files[path] = "\n".join(rows) + "\n"
        found = [setting("tape", n.Text(value=path))]
        found += [setting("index", d.pick(self.indices))] if floating else []
        layout = [
            setting("date_order", d.pick(("day_first", "month_first"))),
            setting("decimal_mark", "point"),
        ]
        layout += [setting("encoding", n.Text(value="utf-8")), setting(f"{rate}_unit", "percent")]
        found += d.some(layout, 0, 2)
        return found + [setting("original_par", self.scale.cash(par * Decimal("1.25")))] * d.chance(15)

    def _terms(self, par: Decimal, block: int) -> list[n.Setting]:
        d, rare = self.choices, self.scale.odds(24)
        found = [
            d.maybe(50, lambda: setting("amortisation", self._amortisation(par, block))),
            d.maybe(rare, lambda: setting("servicing", d.percent(0, 3))),
            d.maybe(rare, lambda: setting("age", months(d.between(0, 70)))),
            d.maybe(rare, lambda: setting("day_count", d.pick(DAY_COUNTS))),
            d.maybe(rare, lambda: setting("final_interest", d.pick(("to_maturity", "whole_period")))),
            d.maybe(rare, lambda: setting("pd", d.percent(0, 30))),
            d.maybe(rare, lambda: setting("industry", n.Text(value=d.pick(_INDUSTRIES)))),
            d.maybe(rare, lambda: setting("recovery", d.percent(0, 100))),
            d.maybe(25, lambda: setting("purchase_price", d.percent(60, 100))),
            setting("price", d.percent(60, 105)) if self.priced else None,
            setting("rating", n.Text(value=d.pick(RATINGS))) if self.rated else None,
        ]
        return [line for line in found if line]

    def _amortisation(self, par: Decimal, block: int) -> str:
        d = self.choices
        kind = d.pick(("bullet", "level_pay", "level_pay", f"schedule{block}"))
        if kind.startswith("schedule"):
            days = sorted(d.some(self.scale.dates, 1, 4))
            left = sorted((d.fraction(0, 100) for _ in days), reverse=True)
            as_money = d.chance(50)
            values = [self.scale.cash(par * share) if as_money else number(share) for share in left]
            rows = tuple(n.Row(date=when, value=value) for when, value in zip(days, values, strict=True))
            self.declarations.append(n.Table(name=name(kind), rows=rows))
        return kind
