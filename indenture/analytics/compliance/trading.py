"""Apply a file of trades to a deal's loans and its principal cash."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import cast

from indenture.analytics.compliance.results import Trade
from indenture.analytics.compliance.standing import Standing, held_loan_ids
from indenture.analytics.compliance.unsettled import UnsettledAssumptions, principal_account
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.lookups import text_key
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.files import Source, Tape, read_tape
from indenture.files.loan import Loan, with_fields
from indenture.files.tape_values import name_key
from indenture.files.trades import Order, TradeFile
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import read_overrides
from indenture.scenario.portfolio import Collateral, Settings
from indenture.scenario.problems import Problems
from indenture.scenario.values import HALF_CENT, ZERO

_FINEST = Decimal("1e-10")
"""Amounts are written into settings to this many places."""


class _TradedCollateral(Collateral):
    """A deal's collateral, whose blocks and tapes can be changed. Its par at closing stays as it was."""

    def __init__(self, original: Collateral) -> None:
        super().__init__(original.contract, original.replacement)
        self.original = original
        self.tapes = dict(original.tapes)

    def par_terms(self) -> list[n.Expr | Decimal]:
        return self.original.par_terms()


class Trading:
    """The pool after the trades in a file. Making one raises any `InputError`."""

    def __init__(self, before: Standing, source: Source) -> None:
        self.before = before
        self.assumptions = assumptions = before.assumptions
        header = assumptions.contract.all(n.Header)[0]
        self.account = principal_account(assumptions.contract)
        if not self.account:
            raise error("a trade needs an account that collects principal", header.span)
        with_tapes = [item for item in assumptions.collateral.blocks if "tape" in item[1]]
        if not with_tapes:
            raise error("a trade needs a deal with a `tape`", assumptions.collateral.blocks[0][0].span)
        if not assumptions.par_scale or assumptions.constant("pool.sold"):
            raise error("the scenario starts with none of the tape's loans", assumptions.place("pool.par"))
        self.block, self.settings = with_tapes[0]
        self.file = TradeFile(source, assumptions.collateral.tape(self.block))
        self.warnings: list[Diagnostic] = list(self.file.table.warnings)

        self.loans = assumptions.own_loans.loans
        self.ids = held_loan_ids(assumptions)
        self.par_left: dict[int, Decimal] = {}
        """For each loan that is sold from, by its place among `loans`."""
        self.cash = before.measured.principal_cash
        self.trades: list[Trade] = []
        problems = Problems()
        for order in self.file.orders:
            with problems.collected():
                if order.is_sale:
                    self._sell(order)
                else:
                    self._buy(order)
        self.purchases: Tape | None = None
        with problems.collected():
            self.purchases = self._read_purchases()
        if problems.errors:
            raise InputError(*problems.errors)

    def _check_default_can_be_traded(self, loan: Loan, place: Span) -> None:
        """Stated recoveries would not move with the loan, so that it would count twice or not at all."""
        if loan.defaulted and self.before.states_defaults:
            message = "this loan is in default, and the scenario states the pool's defaults only as totals"
            raise error(message, place, "remove `pool.pending_recoveries` and the like, to use the tape's")

    # Sales

    def _sell(self, order: Order) -> None:
        rows = self._rows_sold(order)
        for row in rows:
            self._check_default_can_be_traded(self.loans[row], self.file.span(order))
        held = {row: self.par_left.get(row, self.loans[row].par) for row in rows}
        total = sum(held.values(), ZERO)
        name = order.loan_id or order.obligor
        if not total:
            raise error(f"none of `{name}` is left to sell", self.file.span(order, "loan_id", "obligor"))
        par = total if order.par is None else order.par
        place = self.file.span(order, "par", "proceeds")
        if par > total + HALF_CENT:
            message = f"this sells {par:,.2f} of `{name}`, but only {total:,.2f} is held"
            raise error(message, place, "to sell the whole of it, write `all` as its par")
        if par > total - HALF_CENT:
            par = total
        ids = list(dict.fromkeys(self.ids[row] for row in rows if held[row]))
        if par < total and len(ids) > 1:
            message = f"`{name}` has several loans, and this sale does not say which"
            raise error(message, self.file.span(order, "obligor"), f"give its id: {listing(ids)}")
        self._warn_of_unused_columns(order, sum(1 for amount in held.values() if amount))

        for row, amount in held.items():
            self.par_left[row] = amount * (1 - par / total) if len(held) > 1 else amount - par
        proceeds = order.proceeds or par * order.price
        self.cash += proceeds
        loan = ", ".join(filter(None, ids))
        obligor = self.loans[rows[0]].obligor
        self.trades.append(Trade("sell", loan, obligor, float(par), float(order.price), float(proceeds)))

    def _warn_of_unused_columns(self, order: Order, loan_count: int) -> None:
        """A sale of several loans may have been meant for the one that another column names."""
        unused = self.file.unused_columns(order)
        if loan_count < 2 or not unused:
            return
        headings = listing((column.heading.text for column in unused), "and")
        message = (
            f"this sells from {loan_count} loans of `{order.loan_id or order.obligor}`, "
            f"and {headings} played no part in choosing them"
        )
        hint = 'to sell one, give its `id`; `loan_id_column = "Heading"` names the tape\'s column of ids'
        place = self.file.table.span(order.row, unused[0])
        self.warnings.append(warning("wide-sale", message, place, hint))

    def _rows_sold(self, order: Order) -> list[int]:
        """The loans with the order's id, or else those of its obligor."""
        obligors = [loan.obligor for loan in self.loans]
        if not order.loan_id:
            return _matching(order.obligor, obligors, "obligor", self.file.span(order, "obligor"), name_key)
        ids = held_loan_ids(self.assumptions, order.id_scheme)
        place = self.file.span(order, "loan_id", order.id_scheme)
        rows = _matching(order.loan_id, ids, "loan", place, text_key)
        if not order.obligor:
            return rows
        own_rows = [row for row in rows if name_key(obligors[row]) in ("", name_key(order.obligor))]
        if not own_rows:
            message = f"on the tape, `{order.loan_id}` is a loan to `{obligors[rows[0]]}`"
            raise error(message, self.file.span(order, "obligor"))
        return own_rows

    # Purchases

    def _buy(self, order: Order) -> None:
        assert order.par
        cost = order.proceeds or order.par * order.price
        self.cash -= cost
        self.trades.append(
            Trade("buy", order.loan_id, order.obligor, float(order.par), float(order.price), -float(cost))
        )

    @property
    def _purchase_orders(self) -> list[Order]:
        return [order for order in self.file.orders if not order.is_sale]

    def _read_purchases(self) -> Tape | None:
        if not self._purchase_orders:
            return None
        contract = self.assumptions.contract
        terms = reads.nodes_read(contract, [*contract.all(n.Named), self.block], through=())
        fields_read = {reads.loan_field(contract, node) for node in terms}
        declared = [column for key, column in contract.columns.items() if key in fields_read]
        rows, layout = self.file.purchase_rows(column.heading or column.name.text for column in declared)

        settings = self.settings
        index = contract.names.get(_word(settings, "index").casefold())
        tape = read_tape(
            cast(Source, rows),  # A table takes rows that are already loaded, too.
            layout,
            indices=[item.name.text for item in contract.all(n.Index)],
            default_index=index.name.text if isinstance(index, n.Index) else None,
            default_maturity=date.max if settings.keys() & {"maturity", "term"} else None,
            maturity_setting="own",
            default_amortisation=_word(settings, "amortisation") or None,
            closing=contract.terms.closing,
            table_names=[table.key for table in contract.all(n.Table)],
        )
        self.warnings += tape.warnings
        lines = [loan.span.line for loan in tape.loans]
        if len(lines) < len(self._purchase_orders):
            order = next(order for order in self._purchase_orders if order.row.line not in lines)
            raise error("this purchase does not describe a loan", self.file.span(order))
        day = self.before.measured.day
        for loan in tape.loans:
            self._check_default_can_be_traded(loan, loan.span)
            if loan.maturity <= day and not loan.defaulted:
                raise error(f"this loan matures on {loan.maturity}, so cannot be bought on {day}", loan.span)
        return replace(tape, loans=self._spelt_as_held(tape.loans))

    def _spelt_as_held(self, bought: Sequence[Loan]) -> tuple[Loan, ...]:
        """Spell each purchase's obligor and industry as the pool does, so that it joins their groups."""
        obligors = {name_key(loan.obligor): loan.obligor for loan in self.loans}
        industries = {
            name_key(loan.industry, industry=True): loan.industry for loan in self.loans if loan.industry
        }
        loans = []
        for loan in bought:
            names = {"obligor": obligors.get(name_key(loan.obligor), loan.obligor)}
            if loan.industry:
                names["industry"] = industries.get(name_key(loan.industry, industry=True), loan.industry)
            loans.append(with_fields(loan, names))
        return tuple(loans)

    # The deal afterwards

    @property
    def ids_after(self) -> list[str]:
        return [*self.ids, *(order.loan_id for order in self._purchase_orders)]

    def after(self, overrides: Sequence[n.Setting]) -> Assumptions:
        """The same scenario on the traded pool. The purchases are one more block, with the tape's settings.

        A stated `pool.par` scales every performing loan, so traded par is written down before that scale.
        """
        assumptions = self.assumptions
        collateral = _TradedCollateral(assumptions.collateral)
        unscaled = [held.loan.par for held in assumptions.unscaled_holdings]
        performing_par = assumptions.starting_par

        first_row = 0
        for block, settings in collateral.blocks:
            if "tape" not in settings:
                first_row += 1
                continue
            tape = assumptions.collateral.tape(block)
            loans = list(tape.loans)
            for row, par in self.par_left.items():
                if not first_row <= row < first_row + len(loans):
                    continue
                loan = loans[row - first_row]
                unscaled[row] = self._unscaled(par, defaulted=loan.defaulted)
                loans[row - first_row] = with_fields(loan, {"par": unscaled[row]})
                if not loan.defaulted:
                    performing_par += par - self.loans[row].par
            collateral.tapes[block.span] = replace(tape, loans=tuple(loans))
            first_row += len(loans)

        if self.purchases:
            loans = []
            for loan in self.purchases.loans:
                unscaled.append(self._unscaled(loan.par, defaulted=loan.defaulted))
                loans.append(with_fields(loan, {"par": unscaled[-1]}))
                if not loan.defaulted:
                    performing_par += loan.par
            block = self.block.but(span=self.file.table.span(self.file.table.header))
            collateral.blocks.append((block, self.settings))
            collateral.tapes[block.span] = replace(self.purchases, loans=tuple(loans))

        changes: dict[str, object] = {f"{self.account}.balance": self.cash.quantize(_FINEST)}
        if assumptions.has("pool.par"):
            changes["pool.par"] = performing_par.quantize(_FINEST)
        if assumptions.has("pool.loan_par"):
            changes["pool.loan_par"] = [par.quantize(_FINEST) for par in unscaled]
        settings_after = [*overrides, *read_overrides(assumptions.contract, changes)]
        return UnsettledAssumptions(collateral, assumptions.scenario, settings_after)

    def _unscaled(self, par: Decimal, *, defaulted: bool) -> Decimal:
        return par if defaulted else par / self.assumptions.par_scale


def _matching(
    name: str, names: Sequence[str], kind: str, place: Span, key_of: Callable[[str], str]
) -> list[int]:
    """The positions of a name among those of the tape."""
    key = key_of(name)
    rows = [row for row, other in enumerate(names) if key_of(other) == key]
    if rows:
        return rows
    hint = suggest(name, filter(None, names))
    if not any(names):
        field = "loan_id" if kind == "loan" else kind
        hint = f'no column of the tape was read as `{field}`; name one with `{field}_column = "Heading"`'
    raise error(f"the tape has no {kind} `{name}`", place, hint)


def _word(settings: Settings, key: str) -> str:
    if key not in settings:
        return ""
    value = single(settings[key])
    return value.value if isinstance(value, n.Text) else format_expr(value)
