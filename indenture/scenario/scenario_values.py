"""The settings in force for one run, and the value of each: one constant, or one value for each date."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import Target, listed_values, single, word
from indenture.dsl.state_settings import DEFAULT_SETTINGS
from indenture.dsl.vocabulary import AMOUNT, DEAL_DATES, SCENARIO_SETTINGS, Rule
from indenture.scenario.bounds import within
from indenture.scenario.portfolio import Collateral
from indenture.scenario.schedule import Period, arrivals, periods
from indenture.scenario.supplied_collections import Collections, Supply, read_collections
from indenture.scenario.timeline import Dated, in_force, unroll
from indenture.scenario.usage import Usage
from indenture.scenario.values import ZERO, Evaluator, Leaf, Length

DEAL_LAYER = 0
"""Settings come in layers, each outranking the last: the deal's own, each scenario's, and overrides."""

_FAMILIES = {key: rule.family for key, rule in (SCENARIO_SETTINGS | DEFAULT_SETTINGS).items() if rule.family}


class ScenarioValues(Evaluator):
    """Reads settings and constant expressions. Values are Decimals, dates, truth values or `Length`s.

    A setting is known by its key: its name in lower case. Each read is recorded in `usage`.
    """

    def __init__(
        self,
        collateral: Collateral,
        scenario: n.Scenario | None,
        overrides: Iterable[n.Setting] = (),
        collections: Supply | None = None,
    ) -> None:
        self.collateral = collateral
        self.contract: Contract = collateral.contract
        self.scenario = scenario
        self.warnings: list[Diagnostic] = []
        self.usage = Usage()

        self.settings: dict[str, n.Setting] = {}
        self.targets: dict[str, Target] = {}
        self.layers: dict[str, int] = {}
        self.replaced_by: dict[str, str] = {}
        """For a setting that gave way to another of its family, as `cdr` does to `mdr`: that other."""
        lineage = self.contract.lineage(scenario) if scenario else []
        layers = [self._declared_values(), *(ancestor.settings for ancestor in lineage), overrides]
        self.override_layer = len(layers) - 1
        for layer, settings in enumerate(layers):
            for setting in settings:
                self._apply(setting, layer)

        self._constants: dict[str, Any] = {}
        self._being_read: set[str] = set()
        self._timelines: dict[str, list[Dated]] = {}

        life = periods(self.contract.terms)
        first = self.period_after("start", self.contract.terms.closing)
        self.periods: Sequence[Period] = life[first:]
        self.clock_position = self.period_after("clock.start", life[first].start)
        """The position, in the deal's whole life, of the period from which the scenario counts time."""
        if self.clock_position > first:
            raise error("`clock.start` cannot be after `start`", self.place("clock.start"))

        self.collections: Collections | None = None
        if collections is not None:
            self.collections = read_collections(self.contract, collections, self.periods)
            self.periods = self.periods[: len(self.collections)]
            self.warnings += self.collections.warnings

    def _declared_values(self) -> Iterator[n.Setting]:
        """Each param's value and each input's default, as a setting."""
        for item in self.contract.names.values():
            value = None
            if isinstance(item, n.Param):
                value = item.value
            elif isinstance(item, n.Input):
                value = item.default
            if value:
                yield n.Setting(target=item.name, segments=(n.Segment(value=value),), span=item.span)

    def _apply(self, setting: n.Setting, layer: int) -> None:
        target = self.contract.target(setting.target)
        is_param = isinstance(self.contract.names.get(target.key), n.Param)
        if is_param and setting.segments == (n.Segment(value=setting.target),):
            # `recovery = recovery` says only that the param is the setting, which it already is.
            return
        if family := _FAMILIES.get(target.key):
            # A param keeps its value for the deal's own use, but no longer drives the pool.
            for key, its_family in _FAMILIES.items():
                if its_family == family:
                    self.replaced_by[key] = target.key
            del self.replaced_by[target.key]
        self.settings[target.key] = setting
        self.targets[target.key] = target
        self.layers[target.key] = layer

    def period_after(self, key: str, default: date) -> int:
        """The position, in the deal's whole life, of the period that opens on the date in a setting."""
        life = periods(self.contract.terms)
        day = self.constant(key, default)
        for position, period in enumerate(life):
            if day in (period.start, period.scheduled_start):
                return position
        before = [period.start for period in life if period.start < day]
        hint = f"the last one before it is {before[-1]}" if before else f"the deal closes on {life[0].start}"
        message = f"`{key}` must be closing or a payment date before maturity, not {day}"
        raise error(message, self.place(key), hint)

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
    def earlier_periods(self) -> Sequence[Period]:
        """Those from `clock.start` to `start`, which the scenario's clock has counted already."""
        return periods(self.contract.terms)[self.clock_position : self.periods[0].number - 1]

    def has(self, key: str) -> bool:
        """Whether a setting is given and in force. To ask is not to read it."""
        return key in self.settings and key not in self.replaced_by

    def supplies(self, key: str) -> bool:
        """Whether a column of the collections gives this figure."""
        return self.collections is not None and key in self.collections.columns

    def place(self, key: str) -> Span:
        """Where a setting was given, or else where it should have been."""
        if key in self.settings:
            return self.settings[key].span
        return self.scenario.span if self.scenario else self.contract.all(n.Header)[0].span

    def warn(self, diagnostic: Diagnostic) -> None:
        """Add a warning, unless the run has it already."""
        if diagnostic not in self.warnings:
            self.warnings.append(diagnostic)

    # Constants

    def leaf(self, expr: Leaf) -> Any:
        if isinstance(expr, n.Name):
            declared = self.contract.names.get(expr.key)
            if declared is None and expr.key in DEAL_DATES:
                return getattr(self.contract.terms, expr.key)
            if isinstance(declared, n.Define):
                return self.read(declared.value)
            if declared is None and (rating := self.contract.rating_named(expr)) is not None:
                return rating
            return self._constant(expr.key)
        if isinstance(expr, n.Call):
            # A constant is the same at every instant, so `opening` and `previous` leave it as it is.
            return self.read(expr.arguments[0])
        assert isinstance(expr, n.Attribute)
        if expr.field.key == "original_par":
            return self.original_par
        members = self.contract.members(expr.subject)
        return sum((self.size(note) for note in members if isinstance(note, n.Note)), ZERO)

    def checked(self, expr: n.Expr, rule: Rule, what: str) -> Any:
        """The value of a constant expression, if the rule allows it."""
        return within(self.read(expr), rule, what, expr.span)

    def rule(self, key: str) -> Rule:
        """What a setting accepts. A param that is named like a built-in setting takes on its bounds."""
        own = self.targets[key].rule
        if key not in SCENARIO_SETTINGS or SCENARIO_SETTINGS[key].words:
            return own
        return replace(SCENARIO_SETTINGS[key], by_date=own.by_date)

    def _read_once(self, key: str, expr: n.Expr, rule: Rule, what: str) -> Any:
        if key not in self._constants:
            if key in self._being_read:
                raise error(f"`{what}` depends on itself", expr.span)
            self._being_read.add(key)
            try:
                if isinstance(expr, n.List):
                    self._constants[key] = [self.checked(item, rule, what) for item in expr.items]
                else:
                    self._constants[key] = self.checked(expr, rule, what)
            finally:
                self._being_read.remove(key)
        return self._constants[key]

    def _constant(self, key: str) -> Any:
        self.usage.read_key(key)
        if key in self._constants:
            return self._constants[key]
        setting = self.settings[key]
        return self._read_once(key, single(setting), self.rule(key), format_expr(setting.target))

    def constant(self, key: str, default: Any = None) -> Any:
        """A setting that has one value for the whole run."""
        return self._constant(key) if self.has(key) else default

    def entries(self, key: str) -> list[Any]:
        """The values of a setting that takes a list. There are none if it is not given."""
        value = self.constant(key, [])
        return value if isinstance(value, list) else [value]

    def is_list(self, key: str) -> bool:
        """Whether a setting is written in brackets."""
        return self.has(key) and isinstance(self.settings[key].segments[0].value, n.List)

    def entry_expression(self, key: str, position: int) -> n.Expr:
        """What gives one entry of a setting that takes a list. A lone value stands for every entry."""
        values = listed_values(self.settings[key])
        return values[position] if self.is_list(key) else values[0]

    def choice(self, key: str) -> str:
        """A setting that is one of some words. The first of them is the default."""
        rule = SCENARIO_SETTINGS.get(key) or DEFAULT_SETTINGS[key]
        hidden = isinstance(self.contract.names.get(key), n.Param | n.Input | n.Index)
        if hidden or key not in self.settings:
            return rule.words[0]
        self.usage.read_key(key)
        return word(self.settings[key], rule)

    def size(self, note: n.Note) -> Decimal:
        """A note's original balance."""
        key = f"{note.key}.size"
        if self.has(key) or not note.size:
            size: Decimal = self.constant(key, ZERO)
        else:
            size = self._read_once(key, note.size, AMOUNT, f"{note.name.text}.size")
        return size or ZERO

    @property
    def original_par(self) -> Decimal:
        if self.has("pool.original_par"):
            return Decimal(self.constant("pool.original_par"))
        total = ZERO
        for block, par in enumerate(self.collateral.par_terms()):
            total += self._read_once(f"par {block}", par, AMOUNT, "par") if isinstance(par, n.Expr) else par
        return total

    # Values by date

    def dated(self, key: str) -> list[Dated]:
        """A setting's value on each date of the run, with the expression that gave it."""
        if key not in self.replaced_by:
            self.usage.read_key(key)
        if key not in self._timelines:
            self._timelines[key] = self._dated(key)
        return self._timelines[key]

    def _dated(self, key: str) -> list[Dated]:
        if self.collections and self.supplies(key):
            declared = self.contract.names[key].name
            rule = self.contract.target(declared).rule
            cells = zip(self.collections.columns[key], self.collections.spans, strict=True)
            return [Dated(within(value, rule, declared.text, span)) for value, span in cells]
        if self.has(key) or (key in self.settings and key in self._inputs_and_indices):
            timeline = self._unrolled(self.settings[key])
            rule = self.rule(key)
            name = format_expr(self.settings[key].target)
            for item in dict.fromkeys(timeline):
                within(item.value, rule, name, item.span)
            return timeline
        if key in self._inputs_and_indices:
            raise self.missing(self.contract.names[key])
        return [Dated(ZERO)] * len(self.periods)

    def _unrolled(self, setting: n.Setting) -> list[Dated]:
        earlier = self.earlier_periods if counts_time(setting) else ()
        return unroll(self, setting, [*earlier, *self.periods], self.warnings)[len(earlier) :]

    @cached_property
    def _inputs_and_indices(self) -> set[str]:
        return {key for key, item in self.contract.names.items() if isinstance(item, n.Input | n.Index)}

    def timeline(self, key: str) -> list[Any]:
        """A setting's value on each date. A rate that is left out is zero, but not an index or input."""
        return [item.value for item in self.dated(key)]

    def missing(self, item: n.Named) -> InputError:
        """The error for an index or input that has no value."""
        name = item.name.text
        hint = (
            f"add `{name} = ...` to the scenario, pass `--set {name}=...`, or supply it with the collections"
        )
        if self.scenario:
            message = f"scenario `{self.name}` gives no value for {item.kind} `{name}`"
            return error(message, self.scenario.span, hint)
        return error(f"no scenario gives a value for {item.kind} `{name}`", item.span, hint)

    def table(self, table: n.Table, day: date) -> Any:
        """The value of a table's last row on or before a day."""
        row = in_force([row.date for row in table.rows], day)
        if row is None:
            raise error(f"table `{table.name.text}` has no row on or before {day}", table.rows[0].span)
        return self.read(table.rows[row].value)

    def months(self, key: str) -> Decimal:
        """A setting that is a duration, in months. It is zero if not given."""
        length: Length = self.constant(key, Length(ZERO))
        return length.in_months

    def arrivals(self, key: str) -> list[int]:
        """For each date, the position of the one on which a delay that starts then runs out."""
        return arrivals(self.periods, self.months(key))


def counts_time(setting: n.Setting) -> bool:
    """Whether a value by date depends on when the scenario's clock started, as a list or a `for` does."""
    return any(segment.length or isinstance(segment.value, n.List) for segment in setting.segments)
