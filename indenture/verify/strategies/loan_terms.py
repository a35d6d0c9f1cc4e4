"""Terms about loans: columns, lookup tables, imports, haircuts that a clause reads, and quality measures."""

from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.parser import parse_file, parse_fragment
from indenture.dsl.printer import format_expr
from indenture.verify.strategies.expressions import Scale
from indenture.verify.strategies.pools import RATINGS

_SCALES = ("percent", "bps", "fractions")


class LoanTerms:
    """Writes them as text, since they vary little. Every loan must have a price and a rating."""

    def __init__(self, scale: Scale, note: str, account: str) -> None:
        """A waterfall pays `note` from `account` while a test with haircuts fails."""
        self.scale = scale
        self.choices = scale.choices
        lines = [*self._columns(), *self._tables(), *self._measures(), *self._haircuts(note, account)]
        parsed = parse_file("\n".join(lines), "<generated>")
        assert not parsed.errors, parsed.errors
        self.declarations = list(parsed.file.declarations)

    def of_purchases(self) -> list[n.Setting]:
        """What a scenario must say of the loans that it buys."""
        lines = [f"purchase.score = {self._percent(0, 100)}", 'purchase.sector = "cyclical"']
        settings: list[Any] = [parse_fragment(line, "setting", "<generated>") for line in lines]
        return settings

    def _percent(self, low: float, high: float) -> str:
        return format_expr(self.choices.percent(low, high))

    def _columns(self) -> list[str]:
        return [
            f"column score: ratio, in {self.choices.pick(_SCALES)}, blank means 50%",
            'column sector: text, from "industry", blank means "other":',
            '  Retail: "cyclical"',
            '  otherwise: "other"',
            'column size: money, from "par"',
            'column due: date, from "maturity"',
            'column grade: rating, from "rating"',
            'column stopped: truth, from "defaulted"',
        ]

    def _tables(self) -> list[str]:
        choices = self.choices
        files = self.scale.files
        files["by_sector.csv"] = f"sector,low,high\ncyclical,{choices.between(40, 60)},90\nother,70,100\n"
        files["by_score.csv"] = "score,weight\n0,0.5\n1,1\n"
        files["shared.deal"] = "define performing = not loan.defaulted\n"
        heading = choices.pick(("low", "high"))
        return [
            'import "shared.deal"',
            "import rating_factors",
            f'table by_sector by text from "by_sector.csv", column "{heading}", in {choices.pick(_SCALES)}',
            'table by_score by number stepped from "by_score.csv"',
            "table grid by number interpolated, rating stepped:",
            "  columns: Aaa, B3",
            f"  0: {self._percent(80, 100)}, {self._percent(50, 80)}",
            f"  1: 100%, {self._percent(80, 100)}",
            "  otherwise: 100%, 90%",
        ]

    def _measures(self) -> list[str]:
        """No clause reads these, since not all can be compiled."""
        places = self.choices.between(0, 4)
        return [
            "define obligor_par = sum(loan.par where performing by loan.obligor)",
            "define second_obligor = nth_largest(2, obligor_par) + largest(obligor_par) - mean(obligor_par)",
            "define from_tape = not loan.purchased and known(loan.size) and known(loan.due)",
            "define watched = count(from_tape and not loan.stopped and notch(loan.grade, -1) below B3)",
            'define gap = weighted_average(notches(loan.rating, rating("B")) where not loan.purchased)',
            f"define factor = round(weighted_average(moodys_factor(own_rating)), {places})",
            "define years = truncate(weighted_average(loan.life + loan.coupon + loan.recovery), 2)",
            "define in_default = count(loan.defaulted)",
            'define in_state = count(loan.state == "D")',
            "define floating = count(loan.floating and loan.spread > 0% and known(loan.floor))",
            'define retail = count(from_tape and known(loan.industry) and loan.industry == "retail")',
        ]

    def _haircuts(self, note: str, account: str) -> list[str]:
        choices = self.choices
        comparison = choices.pick(("above", "below", "at or above", "at or below"))
        bucket = format_expr(self.scale.stock(0, 30))
        weight = choices.pick(
            (
                "min(by_sector(loan.sector), 100%)",
                "by_score(loan.score)",
                "grid(loan.score, own_rating)",
                "(if loan.maturity > maturity then 70% else 100%)",
                "(if known(loan.purchase_price) then min(loan.purchase_price, 100%) else 100%)",
            )
        )
        trigger = (choices.fraction(80, 130)).quantize(Decimal("0.01"))
        return [
            "define own_rating = if loan.purchased then B2 else loan.rating",
            f"define in_bucket = performing and own_rating {comparison} {choices.pick(RATINGS)}",
            f"define excess = sum(loan.par where in_bucket) - {bucket}",
            "define in_excess = lowest(excess, loan.price where in_bucket)",
            f"define carrying_value = if performing then {weight} else {self._percent(0, 60)}",
            "define carried = in_excess * loan.price + (loan.par - in_excess) * carrying_value",
            f"test haircut_oc: opening(sum(carried)) / {note}.balance >= {trigger}",
            f"waterfall haircuts from {account}:",
            f"  (A) up to {self._percent(5, 50)} of available:",
            f"    (1) cure haircut_oc by pay principal of {note}",
        ]
