"""What each word of a deal refers to. One spelling can be a term, a scenario, a column and a setting."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.collateral_settings import COLLATERAL_SETTINGS
from indenture.dsl.diagnostics import InputError
from indenture.dsl.settings import block_target, target_key
from indenture.dsl.state_settings import DOTTED_SETTINGS
from indenture.dsl.vocabulary import DEAL_SETTINGS, FILE_SETTINGS, SCENARIO_SETTINGS, TEXT, Rule
from indenture.editor.drafts import Draft

Declaring = n.Named | n.Scenario | n.Column


class Symbol(NamedTuple):
    """Something that a deal can declare. It need not be declared: it may be built in, or misspelt."""

    space: Literal["name", "scenario", "column"]
    key: str


class Word(NamedTuple):
    """One place where a name is written."""

    name: n.Name
    symbol: Symbol | None
    """None for a word of the language, such as the `balance` of `A.balance`."""
    value: n.Expr | None = None
    """The expression whose unit is this word's."""
    rule: Rule | None = None
    """What it accepts, if it names a setting."""


def declaration_of(draft: Draft, symbol: Symbol | None) -> Declaring | None:
    if symbol is None:
        return None
    if symbol.space == "scenario":
        return draft.scenarios.get(symbol.key)
    if symbol.space == "column":
        return draft.columns.get(symbol.key)
    return draft.names.get(symbol.key)


def words(draft: Draft) -> Iterator[Word]:
    """The names in a deal and in the files that it imports, in written order."""
    for declaration in draft.file.declarations:
        if isinstance(declaration, n.Named):
            yield _plain(declaration.name)
        elif isinstance(declaration, n.Column):
            field = n.Attribute(subject=n.Name(text="loan"), field=declaration.name)
            yield Word(declaration.name, Symbol("column", declaration.name.key), field)
        elif isinstance(declaration, n.Scenario):
            yield Word(declaration.name, Symbol("scenario", declaration.name.key))

        for part in reads.parts(declaration):
            if isinstance(part, n.Setting):
                yield from _in_setting(draft, declaration, part)
            elif isinstance(part, n.Name) and isinstance(declaration, n.Scenario | n.Example):
                yield Word(part, Symbol("scenario", part.key))
            else:
                yield from _in_node(draft, part)


def _plain(name: n.Name) -> Word:
    return Word(name, Symbol("name", name.key), name)


def _in_node(draft: Draft, node: n.Node) -> Iterator[Word]:
    if isinstance(node, n.Name):
        yield _plain(node)
    elif isinstance(node, n.Call):
        is_table = reads.lookup_called(draft, node)
        yield Word(node.function, Symbol("name", node.function.key) if is_table else None, node)
    for part in reads.parts(node):
        yield from _in_node(draft, part)
    if isinstance(node, n.Attribute):
        is_field = reads.loan_field(draft, node)
        yield Word(node.field, Symbol("column", node.field.key) if is_field else None, node)


def block_rules(block: type[n.Declaration]) -> dict[str, Rule] | None:
    """The settings of a kind of block. None for a scenario or an example, which depend on the deal."""
    by_block: dict[type[n.Declaration], dict[str, Rule]] = {
        n.Header: DEAL_SETTINGS,
        n.Collateral: COLLATERAL_SETTINGS,
        n.Files: FILE_SETTINGS,
    }
    return by_block.get(block)


def setting_rule(draft: Draft, block: type[n.Declaration], target: n.Expr) -> Rule | None:
    """What a setting in a kind of block accepts. None if there is no such setting."""
    rules = block_rules(block)
    try:
        if rules is None:
            return draft.target(target).rule
        return block_target(draft, rules, target, reads_files=True).rule
    except InputError:
        return None


def _in_setting(draft: Draft, block: n.Declaration, setting: n.Setting) -> Iterator[Word]:
    target = setting.target
    rule = setting_rule(draft, type(block), target)
    if block_rules(type(block)) is None:
        yield from _in_scenario_target(draft, target, rule)
    elif isinstance(target, n.Name):
        yield Word(target, None, rule=rule)

    takes_bare_word = rule and (rule.words or rule.unit == TEXT)
    if isinstance(block, n.Collateral) and target_key(target) == "amortisation":
        takes_bare_word = not isinstance(reads.declared(draft, setting.segments[0].value), n.Table)
    if not takes_bare_word:
        for segment in setting.segments:
            yield from _in_node(draft, segment)


def _in_scenario_target(draft: Draft, target: n.Expr, rule: Rule | None) -> Iterator[Word]:
    key = target_key(target)
    if isinstance(target, n.Name):
        is_own = isinstance(reads.declared(draft, target), n.Param | n.Input | n.Index)
        yield Word(target, None, rule=rule) if key in SCENARIO_SETTINGS and not is_own else _plain(target)
    elif isinstance(target, n.Attribute) and key.removeprefix("purchase.") in draft.columns:
        yield Word(target.field, Symbol("column", target.field.key), rule=rule)
    elif isinstance(target, n.Attribute):
        if key not in DOTTED_SETTINGS:
            yield from _in_node(draft, target.subject)
        yield Word(target.field, None, rule=rule)
    else:
        yield from _in_node(draft, target)
