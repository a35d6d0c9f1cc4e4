"""Make a loan of each row of a tape, working out from other columns what the row does not state."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from indenture.dsl.collateral_settings import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS, SPEEDS
from indenture.dsl.diagnostics import listing
from indenture.files import abs_ee, ratings
from indenture.files.cells import Row, fold, shown
from indenture.files.durations import months_after, whole_months
from indenture.files.indices import FIXED
from indenture.files.instalments import Verdict, judge_instalment
from indenture.files.loan import Loan, with_fields
from indenture.files.progress import with_progress
from indenture.files.table import others
from indenture.files.tape_columns import TapeColumns

FILLABLE_FIELDS = (
    "maturity", "floor", "servicing", "day_count", "amortisation", "age", "pd", "rating", "recovery",
    "industry", "price", "purchase_price", "interest_only_until", "balloon_default", *SPEEDS,
)  # fmt: skip
"""The fields that a deal can give for the loans whose rows do not."""

_MISFIT_SHARE = Decimal("0.05")
"""Arrears and prepayments put a few loans off their schedules in any pool, so less par than this may."""


@dataclass(frozen=True)
class DealFacts:
    """What the reading of a tape needs to know of its deal. See `read_tape`."""

    indices: Sequence[str]
    closing: date | None
    default_index: str | None
    default_maturity: date | None
    maturity_setting: str
    default_amortisation: str | None


class _Doubt(NamedTuple):
    code: str
    message: str
    help: str = ""


class _Incomplete(Exception):
    """A row lacks something that every loan needs."""

    def __init__(self, message: str, field: str, help: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.help = help


class _Record(NamedTuple):
    """One row, with the value of each field."""

    position: int
    row: Row
    fields: dict[str, Any]


@cache
def _unstated(stated: tuple[str, ...], *, floats: bool) -> frozenset[str]:
    """The fields that the deal may fill, for a row that gives these."""
    unstated = set(FILLABLE_FIELDS).difference(stated)
    if not floats:
        unstated.discard("floor")
    for speeds in (DEFAULT_SPEEDS, PREPAYMENT_SPEEDS):
        if not unstated.issuperset(speeds):
            unstated.difference_update(speeds)
    return frozenset(unstated)


class TapeLoans:
    """The loans of a tape."""

    def __init__(self, columns: TapeColumns, deal: DealFacts) -> None:
        self.columns = columns
        self.table = columns.table
        self.deal = deal
        self.loans: list[Loan] = []
        self.unstated: list[frozenset[str]] = []
        """For each loan, the fields that the deal may fill."""
        self._records: list[_Record] = []
        self._doubts: dict[_Doubt, list[Row]] = {}
        self._names_obligors = any(columns.values.get("obligor", ()))
        self._names_indices = any(columns.values.get("index", ()))
        self._is_auto_filing = abs_ee.is_filing(column.heading.text for column in self.table.columns)

        rows = zip(self.table.rows, zip(*columns.values.values(), strict=True), strict=True)
        for position, (row, values) in enumerate(with_progress(rows, len(self.table.rows), "reading loans")):
            if row.line not in self.table.faulty:
                self._add(_Record(position, row, dict(zip(columns.values, values, strict=True))))
        self._infer_amortisation()
        if self._is_auto_filing:
            self._doubt_unmodelled_codes()
        for doubt, doubted in self._doubts.items():
            self.table.warn(
                doubt.code, doubt.message + others(row.line for row in doubted), doubted[0], help=doubt.help
            )

    @property
    def rows(self) -> list[Row]:
        """The row of each loan."""
        return [record.row for record in self._records]

    def _doubt(self, row: Row, code: str, message: str, help: str = "") -> None:
        """Note a warning. It is given once, however many rows earn it."""
        self._doubts.setdefault(_Doubt(code, message, help), []).append(row)

    def _add(self, record: _Record) -> None:
        row = record.row
        fields = record.fields
        par = fields["par"]
        try:
            if par is None:
                raise _Incomplete("this row has no par", "par")
            fields["maturity"] = fields.get("maturity") or self._maturity_from_term(record)
            maturity = fields["maturity"] or self.deal.default_maturity
            if maturity is None:
                field = "maturity" if "maturity" in self.columns.chosen else "term"
                raise _Incomplete("this loan has no maturity", field)
            margin, index = self._rate(row, fields)
        except _Incomplete as gap:
            # A loan that has been repaid often stays on the tape without its terms.
            if par != 0:
                self.table.fail(gap.message, row, self.columns.chosen.get(gap.field), gap.help)
            return

        fields["interest_only_until"] = self._interest_only_until(record)
        loan = Loan(
            obligor=fields.get("obligor") or "",
            par=par,
            maturity=maturity,
            margin=margin,
            index=index,
            floor=fields.get("floor") if index else None,
            servicing=fields.get("servicing") or Decimal(0),
            day_count=fields.get("day_count"),
            amortisation=fields.get("amortisation") or "bullet",
            age=self._age(record),
            pd=fields.get("pd"),
            rating=fields.get("rating"),
            recovery=fields.get("recovery"),
            industry=fields.get("industry"),
            price=fields.get("price"),
            purchase_price=fields.get("purchase_price"),
            defaulted=bool(fields.get("default")),
            count=fields.get("count") or 1,
            span=self.table.span(row),
            interest_only_until=fields["interest_only_until"],
            balloon_default=fields.get("balloon_default"),
            cdr=fields.get("cdr"),
            cpr=fields.get("cpr"),
        )
        self._review(record, loan)
        stated = tuple(field for field, value in fields.items() if value is not None)
        self.loans.append(loan)
        self.unstated.append(_unstated(stated, floats=bool(index)))
        self._records.append(record)

    def _review(self, record: _Record, loan: Loan) -> None:
        row = record.row
        chosen = self.columns.chosen
        if not record.fields["maturity"] and ("maturity" in chosen or "term" in chosen):
            fallback = self.deal.maturity_setting or loan.maturity
            self._doubt(row, "maturity", f"this loan has no maturity, so it takes the deal's {fallback}")
        if (
            loan.rating == "C"
            and not loan.defaulted
            and ratings.says_default(row.cells[chosen["rating"].position])
        ):
            self._doubt(row, "rating", "this loan is rated as in default, but not marked as defaulted")
        if self._names_obligors and not loan.obligor:
            self._doubt(row, "obligor", "this row names no obligor, so it defaults on its own")

    def _reporting_date(self, record: _Record) -> date | None:
        """The day as of which a row's balance and remaining term are given."""
        as_of: date | None = self.columns.evidence("as_of", record.position)
        return as_of or self.deal.closing

    def _maturity_from_term(self, record: _Record) -> date | None:
        months = self.columns.evidence("term", record.position)
        if months is None:
            return None
        start = self._reporting_date(record)
        return months_after(start, months) if start else None

    def _interest_only_until(self, record: _Record) -> date | None:
        until: date | None = self.columns.evidence("interest_only_until", record.position)
        if until:
            return until
        months = self.columns.evidence("interest_only", record.position)
        if months is None:
            return None
        start = self._reporting_date(record)
        return months_after(start, months) if start else None

    def _age(self, record: _Record) -> int:
        age: int | None = record.fields.get("age")
        if age is not None:
            return age
        origination = self.columns.evidence("origination", record.position)
        return whole_months(origination, self.deal.closing) if origination and self.deal.closing else 0

    def _rate(self, row: Row, fields: dict[str, Any]) -> tuple[Decimal, str | None]:
        """The spread and index of a floating loan, or the coupon of a fixed one and None."""
        spread = fields.get("spread")
        coupon = fields.get("coupon")
        index = fields.get("index")
        is_fixed = fields.get("rate_type")
        if index == FIXED:
            if is_fixed is False:
                raise _Incomplete("this loan is marked as both floating and fixed", "index")
            is_fixed = True
        if spread is None and coupon is None:
            raise _Incomplete(
                "this loan has neither a spread nor a coupon", "coupon" if is_fixed else "spread"
            )
        if is_fixed is None and index is None and coupon is not None and not spread:
            is_fixed = spread is None or coupon != 0
            if is_fixed and spread is not None:
                self._doubt(
                    row, "rate-type", "this loan has a coupon and a zero spread, so it was read as fixed"
                )

        if is_fixed:
            if coupon is not None:
                return coupon, None
            if "coupon" in fields or not spread:
                raise _Incomplete("this fixed-rate loan has no coupon", "coupon")
            self._doubt(row, "rate-type", "this loan is fixed, so its spread was read as its whole coupon")
            return spread, None
        if spread is None:
            help = "give its spread or, if the rate is fixed, write `fixed` as its rate type or index"
            raise _Incomplete("this floating-rate loan has a coupon but no spread", "spread", help)
        return spread, index or self._assumed_index(row, marked_floating=is_fixed is False)

    def _assumed_index(self, row: Row, *, marked_floating: bool) -> str:
        """The index of a loan that has a spread and names none."""
        indices = self.deal.indices
        if self.deal.default_index:
            self.table.used_settings.add("index")
            return self.deal.default_index
        if not indices:
            help = "declare one, as in `index SOFR`, or head the column `coupon` if the rate is fixed"
            raise _Incomplete("this loan has a spread, but the deal has no index", "spread", help)
        if len(indices) > 1:
            help = f"give the tape an `index` column that says {listing(indices)}"
            raise _Incomplete("this loan has a spread but names no index", "index", help)
        # Where other rows name their index, a blank is also how tapes show a fixed rate.
        if self._names_indices and not marked_floating:
            message = f"this loan has a spread and no index, so it was read as floating on `{indices[0]}`"
            help = f"write `fixed` as its index, or {self.table.layout.advise('index', indices[0])}"
            self._doubt(row, "index", message, help)
        return indices[0]

    def _infer_amortisation(self) -> None:
        """Let instalments say how loans amortise, where neither the tape nor the deal does."""
        if "instalment" not in self.columns.chosen and not self._is_auto_filing:
            return
        places = [place for place, unstated in enumerate(self.unstated) if "amortisation" in unstated]
        verdicts = {place: verdict for place in places if (verdict := self._verdict(place))}
        if stated := self.deal.default_amortisation:
            self._doubt_stated_amortisation(stated.casefold(), verdicts)
            return

        # A loan with no instalment is taken to be like most of the others. Auto loans are level-pay.
        votes = Counter(verdict.amortisation for verdict in verdicts.values())
        usual = votes.most_common(1)[0][0] if votes else "bullet"
        for place in places:
            if self._is_auto_filing:
                amortisation = "level_pay"
            else:
                amortisation = verdicts[place].amortisation if place in verdicts else usual
            self.loans[place] = with_fields(self.loans[place], {"amortisation": amortisation})

        misfits = [
            place
            for place, verdict in verdicts.items()
            if not verdict.fits or verdict.amortisation != self.loans[place].amortisation
        ]
        if self._is_material(misfits):
            help = "set `amortisation` on the tape or in the deal's `collateral:` block"
            for place in misfits:
                amortisation = self.loans[place].amortisation
                message = f"this loan was read as `{amortisation}`, which its instalment does not confirm"
                self._doubt(self._records[place].row, "amortisation", message, help)

    def _verdict(self, place: int) -> Verdict | None:
        loan = self.loans[place]
        record = self._records[place]
        instalment = self.columns.evidence("instalment", record.position)
        if not instalment or instalment < 0 or not loan.par:
            return None
        start = self._reporting_date(record)
        if start and loan.interest_only_until and start < loan.interest_only_until < loan.maturity:
            # Today's instalment is only interest, but the loan amortises later.
            return Verdict("level_pay", fits=True)
        if start is None or loan.maturity == date.max:
            # With no term to test it on, an instalment can only be more than the interest or not.
            repays = instalment > loan.par * loan.margin / 12 * Decimal("1.01")
            return Verdict("level_pay" if repays else "bullet", fits=False)
        coupon = record.fields.get("coupon")
        months = whole_months(start, loan.maturity)
        verdict = judge_instalment(instalment, loan.par, coupon or loan.margin, months)
        # A spread is only part of a floating loan's rate.
        return verdict._replace(fits=False) if loan.index and not coupon else verdict

    def _doubt_stated_amortisation(self, stated: str, verdicts: dict[int, Verdict]) -> None:
        contrary = [
            place for place, verdict in verdicts.items() if verdict.fits and verdict.amortisation != stated
        ]
        if stated in ("bullet", "level_pay") and self._is_material(contrary):
            for place in contrary:
                kind = verdicts[place].amortisation
                message = f"this loan's instalment is that of `{kind}`, but the deal says `{stated}`"
                self._doubt(self._records[place].row, "amortisation", message)

    def _is_material(self, places: list[int]) -> bool:
        par = sum(self.loans[place].par for place in places)
        return par > _MISFIT_SHARE * sum(loan.par for loan in self.loans)

    def _doubt_unmodelled_codes(self) -> None:
        positions = {fold(column.heading.text): column.position for column in self.table.columns}
        for (element, code), message in abs_ee.UNMODELLED_CODES.items():
            position = positions.get(fold(element))
            for record in self._records:
                if position is not None and shown(record.row.cells[position]) == code:
                    self._doubt(record.row, "loan-type", message)
