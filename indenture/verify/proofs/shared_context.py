"""What two deals must share, outside the payment date, before one date can speak for every run."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE
from indenture.dsl.reads import declared, names_read
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.review_loans import fields_read
from indenture.terms.assets import starting_assets


def differences(old: Contract, new: Contract) -> Iterator[str]:
    """What differs in the text, whatever the params are."""
    for field in fields(old.terms):
        if getattr(old.terms, field.name) != getattr(new.terms, field.name):
            yield f"`{field.name}` differs"
    for key in dict.fromkeys([*old.names, *new.names]):
        yield from _differing_declarations(old.names.get(key), new.names.get(key))
    if old.all(n.Files) != new.all(n.Files):
        yield "the `files` blocks differ"
    for key in _shared_scenarios(old, new):
        old_settings = _settings(old, old.scenarios[key])
        new_settings = _settings(new, new.scenarios[key])
        if old_settings != new_settings or _files(old, old_settings) != _files(new, new_settings):
            yield f"the scenario `{old.scenarios[key].name.text}` differs"
    inputs = old.all(n.Input)
    defaults = [item.default for item in inputs if item.default]
    if any(item.key in new.names for item in inputs) and _files(old, defaults) != _files(new, defaults):
        yield "the files that inputs are read from differ"


def _differing_declarations(old: n.Named | None, new: n.Named | None) -> Iterator[str]:
    """What differs between the two deals' declarations of one name."""
    for item in filter(None, (old, new)):
        if isinstance(item, n.Input | n.Index):
            # An input that the other deal lacks is free in the proof, unless it also drives the pool.
            must_match = bool(old and new) or item.key in SCENARIO_SETTINGS
        else:
            must_match = isinstance(item, n.Note | n.Fee | n.Param)
        if must_match and type(old) is not type(new):
            yield f"only one of the deals has the {item.kind} `{item.name.text}`"
    if isinstance(old, n.Input) and isinstance(new, n.Input):
        if (old.unit, old.default) != (new.unit, new.default):
            yield f"the input `{old.name.text}` differs"
    elif isinstance(old, n.Index) and isinstance(new, n.Index):
        if old.compounding != new.compounding:
            yield f"the index `{old.name.text}` is compounded differently"
    elif isinstance(old, n.Note | n.Fee) and isinstance(new, n.Note | n.Fee) and old.residual != new.residual:
        yield f"`{old.name.text}` is residual in only one of the deals"


def _shared_scenarios(old: Contract, new: Contract) -> list[str]:
    return [key for key in old.scenarios if key in new.scenarios]


def _settings(contract: Contract, scenario: n.Scenario) -> list[n.Setting]:
    return [setting for ancestor in contract.lineage(scenario) for setting in ancestor.settings]


def _files(contract: Contract, nodes: Iterable[n.Node]) -> list[bytes | None]:
    """The contents of each file that some nodes name."""
    texts = (part for node in nodes for part in node.walk() if isinstance(part, n.Text))
    paths = (contract.folder / text.value for text in texts)
    return [path.read_bytes() if path.is_file() else None for path in paths]


def valuations(old: Deal, new: Deal) -> Iterator[tuple[Assumptions, Assumptions]]:
    """Both deals with their constants as written, and then as each scenario of either one changes them."""
    distinct: list[list[n.Setting]] = [[]]
    for contract in (contract_of(old), contract_of(new)):
        for scenario in contract.scenarios.values():
            constants = _constants(contract, _settings(contract, scenario))
            if constants not in distinct:
                distinct.append(constants)
    for constants in distinct:
        yield (
            Assumptions(collateral_of(old), None, constants),
            Assumptions(collateral_of(new), None, constants),
        )


def _constants(contract: Contract, settings: Iterable[n.Setting]) -> list[n.Setting]:
    """The settings of params, of notes' sizes and of the original par."""
    constants = []
    for setting in settings:
        key = contract.target(setting.target).key
        if isinstance(contract.names.get(key), n.Param) or key.endswith((".size", ".original_par")):
            constants.append(setting)
    return constants


def unshared_names(old: Contract, new: Contract) -> Iterator[str]:
    """A scenario that sets a constant from a term of its own deal cannot be tried on the other."""
    for contract, other in ((old, new), (new, old)):
        for scenario in contract.scenarios.values():
            constants = _constants(contract, scenario.settings)
            segments = [segment for setting in constants for segment in setting.segments]
            for name in names_read(contract, segments, through=()):
                if type(declared(contract, name)) is not type(declared(other, name)):
                    yield f"a scenario uses `{name.text}`, which only one of the deals has"


def differing_values(old: Assumptions, new: Assumptions) -> Iterator[str]:
    """What differs under one valuation, in deals that have no `differences`."""
    for key, item in old.contract.names.items():
        twin = new.contract.names.get(key)
        name = item.name.text
        if isinstance(item, n.Param) and old.read(item.name) != new.read(item.name):
            yield f"the param `{name}` differs"
        if isinstance(item, n.Note) and isinstance(twin, n.Note) and old.size(item) != new.size(twin):
            yield f"the size of `{name}` differs"
        if isinstance(item, n.Table) and isinstance(twin, n.Table) and _rows(old, item) != _rows(new, twin):
            yield f"the table `{name}` differs"
    for term in _terms_outside_the_date(old.contract, new.contract):
        declaration = declared(old.contract, term)
        same_kind = type(declaration) is type(declared(new.contract, term))
        if not same_kind or (isinstance(declaration, n.Define) and old.read(term) != new.read(term)):
            yield f"`{term.text}` differs, and a scenario or an input's default uses it"
    if _collateral(old) != _collateral(new):
        yield "the collateral differs"
    for key in sorted(fields_read(old.contract) & old.contract.columns.keys() & new.contract.columns.keys()):
        if _column(old, key) != _column(new, key):
            yield f"the tapes differ in the column `{key}`"


def _column(assumptions: Assumptions, key: str) -> list[object]:
    column = assumptions.contract.columns[key]
    return [asset.column(column) for asset in starting_assets(assumptions)]


def _collateral(assumptions: Assumptions) -> object:
    portfolio = assumptions.portfolio
    loans = [replace(loan, span=NOWHERE) for loan in portfolio.loans]
    return loans, portfolio.stops_at_maturity, assumptions.original_par, bool(portfolio.gaps)


def _rows(assumptions: Assumptions, table: n.Table) -> list[tuple[object, object]]:
    return [(row.date, assumptions.read(row.value)) for row in table.rows]


def _terms_outside_the_date(old: Contract, new: Contract) -> Iterator[n.Name]:
    """The defined terms and tables that shared inputs and scenarios read."""
    shared: list[n.Node | None] = [item.default for item in old.all(n.Input) if item.key in new.names]
    for key in _shared_scenarios(old, new):
        shared += [segment for setting in _settings(old, old.scenarios[key]) for segment in setting.segments]
    for name in names_read(old, shared, through=()):
        if isinstance(declared(old, name), n.Define | n.Table):
            yield name
