"""The deal's loans, from the tapes and the one-line descriptions in its `collateral:` blocks."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.collateral_settings import (
    AMORTISATIONS,
    BY_LOAN,
    COLLATERAL_SETTINGS,
    DEFAULT_SPEEDS,
    PREPAYMENT_SPEEDS,
    SPEEDS,
)
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import floating_parts, single, target_key, word
from indenture.dsl.vocabulary import FILE_SETTINGS, FILE_SUFFIXES
from indenture.files import TAPE_FIELDS, Layout, Source, Tape, read_tape
from indenture.files.loan import Loan, with_fields
from indenture.files.ratings import on_moodys_scale
from indenture.scenario.holdings import Holding
from indenture.scenario.loan_list import LoanList
from indenture.scenario.memo import Memo
from indenture.scenario.names import NAME_FIELDS, as_name
from indenture.scenario.settings_by_loan import Read, Row, SettingByLoan, fields_in, scenario_inputs
from indenture.scenario.tape_columns import tape_column

Settings = dict[str, n.Setting]
"""A block's settings, by key."""

_RATIO_FIELDS = (
    "servicing",
    "floor",
    "pd",
    "recovery",
    "price",
    "purchase_price",
    "balloon_default",
    *SPEEDS,
)
_NOT_WITH_TAPE = ("par", "coupon", "spread", "loans")
_FOR_THE_WHOLE_BLOCK = ("tape", "original_par", "final_interest")


@dataclass
class Portfolio:
    """Every loan of a deal. All the lists but `gaps` have one entry for each loan."""

    loans: list[Loan] = field(default_factory=list)
    terms: list[dict[str, n.Expr]] = field(default_factory=list)
    """For each loan, the expressions behind the fields that the deal itself gave."""
    settings: list[dict[str, n.Setting]] = field(default_factory=list)
    """For each loan, the settings of its `collateral:` block that filled it, by key."""
    stops_at_maturity: list[bool] = field(default_factory=list)
    """For each loan, whether its last interest stops at its maturity and not at the end of the period."""
    gaps: list[Diagnostic] = field(default_factory=list)
    """Why the pool cannot be modelled, if it cannot. Supplied collections still work."""

    @cached_property
    def loan_list(self) -> LoanList:
        return LoanList(list(map(Holding, self.loans, self.terms, self.stops_at_maturity)))

    @cached_property
    def used_settings(self) -> list[tuple[str, n.Setting]]:
        """Each setting that filled some loan, with its key."""
        shared = {id(settings): settings for settings in self.settings}
        by_place = {item.span: (key, item) for settings in shared.values() for key, item in settings.items()}
        return list(by_place.values())


def by_key(settings: tuple[n.Setting, ...]) -> Settings:
    return {target_key(setting.target): setting for setting in settings}


def layout(contract: Contract, block: n.Collateral | n.Files | None) -> Layout:
    """How a block says that its files are to be read."""
    is_collateral = isinstance(block, n.Collateral)
    options: dict[str, Any] = {"columns": {}, "units": {}, "spans": {}}
    for key, setting in by_key(block.settings if block else ()).items():
        name, _, suffix = key.rpartition("_")
        rule = FILE_SETTINGS.get(key) or FILE_SUFFIXES.get(f"_{suffix}")
        if not rule:
            continue
        value = word(setting, rule) if rule.words else _text(setting)
        options["spans"][key] = setting.span
        if key in FILE_SETTINGS:
            options[key] = value
        elif is_collateral and name not in TAPE_FIELDS:
            hint = suggest(name, TAPE_FIELDS) or f"use {listing(TAPE_FIELDS)}"
            raise error(f"a tape has no field `{name}`", setting.target.span, hint)
        else:
            options[f"{suffix}s"][name] = value
    prefix = "collateral" if is_collateral else "files"
    return Layout(currency=contract.terms.currency, option_prefix=prefix, **options)


def files_layout(contract: Contract) -> Layout:
    """How the deal's collections, curves and reports are to be read."""
    return layout(contract, next(iter(contract.all(n.Files)), None))


class Collateral:
    """The deal's `collateral:` blocks. Each tape is read once, however many scenarios use it."""

    def __init__(self, contract: Contract, tape: Source | None = None) -> None:
        self.contract = contract
        self.replacement = tape
        """A tape to read in place of the deal's own."""
        self.blocks = [(block, by_key(block.settings)) for block in contract.all(n.Collateral)]
        self.tapes: dict[Span, Tape] = {}
        """The tapes read so far, by the place of their block."""
        self._portfolios = Memo()
        self._tape_par: dict[Span, Decimal] = {}
        tape_count = sum("tape" in settings for _, settings in self.blocks)
        if tape is not None and tape_count != 1:
            raise error(f"a tape can replace the deal's own only if it has just one, and it has {tape_count}")

    @property
    def warnings(self) -> list[Diagnostic]:
        """What was doubtful in the tapes, and the settings of any block that have no effect."""
        warnings: list[Diagnostic] = []
        for block, settings in self.blocks:
            if "tape" in settings:
                warnings += self.tape(block).warnings
                warnings += self._doubts_of_columns(block, settings)
            else:
                warnings += _unused_in_description(settings)
        return warnings

    def _doubts_of_columns(self, block: n.Collateral, settings: Settings) -> Iterator[Diagnostic]:
        """What is doubtful in the declared columns that a block's own settings read."""
        tape = self.tape(block)
        fields = {
            name
            for key, expr in self._by_loan(settings).items()
            if any(key in unstated for unstated in tape.unstated)
            for name in fields_in(self.contract, expr)
        }
        for name, declared in self.contract.columns.items():
            if name in fields:
                yield from tape_column(tape.cells, declared).warnings

    def _by_loan(self, settings: Settings) -> dict[str, n.Expr]:
        """The settings of a block that read each loan's own fields."""
        exprs = {key: single(settings[key]) for key in BY_LOAN if key in settings}
        return {key: expr for key, expr in exprs.items() if self.contract.level(expr)}

    def par_terms(self) -> list[n.Expr | Decimal]:
        """Each block's par at closing."""
        return [self._par(block, settings) for block, settings in self.blocks]

    def _par(self, block: n.Collateral, settings: Settings) -> n.Expr | Decimal:
        if "original_par" in settings:
            return single(settings["original_par"])
        if "tape" in settings:
            if block.span not in self._tape_par:
                performing = (loan for loan in self.tape(block).loans if not loan.defaulted)
                self._tape_par[block.span] = sum((loan.par for loan in performing), Decimal(0))
            return self._tape_par[block.span]
        return _stated_par(block, settings)

    def tape(self, block: n.Collateral) -> Tape:
        """A block's tape, before the block's settings fill its blanks."""
        if block.span not in self.tapes:
            settings = by_key(block.settings)
            tape = self._read_tape(block, settings)
            warnings = (*tape.warnings, *_unused_beside_tape(settings, tape))
            self.tapes[block.span] = replace(tape, warnings=warnings)
        return self.tapes[block.span]

    def _read_tape(self, block: n.Collateral, settings: Settings) -> Tape:
        for key in _NOT_WITH_TAPE:
            if key in settings:
                raise error(f"`{key}` comes from the tape", settings[key].span, "remove one or the other")
        options = layout(self.contract, block)
        source = self.replacement
        if source is None:
            source = self.contract.folder / _text(settings["tape"])
            if "\0" in str(source) or not source.exists():
                raise error(f"cannot find the tape `{source}`", single(settings["tape"]).span)
        else:
            # How the deal's own tape is saved is plainly beside the point, and needs no warning.
            spans = {key: span for key, span in options.spans.items() if key not in FILE_SETTINGS}
            options = replace(options, spans=spans)

        index = self._named_index(settings)
        maturity_key = next((key for key in ("maturity", "term") if key in settings), None)
        return read_tape(
            source,
            options,
            indices=[index.name.text for index in self.contract.all(n.Index)],
            default_index=index.name.text if index else None,
            # The real default may depend on a param, so it is put in later.
            default_maturity=date.max if maturity_key else None,
            maturity_setting=f"`{maturity_key} = {_text(settings[maturity_key])}`" if maturity_key else "",
            default_amortisation=_text(settings["amortisation"]) if "amortisation" in settings else None,
            closing=self.contract.terms.closing,
            table_names=[table.key for table in self.contract.all(n.Table)],
        )

    def _named_index(self, settings: Settings) -> n.Index | None:
        name = _index_name(settings)
        return self.contract.find(name, n.Index) if name else None

    def portfolio(self, read: Read) -> Portfolio:
        """The loans, with each setting evaluated by `read`. Scenarios that agree on those share it."""
        if not any("tape" in settings for _, settings in self.blocks):
            return self._build_portfolio(read)
        values = tuple(self._block_values(settings, read) for _, settings in self.blocks)
        return self._portfolios.get(values, lambda: self._build_portfolio(read))

    def _block_values(self, settings: Settings, read: Read) -> Hashable:
        """All that a scenario can change in a block's loans."""
        values = self._loan_fields(settings, read)
        for key, expr in self._by_loan(settings).items():
            values[key] = scenario_inputs(self.contract, expr, read)
        if "tape" not in settings:
            values |= {key: _value(settings, key, read) for key in ("par", "loans") if key in settings}
            _, margin = self._rate(settings)
            values["margin"] = read(margin, COLLATERAL_SETTINGS["coupon"], "coupon") if margin else None
        return tuple(values.items())

    def _build_portfolio(self, read: Read) -> Portfolio:
        portfolio = Portfolio()
        for block, settings in self.blocks:
            layout(self.contract, block)  # Refuses a misspelt setting, even with no tape.
            loan_count = len(portfolio.loans)
            fields = self._loan_fields(settings, read)
            if "tape" in settings:
                self._add_tape(portfolio, self.tape(block), settings, fields)
            else:
                self._add_description(portfolio, block, settings, fields, read)
            self._fill_by_loan(portfolio, loan_count, block, settings, read)
            stops = "final_interest" in settings and _value(settings, "final_interest", read) == "to_maturity"
            portfolio.stops_at_maturity += [stops] * (len(portfolio.loans) - loan_count)
        if sum(loan.count or 1 for loan in portfolio.loans) > limits.LOANS:
            first_block, _ = self.blocks[0]
            hint = "leave `loans` out to treat a line as granular"
            raise error(f"a pool can have at most {limits.LOANS:,} loans", first_block.span, hint)
        self._check_amortisation(portfolio.loans)
        # The reader of a tape has done this for the rows of that tape.
        if len(self.blocks) > 1 or any("industry" in settings for _, settings in self.blocks):
            _spell_names_alike(portfolio.loans)
        return portfolio

    def _fill_by_loan(
        self, portfolio: Portfolio, first: int, block: n.Collateral, settings: Settings, read: Read
    ) -> None:
        """Work out the settings that differ by loan, for the block whose loans are those from `first` on."""
        by_loan = self._by_loan(settings)
        if not by_loan:
            return
        cells = self.tape(block).cells if "tape" in settings else None
        loans = zip(portfolio.loans[first:], portfolio.terms[first:], strict=True)
        rows = [Row(loan, terms, place) for place, (loan, terms) in enumerate(loans)]
        values: list[dict[str, Decimal]] = [{} for _ in rows]
        for key, expr in by_loan.items():
            unstated = [row for row in rows if key in row.terms]
            setting = SettingByLoan(self.contract, key, expr, COLLATERAL_SETTINGS[key], read)
            for row, figure in zip(unstated, setting.figures(unstated, cells), strict=True):
                values[row.place][key] = figure.value
                portfolio.terms[first + row.place] = {**portfolio.terms[first + row.place], key: figure.expr}
        portfolio.loans[first:] = [with_fields(row.loan, values[row.place]) for row in rows]

    def _loan_fields(self, settings: Settings, read: Read) -> dict[str, Any]:
        """The fields of a loan that a block gives, but not its par, its rate or any that differ by loan."""
        alike = settings.keys() - self._by_loan(settings).keys()
        fields = {key: _value(settings, key, read) for key in (*_RATIO_FIELDS, "day_count") if key in alike}
        for key in ("amortisation", "industry"):
            if key in settings:
                fields[key] = _text(settings[key])
        if "age" in settings:
            fields["age"] = round(_value(settings, "age", read).in_months)
        if "rating" in settings:
            fields["rating"] = _rating(settings["rating"])
        if "maturity" in settings:
            fields["maturity"] = _value(settings, "maturity", read)
        elif "term" in settings:
            fields["maturity"] = _value(settings, "term", read).after(self.contract.terms.closing)
        if "interest_only_until" in settings:
            fields["interest_only_until"] = _value(settings, "interest_only_until", read)
        elif "interest_only" in settings:
            length = _value(settings, "interest_only", read)
            fields["interest_only_until"] = length.after(self.contract.terms.closing)
        return fields

    def _add_tape(self, portfolio: Portfolio, tape: Tape, settings: Settings, fields: dict[str, Any]) -> None:
        # Rows that leave the same fields blank are filled alike.
        kinds = set(tape.unstated)
        fills = {kind: {name: value for name, value in fields.items() if name in kind} for kind in kinds}
        fillings = {kind: _filling(settings, kind) for kind in kinds}
        terms = {kind: _ratio_terms(fillings[kind]) for kind in kinds}
        for loan, unstated in zip(tape.loans, tape.unstated, strict=True):
            portfolio.loans.append(with_fields(loan, fills[unstated]) if fills[unstated] else loan)
            portfolio.terms.append(terms[unstated])
            portfolio.settings.append(fillings[unstated])

    def _add_description(
        self,
        portfolio: Portfolio,
        block: n.Collateral,
        settings: Settings,
        fields: dict[str, Any],
        read: Read,
    ) -> None:
        index, margin = self._rate(settings)
        if margin is None or "maturity" not in fields:
            lacks = "`coupon`" if margin is None else "`maturity` or `term`"
            hint = "describe the loans, name a `tape`, or supply collections with `--collections`"
            portfolio.gaps.append(Diagnostic(f"the collateral gives no {lacks}", block.span, hint))
        terms = _ratio_terms(settings)
        terms["par"] = _stated_par(block, settings)
        fields = {"maturity": date.max, "margin": Decimal(0), **fields}
        if margin:
            terms["margin"] = margin
            fields["margin"] = read(margin, COLLATERAL_SETTINGS["coupon"], "coupon")
        count = int(_value(settings, "loans", read)) if "loans" in settings else None
        par = _value(settings, "par", read)
        portfolio.loans.append(Loan("", par, index=index, count=count, span=block.span, **fields))
        portfolio.terms.append(terms)
        portfolio.settings.append(_describing(settings))

    def _rate(self, settings: Settings) -> tuple[str | None, n.Expr | None]:
        """The index of a described loan, if it floats, and its spread or its fixed coupon."""
        if "coupon" in settings:
            for key in ("index", "spread"):
                if key in settings:
                    hint = "write `coupon = SOFR + 3%`"
                    raise error(f"`{key}` cannot go with `coupon`", settings[key].span, hint)
            index, margin = floating_parts(self.contract, single(settings["coupon"]))
            if not index and "floor" in settings:
                raise error("a fixed coupon has no floor", settings["floor"].span)
            return (index.name.text if index else None), margin
        if "spread" not in settings:
            return None, None
        named = self._named_index(settings)
        indices = [named] if named else self.contract.all(n.Index)
        if len(indices) != 1:
            raise error("say which index this spread is over", settings["spread"].span, "add `index = NAME`")
        return indices[0].name.text, single(settings["spread"])

    def _check_amortisation(self, loans: list[Loan]) -> None:
        known = [*AMORTISATIONS, *(table.key for table in self.contract.all(n.Table))]
        hint = f"use {listing(known)}, or declare a `table` of balances under this name"
        # Each unknown word is told of once, where it first stands.
        first_places = {loan.amortisation: loan.span for loan in reversed(loans)}
        problems = [
            Diagnostic(f"unknown amortisation `{name}`", span, hint)
            for name, span in first_places.items()
            if name.casefold() not in known
        ]
        if problems:
            problems.sort(key=lambda problem: problem.span.line)
            raise InputError(*problems[: limits.ERRORS])


def _spell_names_alike(loans: list[Loan]) -> None:
    """Give each obligor and each industry its first spelling, so that it is one in every block."""
    for name_field in NAME_FIELDS:
        first_spellings: dict[str, str] = {}
        for row, loan in enumerate(loans):
            if spelling := getattr(loan, name_field):
                first = first_spellings.setdefault(as_name(name_field, spelling).key, spelling)
                if first != spelling:
                    loans[row] = with_fields(loan, {name_field: first})


def _text(setting: n.Setting) -> str:
    value = single(setting)
    return value.value if isinstance(value, n.Text) else format_expr(value)


def _value(settings: Settings, key: str, read: Read) -> Any:
    rule = COLLATERAL_SETTINGS[key]
    return word(settings[key], rule) if rule.words else read(single(settings[key]), rule, key)


def _ratio_terms(settings: Settings) -> dict[str, n.Expr]:
    return {key: single(settings[key]) for key in _RATIO_FIELDS if key in settings}


def _stated_par(block: n.Collateral, settings: Settings) -> n.Expr:
    if "par" not in settings:
        raise error("this collateral has neither a `tape` nor a `par`", block.span)
    return single(settings["par"])


def _index_name(settings: Settings) -> n.Name | None:
    value = single(settings["index"]) if "index" in settings else None
    return value if isinstance(value, n.Name) else None


def _rating(setting: n.Setting) -> str:
    if rating := on_moodys_scale(_text(setting)):
        return rating
    raise error(f"unknown rating `{_text(setting)}`", single(setting).span, "use Moody's scale, such as `B2`")


def _field_of(key: str) -> str:
    """The field of a loan that a setting fills."""
    return {"term": "maturity", "interest_only": "interest_only_until"}.get(key, key)


def _is_about_the_file(key: str) -> bool:
    return key in FILE_SETTINGS or key.endswith(tuple(FILE_SUFFIXES))


def _filling(settings: Settings, unstated: frozenset[str]) -> Settings:
    """The settings that fill a loan of a tape, given the fields that its row leaves blank."""
    return {key: setting for key, setting in settings.items() if _field_of(key) in unstated}


def _describing(settings: Settings) -> Settings:
    """The settings that make up the loan of a block with no tape."""
    used = {key: setting for key, setting in settings.items() if not _is_about_the_file(key)}
    if "spread" not in settings or not _index_name(settings):
        used.pop("index", None)
    if "spread" not in settings and "coupon" not in settings:
        used.pop("floor", None)
    return used


def _unused_in_description(settings: Settings) -> Iterator[Diagnostic]:
    used = _describing(settings)
    for key, setting in settings.items():
        if key in used:
            continue
        if _is_about_the_file(key):
            hint = "for collections, curves and reports, put it in a `files:` block"
            yield _unused(key, setting, "this block has no `tape`", hint)
        elif "spread" in settings:
            yield _unused(key, setting, "it is not the name of an index")
        else:
            yield _unused(key, setting, "this block has no `spread`")


def _unused_beside_tape(settings: Settings, tape: Tape) -> Iterator[Diagnostic]:
    """Warn of the settings that fill no loan. The reader of the tape warns of those about the file."""
    used = set(_FOR_THE_WHOLE_BLOCK)
    for unstated in set(tape.unstated):
        used.update(_filling(settings, unstated))
    if tape.uses_default_index:
        used.add("index")
    any_floats = any(loan.index for loan in tape.loans)
    for key, setting in settings.items():
        if key in used or _is_about_the_file(key):
            continue
        outranking = _outranking_field(_field_of(key), tape.columns)
        if key == "index" and not _index_name(settings):
            yield _unused(key, setting, "it is not the name of an index")
        elif key in ("floor", "index") and not any_floats:
            yield _unused(key, setting, "no loan on the tape floats")
        elif outranking:
            cause = f"the tape's `{tape.columns[outranking]}` column outranks it on every row"
            yield _unused(
                key, setting, cause, f'to use it in place of the column, add `{outranking}_column = ""`'
            )


def _outranking_field(loan_field: str, columns: Mapping[str, str]) -> str | None:
    """The field of a tape that gave every loan its value of `loan_field`."""
    if loan_field in columns:
        return loan_field
    other_fields = {
        "maturity": "term",
        "interest_only_until": "interest_only",
        **dict.fromkeys(DEFAULT_SPEEDS, "cdr"),
        **dict.fromkeys(PREPAYMENT_SPEEDS, "cpr"),
    }
    other = other_fields.get(loan_field)
    return other if other in columns else None


def _unused(key: str, setting: n.Setting, cause: str, hint: str = "") -> Diagnostic:
    return warning("unused-setting", f"`{key}` has no effect: {cause}", setting.span, hint)
