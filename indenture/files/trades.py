"""Read a file of trades: a table with a row for each sale or purchase of a loan.

A purchase describes its loan in the columns of the deal's tape. `purchase_rows` hands those rows to the
reader of tapes, so that they are read by the same rules.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

from indenture.dsl.diagnostics import Span, listing
from indenture.files.cells import BadCell, Cell, Number, Row, fold, is_missing, shown
from indenture.files.headings import parse_heading, same_heading
from indenture.files.layout import Layout, Source
from indenture.files.numbers import read_money, read_numbers
from indenture.files.rates import RANGES, bare_numbers, read_rates
from indenture.files.sources import Loaded
from indenture.files.table import Column, Table
from indenture.files.tape import Tape

_HEADINGS = {
    "side": ("side", "buysell", "buyorsell", "direction", "action", "trade", "tradetype"),
    "loan_id": ("id", "loanid", "loan"),
    "obligor": ("obligor", "obligorname", "issuer", "issuername", "borrower"),
    "par": ("par", "paramount", "face", "faceamount"),
    "proceeds": ("proceeds", "cost", "cash", "consideration"),
    "trade_price": ("tradeprice",),
    "price": ("price",),
    "purchase_price": ("purchaseprice",),
}
"""The columns that say what is traded. Each can also have the heading that it has on the tape."""
_ID_SCHEMES = {
    "loanx": ("loanxid", "lxid", "loanx"),
    "facility": ("facilityid",),
    "security": ("securityid",),
    "cusip": ("cusip",),
    "isin": ("isin",),
}
"""The headings of the market's ids. Lots of one loan share these, so they match trades and shape no pool."""
_SIDES = {
    **dict.fromkeys(("sell", "sale", "sold", "s"), "sell"),
    **dict.fromkeys(("buy", "purchase", "bought", "b"), "buy"),
}
_PRICES = ("trade_price", "price", "purchase_price")
_WORKED_OUT = ("par", "price", "purchase_price")
"""The fields of a purchased loan that follow from the trade, and so need no column."""
_NOT_OF_A_PURCHASE = ("loan_id", "zero_balance")
"""The fields that only choose among the rows of a tape."""
_ROUNDING_OF_PROCEEDS = 1


@dataclass(frozen=True)
class Order:
    """One row of the file."""

    row: Row
    is_sale: bool
    loan_id: str
    obligor: str
    par: Decimal | None
    """None for a sale of all that is held."""
    price: Decimal
    """What is paid or received, as a share of par."""
    proceeds: Decimal | None
    """The cash, if the row states it."""
    market_price: Decimal
    """What the loan is worth once it is held."""
    id_scheme: str = ""
    """Which of the market's ids `loan_id` is, such as `cusip`. Empty for the tape's main id."""


def tape_column(tape: Tape, field: str) -> Column | None:
    """The column that a tape's field was read from."""
    heading = tape.columns.get(field)
    return next((column for column in tape.cells.columns if column.heading.text == heading), None)


def id_column(tape: Tape, scheme: str = "") -> Column | None:
    """A tape's column of one scheme of ids. With no scheme, its `loan_id`, or else the first that it has."""
    columns = _scheme_columns(tape.cells.columns)
    if scheme:
        return columns.get(scheme)
    return tape_column(tape, "loan_id") or next(iter(columns.values()), None)


def _scheme_columns(columns: Sequence[Column]) -> dict[str, Column]:
    """For each scheme of ids that a table has, its column."""
    by_scheme: dict[str, Column] = {}
    for scheme, names in _ID_SCHEMES.items():
        for column in columns:
            if fold(column.heading.name) in names:
                by_scheme.setdefault(scheme, column)
    return by_scheme


class TradeFile:
    """The orders in a file or frame. Making one raises any `InputError`."""

    def __init__(self, source: Source, tape: Tape) -> None:
        self.tape = tape
        self.layout = _layout_like(tape)
        self.table = table = Table(source, self.layout, partial(_count_headings, tape))
        self.columns = {field: column for field in _HEADINGS if (column := self._find(field))}
        for scheme, column in _scheme_columns(table.columns).items():
            if id_column(tape, scheme):
                self.columns[scheme] = column
        self._require_columns()
        table.check_short_rows(list(self.columns.values()))
        table.check_scale([self.columns[field] for field in ("par", "proceeds") if field in self.columns])

        sides = table.read(self.columns["side"], _side)
        pars = self._amounts("par")
        proceeds = self._amounts("proceeds")
        prices = {field: self._prices(field) for field in _PRICES}
        table.raise_errors()

        self.orders: list[Order] = []
        for position, row in enumerate(table.rows):
            row_prices = {field: values[position] for field, values in prices.items()}
            self._add_order(row, sides[position] == "sell", pars[position], proceeds[position], row_prices)
        table.raise_errors()

    def span(self, order: Order, *fields: str) -> Span:
        """Where an order gives the first of these fields that it has. With none, the whole row."""
        filled = (self.columns[field] for field in fields if self._text(order.row, field))
        return self.table.span(order.row, next(filled, None))

    def unused_columns(self, order: Order) -> list[Column]:
        """The columns that a sale fills, but that say neither which loan is sold nor on what terms."""
        fields = (*_HEADINGS, order.id_scheme)
        used = {self.columns[field].position for field in fields if field in self.columns}
        cells = order.row.cells
        return [
            column
            for column in self.table.columns
            if column.position not in used
            and column.position < len(cells)
            and not is_missing(cells[column.position])
        ]

    def _with_heading(self, heading: str) -> Column | None:
        return self._only(lambda column: same_heading(column.heading.text, heading))

    def _only(self, matches: Callable[[Column], bool]) -> Column | None:
        columns = list(filter(matches, self.table.columns))
        if len(columns) > 1:
            message = f"{columns[0]} and {columns[1]} say the same thing"
            self.table.fail(message, self.table.header, columns[1], "remove one")
        return columns[0] if columns else None

    def _find(self, field: str) -> Column | None:
        if field in self.tape.columns and (column := self._with_heading(self.tape.columns[field])):
            return column
        # The likeliest heading wins, since a vaguer one such as `trade` may hold something else.
        for name in _HEADINGS[field]:
            if column := self._only(partial(_is_named, name)):
                return column
        return None

    def _require_columns(self) -> None:
        table = self.table
        headings = listing((column.heading.text for column in table.columns if column.heading.text), "and")
        if "side" not in self.columns:
            help = f"add one that says `buy` or `sell`; the headings are {headings}"
            table.fail("the trade has no column `side`", table.header, help=help)
        has_amounts = {"par", "proceeds"} <= self.columns.keys()
        if self.columns.keys().isdisjoint(_PRICES) and not has_amounts:
            table.fail("the trade has no column `price`", table.header, help=f"the headings are {headings}")
        if self.columns.keys().isdisjoint(("par", "proceeds")):
            help = "to sell the whole of a loan, write `all` as its par"
            table.fail("the trade has no column `par` or `proceeds`", table.header, help=help)
        if not table.rows:
            table.fail("the file has headings but no trades", table.header)
        table.raise_errors()

    def _text(self, row: Row, field: str) -> str:
        cell = row.cells[self.columns[field].position] if field in self.columns else ""
        return "" if is_missing(cell) else shown(cell)

    def _amounts(self, field: str) -> list[Decimal | None]:
        """A column of money. The word `all` is no amount, like a blank."""
        if field not in self.columns:
            return [None] * len(self.table.rows)
        column = self.columns[field]
        rows = self.table.rows
        self.table.rows = [
            _with_cells(row, {column.position: ""}) if fold(self._text(row, field)) == "all" else row
            for row in rows
        ]
        amounts = read_money(self.table, column)
        self.table.rows = rows
        for row, amount in zip(rows, amounts, strict=True):
            if amount is not None and amount <= 0:
                self.table.reject(row, column, "must be above zero", "`side` gives the direction")
        return amounts

    def _prices(self, field: str) -> list[Decimal | None]:
        if field not in self.columns:
            return [None] * len(self.table.rows)
        kind = "price" if field == "trade_price" else field
        return read_rates(self.table, self.columns[field], kind).values

    def _add_order(
        self,
        row: Row,
        is_sale: bool,
        par: Decimal | None,
        proceeds: Decimal | None,
        prices: dict[str, Decimal | None],
    ) -> None:
        # On a sale, a purchase price is what the loan once cost.
        fields = ("trade_price", "price") if is_sale else ("trade_price", "purchase_price", "price")
        price = next((prices[field] for field in fields if prices[field] is not None), None)
        if price is None and par and proceeds:
            price = proceeds / par
        loan_id = self._text(row, "loan_id")
        scheme = ""
        if not loan_id:
            scheme = next((name for name in _ID_SCHEMES if self._text(row, name)), "")
            loan_id = self._text(row, scheme)
        obligor = self._text(row, "obligor")

        fail = partial(self.table.fail, row=row)
        if price is None or (not price and (proceeds or not is_sale)):
            fail("this trade has no price", column=self.columns.get("price"))
        elif is_sale and not (loan_id or obligor):
            fail("this sale names no loan", help="give its `id`, or its `obligor`")
        elif not (is_sale or par or proceeds):
            fail("this purchase has neither par nor proceeds", column=self.columns.get("par"))
        elif proceeds and fold(self._text(row, "par")) == "all":
            fail("this sale is of all the loan, so its proceeds follow", column=self.columns["proceeds"])
        elif par and proceeds and abs(par * price - proceeds) > _ROUNDING_OF_PROCEEDS:
            message = f"par times price is {par * price:,.2f}, but the proceeds are {proceeds:,.2f}"
            fail(message, column=self.columns["proceeds"], help="give only one of par and proceeds")
        else:
            if proceeds and not par:
                par = proceeds / price
            market_price = prices["price"] or price
            order = Order(row, is_sale, loan_id, obligor, par, price, proceeds, market_price, scheme)
            self.orders.append(order)

    def purchase_rows(self, declared: Iterable[str]) -> tuple[Loaded, Layout]:
        """The purchases as a tape of their own, and how to read it.

        Args:
            declared: The headings of the columns that the deal declares and reads.
        """
        table = self.table
        headings = list(table.header.cells)
        columns = dict(self.columns)
        for field in _WORKED_OUT:
            if field not in columns:
                columns[field] = Column(len(headings), parse_heading(field))
                headings.append(field)
        # Under the tape's own headings, the deal's declared columns find these too.
        for field in (*_WORKED_OUT, "obligor", "loan_id"):
            on_tape = tape_column(self.tape, field)
            if on_tape and field in columns:
                columns[field] = replace(columns[field], heading=on_tape.heading)
                headings[columns[field].position] = on_tape.heading.text
        fields = {
            field: heading for field, heading in self.tape.columns.items() if field not in _NOT_OF_A_PURCHASE
        }
        self._require_headings(fields.values(), declared, headings)

        rows = [table.header._replace(cells=headings)]
        rows += self._unit_row(columns)
        for order in self.orders:
            if order.is_sale:
                continue
            assert order.par
            cells: dict[int, Cell] = {
                columns["par"].position: Number(order.par.scaleb(-columns["par"].heading.scale)),
                columns["price"].position: Number(order.market_price, "fraction"),
                columns["purchase_price"].position: Number(order.price, "fraction"),
            }
            rows.append(_with_cells(order.row, cells))

        fields |= {field: columns[field].heading.text for field in _WORKED_OUT}
        unread = [field for field, heading in self.layout.columns.items() if not heading]
        fields |= dict.fromkeys((*unread, *_NOT_OF_A_PURCHASE), "")
        grid = replace(table.grid, rows=rows, cut_short=False)
        return Loaded(grid, [], set()), replace(self.layout, columns=fields)

    def _unit_row(self, columns: dict[str, Column]) -> list[Row]:
        """The file's row of units, if it has one, less those of the cells that are worked out."""
        cells: list[Cell] = [column.unit_row for column in self.table.columns]
        blanked = _with_cells(Row(self.table.header.line, cells), {columns["par"].position: ""})
        return [blanked] if any(blanked.cells) else []

    def _require_headings(self, fields: Iterable[str], declared: Iterable[str], header: list[Cell]) -> None:
        """A column that is left out must not pass for a blank, to which a deal often gives a meaning."""
        present = [shown(cell) for cell in header]
        missing = [heading for heading in fields if not any(same_heading(heading, text) for text in present)]
        names = {fold(name) for text in present for name in (text, parse_heading(text).name)}
        missing += [heading for heading in declared if fold(heading) not in names]
        if missing:
            message = f"the trade has no column {listing(dict.fromkeys(missing))}, which the deal reads"
            help = "a purchase needs the tape's own columns; a cell can be blank where the tape's can"
            self.table.fail(message, self.table.header, help=help)
        self.table.raise_errors()


def _layout_like(tape: Tape) -> Layout:
    """A bare number means what it does on the tape, since a row or two could not show its unit."""
    table = tape.cells.table()
    units = dict(table.layout.units)
    for field in RANGES:
        column = tape_column(tape, field)
        if column and bare_numbers(table, read_numbers(table, column)):
            units[field] = tape.units[field]
    return replace(table.layout, units=units, sheet=None, encoding=None, spans={})


def _count_headings(tape: Tape, cells: Sequence[Cell]) -> int:
    known = {name for names in (*_HEADINGS.values(), *_ID_SCHEMES.values()) for name in names}
    known.update(fold(parse_heading(heading).name) for heading in tape.columns.values())
    return sum(isinstance(cell, str) and fold(parse_heading(cell).name) in known for cell in cells)


def _is_named(name: str, column: Column) -> bool:
    return fold(column.heading.name) == name


def _side(cell: Cell) -> str:
    word = fold(shown(cell))
    if word not in _SIDES:
        raise BadCell("is not a side", "write `buy` or `sell`")
    return _SIDES[word]


def _with_cells(row: Row, changes: dict[int, Cell]) -> Row:
    """A copy of a row with some cells replaced, by position. It is lengthened if need be."""
    cells = list(row.cells)
    for position, cell in changes.items():
        while len(cells) <= position:
            cells.append("")
        cells[position] = cell
    return row._replace(cells=cells)
