"""Write down a run's state after some date, as the scenario lines from which the run continues."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import ROUND_DOWN, Decimal
from itertools import islice
from typing import Any

from indenture.collateral.pools import pool_for
from indenture.collateral.reference.defaulted_loans import Awaited
from indenture.collateral.reference.pool import ModelledPool
from indenture.dsl import nodes as n
from indenture.dsl.literals import literal
from indenture.dsl.printer import format_expr, format_setting
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import MONEY, RATIO, Unit
from indenture.files.loan import Loan
from indenture.runtime.columns import attribute
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.state import State
from indenture.runtime.restart_states import loan_state_lines
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.carried_figures import Carried, carried_figures, hurdle_rates
from indenture.scenario.schedule import periods
from indenture.scenario.stated_defaults import LoanDefault
from indenture.scenario.values import ONE, ZERO, exact_arithmetic

_PLACES = 10
_PLACES_IF_ROUNDED = 28
"""A deal that rounds can turn on an exact half cent, which ten places could move."""
_LINE_WIDTH = 100
_MOST_LINES = 2_000
"""For one list, so that all the lists of a large pool fit in a deal file."""


@exact_arithmetic
def state_lines(assumptions: Assumptions, seed: int | None, path: int, position: int) -> list[str]:
    """The state after the date at this position. The interpreter runs again to find it."""
    with assumptions.usage.paused():
        drawn = None
        if assumptions.random:
            from indenture.runtime.compiled.single_path import draw_path

            drawn = draw_path(assumptions, seed, path)
        # The value of defaulted loans is kept only if something reads it, and a later run may.
        extra = [attribute("pool", "defaulted_value")]
        pool = pool_for(assumptions, drawn, extra, defaults_by_loan=_has_terms_about_loans(assumptions))
        interpreter = Interpreter(assumptions, pool, extra, drawn.timelines if drawn else None)
        state = next(islice(interpreter.dates(), position, None))

        writer = _StateWriter(state)
        writer.write_clock()
        if drawn:
            writer.write_path(seed, path)
        writer.write_balances()
        writer.write_history()
        if isinstance(interpreter.pool, ModelledPool):
            writer.write_modelled_pool(interpreter.pool)
        else:
            writer.write_supplied_pool()
        return [*_overrides(assumptions), *writer.lines]


def _has_terms_about_loans(assumptions: Assumptions) -> bool:
    """Whether the deal has any, or the run had a column of one, or its own start was written for one."""
    contract = assumptions.contract
    key = "pool.default_par"
    return (
        bool(contract.on_request or contract.loan_calls())
        or key in assumptions.usage.keys
        or assumptions.has(key)
    )


def _overrides(assumptions: Assumptions) -> Iterator[str]:
    """The run's own overrides, which no scenario holds."""
    # One that another replaced goes first, since of a family the last line holds.
    for key in sorted(assumptions.settings, key=assumptions.has):
        is_state = key == "start" or assumptions.targets[key].stated
        still_matters = assumptions.has(key) or key in assumptions.contract.names
        if assumptions.layers[key] == assumptions.override_layer and still_matters and not is_state:
            yield format_setting(assumptions.settings[key])


class _StateWriter:
    """Every figure is written, even a zero, so that none is inherited from the state of an earlier start."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.assumptions = state.assumptions
        self.drawn_from = state.assumptions
        self.contract = state.contract
        self.lines: list[str] = []
        calls = (node for node in self.contract.nodes if isinstance(node, n.Call))
        rounds = self.contract.terms.rounding or any(
            call.function.key in ("round", "truncate") for call in calls
        )
        has_bonds = any(note.bonds for note in self.contract.all(n.Note))
        self.places = _PLACES_IF_ROUNDED if rounds or has_bonds else _PLACES

    def _short(self, value: Any, unit: Unit | None = MONEY) -> Any:
        """A number without the digits that could never reach a cent."""
        if isinstance(value, list):
            return [self._short(item, unit) for item in value]
        if not isinstance(value, Decimal):
            return value
        return round(value, self.places if unit == MONEY else _PLACES_IF_ROUNDED).normalize() + 0

    def _write(self, name: str, value: Any, unit: Unit | None = MONEY) -> None:
        self.lines.append(f"{name} = {literal(self._short(value, unit), unit, self.contract.terms.currency)}")

    def _start_of(self, position: int) -> date:
        """A date that names one period of the deal's life, even if the first payment is on closing."""
        life = periods(self.contract.terms)
        period = life[position]
        return (
            period.scheduled_start if position and life[position - 1].start == period.start else period.start
        )

    def write_clock(self) -> None:
        assumptions = self.assumptions
        self._write("start", self._start_of(self.state.period.number))
        self._write("clock.start", self._start_of(assumptions.clock_position))
        if assumptions.default_curve and not assumptions.collections:
            self._write("clock.par", assumptions.loss_curve_par)

    def write_path(self, seed: int | None, path: int) -> None:
        if self.assumptions.continues(seed, path):
            self.drawn_from = self.assumptions.since_first_draw()
        self._write("draws.start", self._start_of(self.drawn_from.periods[0].number - 1))
        if seed is not None:
            self._write("draws.seed", seed, None)
            self._write("draws.path", path, None)

    def write_balances(self) -> None:
        for carried in carried_figures(self.contract):
            self._write(carried.name, self._carried_value(carried))

    def _carried_value(self, carried: Carried) -> Any:
        owner, figure = carried
        if figure == "irr_balance":
            balances = [self.state.hurdle_left(owner, rate) for rate in hurdle_rates(self.contract, owner)]
            return balances if len(balances) > 1 else balances[0]
        value = self.state.figure(owner, figure)
        if figure == "occurred":
            return bool(value)
        return value if isinstance(owner, n.Ledger) else max(ZERO, value)

    def write_history(self) -> None:
        for call in self.contract.memories():
            if memory_length(call):
                values = self.state.carried(call)
                self._write(
                    format_expr(call), values if len(values) > 1 else values[0], self.contract.unit(call)
                )

    def _write_sale(self) -> bool:
        sold = bool(self.state.cells["pool", "sold"])
        if self.assumptions.has("pool.sold") or any(isinstance(node, n.Sell) for node in self.contract.nodes):
            self._write("pool.sold", sold)
        return sold

    def write_supplied_pool(self) -> None:
        self._write_sale()
        assumptions = self.assumptions
        unsupplied = assumptions.collections.unsupplied if assumptions.collections else ()
        for figure in ("par", "pending_recoveries"):
            if figure not in unsupplied:
                self._write(f"pool.{figure}", self.state.cells["pool", figure])
        is_stated = assumptions.has("pool.loan_par") or assumptions.has("pool.purchased_par")
        if "par" not in unsupplied and (is_stated or "pool.loan_par" in assumptions.usage.keys):
            self._write_loans_beside_collections()

    def _write_loans_beside_collections(self) -> None:
        """Terms about loans scale those held at the start to each date's par, so their shares carry on."""
        assumptions = self.assumptions
        par = self.state.cells["pool", "par"]
        scale = par / assumptions.starting_par if assumptions.starting_par else ZERO
        own = assumptions.own_loans.loans
        if len(own) > 1 or assumptions.has("pool.loan_par"):
            self._write("pool.loan_par", [ZERO if loan.defaulted else loan.par * scale for loan in own])
        purchases = [held.loan for held in assumptions.earlier_purchases]
        purchases = purchases if any(loan.par * scale for loan in purchases) else []
        # Rounded down, so that they cannot come to more than `pool.par`.
        last_place = ONE.scaleb(-self.places)
        self._write_purchases(
            purchases, [(loan.par * scale).quantize(last_place, ROUND_DOWN) for loan in purchases]
        )

    def _write_purchases(self, loans: Sequence[Loan], pars: list[Decimal]) -> None:
        if loans:
            self._write("pool.purchased_par", pars)
            self._write("pool.purchased_spread", [loan.margin for loan in loans], RATIO)
            self._write("pool.purchased_price", [loan.purchase_price for loan in loans], RATIO)
            self._write("pool.purchased_maturity", [loan.maturity for loan in loans])
        elif self.assumptions.buys or self.assumptions.has("pool.purchased_par"):
            self._write("pool.purchased_par", ZERO)

    def write_modelled_pool(self, pool: ModelledPool) -> None:
        assumptions = self.assumptions
        sold = self._write_sale()
        positions = pool.positions()
        row_par = self._short(
            [ZERO if sold else item.par for item in positions if not item.holding.purchased]
        )
        defaults = [] if sold else [default for default in pool.defaults() if self._short(default.par)]
        in_default = {default.row for default in defaults}
        purchase_rows = [
            row
            for row, item in enumerate(positions)
            if item.holding.purchased and not sold and (self._short(item.par) or row in in_default)
        ]
        purchases = [positions[row] for row in purchase_rows]
        purchased_par = self._short([loan.par for loan in purchases])

        self._write("pool.par", sum(row_par) + sum(purchased_par))
        if len(row_par) > 1 or assumptions.has("pool.loan_par"):
            self._write("pool.loan_par", row_par)
        self._write_purchases([item.holding.loan for item in purchases], purchased_par)
        if assumptions.migrates:
            self.lines += loan_state_lines(self.drawn_from, positions[: len(row_par)], purchases)
        self._write_defaulted({} if sold else pool.defaulted.awaited)
        if pool.defaulted.by_loan:
            self._write_defaults_by_loan(defaults, [*range(len(row_par)), *purchase_rows])

    def _write_defaults_by_loan(self, defaults: list[LoanDefault], rows_kept: list[int]) -> None:
        """`rows_kept` are the places in this run's pool of the loans that the state has, in its order."""
        self._write("pool.default_par", [default.par for default in defaults] or ZERO)
        if not defaults:
            return
        numbers = {row: number for number, row in enumerate(rows_kept, 1)}
        self._write("pool.default_row", [numbers[default.row] for default in defaults], None)
        self._write("pool.default_dates", [len(default.prices) for default in defaults], None)
        # Advances lower a price from date to date.
        are_steady = all(len(set(default.prices)) == 1 for default in defaults)
        kept = slice(1 if are_steady else None)
        self._write(
            "pool.default_price", [price for default in defaults for price in default.prices[kept]], RATIO
        )

    def _write_defaulted(self, awaited: dict[int, Awaited]) -> None:
        assumptions = self.assumptions
        next_date = self.state.position + 1
        last_date = max([next_date, *awaited])
        by_date = [awaited.get(position, Awaited()) for position in range(next_date, last_date + 1)]
        recoveries = [item.recoveries for item in by_date]
        values = [item.value for item in by_date]
        self._write("pool.pending_recoveries", recoveries)
        self._write("pool.defaulted_par", [item.par for item in by_date])
        if values != recoveries or assumptions.has("pool.defaulted_value"):
            self._write("pool.defaulted_value", values)
        if assumptions.constant("advances") or assumptions.has("pool.advanced_interest"):
            self._write("pool.advanced_interest", [item.interest for item in by_date])


def as_scenario(lines: Sequence[str], day: date, parent: str | None) -> str:
    """State lines as a block to add to the deal file."""
    extends = f" extends {parent}" if parent else ""
    block = [f"scenario from_{day:%Y_%m_%d}{extends}:"]
    for line in lines:
        if line.startswith("pool."):
            # These are numbers and lists, and a line can continue inside brackets.
            width = max(_LINE_WIDTH, len(line) // _MOST_LINES)
            name, _, value = line.partition(" = ")
            block += textwrap.wrap(
                value,
                width,
                initial_indent=f"  {name} = ",
                subsequent_indent="    ",
                break_on_hyphens=False,
                break_long_words=False,
            )
        else:
            block.append(f"  {line}")
    return "\n".join(block) + "\n"
