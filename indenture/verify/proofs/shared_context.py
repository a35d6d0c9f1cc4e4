"""What two deals must share, outside the payment date, before one date can speak for every run."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.scenario.assumptions import Assumptions


def differences(old: Contract, new: Contract) -> Iterator[str]:
    """In the text, whatever the params are."""
    for field in fields(old.terms):
        if getattr(old.terms, field.name) != getattr(new.terms, field.name):
            yield f"`{field.name}` differs"
    for key in dict.fromkeys([*old.names, *new.names]):
        a, b = old.names.get(key), new.names.get(key)
        for item in filter(None, (a, b)):
            # An input that the other deal lacks is free in the proof, unless it also drives the pool.
            needed = isinstance(item, n.Note | n.Fee | n.Param) or (
                isinstance(item, n.Input | n.Index) and (bool(a and b) or key in SCENARIO_SETTINGS)
            )
            if needed and type(a) is not type(b):
                yield f"only one of the deals has the {item.kind} `{item.name.text}`"
        if isinstance(a, n.Input) and isinstance(b, n.Input) and (a.unit, a.default) != (b.unit, b.default):
            yield f"the input `{a.name.text}` differs"
        if isinstance(a, n.Note | n.Fee) and isinstance(b, n.Note | n.Fee) and a.residual != b.residual:
            yield f"`{a.name.text}` is residual in only one of the deals"
    if old.all(n.Files) != new.all(n.Files):
        yield "the `files` blocks differ"
    for key in old.scenarios.keys() & new.scenarios.keys():
        ours, theirs = (_settings(each, each.scenarios[key]) for each in (old, new))
        if ours != theirs or _files(old, ours) != _files(new, theirs):
            yield f"the scenario `{old.scenarios[key].name.text}` differs"
    defaults = [item.default for item in old.all(n.Input) if item.default]
    if any(item.key in new.names for item in old.all(n.Input)) and _files(old, defaults) != _files(
        new, defaults
    ):
        yield "the files that inputs are read from differ"


def _settings(contract: Contract, scenario: n.Scenario) -> list[n.Setting]:
    return [setting for each in contract.lineage(scenario) for setting in each.settings]


def _files(contract: Contract, nodes: Iterable[n.Node]) -> list[bytes | None]:
    paths = (
        contract.folder / part.value for node in nodes for part in node.walk() if isinstance(part, n.Text)
    )
    return [path.read_bytes() if path.is_file() else None for path in paths]


def valuations(old: Deal, new: Deal) -> Iterator[tuple[Assumptions, Assumptions]]:
    """Both deals with their constants as written, and then as each scenario of either one changes them."""
    seen: list[list[n.Setting]] = []
    written: list[list[n.Setting]] = [[]]
    for contract in (contract_of(old), contract_of(new)):
        for scenario in contract.scenarios.values():
            settings = _settings(contract, scenario)
            written.append([each for each in settings if _is_constant(contract, each)])
    for settings in written:
        if settings not in seen:
            seen.append(settings)
            yield (
                Assumptions(collateral_of(old), None, settings),
                Assumptions(collateral_of(new), None, settings),
            )


def _is_constant(contract: Contract, setting: n.Setting) -> bool:
    key = contract.target(setting.target).key
    return isinstance(contract.names.get(key), n.Param) or key.endswith((".size", ".original_par"))


def unshared_names(old: Contract, new: Contract) -> Iterator[str]:
    """A scenario that sets a constant from a term of its own deal cannot be tried on the other."""
    for ours, theirs in ((old, new), (new, old)):
        for scenario in ours.scenarios.values():
            values = (
                part for each in scenario.settings if _is_constant(ours, each) for part in each.segments
            )
            for node in (node for value in values for node in value.walk()):
                if isinstance(node, n.Name) and type(ours.names.get(node.key)) is not type(
                    theirs.names.get(node.key)
                ):
                    yield f"a scenario uses `{node.text}`, which only one of the deals has"


def differing_values(old: Assumptions, new: Assumptions) -> Iterator[str]:
    """Under one valuation. The deals have no `differences`."""
    names = new.contract.names
    for key, item in old.contract.names.items():
        other, name = names.get(key), item.name.text
        if isinstance(item, n.Param) and old.read(item.name) != new.read(item.name):
            yield f"the param `{name}` differs"
        elif isinstance(item, n.Note) and isinstance(other, n.Note) and old.size(item) != new.size(other):
            yield f"the size of `{name}` differs"
        elif (
            isinstance(item, n.Table) and isinstance(other, n.Table) and _rows(old, item) != _rows(new, other)
        ):
            yield f"the table `{name}` differs"
    for term in _terms_outside_the_date(old.contract, new.contract):
        ours, theirs = old.contract.names[term.key], names.get(term.key)
        if type(ours) is not type(theirs) or (
            isinstance(ours, n.Define) and old.read(term) != new.read(term)
        ):
            yield f"`{term.text}` differs, and a scenario or an input's default uses it"
    if _collateral(old) != _collateral(new):
        yield "the collateral differs"


def _collateral(a: Assumptions) -> object:
    loans = [replace(loan, span=NOWHERE) for loan in a.portfolio.loans]
    return loans, a.portfolio.stops_at_maturity, a.original_par, bool(a.portfolio.gaps)


def _rows(a: Assumptions, table: n.Table) -> list[tuple[object, object]]:
    return [(row.date, a.read(row.value)) for row in table.rows]


def _terms_outside_the_date(old: Contract, new: Contract) -> Iterator[n.Name]:
    shared: list[n.Node] = [
        item.default for item in old.all(n.Input) if item.default and item.key in new.names
    ]
    for key in old.scenarios.keys() & new.scenarios.keys():
        shared += [part for setting in _settings(old, old.scenarios[key]) for part in setting.segments]
    for node in (node for each in shared for node in each.walk()):
        if isinstance(node, n.Name) and isinstance(old.names.get(node.key), n.Define | n.Table):
            yield node
