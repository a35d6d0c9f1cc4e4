"""Check that a scenario is complete and coherent before it runs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import memory_length, single, target_key
from indenture.dsl.vocabulary import AMOUNT, POOL_DEFAULTED, POOL_MEASURES, SCENARIO_SETTINGS, Rule
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.supplied_collections import principal_kinds
from indenture.scenario.unit_mistakes import slips
from indenture.scenario.values import ONE, ZERO

_COPULA_ONLY = (
    "correlation", "industry_correlation", "recovery_volatility", "recovery_correlation", "default_rates"
)  # fmt: skip
_NEEDS = {
    "loss_timing": "cumulative_loss",
    "cumulative_loss": "loss_timing",
    "recovery_correlation": "recovery_volatility",
}


def review(
    assumptions: Assumptions,
    extra: Iterable[n.Expr] = (),
    *,
    modelled: bool = True,
    given: Iterable[str] = (),
) -> None:
    """Raise every error, and add to the warnings. `given` names values that arrive some other way."""
    _Review(assumptions, list(extra), set(given)).run(modelled and not assumptions.collections)


class _Review:
    def __init__(self, assumptions: Assumptions, extra: list[n.Expr], given: set[str]) -> None:
        self.a, self.contract, self.extra, self.given = assumptions, assumptions.contract, extra, given
        self.errors: list[Diagnostic] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            self.errors += problem.diagnostics

    def warn(self, code: str, message: str, key: str, help: str = "") -> None:
        self.a.warnings.append(warning(code, message, self.a.place(key), help))

    def run(self, modelled: bool) -> None:
        steps: list[Callable[[], None]] = [self.amounts, self.settings, self.values, self.start]
        steps += [self.pool, self.defaults, self.prices] if modelled else [self.supplied, self.roll_forward]
        for step in steps:
            with self.attempt():
                step()
        self.purchases(modelled)
        if self.errors:
            raise InputError(*dict.fromkeys(self.errors))
        self.a.warnings += slips(self.a)

    def amounts(self) -> None:
        for note in self.contract.all(n.Note):
            with self.attempt():
                self.a.size(note)
        for account in self.contract.all(n.Account):
            if account.opening:
                self.a.checked(account.opening, AMOUNT, f"{account.name.text}.balance")
        for _, rate in self.contract.hurdles:
            self.a.checked(rate, Rule(self.contract.unit(rate), low=-0.99, high=10), "irr")
        for table in self.contract.all(n.Table):
            for row in table.rows:
                self.a.read(row.value)
        _ = self.a.portfolio

    def settings(self) -> None:
        for key, setting in self.a.settings.items():
            with self.attempt():
                rule = self.a.rule(key)
                if rule.by_date:
                    self.a.dated(key)
                elif not rule.words and not isinstance(setting.target, n.Call):
                    self.a.constant(key)
                self.slip(key, setting)

    def slip(self, key: str, setting: n.Setting) -> None:
        param, value = self.contract.names.get(key), setting.segments[0].value
        if isinstance(param, n.Param) and isinstance(param.value, n.Number) and isinstance(value, n.Number):
            text = format_expr(value)
            if (
                format_expr(param.value).endswith("%")
                and text[-1].isdigit()
                and value.value > max(ONE, 20 * param.value.value)
            ):
                message = f"`{param.name.text}` is set to {value.value * 100:f}%"
                self.warn("likely-units", message, key, f"did you mean `{text}%`?")

    def values(self) -> None:
        """Indices, inputs and tables that the deal reads."""
        declared = {id(item.name) for item in self.contract.names.values()}
        fields = {
            id(node.field) for node in self.contract.reachable(self.extra) if isinstance(node, n.Attribute)
        }
        names = (node for node in self.contract.reachable(self.extra) if isinstance(node, n.Name))
        for key in dict.fromkeys(name.key for name in names if id(name) not in declared | fields):
            with self.attempt():
                item = self.contract.names.get(key)
                if isinstance(item, n.Index | n.Input) and key not in self.given:
                    self.a.dated(key)
                elif isinstance(item, n.Table):
                    self.a.table(item, self.a.periods[0].cutoff)

    def start(self) -> None:
        a = self.a
        for note in self.contract.all(n.Note):
            for figure in {"deferred_interest", "written_down"} - {*self.contract.extra_balances(note)}:
                if a.constant(f"{note.key}.{figure}"):
                    why = (
                        "it is not `deferrable`"
                        if figure == "deferred_interest"
                        else "no clause writes notes down"
                    )
                    raise error(
                        f"`{note.name.text}` can have no `{figure}`: {why}", a.place(f"{note.key}.{figure}")
                    )
            deferred = f"{note.key}.deferred_interest"
            if a.constant(deferred, ZERO) > a.constant(f"{note.key}.balance", Decimal("Infinity")):
                raise error(
                    f"`{note.name.text}.balance` includes deferred interest, so cannot be less",
                    a.place(deferred),
                )
        for call in self.contract.memories():
            stated = single(a.settings[key]) if (key := target_key(call)) in a.settings else None
            if isinstance(stated, n.List) and len(stated.items) != memory_length(call):
                raise error(
                    f"`{format_expr(call)}` remembers {memory_length(call)} earlier values", stated.span
                )
        if not a.mid_life:
            return
        holders = [item for item in self.contract.names.values() if isinstance(item, n.Account | n.Ledger)]
        wanted = ["pool.par"] * (not a.collateral.tapes)
        wanted += [f"{note.name.text}.balance" for note in self.contract.all(n.Note) if not note.residual]
        wanted += [
            f"{item.name.text}.balance" for item in holders if item.opening or isinstance(item, n.Ledger)
        ]
        wanted += [f"{note.name.text}.irr_balance" for note, _ in self.contract.hurdles]
        wanted += [event.name.text for event in self.contract.all(n.Event)]
        stated_keys = a.settings.keys() - SCENARIO_SETTINGS.keys()
        missing = [name for name in wanted if name.casefold() not in stated_keys]
        missing += [
            format_expr(call) for call in self.contract.memories() if target_key(call) not in a.settings
        ]
        if missing:
            message = f"the run starts on {a.periods[0].start}, but does not state {listing(missing, 'and')}"
            hint = "each starts as it would at closing; state it in the scenario"
            self.warn("unstated-balance", message, "start", hint)

    def purchases(self, modelled: bool) -> None:
        clause = next((node for node in self.contract.nodes if isinstance(node, n.Reinvest)), None)
        terms = ("purchase_price", "purchase_spread", "purchase_term")[: 3 if modelled else 1]
        if clause and (missing := [key for key in terms if not self.a.has(key) and key not in self.given]):
            owner = f"scenario `{self.a.name}`" if self.a.scenario else "a scenario"
            self.errors.append(
                Diagnostic(f"`reinvest` needs {listing(missing, 'and')} in {owner}", clause.span)
            )

    def pool(self) -> None:
        a = self.a
        if a.portfolio.gaps:
            raise InputError(*a.portfolio.gaps)
        if a.starting_par and not a.described_par:
            raise error("the collateral has no performing loans to hold this par", a.place("pool.par"))
        for index in {loan.index.casefold() for loan in a.loans if loan.index} - self.given:
            with self.attempt():
                a.dated(index)
        for name in {loan.amortisation.casefold() for loan in a.loans} - {"bullet", "level_pay"}:
            self.schedule(self.contract.find(n.Name(text=name), n.Table))
        overdue = [
            loan
            for loan in a.loans
            if loan.maturity <= a.periods[0].start and loan.par and not loan.defaulted
        ]
        if overdue:
            message = (
                f"{len(overdue)} of the loans matured before the run starts, and will repay on its first date"
            )
            a.warnings.append(warning("matured-loan", message, overdue[0].span))
        if a.choice("recovery_rates") == "tape":
            if not any(loan.recovery is not None for loan in a.loans):
                raise error("no loan has a recovery rate of its own", a.place("recovery_rates"))
            if a.has("recovery_volatility") or "recovery" in self.given:
                raise error(
                    "recoveries cannot both vary by path and come from the tape", a.place("recovery_rates")
                )
        elif not a.has("recovery") and any(loan.recovery is not None for loan in a.loans):
            hint = "set `recovery`, or `recovery_rates = tape` to use the loans' own"
            self.warn("no-recovery", "this scenario recovers nothing on a default", "recovery", hint)

    def schedule(self, table: n.Table) -> None:
        balances = [self.a.read(row.value) for row in table.rows]
        for row, before, balance in zip(table.rows, [balances[0], *balances], balances, strict=False):
            if not (isinstance(balance, Decimal) and 0 <= balance <= before):
                raise error("scheduled balances can only fall, and not below zero", row.span)

    def defaults(self) -> None:
        a, model = self.a, self.a.choice("defaults")
        for key, other in _NEEDS.items():
            if a.has(key) and not a.has(other) and other not in a.settings:
                raise error(f"`{key}` needs `{other}` too", a.place(key))
        if a.has("cumulative_loss"):
            self.loss_timing()
        if a.has("degrees_of_freedom") and model != "student_t_copula":
            self.warn(
                "unused-setting",
                "`degrees_of_freedom` needs `defaults = student_t_copula`",
                "degrees_of_freedom",
            )
        correlations = [a.constant(key, ZERO) for key in ("correlation", "industry_correlation")]
        if sum(correlations) >= 1:
            shown = " + ".join(f"{float(value) * 100:g}%" for value in correlations if value)
            key = "correlation" if correlations[0] else "industry_correlation"
            raise error(f"correlation must be below 100% in all, but it is {shown}", a.place(key))
        if model == "constant":
            for key in filter(a.has, _COPULA_ONLY):
                if key not in self.contract.names:
                    self.warn("unused-setting", f"`{key}` has no effect while `defaults = constant`", key)
            return
        for key in ("sda", "cumulative_loss"):
            if a.has(key):
                raise error(f"`{key}` cannot go with `defaults = {model}`", a.place(key), "use `cdr`")
        if a.choice("order") == "bma" or a.constant("advances"):
            key = "advances" if a.constant("advances") else "order"
            raise error(f"this `{key}` cannot go with `defaults = {model}`", a.place(key))
        if model == "student_t_copula" and not a.has("degrees_of_freedom"):
            raise error("a Student-t copula needs `degrees_of_freedom`", a.place("defaults"))
        self.obligors(bool(correlations[1]))

    def obligors(self, by_industry: bool) -> None:
        loans = [loan for loan in self.a.loans if not loan.defaulted]
        granular = [loan for loan in loans if loan.count is None]
        if granular:
            message = "this collateral gives no number of `loans`, so it is treated as infinitely many"
            self.a.warnings.append(warning("granular-pool", message, granular[0].span))
        if by_industry and not any(loan.industry for loan in loans):
            self.warn("unused-setting", "no loan has an industry", "industry_correlation")
        seen: dict[str, tuple[object, ...]] = {}
        for loan in loans:
            credit = (loan.rating if loan.pd is None else loan.pd, loan.industry)
            if loan.obligor and seen.setdefault(loan.obligor, credit) != credit:
                message = f"`{loan.obligor}` has rows that differ in credit or industry"
                hint = "an obligor takes its highest default probability and its first industry"
                self.a.warnings.append(warning("mixed-obligor", message, loan.span, hint))
                break

    def loss_timing(self) -> None:
        a = self.a
        total = sum(
            rate * period.months / 12
            for rate, period in zip(a.timeline("loss_timing"), a.periods, strict=True)
        )
        if abs(total - 1) > Decimal("0.0001"):
            self.warn(
                "loss-timing",
                f"`loss_timing` places {float(total):.2%} of the loss in the run",
                "loss_timing",
            )
        if a.choice("order") == "bma":
            raise error("`cumulative_loss` cannot go with `order = bma`", a.place("order"))
        if a.choice("recovery_rates") == "tape" or max(a.timeline("recovery")) >= 1:
            raise error(
                "`cumulative_loss` needs one `recovery` for the pool, below 100%", a.place("cumulative_loss")
            )

    def prices(self) -> None:
        a, read = self.a, self.contract.pool_figures(self.extra)
        unpriced = [loan for loan in a.loans if loan.price is None and not loan.defaulted]
        for figure, keys in (
            ("market_value", ["market_price"]),
            ("ccc_value", ["ccc_price", "market_price"]),
        ):
            if figure in read and unpriced and not any(map(a.has, keys)):
                hint = f"set `{keys[0]}` in the scenario, or give every loan a price (see {unpriced[0].span})"
                self.errors.append(Diagnostic(f"`pool.{figure}` needs prices", read[figure], hint))
        for figure in read.keys() & {"ccc_par", "ccc_value"}:
            if not a.has("ccc_share") and not any(loan.rating for loan in a.loans):
                hint = "set `ccc_share` in the scenario, or give the loans ratings"
                self.errors.append(Diagnostic(f"`pool.{figure}` needs ratings", read[figure], hint))

    def supplied(self) -> None:
        """A column may ask for a measure that the deal itself does not read."""
        found = self.a.collections
        for figure, span in self.contract.pool_figures(self.extra).items():
            if (
                found
                and figure in (*POOL_MEASURES, *POOL_DEFAULTED)
                and f"pool.{figure}" not in found.columns
            ):
                self.errors.append(Diagnostic(f"the collections have no `{figure}` column", span))

    def roll_forward(self) -> None:
        found = self.a.collections
        if not found or any(isinstance(node, n.Reinvest) for node in self.contract.nodes):
            return
        par = self.a.starting_par
        for row, span in enumerate(found.spans):
            cells = {key: values[row] for key, values in found.columns.items()}
            expected, par = par - sum(principal_kinds(cells)) - cells["pool.defaults"], cells["pool.par"]
            if abs(expected - par) > 1:
                message = (
                    f"`par` is {par:,.2f}, but opening par less principal and defaults is {expected:,.2f}"
                )
                self.a.warnings.append(warning("par-roll", message, span))
                return
