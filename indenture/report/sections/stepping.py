"""Every date of every scenario, for the page's script to step through, and one date's tests and balances.

`stepper.js` reads the data that is built here. All its text is in one list, `texts`, and is referred to by
position, since a remark can be the same on hundreds of dates. Money is in whole cents.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple

import numpy as np

from indenture.dsl import nodes as n
from indenture.report.blocks import Stepper
from indenture.report.run import Run
from indenture.report.sections.coverage import History, history
from indenture.report.sections.payments import with_figures
from indenture.report.tables import CENTS, PERCENT, TEXT, Cell, Table, shown
from indenture.report.views.structure import Priority, Step, priorities
from indenture.runtime.narration import Narration
from indenture.runtime.trace import Event


class _Holder(NamedTuple):
    """Something that has a balance."""

    label: str
    balance: str
    paid: str | None
    """Each is a column of the run."""


class _Texts:
    """Gives each distinct text a number. The empty text is 0."""

    def __init__(self) -> None:
        self.numbers = {"": 0}

    def number(self, text: str) -> int:
        return self.numbers.setdefault(shown(text), len(self.numbers))


def stepper(runs: Sequence[Run]) -> Stepper:
    """The first of `runs` is the report's own."""
    main = runs[0]
    tables = [_tests_table(main, main.position), _balances_table(main, main.position)]
    return Stepper([table for table in tables if table.rows], lambda: _data(runs))


def _holders(run: Run) -> list[_Holder]:
    contract = run.contract
    notes = [note.name.text for note in contract.all(n.Note)]
    held = [item.name.text for item in (*contract.all(n.Account), *contract.all(n.Ledger))]
    return [
        *(_Holder(name, f"{name}.balance", f"{name}.paid") for name in notes),
        *(_Holder(name, f"{name}.balance", None) for name in held),
        _Holder("Performing par", "pool.par", None),
    ]


def _amount(run: Run, column: str | None, position: int) -> Decimal | None:
    cell = run.flows.exact(column)[position] if column and column in run.flows else None
    return None if cell is None else Decimal(cell)


def _histories(run: Run) -> list[History]:
    return [history(run, test) for test in run.contract.running_tests]


def _figures(test: History, position: int) -> list[Cell]:
    """A test's trigger, and its figure before and after the payments."""
    values = (float(series[position]) for series in (test.trigger, test.before, test.after))
    return [Cell(value if np.isfinite(value) else None, test.form) for value in values]


def _result(test: History, position: int) -> str:
    if test.uncured[position]:
        return "fails"
    if test.failed[position]:
        return "cured"
    return "passes" if np.isfinite([test.before[position], test.after[position]]).any() else "does not apply"


def _tests_table(run: Run, position: int) -> Table:
    histories = _histories(run)
    rows = [[test.name, *_figures(test, position), _result(test, position)] for test in histories]
    columns = [
        ("Test", TEXT),
        *((heading, PERCENT) for heading in ("Trigger", "Before", "After")),
        ("Result", TEXT),
    ]
    failed = [row for row, test in enumerate(histories) if test.failed[position]]
    return Table.from_columns("Tests, before and after the payments", columns, rows, flagged=failed)


def _balances_table(run: Run, position: int) -> Table:
    rows = [
        [holder.label, _amount(run, holder.paid, position), _amount(run, holder.balance, position)]
        for holder in _holders(run)
    ]
    columns = [("Item", TEXT), ("Paid", CENTS), ("Balance", CENTS)]
    return Table.from_columns("Balances, after the payments", columns, rows)


def _data(runs: Sequence[Run]) -> dict[str, Any]:
    main = runs[0]
    days = sorted({day for run in runs for day in run.flows.dates})
    texts = _Texts()
    scenarios = []
    for run in runs:
        by_day = _dates_data(run, texts)
        dates = [by_day.get(day) for day in days]
        scenarios.append({"name": run.assumptions.name or "no scenario", "basis": run.basis, "dates": dates})
    return {
        "currency": main.currency,
        "days": list(map(shown, days)),
        "firstShown": days.index(main.day),
        "tests": [test.name.text for test in main.contract.running_tests],
        "holders": [holder.label for holder in _holders(main)],
        "scenarios": scenarios,
        "texts": list(texts.numbers),
    }


def _dates_data(run: Run, texts: _Texts) -> dict[date, dict[str, Any]]:
    events: dict[date, list[Event]] = defaultdict(list)
    for event in run.flows.trace:
        events[event.date].append(event)
    blank = priorities(run.contract)
    histories = _histories(run)
    holders = _holders(run)
    by_day = {}
    for position, day in enumerate(run.flows.dates):
        diagram = with_figures(blank, run, Narration(events[day], day), position)
        by_day[day] = {
            "priorities": [_priority_data(priority, texts) for priority in diagram],
            "tests": [_test_data(test, position, texts) for test in histories],
            "holders": [
                [_cents(_amount(run, column, position)) for column in (holder.paid, holder.balance)]
                for holder in holders
            ],
        }
    return by_day


def _test_data(test: History, position: int, texts: _Texts) -> list[int]:
    """Trigger, before, after, result, and 1 if it failed on this date."""
    words = [*(shown(*cell) for cell in _figures(test, position)), _result(test, position)]
    return [*map(texts.number, words), int(test.failed[position])]


def _priority_data(priority: Priority, texts: _Texts) -> list[Any]:
    """Its remark, and its steps unless it does not run."""
    steps = None if priority.idle else [_step_data(step, texts) for step in priority.steps]
    return [texts.number(priority.remark), steps]


def _step_data(step: Step, texts: _Texts) -> list[int]:
    """Cash moved, remark, and the band's width before and after in thousandths, less any final zeros."""
    before, after = step.stream or (0, 0)
    numbers = [_cents(step.moved) or 0, texts.number(step.remark), round(1000 * before), round(1000 * after)]
    while numbers and not numbers[-1]:
        numbers.pop()
    return numbers


def _cents(amount: Decimal | None) -> int | None:
    return None if amount is None else int(amount.scaleb(2).to_integral_value(ROUND_HALF_UP))
