"""Warn of what the user gave and the run did not read, or read for only part of the pool.

Whether a setting was read comes from the run's own record, in `usage.py`. The tables here only explain why.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.collateral_settings import PROJECTION_SETTINGS, SPEEDS
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, listing, warning
from indenture.dsl.linear_sums import NotLinear, selections_in
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import loan_field, names_read, nodes_read, over_loans
from indenture.dsl.settings import target_key
from indenture.dsl.state_settings import (
    AWAITED,
    DEFAULT_CURVES,
    DEFAULTS_BY_LOAN,
    LOAN_STATES,
    MIGRATION_SETTINGS,
    POOL_MODEL_SETTINGS,
    PURCHASED,
)
from indenture.dsl.vocabulary import POOL_DEFAULTED, POOL_MEASURES
from indenture.scenario.assumptions import DEFAULT_SPEEDS, Assumptions
from indenture.scenario.bma_order import spares_all, spares_purchases
from indenture.scenario.carried_figures import carried_figures
from indenture.scenario.precedence import described_speed
from indenture.scenario.scenario_values import DEAL_LAYER

UNUSED = "unused-setting"
PARTIAL = "partial-setting"


class Reason(NamedTuple):
    clause: str
    """What follows "has no effect"."""
    switches: tuple[str, ...] = ()
    """The settings that decide whether the run reads it."""
    help: str = ""


_NEVER_READ = Reason(", since this run never reads it")
_NO_PURCHASES = Reason(", since the deal never reinvests")
_NO_COPULA = Reason(" while `defaults = constant`", ("defaults",))
_NO_MIGRATION = Reason(" without `defaults = migration`", ("defaults",))
_BY_THE_MATRIX = Reason(", since the matrix decides that under `defaults = migration`", ("defaults",))
_NO_VALUE = Reason(", since this run reads no figure of the pool that needs it")
_NO_BALLOON = Reason(", since it reaches no loan that has a balloon")
_NO_INSTALMENTS = Reason(", since it is only for `level_pay` and `straight_line` loans")
_BMA_RULE = "under `order = bma` no loan defaults within `recovery_lag` of its maturity"
_BMA_HELP = "set `order = standard`, or a shorter `recovery_lag`"
_TOO_NEAR_MATURITY = Reason(f", since {_BMA_RULE}", help=_BMA_HELP)
_FRESH_DRAWS = Reason(
    " on any other path, whose random draws start afresh", help="`run` with no seed continues that path"
)

COPULA_SETTINGS = (
    "correlation",
    "industry_correlation",
    "recovery_volatility",
    "recovery_correlation",
    "default_rates",
    "degrees_of_freedom",
    "purchase.pd",
    "defaults.term_structure",
    *MIGRATION_SETTINGS,
)
"""What constant defaults never read."""

_OF_RANDOM_RECOVERIES = ("recovery_volatility", "recovery_correlation")

_REPLACED_BY_THE_MATRIX = (
    *DEFAULT_SPEEDS,
    "pd",
    "purchase.pd",
    "default_rates",
    "defaults.term_structure",
    "ccc_share",
)

_REASONS = {
    "degrees_of_freedom": Reason(" without `defaults = student_t_copula`", ("defaults",)),
    "industry_correlation": Reason(", since no obligor has an industry"),
    "recovery_correlation": Reason(" without `recovery_volatility`", ("recovery_volatility",)),
    "loss_timing": Reason(" without `cumulative_loss`", DEFAULT_SPEEDS),
    "balloon.default": _NO_BALLOON,
    "defaults.term_structure": Reason(", since no loan takes its defaults from a rating", ("default_rates",)),
    "migration.persistence": Reason(", since the factor's path is given", ("migration.factor",)),
    "migration.price_volatility": _NO_VALUE,
    "migration.price_dispersion": _NO_VALUE,
    "projection.model": Reason(" under `defaults = migration`", ("defaults",)),
    "clock.par": Reason(" without `cumulative_loss`", DEFAULT_SPEEDS),
    "purchase.pd": Reason(" while `default_rates = scenario`", ("default_rates",)),
    "purchase.recovery": Reason(" without `recovery_rates = tape`", ("recovery_rates",)),
    **dict.fromkeys(("market_price", "ccc_price", "defaulted_price"), _NO_VALUE),
    **dict.fromkeys(("ccc_share", "discount_threshold"), _NO_VALUE),
    **dict.fromkeys(("draws.start", "draws.seed", "draws.path"), _FRESH_DRAWS),
}

_COPULA_HELP = "set `defaults = gaussian_copula` to use it"
_FIELD_REASONS = {
    "pd": Reason(_NO_COPULA.clause, ("defaults",), _COPULA_HELP),
    "loans": Reason(_NO_COPULA.clause, ("defaults",), _COPULA_HELP),
    "rating": Reason(_NEVER_READ.clause, ("defaults",)),
    "industry": Reason(" without a copula's `industry_correlation`", ("industry_correlation",)),
    "age": Reason(" without `psa`, `sda` or `abs`", ("psa", "sda", "abs")),
    "recovery": Reason(" without `recovery_rates = tape`", ("recovery_rates",)),
    **dict.fromkeys(SPEEDS, _NEVER_READ),
    "balloon_default": _NO_BALLOON,
    "price": _NO_VALUE,
    "purchase_price": _NO_VALUE,
}
"""The fields of a loan that only some runs read. Every run reads the others."""


class _Unused(NamedTuple):
    name: str
    span: Span
    reason: Reason


@dataclass(frozen=True, slots=True)
class _UnusedWarning(Diagnostic):
    """Remembers its settings, so that `excusing` can take some out."""

    _settings: tuple[_Unused, ...] = field(default=(), compare=False, repr=False)


def unused_settings(
    assumptions: Assumptions, extra: Iterable[n.Expr] = (), by_path: Collection[str] = ()
) -> list[Diagnostic]:
    """Call this once an engine has read what it needs.

    Args:
        assumptions: The run's own.
        extra: Expressions that the run reads beyond the deal's own.
        by_path: The keys that were given as arrays by path.
    """
    extra = list(extra)
    used = _keys_used(assumptions, extra)
    unused: list[_Unused] = []
    warnings: list[Diagnostic] = []
    if not assumptions.collections and assumptions.choice("order") == "bma":
        with assumptions.usage.paused():
            unused, warnings = _speeds_near_maturity(assumptions, used)
    near_maturity = {item.span for item in unused}
    for key in assumptions.settings:
        is_explained = key in DEFAULT_SPEEDS and assumptions.place(key) in near_maturity
        if assumptions.layers[key] == DEAL_LAYER or is_explained:
            continue
        # A stated figure of the pool is its value at the start, which no row of collections gives.
        is_by_path = key in by_path or (key == "migration.factor" and "factor" in by_path)
        if not assumptions.targets[key].stated and (assumptions.supplies(key) or is_by_path):
            source = (
                "the collections give that figure"
                if assumptions.supplies(key)
                else "`by_path` gives that figure"
            )
            unused += _supplied_instead(assumptions, key, source)
        elif key not in used:
            unused += _unread(assumptions, key)
        else:
            warnings += _partly_read(assumptions, key)
    if assumptions.collections:
        warnings += _unread_columns(assumptions, used, extra)
    else:
        unused += _unread_loan_fields(assumptions, extra)
        warnings += _speeds_beside_credit(assumptions)
        warnings += _tape_speeds_beside_credit(assumptions)
        warnings += _loans_never_default(assumptions, by_path)
    return [*_grouped(unused), *warnings]


def unused_without_copula(assumptions: Assumptions) -> list[Diagnostic]:
    """The part of `unused_settings` that is known before any run, for `check`."""
    if assumptions.uses_copula:
        return []
    keys = [key for key in COPULA_SETTINGS if assumptions.has(key) and key not in assumptions.contract.names]
    if any(described_speed(loan, DEFAULT_SPEEDS) for loan in assumptions.sample_loans):
        keys = [key for key in keys if key != "default_rates"]
    return _grouped([item for key in keys for item in _unread(assumptions, key)])


def _keys_used(assumptions: Assumptions, extra: list[n.Expr]) -> set[str]:
    """What the run read, with the deal's state, and each name that the deal or a used setting mentions.

    A name counts even in a clause that this run never reached, so that both engines give one answer.
    """
    contract = assumptions.contract
    used = {
        *assumptions.usage.keys,
        "start",
        "clock.start",
        "pool.par",
        "pool.pending_recoveries",
        "pool.sold",
    }
    used |= {carried.key for carried in carried_figures(contract)}
    used |= {f"{note.key}.size" for note in contract.all(n.Note)}
    used |= {target_key(call) for call in contract.memories(extra)}
    if not assumptions.collections:
        used |= {"pool.loan_par", *PURCHASED, *AWAITED, *DEFAULTS_BY_LOAN}
        used |= {"pool.first_state"} if assumptions.migrates else {"projection.model"}
    elif not assumptions.has("pool.par"):
        used |= {"pool.loan_par", *PURCHASED}  # These loans add up to the par at the start.
    if _recovery_cannot_vary(assumptions):
        used -= set(_OF_RANDOM_RECOVERIES)
    if "original_par" in contract.pool_figures(extra):
        used.add("pool.original_par")

    roots: list[n.Node] = [*contract.all(n.Named), *contract.all(n.Invariant), *extra]
    for block in contract.all(n.Collateral):
        for setting in block.settings:
            if not assumptions.collections or target_key(setting.target) in ("par", "original_par"):
                roots += setting.segments
    followed: set[str] = set()
    while roots:
        used |= {name.key for name in names_read(contract, roots) if name.key in contract.names}
        waiting = (used & assumptions.settings.keys()) - followed
        followed |= waiting
        roots = [segment for key in waiting for segment in assumptions.settings[key].segments]
    return used


def _recovery_cannot_vary(assumptions: Assumptions) -> bool:
    """A random recovery is a share whose mean is `recovery`, so at 0% or 100% it has no room."""
    with assumptions.usage.paused():
        is_drawn = assumptions.uses_copula and assumptions.has("recovery_volatility")
        return is_drawn and set(assumptions.timeline("recovery")) <= {0, 1}


def _unread(assumptions: Assumptions, key: str) -> Iterator[_Unused]:
    if assumptions.collections and (
        key in POOL_MODEL_SETTINGS
        or key in PROJECTION_SETTINGS
        or key.endswith((".volatility", "_reversion"))
    ):
        yield from _supplied_instead(assumptions, key, "the collections replace the pool model")
        return
    if key == "balloon.default" and assumptions.default_curve:
        return  # The review has warned of it.
    reason = _reason(assumptions, key)
    layer = assumptions.layers[key]
    plainly_replaced = any(assumptions.layers.get(switch, DEAL_LAYER) > layer for switch in reason.switches)
    if not plainly_replaced:
        yield _Unused(_name(assumptions, key), assumptions.place(key), reason)


def _supplied_instead(assumptions: Assumptions, key: str, source: str) -> Iterator[_Unused]:
    """What a caller supplies plainly replaces a scenario's setting, but not the caller's own override."""
    if assumptions.layers[key] == assumptions.override_layer:
        yield _Unused(_name(assumptions, key), assumptions.place(key), Reason(f", since {source}"))


def _reason(assumptions: Assumptions, key: str) -> Reason:
    if replacement := assumptions.replaced_by.get(key):
        return Reason(f", since `{replacement}` replaces it", (replacement,))
    if rival := assumptions.usage.rival_of_key(key):
        return Reason(f", since {rival.description} outranks it", rival.switches, rival.help)
    if key.startswith("purchase") and key in POOL_MODEL_SETTINGS and not assumptions.buys:
        return _NO_PURCHASES
    if key in (*MIGRATION_SETTINGS, *LOAN_STATES) and not assumptions.migrates:
        return _NO_MIGRATION
    if key in _REPLACED_BY_THE_MATRIX and assumptions.migrates:
        return _BY_THE_MATRIX
    if key in COPULA_SETTINGS and not assumptions.uses_copula:
        return _NO_COPULA
    if key in _OF_RANDOM_RECOVERIES and _recovery_cannot_vary(assumptions):
        return Reason(", since a `recovery` of 0% or 100% cannot vary", ("recovery",))
    index, _, figure = key.partition(".")
    if figure == "mean_reversion":
        return Reason(" while the index has no `volatility`", (f"{index}.volatility",))
    return _REASONS.get(key, _NEVER_READ)


def _partly_read(assumptions: Assumptions, key: str) -> Iterator[Diagnostic]:
    """A scenario that sets a rate beside its rival means it for the other loans. A later one may not."""
    rival = assumptions.usage.rival_of_key(key)
    if not rival:
        return
    layer = assumptions.layers[key]
    rival_layers = [assumptions.layers.get(switch, DEAL_LAYER) for switch in rival.switches]
    if layer == assumptions.override_layer or layer > max(rival_layers, default=layer):
        name = _name(assumptions, key)
        message = (
            f"`{name}` reaches only part of the pool, since {rival.description} outranks it for the rest"
        )
        yield warning(PARTIAL, message, assumptions.place(key), rival.help)


def _speeds_near_maturity(assumptions: Assumptions, used: set[str]) -> tuple[list[_Unused], list[Diagnostic]]:
    """Under `order = bma` a default speed can be read, and yet meet no loan that can default.

    Gives the speeds that do nothing, and a warning if the scenario's misses one whole side of the pool.
    """
    performing = [loan for loan in assumptions.loans if loan.par and not loan.defaulted]
    own_speeds_hold = assumptions.choice("default_rates") != "scenario"
    loans_by_speed = defaultdict(list)
    for loan in performing:
        loans_by_speed[described_speed(loan, DEFAULT_SPEEDS) if own_speeds_hold else None].append(loan)
    unused = [
        _Unused(name, setting.span, _TOO_NEAR_MATURITY)
        for name, setting in assumptions.portfolio.used_settings
        if name in loans_by_speed and spares_all(assumptions, loans_by_speed[name])
    ]

    key = assumptions.speed(DEFAULT_SPEEDS)
    if not key or key not in used or not any(assumptions.timeline(key)):
        return unused, []
    is_spared = {}
    if None in loans_by_speed:
        is_spared["the loans held at the start"] = spares_all(assumptions, loans_by_speed[None])
    if assumptions.buys and len(assumptions.periods) > 1:
        is_spared["the purchases"] = spares_purchases(assumptions)
    missed = [loans for loans, spared in is_spared.items() if spared]
    if not missed:
        return unused, []
    name = _name(assumptions, key)
    place = assumptions.place(key)
    if len(missed) < len(is_spared):
        message = f"`{name}` reaches none of {missed[0]}, since {_BMA_RULE}"
        return unused, [warning(PARTIAL, message, place, _BMA_HELP)]
    return [*unused, _Unused(name, place, _TOO_NEAR_MATURITY)], []


def _unread_columns(assumptions: Assumptions, used: set[str], extra: list[n.Expr]) -> Iterator[Diagnostic]:
    assert assumptions.collections
    contract = assumptions.contract
    unread_figures = {*POOL_MEASURES, *POOL_DEFAULTED} - contract.pool_figures(extra).keys()
    if any(isinstance(node, n.Sell) for node in contract.nodes):
        unread_figures.discard("defaulted_value")
    unread = []
    for key in assumptions.collections.columns:
        if key in contract.names:
            if key not in used:
                unread.append(contract.names[key].name.text)
        elif (figure := key.removeprefix("pool.")) in unread_figures:
            unread.append(figure)
    if unread:
        message = f"this run never reads {listing(unread, 'and')} of the collections"
        yield warning("unused-column", message, Span(assumptions.collections.spans[0].file))


def _unread_loan_fields(assumptions: Assumptions, extra: list[n.Expr]) -> Iterator[_Unused]:
    """Settings of `collateral:` blocks. One that some scenario turns on or off is left to that scenario."""
    usage = assumptions.usage
    scenarios = assumptions.contract.scenarios.values()
    set_anywhere = {target_key(setting.target) for scenario in scenarios for setting in scenario.settings}
    set_anywhere |= assumptions.settings.keys()
    contract = assumptions.contract
    read_by_blocks = {loan_field(contract, node) for node in nodes_read(contract, contract.all(n.Collateral))}
    for name, setting in assumptions.portfolio.used_settings:
        if name in ("interest_only", "interest_only_until") and not _any_defers_principal(assumptions):
            yield _Unused(name, setting.span, _NO_INSTALMENTS)
        if name not in _FIELD_REASONS or name in usage.loan_fields:
            continue
        if name in read_by_blocks - contract.columns.keys() or (
            name == "loans" and _counts_loans(contract, extra)
        ):
            continue
        if name in DEFAULT_SPEEDS and _credit_outranks_speeds(assumptions):
            continue  # `_speeds_beside_credit` tells of it block by block.
        is_replaced = name in _REPLACED_BY_THE_MATRIX and assumptions.migrates
        reason = _BY_THE_MATRIX if is_replaced else _FIELD_REASONS[name]
        if name in (*DEFAULT_SPEEDS, "balloon_default") and assumptions.default_curve:
            continue  # The review has warned of it.
        if name == "pd" and not assumptions.uses_copula and not _has_default_rate(assumptions):
            continue  # `_loans_never_default` says more.
        if name == "recovery" and not assumptions.has("recovery"):
            continue  # So does the review's `no-recovery`.
        if rival := usage.rival_of_field(name):
            reason = Reason(f", since {rival.description} outranks it", rival.switches, rival.help)
        if not set_anywhere.intersection(reason.switches):
            yield _Unused(name, setting.span, reason)


def _counts_loans(contract: Contract, extra: list[n.Expr]) -> bool:
    """Whether any term depends on how many loans the par is shared among."""
    roots: list[n.Node] = [*contract.all(n.Named), *contract.all(n.Invariant), *extra]
    for node in nodes_read(contract, roots):
        if isinstance(node, n.Call) and over_loans(contract, node) and node.function.key != "lowest":
            try:
                selections_in(contract, node)
            except NotLinear:
                return True
    fields = {loan_field(contract, node) for node in nodes_read(contract, contract.all(n.Collateral))}
    return "par" in fields


def _credit_outranks_speeds(assumptions: Assumptions) -> bool:
    """Whether a loan's `pd` or `rating` is used in place of its own default speed."""
    with assumptions.usage.paused():
        is_copula = assumptions.uses_copula and not assumptions.migrates
        return is_copula and assumptions.choice("default_rates") != "scenario"


def _speeds_beside_credit(assumptions: Assumptions) -> Iterator[Diagnostic]:
    """Warn of each block's default speed that a copula passes over, for some of its loans or for all."""
    portfolio = assumptions.portfolio
    speeds = [(name, setting) for name, setting in portfolio.used_settings if name in DEFAULT_SPEEDS]
    if not (speeds and _credit_outranks_speeds(assumptions)):
        return
    cause = "a loan's own `pd` or `rating` outranks it under a copula"
    for name, setting in speeds:
        is_outranked = [
            loan.pd is not None or bool(loan.rating)
            for loan, settings in zip(portfolio.loans, portfolio.settings, strict=True)
            if settings.get(name) is setting and not loan.defaulted
        ]
        if not any(is_outranked):
            continue
        hint = "give the yearly rate as `pd`, which outranks a rating"
        if all(is_outranked):
            yield warning(UNUSED, f"`{name}` has no effect, since {cause}", setting.span, hint)
        else:
            yield warning(
                PARTIAL, f"`{name}` reaches only part of its block, since {cause}", setting.span, hint
            )


def _tape_speeds_beside_credit(assumptions: Assumptions) -> Iterator[Diagnostic]:
    """Warn of a tape's column of default speeds that a copula passes over, at the first such loan."""
    outranked = [name for name in DEFAULT_SPEEDS if assumptions.usage.rival_of_field(name)]
    if not (outranked and _credit_outranks_speeds(assumptions)):
        return
    portfolio = assumptions.portfolio
    for loan, settings in zip(portfolio.loans, portfolio.settings, strict=True):
        name = described_speed(loan, outranked)
        has_credit = loan.pd is not None or bool(loan.rating)
        if name and name not in settings and has_credit and not loan.defaulted:
            message = f"the tape's `{name}` has no effect under a copula on a loan with a `pd` or `rating`"
            yield warning(UNUSED, message, loan.span, "give the yearly rate as `pd`, which outranks a rating")
            return


def _any_defers_principal(assumptions: Assumptions) -> bool:
    loans = assumptions.sample_loans
    return any(loan.interest_only_until and assumptions.pays_monthly(loan.amortisation) for loan in loans)


def _has_default_rate(assumptions: Assumptions) -> bool:
    if assumptions.usage.loan_fields.intersection(DEFAULT_SPEEDS):
        return True
    return assumptions.speed((*DEFAULT_SPEEDS, *DEFAULT_CURVES)) is not None


def _loans_never_default(assumptions: Assumptions, by_path: Collection[str]) -> Iterator[Diagnostic]:
    if assumptions.uses_copula or _has_default_rate(assumptions) or "cdr" in by_path:
        return
    loan = next((loan for loan in assumptions.sample_loans if loan.pd and not loan.defaulted), None)
    if loan:
        message = "the loans' `pd` is not used while `defaults = constant`, so no loan defaults"
        yield warning(UNUSED, message, loan.span, "set `cdr`, or `defaults = gaussian_copula`")


def _name(assumptions: Assumptions, key: str) -> str:
    return format_expr(assumptions.settings[key].target)


def _grouped(unused: Iterable[_Unused]) -> list[Diagnostic]:
    """One warning for each reason, at the first setting that it applies to."""
    by_reason: dict[tuple[str, str], list[_Unused]] = defaultdict(list)
    for item in unused:
        by_reason[item.reason.clause, item.reason.help].append(item)
    warnings: list[Diagnostic] = []
    for (clause, hint), items in by_reason.items():
        names = list(dict.fromkeys(item.name for item in items))
        subject = f"`{names[0]}` has" if len(names) == 1 else f"{listing(names, 'and')} have"
        message = f"{subject} no effect{clause}"
        warnings.append(
            _UnusedWarning(message, items[0].span, hint, "warning", UNUSED, _settings=tuple(items))
        )
    return warnings


def excusing(warnings: Iterable[Diagnostic], excused: Collection[Span]) -> list[Diagnostic]:
    """The warnings, less what calls the settings at these places unused. An analytic reads them."""
    kept = []
    for item in warnings:
        if isinstance(item, _UnusedWarning):
            kept += _grouped(setting for setting in item._settings if setting.span not in excused)
        elif not (item.code in (UNUSED, PARTIAL) and item.span in excused):
            kept.append(item)
    return kept
