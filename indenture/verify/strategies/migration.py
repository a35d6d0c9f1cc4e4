"""Generate a transition matrix, and the scenario lines under which a deal's loans migrate by it."""

from indenture.dsl import nodes as n
from indenture.scenario.portfolio import by_key
from indenture.verify.strategies.choices import RandomChoices, dot, months, name, number, setting
from indenture.verify.strategies.pools import RATINGS
from indenture.verify.strategies.settings import Settings

MATRIX_FILE = "matrix.csv"

_RATING_STATES = (
    ("BB", "B", "CCC/C"),
    ("Aaa-Ba3", "B1-B2", "B3", "Caa1", "Caa2-C"),
)
"""Each holds every one of `RATINGS`."""
_BUCKETS = ("Current", "30", "60")


class Migrations:
    def __init__(self, choices: RandomChoices, *, buys: bool) -> None:
        """Purchases cannot be delinquent, so a deal that `buys` has states that all pay."""
        self.choices = choices
        self.buys = buys
        self.of_ratings = choices.chance(80 if buys else 50)
        self.states = choices.pick(_RATING_STATES) if self.of_ratings else _BUCKETS

    def rated(self, tree: n.File) -> n.File:
        """The deal, with a rating for each line of loans that has none."""
        declarations = []
        for item in tree.declarations:
            if isinstance(item, n.Collateral) and by_key(item.settings).keys().isdisjoint({"rating", "tape"}):
                rating = setting("rating", n.Text(value=self.choices.pick(RATINGS)))
                item = item.but(settings=(*item.settings, rating))
            declarations.append(item)
        return tree.but(declarations=tuple(declarations))

    def matrix(self) -> str:
        """The file's text. Some moves are impossible, so that many matrices have no exact root."""
        choices = self.choices
        priced = not self.of_ratings or choices.chance(30)
        lines = [",".join(["from", *self.states, "D", "NR", *(["price"] if priced else [])])]
        for position, state in enumerate(self.states):
            cells = [0 if choices.chance(25) else choices.between(1, 14) for _ in range(len(self.states) + 2)]
            cells[position] += 100 - sum(cells)
            if priced:
                cells.append(choices.between(30, 104))
            lines.append(",".join([state, *map(str, cells)]))
        return "\n".join(lines) + "\n"

    def lines(self, settings: Settings, rows: int, *, has_grades: bool) -> list[n.Setting]:
        """For a pool with so many rows of collateral. It `has_grades` if the deal declares that column."""
        choices = self.choices

        def own(key: str, value: n.Expr) -> n.Setting:
            return setting(dot("migration", key), value)

        lines = [setting("defaults", "migration"), own("matrix", n.Text(value=MATRIX_FILE))]
        lines.append(setting("correlation", choices.percent(0, 60)))
        lines += choices.sometimes(30, setting("industry_correlation", choices.percent(0, 30)))
        lines += choices.sometimes(60, own("persistence", choices.pick((number(1), choices.percent(0, 95)))))
        lines += choices.sometimes(60, own("period", months(choices.pick((1, 3, 12)))))
        if self.buys and not self.of_ratings:
            lines.append(own("delinquent", n.Text(value="")))
        if choices.chance(15):
            by_date = settings.by_date("factor", lambda: choices.percent(-350, 200))
            lines.append(by_date.but(target=dot("migration", "factor")))
        if choices.chance(30):
            lines += [own("price_volatility", number(0)), own("price_dispersion", number(0))]
            lines += [settings.rate("market_price"), settings.rate("ccc_price")]
        elif choices.chance(50):
            lines += [
                own("price_volatility", choices.percent(0, 12)),
                own("price_dispersion", choices.percent(0, 100)),
            ]
        if choices.chance(40):
            lines.append(own("sell_at", n.Text(value=choices.pick(self.states[1:]))))
            by_date = settings.by_date(
                "sell_share", lambda: choices.pick((number(1), choices.percent(0, 100)))
            )
            lines.append(by_date.but(target=dot("migration", "sell_share")))
        if self.of_ratings and has_grades:
            lines += choices.sometimes(50, own("column", name("grade")))
        # One entry stands for every purchase.
        for figure, count in (("loan_state", rows), ("first_state", rows), ("purchased_state", 1)):
            entries = tuple(n.Text(value=self._starting_state()) for _ in range(count))
            lines += choices.sometimes(25, setting(dot("pool", figure), n.List(items=entries)))
        return lines

    def _starting_state(self) -> str:
        first, second = (self.choices.pick(self.states) for _ in range(2))
        return first if self.choices.chance(50) else f"{first}=70%;{second}=30%"
