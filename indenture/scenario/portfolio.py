"""The deal's loans, from its tapes and its one-line descriptions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import floating_parts, single, target_key, word
from indenture.dsl.vocabulary import COLLATERAL_SETTINGS, FILE_SETTINGS, FILE_SUFFIXES, RATING_FACTORS, Rule
from indenture.files import TAPE_FIELDS, Layout, Source, Tape, read_tape
from indenture.files.loan import Loan

Read = Callable[[n.Expr, Rule, str], Any]
"""Evaluates a constant and checks it against a rule."""

_SHARED = ("servicing", "floor", "pd", "recovery", "price", "purchase_price")
_NOT_WITH_TAPE = ("par", "coupon", "spread", "loans")


@dataclass
class Portfolio:
    loans: list[Loan] = field(default_factory=list)
    terms: list[dict[str, n.Expr]] = field(default_factory=list)
    """For each loan, the expressions behind the fields that the deal itself gave."""
    settings: list[dict[str, n.Setting]] = field(default_factory=list)
    """For each loan, the settings of its `collateral:` block that filled it, by key."""
    stops_at_maturity: list[bool] = field(default_factory=list)
    gaps: list[Diagnostic] = field(default_factory=list)
    """Why the pool cannot be modelled, if it cannot. Supplied collections still work."""


def by_key(settings: tuple[n.Setting, ...]) -> dict[str, n.Setting]:
    return {target_key(setting.target): setting for setting in settings}


def _text(setting: n.Setting) -> str:
    value = single(setting)
    return value.value if isinstance(value, n.Text) else format_expr(value)


def layout(contract: Contract, block: n.Collateral | n.Files | None) -> Layout:
    """How a block says that its files are to be read."""
    options: dict[str, Any] = {"columns": {}, "units": {}}
    for key, setting in by_key(block.settings if block else ()).items():
        name, _, suffix = key.rpartition("_")
        rule = FILE_SETTINGS.get(key) or FILE_SUFFIXES.get(f"_{suffix}")
        if rule:
            value = word(setting, rule) if rule.words else _text(setting)
            if key in FILE_SETTINGS:
                options[key] = value
            elif isinstance(block, n.Collateral) and name not in TAPE_FIELDS:
                hint = suggest(name, TAPE_FIELDS) or f"use {listing(TAPE_FIELDS)}"
                raise error(f"a tape has no field `{name}`", setting.target.span, hint)
            else:
                options[f"{suffix}s"][name] = value
    prefix = "collateral" if isinstance(block, n.Collateral) else "files"
    return Layout(currency=contract.terms.currency, option_prefix=prefix, **options)


class Collateral:
    """Reads each tape once, however many scenarios use it."""

    def __init__(self, contract: Contract, tape: Source | None = None) -> None:
        self.contract, self.replacement = contract, tape
        self.blocks = [(block, by_key(block.settings)) for block in contract.all(n.Collateral)]
        self.tapes: dict[Span, Tape] = {}
        taped = sum("tape" in settings for _, settings in self.blocks)
        if tape is not None and taped != 1:
            raise error(f"a tape can replace the deal's own only if it has just one, and it has {taped}")

    def par_terms(self) -> list[n.Expr | Decimal]:
        """Each block's par at closing."""
        return [self._par(block, settings) for block, settings in self.blocks]

    def _par(self, block: n.Collateral, settings: dict[str, n.Setting]) -> n.Expr | Decimal:
        if "original_par" in settings:
            return single(settings["original_par"])
        if "tape" in settings:
            return sum((loan.par for loan in self.tape(block).loans if not loan.defaulted), Decimal(0))
        if "par" not in settings:
            raise error("this collateral has neither a `tape` nor a `par`", block.span)
        return single(settings["par"])

    def tape(self, block: n.Collateral) -> Tape:
        if block.span not in self.tapes:
            settings = by_key(block.settings)
            for key in _NOT_WITH_TAPE:
                if key in settings:
                    raise error(f"`{key}` comes from the tape", settings[key].span, "remove one or the other")
            source = self.replacement
            if source is None:
                source = self.contract.folder / _text(settings["tape"])
                if "\0" in str(source) or not source.exists():
                    raise error(f"cannot find the tape `{source}`", single(settings["tape"]).span)
            index = single(settings["index"]) if "index" in settings else None
            self.tapes[block.span] = read_tape(
                source,
                layout(self.contract, block),
                indices=[index.name.text for index in self.contract.all(n.Index)],
                default_index=self.contract.find(index, n.Index).name.text
                if isinstance(index, n.Name)
                else None,
                # The real default may depend on a param, so it is put in later.
                default_maturity=date.max if settings.keys() & {"maturity", "term"} else None,
            )
        return self.tapes[block.span]

    def portfolio(self, read: Read) -> Portfolio:
        portfolio = Portfolio()
        for block, settings in self.blocks:
            layout(self.contract, block)
            self._add(portfolio, block, settings, read)
        if sum(loan.count or 1 for loan in portfolio.loans) > limits.LOANS:
            hint = "leave `loans` out to treat a line as granular"
            raise error(f"a pool can have at most {limits.LOANS:,} loans", self.blocks[0][0].span, hint)
        self._check_amortisation(portfolio.loans)
        return portfolio

    def _add(
        self, portfolio: Portfolio, block: n.Collateral, settings: dict[str, n.Setting], read: Read
    ) -> None:
        def given(key: str, expr: n.Expr | None = None) -> Any:
            rule = COLLATERAL_SETTINGS[key]
            return word(settings[key], rule) if rule.words else read(expr or single(settings[key]), rule, key)

        terms = {key: single(settings[key]) for key in _SHARED if key in settings}
        fields: dict[str, Any] = {key: given(key) for key in (*terms, "day_count") if key in settings}
        fields |= {key: _text(settings[key]) for key in ("amortisation", "industry") if key in settings}
        if "age" in settings:
            fields["age"] = round(given("age").in_months)
        if "rating" in settings:
            fields["rating"] = _rating(settings["rating"])
        if "maturity" in settings:
            fields["maturity"] = given("maturity")
        elif "term" in settings:
            fields["maturity"] = given("term").after(self.contract.terms.closing)

        if "tape" in settings:
            tape = self.tape(block)
            for loan in tape.loans:
                blank = {key: value for key, value in fields.items() if _is_blank(loan, key, tape)}
                portfolio.loans.append(replace(loan, **blank) if blank else loan)
                portfolio.terms.append({key: expr for key, expr in terms.items() if key in blank})
                keys = ("term" if key == "maturity" and key not in settings else key for key in blank)
                portfolio.settings.append({key: settings[key] for key in keys})
        else:
            index, margin = self._rate(settings)
            if margin is None or "maturity" not in fields:
                lacks = "`coupon`" if margin is None else "`maturity` or `term`"
                hint = "describe the loans, name a `tape`, or supply collections with `--collections`"
                portfolio.gaps.append(Diagnostic(f"the collateral gives no {lacks}", block.span, hint))
            if "par" not in settings:
                raise error("this collateral has neither a `tape` nor a `par`", block.span)
            fields = {
                "maturity": date.max,
                "margin": given("coupon", margin) if margin else Decimal(0),
            } | fields
            count = int(given("loans")) if "loans" in settings else None
            portfolio.loans.append(
                Loan("", given("par"), index=index, count=count, span=block.span, **fields)
            )
            portfolio.terms.append(
                terms | {"par": single(settings["par"])} | ({"margin": margin} if margin else {})
            )
            portfolio.settings.append(
                {
                    key: setting
                    for key, setting in settings.items()
                    if key in COLLATERAL_SETTINGS and not (key == "term" and "maturity" in settings)
                }
            )
        stops = "final_interest" in settings and given("final_interest") == "to_maturity"
        portfolio.stops_at_maturity += [stops] * (len(portfolio.loans) - len(portfolio.stops_at_maturity))

    def _rate(self, settings: dict[str, n.Setting]) -> tuple[str | None, n.Expr | None]:
        if "coupon" in settings:
            for key in ("index", "spread"):
                if key in settings:
                    raise error(
                        f"`{key}` cannot go with `coupon`", settings[key].span, "write `coupon = SOFR + 3%`"
                    )
            index, margin = floating_parts(self.contract, single(settings["coupon"]))
            if not index and "floor" in settings:
                raise error("a fixed coupon has no floor", settings["floor"].span)
            return (index.name.text if index else None), margin
        if "spread" not in settings:
            return None, None
        indices = self.contract.all(n.Index)
        if "index" in settings and isinstance(name := single(settings["index"]), n.Name):
            indices = [self.contract.find(name, n.Index)]
        if len(indices) != 1:
            raise error("say which index this spread is over", settings["spread"].span, "add `index = NAME`")
        return indices[0].name.text, single(settings["spread"])

    def _check_amortisation(self, loans: list[Loan]) -> None:
        known = ["bullet", "level_pay", *(table.key for table in self.contract.all(n.Table))]
        # Each unknown word is told of once, where it first stands.
        first = {loan.amortisation: loan.span for loan in reversed(loans)}
        hint = f"use {listing(known)}, or declare a `table` of balances under this name"
        problems = [
            Diagnostic(f"unknown amortisation `{word}`", span, hint)
            for word, span in sorted(first.items(), key=lambda item: item[1].line)
            if word.casefold() not in known
        ]
        if problems:
            raise InputError(*problems[: limits.ERRORS])


def _is_blank(loan: Loan, key: str, tape: Tape) -> bool:
    if key in ("servicing", "age", "amortisation"):
        return key not in tape.columns
    return getattr(loan, key) in (None, date.max)


def _rating(setting: n.Setting) -> str:
    for rating in RATING_FACTORS:
        if rating.casefold() == _text(setting).casefold():
            return rating
    raise error(f"unknown rating `{_text(setting)}`", single(setting).span, "use Moody's scale, such as `B2`")
