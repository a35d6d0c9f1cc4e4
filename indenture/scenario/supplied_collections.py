"""Collections supplied in place of the pool model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.vocabulary import DATE, POOL_DEFAULTED, POOL_MEASURES, SCENARIO_SETTINGS, TRUTH
from indenture.files import Source
from indenture.files.history import read_history
from indenture.scenario.portfolio import layout
from indenture.scenario.schedule import Period

Supply = Source | Mapping[str, Any]
"""A file, a folder of them, a pandas frame, or a mapping from column name to one value a date."""

_USUAL = ("interest", "principal", "recoveries", "defaults", "par")
_KINDS = ("scheduled_principal", "prepayments")
PAR_MOVEMENTS = {"capitalised_interest": 1, "repurchases": -1, "par_adjustments": 1}
"""Par that moves without cash, and the sign with which each adds to the pool. Any of them can be negative."""
POOL_COLUMNS = (*_USUAL, *_KINDS, "pending_recoveries", *POOL_MEASURES, *POOL_DEFAULTED, *PAR_MOVEMENTS)


_GIVEN_BY = {
    "opening_par": ("par",),
    "losses": ("defaults", "recoveries"),
    "scheduled_principal": ("principal",),
    "prepayments": ("principal",),
}
"""The columns from which a figure follows."""


class BlankInput(InputError):
    """A run read an input on a date for which the collections leave it blank."""


@dataclass
class Collections:
    columns: dict[str, Sequence[Any]]
    """Pool figures as `pool.par` and the like, and inputs and indices by name, in lower case."""
    spans: Sequence[Span]
    warnings: list[Diagnostic]
    blanks: set[tuple[str, int]] = field(default_factory=set)
    """The key and row of each input that is blank. Its cell holds a stand-in, which no run may read."""

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def unsupplied(self) -> set[str]:
        """The figures of the pool that no column gives, and that do not follow from those that are given."""
        return _unsupplied(self.columns)


def _unsupplied(keys: Collection[str]) -> set[str]:
    missing = {figure for figure in _USUAL if f"pool.{figure}" not in keys}
    missing_kinds = {kind for kind in _KINDS if f"pool.{kind}" not in keys}
    if not missing_kinds:
        missing.discard("principal")
    elif "principal" in missing:
        missing |= missing_kinds
    if "par" in missing:
        missing.add("opening_par")
    if missing & {"defaults", "recoveries"}:
        missing.add("losses")
        if "pool.pending_recoveries" not in keys:
            missing.add("pending_recoveries")
    return missing


def column_key(contract: Contract, heading: str) -> str | None:
    key = heading.strip().casefold()
    if isinstance(contract.names.get(key), n.Input | n.Index):
        return key
    figure = key.removeprefix("pool.").replace(" ", "_").replace("capitalized", "capitalised")
    return f"pool.{figure}" if figure in POOL_COLUMNS else None


def column_names(contract: Contract) -> list[str]:
    return [
        *POOL_COLUMNS,
        *(item.name.text for item in contract.names.values() if isinstance(item, n.Input | n.Index)),
    ]


def require_columns(contract: Contract, keys: Collection[str], where: Span) -> None:
    """Refuse collections that lack a figure which the deal needs."""
    present = {key.removeprefix("pool.") for key in keys if key.startswith("pool.")}
    read = {*contract.pool_figures(), *contract.collectors}
    if any(isinstance(node, n.Sell) for node in contract.nodes):
        read |= {"par", "pending_recoveries"}
    missing = missing_columns(keys, read)
    takers = {contract.collectors.get(kind) for kind in _KINDS}
    tells_kinds_apart = len(takers) > 1 or contract.pool_figures().keys() & set(_KINDS)
    if tells_kinds_apart and not present & set(_KINDS):
        missing.append("prepayments")
    if not keys:
        missing = missing or ["par"]
    if missing:
        hint = f'if it has another heading, add `{missing[0]}_column = "..."` to a `files:` block'
        raise error(f"the collections have no {listing(missing)} column", where, hint)


def missing_columns(keys: Collection[str], figures: Collection[str]) -> list[str]:
    """The columns that collections with these `keys` would also need, to give some figures of the pool."""
    unknown = _unsupplied(keys) | {*POOL_MEASURES, *POOL_DEFAULTED}
    needed = {
        column for figure in unknown.intersection(figures) for column in _GIVEN_BY.get(figure, (figure,))
    }
    return [column for column in POOL_COLUMNS if column in needed and f"pool.{column}" not in keys]


def principal_kinds(columns: Mapping[str, Any]) -> tuple[Any, Any]:
    """Scheduled principal and prepayments, from whichever were supplied. Numbers or arrays."""
    given: list[Any] = [columns.get(f"pool.{key}") for key in ("principal", *_KINDS)]
    total, scheduled, prepaid = given
    if total is None:
        # What is left out is `unsupplied`, so nothing reads this zero.
        zero = next(values for key, values in columns.items() if key.startswith("pool.")) * 0
        return zero if scheduled is None else scheduled, zero if prepaid is None else prepaid
    if scheduled is None:
        return (total, total * 0) if prepaid is None else (total - prepaid, prepaid)
    return scheduled, total - scheduled if prepaid is None else prepaid


def read_collections(contract: Contract, source: Supply, run: Sequence[Period]) -> Collections:
    found = (
        _from_mapping(contract, source, run)
        if isinstance(source, Mapping)
        else _from_table(contract, source, run)
    )
    if not any(key.startswith("pool.") for key in found.columns):
        # The engines take the pool's shape from one of its columns. This one is zero when it is left out.
        found.columns["pool.par_adjustments"] = [Decimal(0)] * len(found)
    _stand_in_for_blanks(contract, found, run)
    problems = []
    for row, span in enumerate(found.spans):
        cells = {key: values[row] for key, values in found.columns.items()}
        faults = [
            f"`{key.removeprefix('pool.')}` {fault}" for key in cells if (fault := _fault(key, cells[key]))
        ]
        if not faults:
            kinds = principal_kinds(cells)
            if min(kinds) < 0 or abs(sum(kinds) - cells.get("pool.principal", sum(kinds))) > Decimal("0.011"):
                faults.append("`principal` is not scheduled principal plus prepayments")
        problems += [Diagnostic(f"{fault} on {run[row].end}", span) for fault in faults]
    if problems:
        raise InputError(*problems[: limits.ERRORS])
    _warn_of_assumed_recoveries(contract, found)
    return found


def _stand_in_for_blanks(contract: Contract, collections: Collections, run: Sequence[Period]) -> None:
    """Note and fill the blank cells of inputs. One that is also a scenario's setting cannot be blank."""
    for key, values in collections.columns.items():
        declared = contract.names.get(key)
        if not isinstance(declared, n.Input) or key in SCENARIO_SETTINGS:
            continue
        stand_in = {TRUTH: False, DATE: run[0].start}.get(contract.unit(declared.name), Decimal(0))
        if rows := [row for row, value in enumerate(values) if value is None]:
            collections.blanks.update((key, row) for row in rows)
            collections.columns[key] = [stand_in if value is None else value for value in values]


def _warn_of_assumed_recoveries(contract: Contract, collections: Collections) -> None:
    span = contract.pool_figures().get("pending_recoveries")
    has_defaults = any(collections.columns.get("pool.defaults", ()))
    if span and has_defaults and "pool.pending_recoveries" not in collections.columns:
        message = "the collections have defaults but no `pending_recoveries`, so this reads as zero"
        collections.warnings.append(warning("assumed-column", message, span, "add the column"))


def _fault(key: str, value: Any) -> str:
    if value is None:
        return "is blank"
    if isinstance(value, Decimal) and not (value.is_finite() and abs(value) < limits.MAGNITUDE):
        return f"is {value}"
    is_unsigned = key.startswith("pool.") and key.removeprefix("pool.") not in PAR_MOVEMENTS
    return "is negative" if is_unsigned and value < 0 else ""


def _from_table(contract: Contract, source: Source, run: Sequence[Period]) -> Collections:
    def kind(heading: str) -> str | None:
        key = column_key(contract, heading)
        if key is None or key.startswith("pool."):
            return key and "money"
        declared = contract.names[key]
        unit = contract.unit(declared.name)
        return "rate" if isinstance(declared, n.Index) or key in _rates(contract) else unit.value

    table = read_history(source, layout(contract, next(iter(contract.all(n.Files)), None)), kinds=kind)
    keys = {heading: column_key(contract, heading) or "" for heading in table.columns}
    if len(set(keys.values())) < len(keys):
        raise error("two columns give the same figure", table.header)
    require_columns(contract, keys.values(), table.header)
    start = max(run[0].start, run[0].scheduled_start)
    skipped = sum(day <= start for day in table.dates) if run[0].number > 1 else 0
    dates, spans = table.dates[skipped:], table.spans[skipped:]
    if not dates:
        raise error(f"the collections have no row after {run[0].start}", table.header)
    if len(dates) > len(run):
        raise error(f"{dates[len(run)]} is after the deal's last date, {run[-1].end}", spans[len(run)])
    for row, (day, span, period) in enumerate(zip(dates, spans, run, strict=False)):
        if day not in (period.end, period.scheduled_end):
            later = next((other for other in run[1:] if day in (other.end, other.scheduled_end)), None)
            hint = (
                f"to start in mid-life, set `start = {later.start}` and the balances then"
                if later and not row
                else ""
            )
            raise error(f"expected the payment date {period.end}, but this row has {day}", span, hint)
    warnings = [*table.warnings]
    if table.unknown:
        hint = next(
            filter(None, (suggest(name, set(column_names(contract)) - set(keys)) for name in table.unknown)),
            "",
        )
        warnings.append(
            warning("unused-column", f"{listing(table.unknown, 'and')}: not used", table.header, hint)
        )
    return Collections(
        {keys[heading]: values[skipped:] for heading, values in table.columns.items()}, spans, warnings
    )


def _rates(contract: Contract) -> set[str]:
    """The names that stand in a coupon, where a bare 5.9 must not pass for a fraction."""
    coupons = (coupon for note in contract.all(n.Note) for coupon in note.coupons)
    return {node.key for coupon in coupons for node in coupon.walk() if isinstance(node, n.Name)} & {
        item.key for item in contract.all(n.Input) if item.unit.key == "ratio"
    }


def _from_mapping(contract: Contract, source: Mapping[str, Any], run: Sequence[Period]) -> Collections:
    where = Span("collections")
    if "date" in source:
        import pandas as pd

        try:
            return _from_table(contract, pd.DataFrame(dict(source)), run)
        except ValueError:
            raise error("the columns must have one value for each date", where) from None
    columns: dict[str, Sequence[Any]] = {}
    for heading, values in source.items():
        key = column_key(contract, heading)
        if key is None:
            raise error(f"unknown column `{heading}`", where, suggest(heading, column_names(contract)))
        truth = key in contract.names and contract.unit(contract.names[key].name) == TRUTH
        try:
            columns[key] = [_cell(value, truth) for value in values]
        except (TypeError, ValueError, KeyError, ArithmeticError):
            raise error(f"`{heading}` must have one value for each date", where) from None
    require_columns(contract, columns, where)
    lengths = {len(values) for values in columns.values()}
    if len(lengths) > 1 or not 0 < min(lengths) <= len(run):
        raise error(f"the columns must all have one length, from 1 to {len(run)} dates", where)
    return Collections(columns, [where] * lengths.pop(), [])


def _cell(value: Any, truth: bool) -> Any:
    """None and NaN are blanks."""
    if value is None or value != value:
        return None
    if truth:
        return {0: False, 1: True}[value]
    return value if hasattr(value, "toordinal") else Decimal(str(value))
