"""One scenario bound to one deal: its dates, params, loans and every value by date."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single, word
from indenture.dsl.vocabulary import AMOUNT, DEAL_DATES, RATIO, SCENARIO_SETTINGS, Rule
from indenture.files.loan import Loan
from indenture.scenario.portfolio import Collateral, Portfolio
from indenture.scenario.schedule import Period, arrivals, periods
from indenture.scenario.supplied_collections import Collections, Supply, read_collections
from indenture.scenario.timeline import Dated, in_force, unroll
from indenture.scenario.values import ONE, ZERO, Evaluator, Length


class Assumptions(Evaluator):
    """Reads constants. Values are Decimals, dates, truth values or `Length`s."""

    def __init__(
        self,
        collateral: Collateral,
        scenario: n.Scenario | None,
        overrides: Iterable[n.Setting] = (),
        collections: Supply | None = None,
    ) -> None:
        self.collateral, self.scenario = collateral, scenario
        self.contract: Contract = collateral.contract
        self.warnings: list[Diagnostic] = []
        self.settings: dict[str, n.Setting] = {}
        self._replaced: set[str] = set()
        self._constants: dict[str, Any] = {}
        self._open: set[str] = set()
        self._timelines: dict[str, list[Dated]] = {}
        for setting in self._written(overrides):
            self._apply(setting)
        self.periods: Sequence[Period] = self._periods()
        self.collections: Collections | None = None
        if collections is not None:
            self.collections = read_collections(self.contract, collections, self.periods)
            self.periods = self.periods[: len(self.collections)]
            self.warnings += self.collections.warnings

    def _written(self, overrides: Iterable[n.Setting]) -> Iterable[n.Setting]:
        """Every setting, the weakest first."""
        for item in self.contract.names.values():
            value = (
                item.value
                if isinstance(item, n.Param)
                else item.default
                if isinstance(item, n.Input)
                else None
            )
            if value:
                yield n.Setting(target=item.name, segments=(n.Segment(value=value),), span=item.span)
        for scenario in self.contract.lineage(self.scenario) if self.scenario else ():
            yield from scenario.settings
        yield from overrides

    def _apply(self, setting: n.Setting) -> None:
        if setting.segments == (n.Segment(value=setting.target),) and setting.target in self._param_names:
            return
        key = self.contract.target(setting.target).key
        if family := SCENARIO_SETTINGS.get(key, Rule()).family:
            rivals = {other for other, rule in SCENARIO_SETTINGS.items() if rule.family == family} - {key}
            # A param keeps its value for the deal's own use, but no longer drives the pool.
            self._replaced = self._replaced - {key} | rivals
        self.settings[key] = setting

    @cached_property
    def _param_names(self) -> set[n.Expr]:
        return {param.name for param in self.contract.all(n.Param)}

    def _periods(self) -> Sequence[Period]:
        whole = periods(self.contract.terms)
        start = self.constant("start", self.contract.terms.closing)
        for position, period in enumerate(whole):
            if start in (period.start, period.scheduled_start):
                return whole[position:]
        before = [period.start for period in whole if period.start < start]
        hint = f"the last one before it is {before[-1]}" if before else f"the deal closes on {whole[0].start}"
        raise error(
            f"`start` must be closing or a payment date before maturity, not {start}",
            self.place("start"),
            hint,
        )

    @property
    def name(self) -> str | None:
        return self.scenario.name.text if self.scenario else None

    @property
    def mid_life(self) -> bool:
        return self.periods[0].number > 1

    @property
    def reaches_maturity(self) -> bool:
        return self.periods[-1].scheduled_end == self.contract.terms.maturity

    @property
    def random(self) -> bool:
        """Whether paths differ from one another."""
        volatile = any(self.constant(f"{index.key}.volatility") for index in self.contract.all(n.Index))
        return volatile or (self.choice("defaults") != "constant" and not self.collections)

    def has(self, key: str) -> bool:
        return key in self.settings and key not in self._replaced

    def place(self, key: str) -> Span:
        """Where a setting was given, or else where it should have been."""
        if key in self.settings:
            return self.settings[key].span
        return self.scenario.span if self.scenario else self.contract.all(n.Header)[0].span

    # Constants

    def leaf(self, expr: n.Expr) -> Any:
        if isinstance(expr, n.Name):
            found = self.contract.names.get(expr.key)
            if found is None and expr.key in DEAL_DATES:
                return getattr(self.contract.terms, expr.key)
            return self.read(found.value) if isinstance(found, n.Define) else self._constant(expr.key)
        if isinstance(expr, n.Call):
            return self.read(expr.arguments[0])
        assert isinstance(expr, n.Attribute)
        if expr.field.key == "original_par":
            return self.original_par
        notes = self.contract.members(expr.subject)
        return sum((self.size(note) for note in notes if isinstance(note, n.Note)), ZERO)

    def checked(self, expr: n.Expr, rule: Rule, what: str) -> Any:
        return within(self.read(expr), rule, what, expr.span)

    def rule(self, key: str) -> Rule:
        own = self.contract.target(self.settings[key].target).rule
        if key not in SCENARIO_SETTINGS or SCENARIO_SETTINGS[key].words:
            return own
        return replace(SCENARIO_SETTINGS[key], by_date=own.by_date)

    def _once(self, key: str, expr: n.Expr, rule: Rule, what: str) -> Any:
        if key not in self._constants:
            if key in self._open:
                raise error(f"`{what}` depends on itself", expr.span)
            self._open.add(key)
            try:
                self._constants[key] = self.checked(expr, rule, what)
            finally:
                self._open.remove(key)
        return self._constants[key]

    def _constant(self, key: str) -> Any:
        setting = self.settings[key]
        return self._once(key, single(setting), self.rule(key), format_expr(setting.target))

    def constant(self, key: str, default: Any = None) -> Any:
        return self._constant(key) if self.has(key) else default

    def choice(self, key: str) -> str:
        """A setting that is one of some words. The first of them is the default."""
        rule = SCENARIO_SETTINGS[key]
        hidden = isinstance(self.contract.names.get(key), n.Param | n.Input | n.Index)
        return word(self.settings[key], rule) if key in self.settings and not hidden else rule.words[0]

    def size(self, note: n.Note) -> Decimal:
        key, what = f"{note.key}.size", f"{note.name.text}.size"
        size: Decimal = (
            self.constant(key) if self.has(key) or not note.size else self._once(key, note.size, AMOUNT, what)
        )
        return size or ZERO

    @property
    def original_par(self) -> Decimal:
        if self.has("pool.original_par"):
            return Decimal(self.constant("pool.original_par"))
        parts = enumerate(self.collateral.par_terms())
        return sum(
            (
                self._once(f"par {k}", par, AMOUNT, "par") if isinstance(par, n.Expr) else par
                for k, par in parts
            ),
            ZERO,
        )

    # Values by date

    def dated(self, key: str) -> list[Dated]:
        """A setting's value on each date of the run, with the expression that gave it."""
        if key not in self._timelines:
            supplied = self.collections.columns.get(key) if self.collections else None
            if self.collections and supplied is not None:
                declared = self.contract.names[key]
                rule, name = self.contract.target(declared.name).rule, declared.name.text
                cells = zip(supplied, self.collections.spans, strict=True)
                self._timelines[key] = [Dated(within(value, rule, name, span)) for value, span in cells]
            elif self.has(key) or (key in self.settings and key in self._inputs):
                rule, name = self.rule(key), format_expr(self.settings[key].target)
                found = unroll(self, self.settings[key], self.periods, self.warnings)
                for item in dict.fromkeys(found):
                    within(item.value, rule, name, item.span)
                self._timelines[key] = found
            elif key in self._inputs:
                raise self.missing(self.contract.names[key])
            else:
                self._timelines[key] = [Dated(ZERO)] * len(self.periods)
        return self._timelines[key]

    @cached_property
    def _inputs(self) -> set[str]:
        return {key for key, item in self.contract.names.items() if isinstance(item, n.Input | n.Index)}

    def timeline(self, key: str) -> list[Any]:
        """Rates that are left out are zero, but an index or an input must be given."""
        return [item.value for item in self.dated(key)]

    def missing(self, item: n.Named) -> InputError:
        name = item.name.text
        hint = (
            f"add `{name} = ...` to the scenario, pass `--set {name}=...`, or supply it with the collections"
        )
        if self.scenario:
            return error(
                f"scenario `{self.name}` gives no value for {item.kind} `{name}`", self.scenario.span, hint
            )
        return error(f"no scenario gives a value for {item.kind} `{name}`", item.span, hint)

    def table(self, table: n.Table, day: date) -> Any:
        row = in_force([row.date for row in table.rows], day)
        if row is None:
            raise error(f"table `{table.name.text}` has no row on or before {day}", table.rows[0].span)
        return self.read(table.rows[row].value)

    # The pool

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.collateral.portfolio(self.checked)

    @cached_property
    def described_par(self) -> Decimal:
        return sum((loan.par for loan in self.portfolio.loans if not loan.defaulted), ZERO)

    @cached_property
    def starting_par(self) -> Decimal:
        return Decimal(self.constant("pool.par", self.described_par))

    @cached_property
    def loans(self) -> list[Loan]:
        """The loans at the start of the run: scaled to any stated par, and aged from closing."""
        scale = self.starting_par / self.described_par if self.described_par else ONE
        gone = round(
            sum(period.months for period in periods(self.contract.terms)[: self.periods[0].number - 1])
        )
        return [
            replace(loan, par=loan.par * (ONE if loan.defaulted else scale), age=loan.age + gone)
            if scale != 1 or gone
            else loan
            for loan in self.portfolio.loans
        ]

    @cached_property
    def pool_index(self) -> str | None:
        """The index that most of the pool's floating par is on. Purchases are on it too."""
        par: dict[str, Decimal] = {}
        for loan in self.portfolio.loans:
            if loan.index:
                par[loan.index.casefold()] = par.get(loan.index.casefold(), ZERO) + loan.par
        return max(par, key=par.__getitem__, default=None)

    def arrivals(self, key: str) -> list[int]:
        """For each date, the one on which a delay that starts then runs out."""
        return arrivals(self.periods, self.constant(key, Length(ZERO)).in_months)

    @cached_property
    def first_recovery(self) -> int:
        """The date on which loans that are in default at the start are recovered."""
        lag, elapsed = self.constant("recovery_lag", Length(ZERO)).in_months, ZERO
        for position, period in enumerate(self.periods):
            elapsed += period.months
            if elapsed >= lag:
                return position
        return len(self.periods)


def within(value: Any, rule: Rule, what: str, span: Span) -> Any:
    """The value, if the rule allows it."""
    number = value.in_months if isinstance(value, Length) else value
    if not isinstance(number, Decimal):
        return value

    def show(figure: Any) -> str:
        if rule.unit == RATIO and not rule.whole and rule.low != 1:
            return f"{float(figure) * 100:,.10g}%"
        return f"{float(figure):,.15g}{' months' * isinstance(value, Length)}"

    low, high = (None if bound is None else Decimal(str(bound)) for bound in (rule.low, rule.high))
    if low == 0 and number < 0:
        raise error(f"`{what}` cannot be negative, but it is {show(number)}", span)
    if (low is not None and number < low) or (high is not None and number > high):
        allowed = f"at least {show(low)}" if high is None else f"from {show(low)} to {show(high)}"
        slip = high is not None and show(number).endswith("%") and high < number <= 100 * high
        raise error(
            f"`{what}` must be {allowed}, but it is {show(number)}",
            span,
            f"did you mean `{number:f}%`?" * slip,
        )
    if rule.whole and number % 1:
        raise error(f"`{what}` must be a whole number, but it is {show(number)}", span)
    return value
