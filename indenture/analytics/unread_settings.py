"""Warnings of settings that an analytic does not read.

A run warns of what it never read. An analytic may read more than its run does, or make no run at all, so it
takes away from those warnings or adds its own.
"""

from collections.abc import Collection, Iterable, Iterator

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import declared, nodes_read, pool_figure
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.unused_settings import UNUSED


def keys_read(assumptions: Assumptions, keys: Iterable[str], terms: Iterable[n.Node | None] = ()) -> set[str]:
    """Some settings' keys, and those of the params and sizes that they or `terms` depend on."""
    contract = assumptions.contract
    read: set[str] = set()
    waiting = list(terms)

    def add(key: str, default: Iterable[n.Node | None] = ()) -> None:
        if key not in read:
            read.add(key)
            waiting.extend(assumptions.settings[key].segments if assumptions.has(key) else default)

    for key in keys:
        add(key)
    while waiting:
        for node in nodes_read(contract, [waiting.pop()]):
            if isinstance(param := declared(contract, node), n.Param):
                add(param.key)
            elif pool_figure(node) == "original_par":
                add("pool.original_par", collateral_terms(assumptions, ["par", "original_par"]))
            elif isinstance(node, n.Attribute) and node.field.key == "size":
                for note in contract.members(node.subject):
                    if isinstance(note, n.Note):
                        add(f"{note.key}.size", [note.size])
    return read


def collateral_terms(assumptions: Assumptions, names: Collection[str]) -> list[n.Segment]:
    """The values that the collateral blocks give for some of their settings, such as `par`."""
    settings = [block[name] for _, block in assumptions.collateral.blocks for name in names if name in block]
    return [segment for setting in settings for segment in setting.segments]


def unread_overrides(
    assumptions: Assumptions, overrides: Iterable[n.Setting], read: Collection[str], result: str
) -> Iterator[Diagnostic]:
    """A warning for each override that is not among the keys `read`. `result` names what it cannot move."""
    for setting in overrides:
        key = assumptions.contract.target(setting.target).key
        name = format_expr(setting.target)
        if key in assumptions.settings and (assumptions.settings[key] != setting or not assumptions.has(key)):
            yield warning(
                UNUSED, f"this `{name}` has no effect, as a later setting replaces it", setting.span
            )
        elif key not in read:
            yield warning(UNUSED, f"`{name}` has no effect on {result}", setting.span)


def places(assumptions: Assumptions, keys: Iterable[str]) -> set[Span]:
    """Where each of some settings was given, if it was."""
    return {assumptions.place(key) for key in keys if key in assumptions.settings}
