"""A whole deal: its terms, capital structure, tests, waterfalls and scenarios."""

from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.deal_terms import Terms
from indenture.dsl.vocabulary import (
    CALENDARS,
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
from indenture.verify.strategies.loan_terms import LoanTerms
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

    def __init__(
        self, choices: RandomChoices, rounding: bool | None, small: bool, *, managed: bool = False
    ) -> None:
        self.choices = choices = choices
        self.small = small
        self.declarations: list[n.Declaration] = []
        self.given: list[n.Setting] = []
        """What the base scenario must set for the deal's indices and inputs."""
        header = self._header(choices.chance(40) if rounding is None else rounding)
        self.expressions = Expressions(self.scale, rounds=rounding is not False and choices.chance(50))
        self.clauses = Clauses(self.expressions)
        self.settings = Settings(self.scale)
        self.indices = ["SOFR", "Prime"][: choices.pick((0, 1, 1, 2))]
        self._values()
        pools = Pools(self.expressions, self.indices, varied=managed or not small)
        self._parties()
        if managed:
            self._manage_pool()
        self._waterfalls()
        self._scenarios(pools)
        self._invariant_and_example()
        if pools.priced and pools.rated:
            self._loan_terms()
        if choices.chance(25):
            # Only notes, fees and waterfalls take any meaning from their order.
            self.declarations.sort(key=lambda item: not isinstance(item, n.Waterfall | n.Test))
        self.file = n.File(declarations=(header, *pools.declarations, *self.declarations))

    def _header(self, rounding: bool) -> n.Header:
        choices = self.choices
        frequency = choices.pick(list(FREQUENCIES))
        currency = choices.pick(["USD"] * 8 + list(CURRENCY_SIGNS))
        step = FREQUENCIES[frequency]
        first = add_months(
            date(2027, 1, 1), choices.between(0, 23), choices.pick((15, 15, 1, 25, 28, 30, 31))
        )
        closing = add_months(first, -step) - timedelta(days=choices.pick((0, 0, 0, 9, -12, 40)))
        maturity = add_months(first, step * choices.between(2, 4 if self.small else 10)) - timedelta(
            days=choices.pick((0, 0, 0, 0, 11))
        )
        words = {"frequency": frequency, "day_count": choices.pick(DAY_COUNTS)}
        optional = {"calendar": 35, "business_day": 25, "rounding": 100 if rounding else 0, "odd_cent": 35}
        words |= {
            key: choices.pick(DEAL_SETTINGS[key].words)
            for key, odds in optional.items()
            if choices.chance(odds)
        }
        if currency not in ("USD", "EUR") or choices.chance(50):
            words["currency"] = currency
        roll = choices.maybe(10, lambda: choices.between(max(1, first.day - 10), min(31, first.day + 10)))
        dates = {"closing": closing, "first_payment": first, "maturity": maturity}
        run = periods(Terms(closing, first, maturity, frequency, words["day_count"], payment_day=roll))
        par = Decimal(choices.pick((1_000_000, 1_000, 25_000_000, 400_000_000, 87_654_321)))
        days = [closing, *(period.scheduled_end for period in run)]
        self.scale = Scale(choices, par, CURRENCY_SIGNS[currency], days, step, self.small)
        lines = [setting(key, day(value)) for key, value in dates.items()]
        lines += [setting(key, value) for key, value in words.items()]
        if roll:
            lines.append(setting("payment_day", number(roll)))
        if "calendar" in words and choices.chance(25):
            joint = n.List(items=tuple(map(name, choices.some(CALENDARS, 2, 3))))
            lines[lines.index(setting("calendar", words["calendar"]))] = setting("calendar", joint)
        if "calendar" in words and choices.chance(25):
            lines.append(setting("holidays", n.List(items=tuple(map(day, choices.some(days[1:], 1, 3))))))
        return n.Header(title="Generated", settings=tuple(lines))

    def _count(self, least: int, most: int) -> int:
        return self.choices.between(least, max(least, (most + least) // 2) if self.small else most)

    def _name(self, stem: str) -> n.Name:
        """A name that no other declaration has."""
        return name(f"{stem}{len(self.declarations)}")

    def _value(self, item: n.Named, unit: Unit) -> None:
        self.declarations.append(item)
        self.expressions.values[unit].append(item.name)

    def _values(self) -> None:
        """Indices, params, inputs and a table."""
        choices = self.choices
        expressions = self.expressions
        scale = self.scale
        for index in self.indices:
            compounding = choices.maybe(15, self._compounding)
            self._value(n.Index(name=name(index), compounding=compounding), RATIO)
            from_file = choices.chance(70 if compounding else 12)
            self.given.append(self._curve(index) if from_file else self.settings.index(index))
        for unit in (choices.pick(_UNITS) for _ in range(self._count(1, 4))):
            param = n.Param(name=self._name("term"), value=expressions.constant(unit))
            self._value(param, unit)
            expressions.constants[unit].append(param.name)
        for key in (
            choices.some(("cdr", "cpr", "recovery", "purchase_price"), 1, 2) if choices.chance(25) else ()
        ):
            value = choices.percent(*RANGES[key])
            as_input = choices.chance(30)
            own = n.Input(name=name(key), unit=name("ratio"), default=value)
            self._value(own if as_input else n.Param(name=name(key), value=value), RATIO)
            if not as_input:
                self.settings.fixed.add(key)
        for unit in (choices.pick(_UNITS) for _ in range(self._count(0, 2))):
            title = self._name("Figure")
            default = choices.maybe(50, partial(expressions.constant, unit))
            self._value(n.Input(name=title, unit=name(unit.value), default=default), unit)
            if not default or choices.chance(50):
                self.given.append(self.settings.by_date(title.text, partial(scale.literal, unit)))
        if choices.chance(scale.odds(40)):
            unit = choices.pick((MONEY, RATIO, TRUTH))
            days = self._days_of_rows()
            rows = tuple(n.Row(date=when, value=scale.literal(unit)) for when in days)
            self._value(table := n.Table(name=self._name("steps"), rows=rows), unit)
            if unit == RATIO and self.indices and choices.chance(50):
                self.given[0] = setting(self.indices[0], table.name)

    def _compounding(self) -> n.Compounding:
        choices = self.choices
        return n.Compounding(
            calendar=choices.pick(CALENDARS),
            day_count=choices.pick(("act/360", "act/365")),
            look_back=choices.pick((0, 2, 5)),
            shifted=choices.chance(40),
        )

    def _days_of_rows(self) -> list[date]:
        """The first is early enough for any look-back from closing."""
        closing, *later = self.scale.dates
        return [closing - timedelta(days=20), *sorted(self.choices.some(later, 0, 3))]

    def _curve(self, index: str) -> n.Setting:
        """Write an index's curve as a file, and give the scenario line that names it."""
        choices = self.choices
        scale = self.scale
        days = self._days_of_rows()
        rows = "".join(f"{when},{choices.fraction(0, 7):.3%}\n" for when in days)
        scale.files[f"{index}.csv"] = f"date,{index} forward\n{rows}"
        heading = setting(f"{index}_column", n.Text(value=f"{index} forward"))
        block = next((item for item in self.declarations if isinstance(item, n.Files)), None)
        self.declarations = [item for item in self.declarations if item is not block]
        self.declarations.append(n.Files(settings=(*(block.settings if block else ()), heading)))
        return setting(index, n.Text(value=f"{index}.csv"))

    def _rate(self, high: int) -> n.Expr:
        choices = self.choices
        expressions = self.expressions
        return choices.one_of(
            (4, lambda: choices.percent(0, high)),
            (1, lambda: expressions.constant(RATIO)),
            (
                4 if self.indices else 0,
                lambda: op(name(choices.pick(self.indices)), "+", choices.percent(0, high / 2)),
            ),
            (2, lambda: call("min", expressions.ratio(), choices.percent(0, 2 * high))),
        )

    def _party(self, item: n.Named) -> None:
        self.declarations.append(item)
        self.expressions.parties.append((item.kind, item.name))

    def _parties(self) -> None:
        """Ledgers, accounts, notes and fees."""
        choices = self.choices
        expressions = self.expressions
        clauses = self.clauses
        scale = self.scale
        clauses.notes = list(
            choices.pick(
                (["A"], ["A", "B"], ["A", "B", "C"], ["A-1", "A-2", "B", "C"])[: 3 if self.small else 4]
            )
        )
        self.collecting = _COLLECTS[0] if self.small and not choices.chance(25) else choices.pick(_COLLECTS)
        clauses.accounts = ["Cash", "proceeds"][: len(self.collecting)] + choices.sometimes(60, "Reserve")
        clauses.ledgers = ["PDL", "memo"][: self._count(0, 2)]
        expressions.paid.append(n.Citation(block=name("priority")))
        for ledger in clauses.ledgers:
            self._party(
                n.Ledger(name=name(ledger), opening=choices.maybe(30, lambda: expressions.constant(MONEY)))
            )
        for account, kinds in zip(clauses.accounts, [*self.collecting, []], strict=False):
            opening = choices.maybe(15 if kinds else 75, lambda: scale.stock(0, 4))
            rate = choices.maybe(25, lambda: self._rate(5))
            self._party(
                n.Account(name=name(account), collects=tuple(map(name, kinds)), opening=opening, rate=rate)
            )
        self._terms(2)
        self.sizes = self._notes()
        for fee in ["Trustee", "manager", "swap"][: self._count(0, 3)]:
            self._party(self._fee(fee))
            clauses.fees.append(fee)
        if choices.chance(25):
            self._party(n.Fee(name=name("incentive")))
            clauses.residuals.append("incentive")
        if len(clauses.fees) > 1:
            expressions.parties.append(
                ("fees", n.List(items=(n.Range(first=name(clauses.fees[0]), last=name(clauses.fees[-1])),)))
            )
        if len(clauses.accounts) > 1:
            expressions.parties.append(("accounts", n.List(items=tuple(map(name, clauses.accounts[-2:])))))

    def _notes(self) -> list[Decimal]:
        """Declare the notes, and give the sizes of those that bear interest."""
        choices = self.choices
        expressions = self.expressions
        clauses = self.clauses
        scale = self.scale
        weights = [choices.between(4, 8), *(choices.between(1, 3) for _ in clauses.notes[1:])]
        debt = scale.par * choices.fraction(70, 100)
        sizes = [(debt * weight / sum(weights)).quantize(Decimal("0.01")) for weight in weights]
        for note, size in zip(clauses.notes, sizes, strict=True):
            share = op(
                number((size / scale.par).quantize(Decimal("0.001"))), "of", dot("pool", "original_par")
            )
            arrears: Any = choices.pick(("compound", "compound", "simple", "none"))
            terms = n.Note(
                name=name(note),
                size=share if choices.chance(15) else scale.cash(size),
                coupon=self._rate(12),
                day_count=choices.maybe(20, lambda: choices.pick(DAY_COUNTS)),
                deferrable=choices.maybe(
                    35, lambda: expressions.truth() if choices.chance(40) else n.Truth(value=True)
                ),
                arrears=arrears,
                steps=self._coupon_steps() if choices.chance(15) else (),
                bonds=choices.maybe(
                    25 if expressions.rounds else 0, lambda: number(choices.pick((7, 10, 13406)))
                ),
            )
            self._party(terms)
        run = n.Range(first=name(clauses.notes[0]), last=name(choices.pick(clauses.notes)))
        expressions.parties.append(("notes", n.List(items=(run,))))
        if choices.chance(40):
            clauses.group = "senior"
            self.declarations.append(n.Group(name=name(clauses.group), members=(run,)))
            expressions.parties.append(("notes", name(clauses.group)))
        if not choices.chance(10):
            equity = None if choices.chance(25) else scale.stock(1, 15)
            self._party(n.Note(name=name("Sub"), size=equity, residual=True))
            clauses.residuals += ["Sub", "Sub"]
            clauses.equity = "Sub" if equity else None
        return sizes

    def _coupon_steps(self) -> tuple[n.CouponStep, ...]:
        choices = self.choices
        days = [
            when - timedelta(days=choices.pick((0, 0, 10, 45)))
            for when in choices.some(self.scale.dates, 1, 2)
        ]
        return tuple(n.CouponStep(start=day(when), coupon=self._rate(12)) for when in sorted(days))

    def _fee(self, fee: str) -> n.Fee:
        choices = self.choices
        expressions = self.expressions
        basis: Any = choices.pick(("per year", "per year", "per payment", "per payment", "once"))
        amount = choices.one_of(
            (2, lambda: self.scale.stock(0, 1)),
            (2, lambda: op(choices.percent(0, 2), "of", dot("pool", "opening_par"))),
            (1, expressions.amount),
        )
        return n.Fee(
            name=name(fee),
            amount=amount,
            basis=basis,
            day_count=choices.maybe(20, lambda: choices.pick(DAY_COUNTS)),
            arrears_rate=choices.maybe(35, lambda: self._rate(10)),
        )

    def _terms(self, most: int) -> None:
        """Definitions and events, which can read all that has been made so far."""
        choices = self.choices
        expressions = self.expressions
        count = self._count(0, most)
        if not choices.chance(self.scale.odds(100)):
            return
        for _ in range(count):
            title = self._name("defined")
            unit = choices.pick(_UNITS)
            if choices.chance(30):
                event = n.Event(
                    name=self._name("Trigger"),
                    when=expressions.truth(),
                    until=choices.maybe(50, expressions.truth),
                )
                self._value(event, TRUTH)
            elif choices.chance(10):
                self.declarations.append(n.Define(name=title, value=self.clauses.read(expressions.amount)))
                expressions.from_account.append(title)
            elif choices.chance(12):
                past = call("previous", title, self.scale.day())
                later = op(name("scheduled_date"), "+", self.scale.length())
                moved = n.Conditional(condition=expressions.truth(1), then=later, otherwise=past)
                chosen = call(choices.pick(("min", "max")), past, moved) if choices.chance(40) else moved
                self.declarations.append(n.Define(name=title, value=chosen))
                expressions.chosen_dates.append(title)
            elif choices.chance(15):
                past = call("previous", title, *choices.sometimes(50, expressions.constant(MONEY)))
                value = (
                    call("max", past, expressions.money(1))
                    if choices.chance(50)
                    else op(past, "+", expressions.money(1))
                )
                self._value(n.Define(name=title, value=value), MONEY)
            else:
                self._value(n.Define(name=title, value=expressions.of(unit)), unit)

    def _tests(self, least: int, most: int) -> None:
        for _ in range(self._count(least, most)):
            self.declarations.append(coverage_test(self.clauses, self._name("OC").text, self.sizes))

    def _manage_pool(self) -> None:
        """A first waterfall that buys loans while there is still cash, and may sell the pool."""
        choices = self.choices
        clauses = []
        if choices.chance(25):
            late = op(name("period"), ">=", number(choices.between(2, len(self.scale.dates) - 1)))
            clauses.append(n.Clause(condition=late, action=n.Sell()))
        if choices.chance(80):
            clauses.append(
                n.Clause(action=n.Reinvest(), limit=op(choices.percent(10, 100), "of", name("available")))
            )
        if clauses:
            account = name(self.clauses.accounts[0])
            self.declarations.append(
                n.Waterfall(name=name("trading"), account=account, clauses=tuple(clauses))
            )

    def _waterfalls(self) -> None:
        choices = self.choices
        expressions = self.expressions
        clauses = self.clauses
        self._terms(2)
        self._tests(0 if choices.chance(10) else 1, 3)
        remedies = self._count(0, 2)
        has_other_sequence = choices.chance(self.scale.odds(35))
        for _ in range(remedies):
            self.declarations.append(clauses.sequence(self._name("steps").text, remedy=True))
        if has_other_sequence:
            self.declarations.append(clauses.sequence(self._name("steps").text, remedy=False))
        payers = clauses.accounts[: len(self.collecting)]
        extra_payers = choices.some(clauses.accounts, 0, 1)
        if choices.chance(self.scale.odds(35)):
            payers += extra_payers
        for position, account in enumerate(payers):
            condition = choices.maybe(
                60 if position >= len(self.collecting) else 10, lambda: clauses.read(expressions.truth)
            )
            self.declarations.append(
                clauses.waterfall(self._name("then").text if position else "priority", account, condition)
            )
            self._terms(2)
            if choices.chance(self.scale.odds(15)):
                self._party(fee := self._fee(self._name("late").text))
                clauses.fees.append(fee.name.text)
            self._tests(0, 1 if choices.chance(30) else 0)
        if choices.chance(30):
            self.declarations.append(n.Define(name=self._name("quotient"), value=expressions.quotient()))

    def _scenarios(self, pools: Pools) -> None:
        choices = self.choices
        buys = any(isinstance(node, n.Reinvest) for item in self.declarations for node in item.walk())
        base = (*self.given, *self.settings.base(priced=pools.priced, rated=pools.rated, buys=buys))
        self.declarations.append(n.Scenario(name=name("base"), settings=base))
        if choices.chance(self.scale.odds(20)):
            worse = tuple(self.settings.rate(key) for key in choices.some(("cdr", "cpr"), 1, 2))
            self.declarations.append(n.Scenario(name=name("stress"), parent=name("base"), settings=worse))

    def _loan_terms(self) -> None:
        """They go first, so that their waterfall has cash to pay."""
        terms = LoanTerms(self.scale, self.clauses.notes[0], self.clauses.accounts[0])
        # Even a deal that buys nothing can be started with earlier purchases.
        place = next(place for place, item in enumerate(self.declarations) if isinstance(item, n.Scenario))
        base = self.declarations[place]
        assert isinstance(base, n.Scenario)
        self.declarations[place] = base.but(settings=(*base.settings, *terms.of_purchases()))
        self.declarations[:0] = terms.declarations

    def _invariant_and_example(self) -> None:
        choices = self.choices
        note = self.clauses.notes[0]
        zero = self.scale.cash(Decimal(0))
        solvent = n.Expect(condition=op(dot(note, "balance"), ">=", zero))
        if choices.chance(5):
            self.declarations.append(n.Invariant(title="no note is overpaid", conditions=(solvent,)))
        if choices.chance(5):
            amount = self.scale.stock(1, 2)
            given = setting(dot("pool", "interest"), amount)
            expect = n.Expect(
                condition=op(dot("pool", "interest"), "==", amount), within=choices.maybe(50, lambda: zero)
            )
            self.declarations.append(
                n.Example(
                    title="interest is as given",
                    scenario=choices.maybe(50, lambda: name("base")),
                    date=choices.maybe(50, lambda: self.scale.dates[2]),
                    lines=(given, solvent, expect),
                )
            )
