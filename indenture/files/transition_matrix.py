"""Read a transition matrix: the chance of moving from each state to each other, and to default."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from indenture.dsl.diagnostics import Diagnostic, error, listing
from indenture.files.cells import Cell, Number, Row, fold, shown
from indenture.files.layout import UNITS, Layout, Source
from indenture.files.matrix_states import LADDER, ratings_of_states
from indenture.files.numbers import is_number, read_numbers
from indenture.files.table import Column, Table

MOST_STATES = 31
DEFAULT = "D"

_DEFAULT = re.compile(
    r"d|def|defaults?|defaulted|sd|dsd|sdd|chargeoffs?|chargedoff|writeoffs?|writtenoff|loss"
)
_WITHDRAWN = re.compile(r"(nr|wr|wd)(implied)?|withdrawn|withdrawals?|notrated|unrated")
_REPAID = re.compile(r"prepaid|prepay(ments?)?|paid(off|infull)?|payoffs?|repaid")
_TOTAL = re.compile(r"(row)?(total|sum)")
_COUNT = re.compile(r"n|counts?|((number|no)of)?(issuers?|obligors?|loans?|observations?)(count)?")
_HIGHEST_PRICE = 2
_TOLERANCE = Decimal("0.005")
"""How far from 100% the rounding of its cells may take a row."""


class State(NamedTuple):
    name: str
    ratings: tuple[str, ...]
    """Those that it holds, on Moody's scale and best first. There are none for a delinquency bucket."""
    price: Decimal | None = None
    """Of its loans in a normal market, if the file has a `price` column."""


@dataclass(frozen=True)
class TransitionMatrix:
    file: str
    states: tuple[State, ...]
    """Best first, and without default."""
    rows: tuple[tuple[float, ...], ...]
    """For each state, the chance of ending in each state and then in default. Each adds up to one."""
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def of_ratings(self) -> bool:
        return bool(self.states[0].ratings)

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    def position_of_rating(self, rating: str) -> int | None:
        """Of the state that holds a rating on Moody's scale."""
        holding = (position for position, state in enumerate(self.states) if rating in state.ratings)
        return next(holding, None)

    def position_of_name(self, name: str) -> int | None:
        keys = list(map(state_key, self.names))
        return keys.index(state_key(name)) if state_key(name) in keys else None


def state_key(name: str) -> str:
    """Names are equal whatever their case and spaces. Signs count, since `B+` is not `B`."""
    return re.sub("[–—−‑]", "-", "".join(name.casefold().split()))


def read_matrix(source: Source, layout: Layout | None = None) -> TransitionMatrix:
    """Read a table with a state at the start of each row, and a heading for each state and for default.

    Cells are percentages or fractions. A row is scaled up to make good any withdrawn ratings.
    """
    table = Table(source, layout or Layout(), _count_default_headings)
    table.raise_errors()
    label, *columns = _columns_in_use(table)
    price_column = next((column for column in columns if fold(column.heading.text) == "price"), None)
    columns = [column for column in columns if column != price_column]
    left_out = [column for column in columns if _leaves_the_pool(column.heading.text)]
    *state_columns, default_column = _ending_in_default(table, [c for c in columns if c not in left_out])
    states = _states(table, state_columns)

    by_column = {column: read_numbers(table, column) for column in columns}
    table.raise_errors()
    scale = _scale_of_bare_numbers(list(by_column.values()))
    _refuse_transposed(table, by_column, scale)
    rows: dict[str, tuple[float, ...]] = {}
    for place, row in enumerate(table.rows):
        name = shown(row.cells[label.position])
        chances = {column: _fraction(numbers[place], scale) for column, numbers in by_column.items()}
        if _is(_DEFAULT, name):
            if any(chances[column] for column in state_columns):
                table.fail("a loan cannot leave default", row, help="remove this row, or make it all `D`")
        elif _leaves_the_pool(name):
            continue
        elif state_key(name) in rows:
            table.reject(row, label, "has a row already")
        elif state_key(name) not in {state_key(state.name) for state in states}:
            table.reject(
                row, label, "has no column", f"the states are {listing([s.name for s in states], 'and')}"
            )
        elif _adds_up(table, row, name, chances):
            rows[state_key(name)] = _scaled(
                table, row, [chances[c] for c in (*state_columns, default_column)]
            )
    table.raise_errors()
    for state, column in zip(states, state_columns, strict=True):
        if state_key(state.name) not in rows:
            table.fail(f"the state `{state.name}` has no row", table.header, column)
    table.raise_errors()

    if price_column:
        prices = _prices(table, label, price_column)
        states = [state._replace(price=prices[state_key(state.name)]) for state in states]
    for column in left_out:
        if _is(_REPAID, column.heading.text):
            message = f"the column {column} is left out, and each row is scaled up to 100% without it"
            table.warn("set-aside", message, table.header, column, "the scenario's `cpr` gives prepayments")
    return _best_first(table, states, [rows[state_key(state.name)] for state in states])


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(fold(name)))


def _leaves_the_pool(name: str) -> bool:
    return _is(_WITHDRAWN, name) or _is(_REPAID, name)


def _count_default_headings(cells: Sequence[Cell]) -> int:
    """The headings are the row that names default, other than at its start.

    A title can name it too, but does not end with it as the states do.
    """
    names = [shown(cell) for cell in cells[1:] if shown(cell) and not is_number(cell)]
    if not any(_is(_DEFAULT, name) for name in names):
        return 0
    states = [name for name in names if not (_leaves_the_pool(name) or _is_beside_the_matrix(name))]
    return 3 if _is(_DEFAULT, states[-1]) else 2


def _is_beside_the_matrix(heading: str) -> bool:
    return _is(_TOTAL, heading) or _is(_COUNT, heading) or fold(heading) == "price"


def _columns_in_use(table: Table) -> list[Column]:
    """The rows' names come first. Margins, totals and counts of loans are left out."""
    columns = [column for column in table.columns if column.heading.text or not table.is_blank(column)]
    label, *others = columns or table.columns
    others = [column for column in others if not _is(_TOTAL, column.heading.text)]
    # A state could be named `N`, but then it has a row.
    row_names = {state_key(shown(row.cells[label.position])) for row in table.rows}
    counts = [column for column in others if _is(_COUNT, column.heading.text)]
    counts = [column for column in counts if state_key(column.heading.text) not in row_names]
    return [label, *(column for column in others if column not in counts)]


def _refuse_transposed(table: Table, by_column: dict[Column, list[Number | None]], scale: Decimal) -> None:
    chances = [[_fraction(number, scale) for number in numbers] for numbers in by_column.values()]

    def all_add_up(lines: Iterable[Sequence[Decimal]]) -> bool:
        return all(abs(sum(line, Decimal(0)) - 1) <= _TOLERANCE for line in lines)

    if all_add_up(chances) and not all_add_up(zip(*chances, strict=True)):
        hint = "transpose it, so that each state that a loan leaves has a row"
        raise error(
            "this matrix's columns add up to 100%, and its rows do not", table.span(table.header), hint
        )


def _ending_in_default(table: Table, columns: list[Column]) -> list[Column]:
    if len(columns) < 2 or not _is(_DEFAULT, columns[-1].heading.text):
        message = f"a transition matrix needs a column for each state, and then one for default, `{DEFAULT}`"
        raise error(message, table.span(table.header), "write headings such as `from,B,CCC,D`")
    if len(columns) - 1 > MOST_STATES:
        raise error(f"a matrix can have at most {MOST_STATES} states", table.span(table.header))
    return columns


def _states(table: Table, columns: list[Column]) -> list[State]:
    """If most of the names are ratings, all must be. Otherwise none is taken for one."""
    names = [_without_unit(column.heading.text) for column in columns]
    ratings = ratings_of_states(names)
    if 2 * sum(map(bool, ratings)) <= len(names):
        ratings = [()] * len(names)
    owners: dict[str, str] = {}
    for name, held, column in zip(names, ratings, columns, strict=True):
        if not name or _is(_DEFAULT, name):
            table.fail("only the last state can be default, and each needs a name", table.header, column)
        elif any(ratings) and not held:
            hint = "write one such as `B2`, `BB-`, `Baa` or `CCC/C`"
            table.fail(f"the state `{name}` is not a rating, as the others are", table.header, column, hint)
        for claim in held or (state_key(name),):
            if claim in owners:
                table.fail(f"the states `{owners[claim]}` and `{name}` overlap", table.header, column)
            owners[claim] = name
    table.raise_errors()
    return list(map(State, names, ratings))


def _without_unit(heading: str) -> str:
    return re.sub(r" ?\(?%\)?$", "", heading)


def _scale_of_bare_numbers(columns: list[list[Number | None]]) -> Decimal:
    """A row of percentages adds up to about 100, and one of fractions to about 1."""
    totals = sorted(
        sum(number.value for number in row if number and not number.unit)
        for row in zip(*columns, strict=True)
    )
    is_percent = bool(totals) and totals[len(totals) // 2] > 10
    return UNITS["percent" if is_percent else "fraction"]


def _fraction(number: Number | None, bare_scale: Decimal) -> Decimal:
    """A blank or a dash is zero."""
    if number is None:
        return Decimal(0)
    return number.value * (UNITS[number.unit] if number.unit else bare_scale)


def _adds_up(table: Table, row: Row, name: str, chances: dict[Column, Decimal]) -> bool:
    for column, chance in chances.items():
        if chance < 0:
            table.reject(row, column, "is negative")
            return False
    total = sum(chances.values(), Decimal(0))
    if abs(total - 1) <= _TOLERANCE:
        return True
    hint = "if the rest are withdrawn ratings, give them a column `NR`" if total < 1 else ""
    table.fail(f"the row for `{name}` adds up to {total:.2%}, and not 100%", row, help=hint)
    return False


def _scaled(table: Table, row: Row, chances: list[Decimal]) -> tuple[float, ...]:
    total = sum(chances)
    if not total:
        table.fail("nothing in this row stays in the pool or defaults", row)
        return ()
    return tuple(float(chance / total) for chance in chances)


def _prices(table: Table, label: Column, column: Column) -> dict[str, Decimal | None]:
    """By the key of each row's state. Bare prices are per 100 if any is above 2."""
    numbers = read_numbers(table, column)
    is_percent = any(number and number.value > _HIGHEST_PRICE for number in numbers)
    prices = {}
    for row, number in zip(table.rows, numbers, strict=True):
        price = _fraction(number, UNITS["percent" if is_percent else "fraction"]) if number else None
        if price is not None and not 0 < price <= _HIGHEST_PRICE:
            table.reject(row, column, "is not a price", "write one such as `98.5`")
        prices[state_key(shown(row.cells[label.position]))] = price
    table.raise_errors()
    return prices


def _best_first(table: Table, states: list[State], rows: list[tuple[float, ...]]) -> TransitionMatrix:
    """Ratings go in their own order, and other states in that of their columns."""
    order = list(range(len(states)))
    if states[0].ratings:
        order.sort(key=lambda position: LADDER.index(states[position].ratings[0]))
    default = len(states)
    return TransitionMatrix(
        file=table.grid.file,
        states=tuple(states[position] for position in order),
        rows=tuple(tuple(rows[start][end] for end in (*order, default)) for start in order),
        warnings=tuple(table.warnings),
    )
