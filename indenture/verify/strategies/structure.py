"""A whole deal: its terms, capital structure, tests, waterfalls and scenarios."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.deal_terms import Terms
from indenture.dsl.vocabulary import (
    CURRENCY_SIGNS,
    DATE,
    DAY_COUNTS,
    DEAL_SETTINGS,
    DURATION,
    FREQUENCIES,
    MONEY,
    RATIO,
    TRUTH,
    Unit,
)
from indenture.scenario.schedule import add_months, periods
from indenture.verify.strategies.choices import RandomChoices, call, day, dot, name, number, op, setting
from indenture.verify.strategies.clauses import Clauses
from indenture.verify.strategies.coverage import coverage_test
from indenture.verify.strategies.expressions import Expressions, Scale
from indenture.verify.strategies.pools import Pools
from indenture.verify.strategies.settings import RANGES, Settings

_UNITS = (MONEY, RATIO, TRUTH, MONEY, RATIO, DATE, DURATION)
_COLLECTS = (
    [["interest", "principal", "recoveries"]],
    [["interest"], ["principal", "recoveries"]],
    [["interest", "recoveries"], ["scheduled_principal", "prepayments"]],
    [["interest", "scheduled_principal"], ["prepayments"]],
)


class Structure:
    """Makes one deal, as `file`, with its tapes and curves in `scale.files`."""

    def __init__(self, choices: RandomChoices, rounding: bool | None, small: bool, *, managed: bool = False) -> None:
        self.choices = d = choices
        self.small = small
        self.found: list[n.Declaration] = []
        self.given: list[n.Setting] = []
        """What the base scenario must set for the deal's indices and inputs."""
        header = self._header(d.chance(40) if rounding is None else rounding)
        self.e = Expressions(self.scale, rounds=rounding is not False and d.chance(50))
        self.clauses = Clauses(self.e)
        self.settings = Settings(self.scale)
        self.indices = ["SOFR", "Prime"][: d.pick((0, 1, 1, 2))]
        self._values()
        pools = Pools(self.e, self.indices, varied=managed or not small)
        self._parties()
        if managed:
            self._manage_pool()
        self._waterfalls()
        self._scenarios(pools)
        if d.chance(25):
            # Only notes, fees and waterfalls take any meaning from their order.
            self.found.sort(key=lambda item: not isinstance(item, n.Waterfall | n.Test))
        self.file = n.File(declarations=(header, *pools.declarations, *self.found))

    def _header(self, rounding: bool) -> n.Header:
        d = self.choices
        frequency, currency = d.pick(list(FREQUENCIES)), d.pick(["USD"] * 8 + list(CURRENCY_SIGNS))
        step = FREQUENCIES[frequency]
        first = add_months(date(2027, 1, 1), d.between(0, 23), d.pick((15, 15, 1, 25, 28, 30, 31)))
        closing = add_months(first, -step) - timedelta(days=d.pick((0, 0, 0, 9, -12, 40)))
        maturity = add_months(first, step * d.between(2, 4 if self.small else 10)) - timedelta(
            days=d.pick((0, 0, 0, 0, 11))
        )
        words = {"frequency": frequency, "day_count": d.pick(DAY_COUNTS)}
        optional = {"calendar": 35, "business_day": 25, "rounding": 100 * rounding, "odd_cent": 35}
        words |= {key: d.pick(DEAL_SETTINGS[key].words) for key, odds in optional.items() if d.chance(odds)}
        words |= {"currency": currency} if currency not in ("USD", "EUR") or d.chance(50) else {}
        roll = d.maybe(10, lambda: d.between(max(1, first.day - 10), min(31, first.day + 10)))
        dates = {"closing": closing, "first_payment": first, "maturity": maturity}
        run = periods(Terms(closing, first, maturity, frequency, words["day_count"], payment_day=roll))
        par = Decimal(d.pick((1_000_000, 1_000, 25_000_000, 400_000_000, 87_654_321)))
        days = [closing, *(period.scheduled_end for period in run)]
        self.scale = Scale(d, par, CURRENCY_SIGNS[currency], days, step, self.small)
        lines = [setting(key, day(value)) for key, value in dates.items()]
        lines += [setting(key, value) for key, value in words.items()]
        lines += [setting("payment_day", number(roll))] if roll else []
        return n.Header(title="Generated", settings=tuple(lines))

    def _count(self, least: int, most: int) -> int:
        return self.choices.between(least, max(least, (most + least) // 2) if self.small else most)

    def _name(self, stem: str) -> n.Name:
        return name(f"{stem}{len(self.found)}")

    def _value(self, item: n.Named, unit: Unit) -> None:
        self.found.append(item)
        self.e.values[unit].append(item.name)

    def _values(self) -> None:
        d, e, scale = self.choices, self.e, self.scale
        for index in self.indices:
            self._value(n.Index(name=name(index)), RATIO)
            self.given.append(self._curve(index) if d.chance(12) else self.settings.index(index))
        for unit in (d.pick(_UNITS) for _ in range(self._count(1, 4))):
            param = n.Param(name=self._name("term"), value=e.constant(unit))
            self._value(param, unit)
            e.constants[unit].append(param.name)
        for key in d.some(("cdr", "cpr", "recovery", "purchase_price"), 1, 2) if d.chance(25) else ():
            value = d.percent(*RANGES[key])
            as_input = d.chance(30)
            own = n.Input(name=name(key), unit=name("ratio"), default=value)
            self._value(own if as_input else n.Param(name=name(key), value=value), RATIO)
            self.settings.fixed |= set() if as_input else {key}
        for unit in (d.pick(_UNITS) for _ in range(self._count(0, 2))):
            title, default = self._name("Figure"), d.maybe(50, lambda: e.constant(unit))  # noqa: B023
            self._value(n.Input(name=title, unit=name(unit.value), default=default), unit)
            if not default or d.chance(50):
                self.given.append(self.settings.by_date(title.text, lambda: scale.literal(unit)))  # noqa: B023
        if d.chance(scale.odds(40)):
            unit = d.pick((MONEY, RATIO, TRUTH))
            days = [scale.dates[0], *sorted(d.some(scale.dates[1:], 0, 3))]
            rows = tuple(n.Row(date=when, value=scale.literal(unit)) for when in days)
            self._value(table := n.Table(name=self._name("steps"), rows=rows), unit)
            if unit == RATIO and self.indices and d.chance(50):
                self.given[0] = setting(self.indices[0], table.name)

    def _curve(self, index: str) -> n.Setting:
        d, scale = self.choices, self.scale
        days = [scale.dates[0], *sorted(d.some(scale.dates[1:], 0, 3))]
        rows = "".join(f"{when},{d.fraction(0, 7):.3%}\n" for when in days)
        scale.files[f"{index}.csv"] = f"date,{index} forward\n{rows}"
        heading = setting(f"{index}_column", n.Text(value=f"{index} forward"))
        block = next((item for item in self.found if isinstance(item, n.Files)), None)
        self.found = [item for item in self.found if item is not block]
        self.found.append(n.Files(settings=(*(block.settings if block else ()), heading)))
        return setting(index, n.Text(value=f"{index}.csv"))

    def _rate(self, high: int) -> n.Expr:
        d, e = self.choices, self.e
        return d.one_of(
            (4, lambda: d.percent(0, high)),
            (1, lambda: e.constant(RATIO)),
            (4 * bool(self.indices), lambda: op(name(d.pick(self.indices)), "+", d.percent(0, high / 2))),
            (2, lambda: call("min", e.ratio(), d.percent(0, 2 * high))),
        )

    def _party(self, item: n.Named) -> None:
        self.found.append(item)
        self.e.parties.append((item.kind, item.name))

    def _parties(self) -> None:
        d, e, c, scale = self.choices, self.e, self.clauses, self.scale
        c.notes = list(
            d.pick((["A"], ["A", "B"], ["A", "B", "C"], ["A-1", "A-2", "B", "C"])[: 3 if self.small else 4])
        )
        self.collecting = _COLLECTS[0] if self.small and not d.chance(25) else d.pick(_COLLECTS)
        c.accounts = ["Cash", "proceeds"][: len(self.collecting)] + ["Reserve"] * d.chance(60)
        c.ledgers = ["PDL", "memo"][: self._count(0, 2)]
        e.paid.append(n.Citation(block=name("priority")))
        for ledger in c.ledgers:
            self._party(n.Ledger(name=name(ledger), opening=d.maybe(30, lambda: e.constant(MONEY))))
        for account, kinds in zip(c.accounts, [*self.collecting, []], strict=False):
            opening = d.maybe(15 if kinds else 75, lambda: scale.stock(0, 4))
            rate = d.maybe(25, lambda: self._rate(5))
            self._party(
                n.Account(name=name(account), collects=tuple(map(name, kinds)), opening=opening, rate=rate)
            )
        self._terms(2)
        self.sizes = self._notes()
        for fee in ["Trustee", "manager", "swap"][: self._count(0, 3)]:
            self._party(self._fee(fee))
            c.fees.append(fee)
        if d.chance(25):
            self._party(n.Fee(name=name("incentive")))
            c.residuals.append("incentive")
        if len(c.fees) > 1:
            e.parties.append(("fees", n.List(items=(n.Range(first=name(c.fees[0]), last=name(c.fees[-1])),))))
        if len(c.accounts) > 1:
            e.parties.append(("accounts", n.List(items=tuple(map(name, c.accounts[-2:])))))

    def _notes(self) -> list[Decimal]:
        d, e, c, scale = self.choices, self.e, self.clauses, self.scale
        weights = [d.between(4, 8), *(d.between(1, 3) for _ in c.notes[1:])]
        debt = scale.par * d.fraction(70, 100)
        sizes = [(debt * weight / sum(weights)).quantize(Decimal("0.01")) for weight in weights]
        for note, size in zip(c.notes, sizes, strict=True):
            share = op(
                number((size / scale.par).quantize(Decimal("0.001"))), "of", dot("pool", "original_par")
            )
            arrears: Any = d.pick(("compound", "compound", "simple", "none"))
            terms = n.Note(
                name=name(note),
                size=share if d.chance(15) else scale.cash(size),
                coupon=self._rate(12),
                day_count=d.maybe(20, lambda: d.pick(DAY_COUNTS)),
                deferrable=d.maybe(35, lambda: e.truth() if d.chance(40) else n.Truth(value=True)),
                arrears=arrears,
            )
            self._party(terms)
        run = n.Range(first=name(c.notes[0]), last=name(d.pick(c.notes)))
        e.parties.append(("notes", n.List(items=(run,))))
        if d.chance(40):
            c.group = "senior"
            self.found.append(n.Group(name=name(c.group), members=(run,)))
            e.parties.append(("notes", name(c.group)))
        if not d.chance(10):
            equity = None if d.chance(25) else scale.stock(1, 15)
            self._party(n.Note(name=name("Sub"), size=equity, residual=True))
            c.residuals += ["Sub", "Sub"]
            c.equity = "Sub" if equity else None
        return sizes

    def _fee(self, fee: str) -> n.Fee:
        d, e = self.choices, self.e
        basis: Any = d.pick(("per year", "per year", "per payment", "per payment", "once"))
        amount = d.one_of(
            (2, lambda: self.scale.stock(0, 1)),
            (2, lambda: op(d.percent(0, 2), "of", dot("pool", "opening_par"))),
            (1, e.amount),
        )
        return n.Fee(
            name=name(fee),
            amount=amount,
            basis=basis,
            day_count=d.maybe(20, lambda: d.pick(DAY_COUNTS)),
            arrears_rate=d.maybe(35, lambda: self._rate(10)),
        )

    def _terms(self, most: int) -> None:
        """Definitions and events, which can read all that has been made so far."""
        d, e = self.choices, self.e
        for _ in range(self._count(0, most) * d.chance(self.scale.odds(100))):
            title, unit = self._name("defined"), d.pick(_UNITS)
            if d.chance(30):
                event = n.Event(name=self._name("Trigger"), when=e.truth(), until=d.maybe(50, e.truth))
                self._value(event, TRUTH)
            elif d.chance(10):
                self.found.append(n.Define(name=title, value=self.clauses.read(e.amount)))
                e.from_account.append(title)
            elif d.chance(15):
                past = call("previous", title, *[e.constant(MONEY)] * d.chance(50))
                value = call("max", past, e.money(1)) if d.chance(50) else op(past, "+", e.money(1))
                self._value(n.Define(name=title, value=value), MONEY)
            else:
                self._value(n.Define(name=title, value=e.of(unit)), unit)

    def _tests(self, least: int, most: int) -> None:
        for _ in range(self._count(least, most)):
            self.found.append(coverage_test(self.clauses, self._name("OC").text, self.sizes))

    def _manage_pool(self) -> None:
        """A first waterfall that buys loans while there is still cash, and may sell the pool."""
        d = self.choices
        clauses = []
        if d.chance(25):
            late = op(name("period"), ">=", number(d.between(2, len(self.scale.dates) - 1)))
            clauses.append(n.Clause(condition=late, action=n.Sell()))
        if d.chance(80):
            clauses.append(n.Clause(action=n.Reinvest(), limit=op(d.percent(10, 100), "of", name("available"))))
        if clauses:
            account = name(self.clauses.accounts[0])
            self.found.append(n.Waterfall(name=name("trading"), account=account, clauses=tuple(clauses)))

    def _waterfalls(self) -> None:
        d, e, c = self.choices, self.e, self.clauses
        self._terms(2)
        self._tests(0 if d.chance(10) else 1, 3)
        for remedy in [True] * self._count(0, 2) + [False] * d.chance(self.scale.odds(35)):
            self.found.append(c.sequence(self._name("steps").text, remedy=remedy))
        payers = c.accounts[: len(self.collecting)] + d.some(c.accounts, 0, 1) * d.chance(self.scale.odds(35))
        for k, account in enumerate(payers):
            condition = d.maybe(60 if k >= len(self.collecting) else 10, lambda: c.read(e.truth))
            self.found.append(c.waterfall(self._name("then").text if k else "priority", account, condition))
            self._terms(2)
            if d.chance(self.scale.odds(15)):
                self._party(fee := self._fee(self._name("late").text))
                c.fees.append(fee.name.text)
            self._tests(0, int(d.chance(30)))
        if d.chance(30):
            self.found.append(n.Define(name=self._name("quotient"), value=e.quotient()))

    def _scenarios(self, pools: Pools) -> None:
        d = self.choices
        buys = any(isinstance(node, n.Reinvest) for item in self.found for node in item.walk())
        base = (*self.given, *self.settings.base(priced=pools.priced, rated=pools.rated, buys=buys))
        self.found.append(n.Scenario(name=name("base"), settings=base))
        if d.chance(self.scale.odds(20)):
            worse = tuple(self.settings.rate(key) for key in d.some(("cdr", "cpr"), 1, 2))
            self.found.append(n.Scenario(name=name("stress"), parent=name("base"), settings=worse))
        note, zero = self.clauses.notes[0], self.scale.cash(Decimal(0))
        solvent = n.Expect(condition=op(dot(note, "balance"), ">=", zero))
        if d.chance(5):
            self.found.append(n.Invariant(title="no note is overpaid", conditions=(solvent,)))
        if d.chance(5):
            amount = self.scale.stock(1, 2)
            given = setting(dot("pool", "interest"), amount)
            expect = n.Expect(
                condition=op(dot("pool", "interest"), "==", amount), within=d.maybe(50, lambda: zero)
            )
            self.found.append(
                n.Example(
                    title="interest is as given",
                    scenario=d.maybe(50, lambda: name("base")),
                    date=d.maybe(50, lambda: self.scale.dates[2]),
                    lines=(given, solvent, expect),
                )
            )
