"""Read each of a tape's chosen columns into values, with one for each row."""

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files import ratings, tape_values
from indenture.files.cells import Row, is_missing, quoted, shown
from indenture.files.dates import holds_only_months, read_dates
from indenture.files.durations import read_months, stated_time_unit, warn_if_terms_could_be_years
from indenture.files.fields import second_moodys_rating
from indenture.files.headings import EVIDENCE_FIELDS, same_heading
from indenture.files.indices import index_reader, tenor
from indenture.files.numbers import check_currency, read_money, read_numbers
from indenture.files.rates import INTEREST_RATES, RANGES, read_rates
from indenture.files.table import Column, Table, others

_IN_STEP = Decimal("1.05")


class TapeColumns:
    """The values of each field of a tape."""

    def __init__(
        self,
        table: Table,
        candidates: Mapping[str, Sequence[Column]],
        indices: Sequence[str],
        table_names: Collection[str] = (),
    ) -> None:
        self.table_names = table_names
        self.table = table
        self.indices = indices
        self.chosen = {field: columns[0] for field, columns in candidates.items()}
        """The column that holds each field."""
        self.values: dict[str, list[Any]] = {}
        """By field, with None for a blank cell. Evidence is read by `evidence`, if it is needed."""
        self.units: dict[str, str] = {}
        """How the numbers of a field were read, where there was a choice."""
        self.second_rating: Column | None = None
        """A column of ratings that filled gaps in the chosen one."""
        self._evidence: dict[str, list[Any]] = {}
        self._bare_interest_units: set[str] = set()

        # The interest rates come in the order in which each is evidence for the unit of the next.
        for field in dict.fromkeys((*INTEREST_RATES, *candidates)):
            if field in candidates and field not in EVIDENCE_FIELDS:
                self._read_field(field, candidates[field])
        for field in ("price", "purchase_price"):
            if field in self.values:
                self._blank_zero_prices(field)
        if "rating" in self.values:
            self._complete_ratings()
        if "servicing" in self.values and "servicing" not in table.layout.units:
            self._warn_if_servicing_is_an_amount()
        if "day_count" in self.values:
            self._warn_of_near_day_counts()

    def evidence(self, field: str, position: int) -> Any:
        """One row's value of a field in `EVIDENCE_FIELDS`. None if the tape has none."""
        if field not in self.chosen:
            return None
        if field not in self._evidence:
            with self.table.leniently():
                self._evidence[field] = self._read(field, self.chosen[field])
        return self._evidence[field][position]

    def was_read(self, field: str) -> bool:
        return field in self.values or field in self._evidence

    def _read_field(self, field: str, columns: Sequence[Column]) -> None:
        """Read the first column, and require that any other which could be the field agrees with it."""
        table = self.table
        first, *rivals = columns
        self.values[field] = self._read(field, first)
        for rival in rivals:
            rows = zip(table.rows, self.values[field], self._read(field, rival), strict=True)
            differing = [row for row, value, other in rows if value != other and row.line not in table.faulty]
            if not differing:
                continue
            row = differing[0]
            cells = " and ".join(quoted(row.cells[column.position]) for column in (first, rival))
            message = f"{first} and {rival} could each be the {field}, and differ here: {cells}"
            if same_heading(first.heading.text, rival.heading.text):
                help = "rename or remove one"
            else:
                help = table.layout.advise(
                    f"{field}_column", f'"{first.heading.text}"', f'"{rival.heading.text}"'
                )
            table.fail(message + others(other.line for other in differing), row, rival, help)

    def _read(self, field: str, column: Column) -> list[Any]:
        table = self.table
        if field in RANGES:
            return self._rates(field, column)
        match field:
            case "par" | "instalment":
                return self._amounts(column)
            case "maturity" | "as_of" | "origination" | "interest_only_until":
                if holds_only_months(table, column):
                    self.units.setdefault(field, "month ends")
                return read_dates(table, column, allow_months=True)
            case "term":
                months = read_months(table, column)
                warn_if_terms_could_be_years(table, column, months)
                self.units[field] = stated_time_unit(column) or "months"
                return months
            case "interest_only":
                self.units[field] = stated_time_unit(column) or "months"
                return read_months(table, column)
            case "amortisation":
                return table.read(column, partial(tape_values.amortisation, table_names=self.table_names))
            case "age" if stated_time_unit(column) in ("years", "days"):
                self.units.setdefault(field, str(stated_time_unit(column)))
                return read_months(table, column)
            case "age":
                return self._whole_numbers(column, least=0)
            case "count":
                return self._whole_numbers(column, least=1)
            case "index":
                return self._index_names(column)
            case "obligor" | "industry":
                return table.read(column, tape_values.name_reader(industry=field == "industry"))
            case "rate_type":
                return table.read(column, tape_values.rate_type_reader(column.heading.text))
            case "currency":
                return self._currencies(column)
        parse = {
            "rating": ratings.read_rating,
            "default": tape_values.defaulted,
            "day_count": tape_values.day_count,
        }[field]
        return table.read(column, parse)

    def _rates(self, field: str, column: Column) -> list[Decimal | None]:
        unit_elsewhere = None
        # Spreads are often in basis points beside other rates that are not.
        units = self._bare_interest_units - {"bps"} or self._bare_interest_units
        if field in INTEREST_RATES and len(units) == 1:
            [unit_elsewhere] = units
        rates = read_rates(self.table, column, field, unit_elsewhere)
        self.units.setdefault(field, rates.unit)
        if field in INTEREST_RATES and rates.has_bare_numbers:
            self._bare_interest_units.add(rates.unit)
        return rates.values

    def _amounts(self, column: Column) -> list[Decimal | None]:
        amounts = read_money(self.table, column)
        for row, amount in zip(self.table.rows, amounts, strict=True):
            if amount is not None and amount < 0:
                self.table.reject(row, column, "is negative")
        return amounts

    def _whole_numbers(self, column: Column, least: int) -> list[int | None]:
        numbers = read_numbers(self.table, column)
        for row, number in zip(self.table.rows, numbers, strict=True):
            if number and (number.unit or number.value < least or number.value != int(number.value)):
                self.table.reject(row, column, f"is not a whole number of {least} or more")
        return [int(number.value) if number else None for number in numbers]

    def _currencies(self, column: Column) -> list[str | None]:
        signs = self.table.read(column, lambda cell: "" if is_missing(cell) else shown(cell))
        for row, sign in zip(self.table.rows, signs, strict=True):
            check_currency(self.table, sign or "", row, column)
        return signs

    def _index_names(self, column: Column) -> list[str | None]:
        """The deal's name for each row's index, with a warning if two tenors were read as one index."""
        names = self.table.read(column, index_reader(self.indices))
        first_rows: dict[tuple[str, str], Row] = {}
        for row, name in zip(self.table.rows, names, strict=True):
            if name:
                first_rows.setdefault((name, shown(row.cells[column.position])), row)
        first_spellings: dict[str, str] = {}
        for (name, spelling), row in first_rows.items():
            if not tenor(spelling):
                continue
            first_spelling = first_spellings.setdefault(name, spelling)
            if tenor(first_spelling) != tenor(spelling):
                message = f"{quoted(first_spelling)} and {quoted(spelling)} were both read as `{name}`"
                help = "to keep them apart, declare an index for each, with names that end as in `_3M`"
                self.table.warn("index", message, row, column, help)
        return names

    def _warn_of_rows(
        self, code: str, positions: list[int], column: Column, cause: str, help: str = ""
    ) -> None:
        """Give one warning, which quotes the first row's cell. Rows with no par do not count."""
        positions = [position for position in positions if self.values["par"][position]]
        if positions:
            row = self.table.rows[positions[0]]
            rest = others(self.table.rows[position].line for position in positions)
            message = f"{quoted(row.cells[column.position])} in {column} {cause}{rest}"
            self.table.warn(code, message, row, column, help)

    def _blank_zero_prices(self, field: str) -> None:
        """Systems write 0 for a price that they do not have. Only a loan in default may be worth nothing."""
        prices = self.values[field]
        defaulted = self.values.get("default")
        column_has_prices = any(prices)
        blanked = []
        worthless = []
        for position, price in enumerate(prices):
            if price != 0:
                continue
            if field == "price" and defaulted and defaulted[position] and column_has_prices:
                worthless.append(position)
            else:
                prices[position] = None
                blanked.append(position)
        column = self.chosen[field]
        help = (
            f"give the price, or set `{field}` in the deal's `collateral:` block for the loans that have none"
        )
        self._warn_of_rows("zero-price", blanked, column, "is no price, so it was read as blank", help)
        cause = "was read as a price of nothing, since the loan is in default"
        self._warn_of_rows(
            "zero-price", worthless, column, cause, "if the price is not known, leave it blank"
        )

    def _complete_ratings(self) -> None:
        """Fill gaps from the tape's other Moody's rating, and warn of ratings that stay masked."""
        column = self.chosen["rating"]
        values = self.values["rating"]
        if second := second_moodys_rating(self.table, column):
            filled = []
            straddling = []
            for position, other in enumerate(self.table.read(second, ratings.read_rating)):
                if other and not values[position]:
                    values[position] = other
                    filled.append(position)
                elif other and _is_caa(other) != _is_caa(values[position]):
                    straddling.append(position)
            if filled:
                self.second_rating = second
            self._warn_of_rows("rating", filled, second, f"was read, since {column} has no rating here")
            cause = f"also decides whether this loan counts as Caa, on which {second} differs"
            help = "to use the other for defaults too, " + self.table.layout.advise(
                "rating_column", f'"{second.heading.text}"'
            )
            self._warn_of_rows("rating", straddling, column, cause, help)
        cells = enumerate(self.table.cells(column))
        masked = [position for position, cell in cells if not values[position] and ratings.is_masked(cell)]
        help = "set `rating` in the deal's `collateral:` block for the loans that have none"
        self._warn_of_rows("rating", masked, column, "hides a rating, so it was read as blank", help)

    def _warn_if_servicing_is_an_amount(self) -> None:
        """A fee that rises in step with par is money, however like a rate its numbers are."""
        pairs = zip(self.values["servicing"], self.values["par"], strict=True)
        fees = [(fee, par) for fee, par in pairs if fee and par]
        if len({fee for fee, _ in fees}) < 2:
            return
        shares_of_par = [fee / par for fee, par in fees]
        if max(shares_of_par) <= _IN_STEP * min(shares_of_par):
            column = self.chosen["servicing"]
            message = f"{column} was read as a yearly rate, but it rises with par as an amount would"
            help = "to leave it out, " + self.table.layout.advise("servicing_column", '""')
            self.table.warn("unit", message, self.table.header, column, help)

    def _warn_of_near_day_counts(self) -> None:
        column = self.chosen["day_count"]
        positions: dict[str, list[int]] = {}
        for position, cell in enumerate(self.table.cells(column)):
            positions.setdefault(shown(cell), []).append(position)
        for spelling in positions:
            if nearest := tape_values.near_day_count(spelling):
                cause = f"was read as `{nearest}`, which can differ from it by a day or two in a period"
                self._warn_of_rows("day-count", positions[spelling], column, cause)


def _is_caa(rating: str) -> bool:
    return RATING_FACTORS[rating] >= RATING_FACTORS["Caa1"]
