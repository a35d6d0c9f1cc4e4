"""Scenario settings and supplied collections."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import MONEY, POOL_DEFAULTED, POOL_MEASURES, RATIO, SCENARIO_SETTINGS, TRUTH
from indenture.scenario.schedule import periods
from indenture.verify.strategies.choices import day, dot, months, name, number, setting
from indenture.verify.strategies.expressions import Scale

RANGES = {
    "cdr": (0, 30), "mdr": (0, 3), "sda": (0, 2000), "cpr": (0, 40), "smm": (0, 4), "psa": (0, 800),
    "abs": (0, 3), "recovery": (0, 90), "purchase_price": (70, 105), "purchase_spread": (0, 9),
    "market_price": (60, 105), "ccc_price": (30, 90), "defaulted_price": (0, 60), "ccc_share": (0, 30),
}  # fmt: skip
"""In percent, for each setting that can vary by date."""


class Settings:
    def __init__(self, scale: Scale, declared: Iterable[str] = ()) -> None:
        """`declared` holds the names of params, which take one value for all dates."""
        self.scale, self.dice, self.fixed = scale, scale.dice, set(declared)

    def by_date(self, target: str, make: Callable[[], n.Expr]) -> n.Setting:
        d, scale = self.dice, self.scale

        def several() -> n.Expr:
            return n.List(items=tuple(make() for _ in range(d.between(1, len(scale.dates)))))

        first = d.one_of(
            (12, lambda: None),
            (2 * (target not in self.fixed), lambda: n.Segment(value=make(), length=scale.length())),
            (2 * (target not in self.fixed), lambda: n.Segment(value=make(), until=scale.day())),
            (target not in self.fixed, lambda: n.Segment(value=several())),
        )
        last = several() if target not in self.fixed and d.chance(15) else make()
        return setting(target, [*filter(None, [first]), n.Segment(value=last)])

    def rate(self, key: str) -> n.Setting:
        d = self.dice
        whole = key in ("cdr", "cpr", "recovery") and d.chance(3)
        return self.by_date(key, lambda: number(1) if whole and d.chance(50) else d.percent(*RANGES[key]))

    def lag(self, key: str, least: int) -> n.Setting:
        d, step = self.dice, self.scale.months
        return setting(key, months(d.between(least, 3) * step + d.chance(20)))

    def index(self, index: str) -> n.Setting:
        return self.by_date(index, lambda: self.dice.percent(-1, 7))

    def base(self, *, priced: bool, rated: bool, buys: bool) -> list[n.Setting]:
        """Enough to run the deal, and nothing that rules another setting out."""
        keys = ["cdr", "cpr", "recovery"] + ["purchase_price", "purchase_spread"] * buys
        keys += ["market_price"] * (not priced) + ["ccc_share"] * (not rated)
        found = [self.rate(key) for key in keys if key not in self.fixed]
        return [*found, self.lag("recovery_lag", 0), *[self.lag("purchase_term", 1)] * buys]

    def stress(self, *, random: bool | None, own_recoveries: bool, indices: Sequence[str]) -> list[n.Setting]:
        d = self.dice
        keys = ("recovery", "purchase_price", "purchase_spread", "market_price", "ccc_price")
        found = [self.rate(key) for key in d.some((*keys, "defaulted_price", "ccc_share"), 0, 3)]
        found += [self.rate(key) for key in d.some(("cpr", "smm", "psa", "abs"), 0, 1)]
        found += [self.lag("recovery_lag", 0)] * d.chance(20)
        found += [setting("discount_threshold", d.percent(70, 100))] * d.chance(20)
        found += [self.index(index) for index in indices if d.chance(20)]
        own = [setting("recovery_rates", d.pick(("tape", "tape", "scenario")))] * (
            own_recoveries and d.chance(50)
        )
        if random or (random is None and d.chance(35)):
            return found + own + self._random(indices, volatile_recoveries=not own)
        if d.chance(12):
            timing = n.List(
                items=tuple(map(number, d.pick((["1"], ["0.6", "0.4"], ["0.4", "0.35", "0.25"]))))
            )
            found = [line for line in found if line.target != name("recovery")]
            found += [setting("cumulative_loss", d.percent(0, 25)), setting("loss_timing", timing)]
            found.append(self.by_date("recovery", lambda: d.percent(0, 80)))
        else:
            found += own + [self.rate(key) for key in d.some(("cdr", "mdr", "sda"), 0, 1)]
            found += [setting("order", d.pick(("bma", "bma", "standard")))] * d.chance(25)
        return found + [setting("advances", n.Truth(value=True))] * d.chance(20)

    def _random(self, indices: Sequence[str], *, volatile_recoveries: bool) -> list[n.Setting]:
        d = self.dice
        found = []
        for index in indices:
            if d.chance(40):
                found.append(setting(dot(index, "volatility"), d.percent(0.5, 3)))
                found += [setting(dot(index, "mean_reversion"), d.percent(0, 100))] * d.chance(50)
        if found and d.chance(25):
            return [*found, setting("defaults", "constant")]
        model = d.pick(("gaussian_copula", "gaussian_copula", "student_t_copula"))
        found += [setting("defaults", model), setting("correlation", d.percent(0, 60))]
        found += [setting("degrees_of_freedom", number(d.between(3, 10)))] * model.startswith("student")
        found += [setting("industry_correlation", d.percent(0, 30))] * d.chance(30)
        found += [setting("default_rates", d.pick(("scenario", "tape")))] * d.chance(30)
        found += [self.rate(key) for key in d.some(("cdr", "mdr"), 0, 1)]
        if volatile_recoveries and d.chance(40):
            found.append(setting("recovery_volatility", d.percent(0, 100)))
            found += [setting("recovery_correlation", d.percent(0, 100))] * d.chance(50)
        return found

    def terms(self, contract: Contract) -> list[n.Setting]:
        """New values for some of a deal's own inputs, params and sizes."""
        d, scale, found = self.dice, self.scale, []
        for item in contract.all(n.Input):
            if item.key not in SCENARIO_SETTINGS and d.chance(30):
                unit = contract.unit(item.name)
                found.append(self.by_date(item.name.text, lambda unit=unit: scale.literal(unit)))  # type: ignore[misc]
        for param in contract.all(n.Param):
            if param.key not in SCENARIO_SETTINGS and d.chance(20):
                scaled = contract.unit(param.name) in (MONEY, RATIO)
                value = (
                    n.Binary(operator="of", left=d.percent(80, 120), right=param.value) if scaled else None
                )
                found.append(setting(param.name, value or scale.literal(contract.unit(param.name))))
        notes = [note for note in contract.all(n.Note) if note.size]
        resized = d.some(notes, 1, 1) if d.chance(10) else []
        return found + [setting(dot(note.name, "size"), scale.stock(0, 40)) for note in resized]

    def mid_life(self, contract: Contract, start: int) -> list[n.Setting]:
        """A start after the payment date with this number, and some of the balances then."""
        d, scale = self.dice, self.scale
        found = [setting("start", day(periods(contract.terms)[start].start))]

        def state(subject: n.Name | str, field: str, odds: int, make: Callable[[], n.Expr]) -> None:
            found.extend(filter(None, [d.maybe(odds, lambda: setting(dot(subject, field), make()))]))

        state("pool", "par", 70, lambda: scale.stock(40, 100))
        state("pool", "pending_recoveries", 30, scale.flow)
        state("pool", "original_par", 10, lambda: scale.stock(100, 150))
        writes = any(isinstance(node, n.Write) for node in contract.nodes)
        for item in contract.names.values():
            if isinstance(item, n.Note):
                state(item.name, "balance", 60, lambda: scale.stock(2, 40))
                state(item.name, "deferred_interest", 40 * bool(item.deferrable), lambda: scale.stock(0, 1))
                state(item.name, "written_down", 30 * writes, scale.flow)
                state(item.name, "interest_unpaid", 30 * (not item.residual), scale.flow)
                state(item.name, "irr_balance", 50 * item.residual, lambda: scale.stock(0, 10))
            elif isinstance(item, n.Fee):
                state(item.name, "unpaid", 30 * (not item.residual), scale.flow)
            elif isinstance(item, n.Account | n.Ledger):
                state(item.name, "balance", 50, scale.flow)
            elif isinstance(item, n.Event) and d.chance(50):
                found.append(setting(item.name, scale.literal(TRUTH)))
        for memory in contract.memories():
            if memory_length(memory) and d.chance(50):
                values = tuple(scale.literal(contract.unit(memory)) for _ in range(memory_length(memory)))
                found.append(setting(memory, n.List(items=values) if len(values) > 1 else values[0]))
        return found

    def collections(self, contract: Contract, dates: int) -> dict[str, list[Any]]:
        d, par = self.dice, self.scale.par
        step, rows = self.scale.months, []
        places = Decimal("0.01") if d.chance(80) else Decimal("0.0001")
        for _ in range(d.between(max(1, dates - 2), dates)):
            row = {
                "interest": par * d.fraction(0, 1.2 * step),
                "defaults": par * d.fraction(0, 15) * d.chance(60),
                "recoveries": par * d.fraction(0, 5) * d.chance(50),
                "scheduled_principal": par * d.fraction(0, 30) * d.chance(60),
                "prepayments": par * d.fraction(0, 15) * d.chance(60),
                "pending_recoveries": par * d.fraction(0, 5),
            }
            par -= row["defaults"] + row["scheduled_principal"] + row["prepayments"]
            row |= {"par": par, "market_value": par * d.fraction(60, 105)}
            row |= {key: par * d.fraction(0, 20) for key in (*POOL_MEASURES[1:], *POOL_DEFAULTED)}
            rows.append({key: value.quantize(places) for key, value in row.items()})
        columns: dict[str, list[Any]] = {key: [row[key] for row in rows] for key in rows[0]}
        if d.chance(50):
            del columns["pending_recoveries"]
        if d.chance(50):
            scheduled = columns.pop("scheduled_principal")
            columns["principal"] = [a + b for a, b in zip(scheduled, columns["prepayments"], strict=True)]
        for index in contract.all(n.Index):
            if d.chance(40):
                columns[index.name.text] = [d.fraction(-1, 7) for _ in rows]
        for item in contract.all(n.Input):
            if item.key not in SCENARIO_SETTINGS and d.chance(40) and item.unit.key != "duration":
                values: list[Any] = [self.scale.literal(contract.unit(item.name)) for _ in rows]
                columns[item.name.text] = [value.value for value in values]
        return columns
