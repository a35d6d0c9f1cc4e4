"""What a report was made from, so that it can be made again."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from indenture import __version__
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_setting
from indenture.report.blocks import Section
from indenture.report.tables import TEXT, Table
from indenture.scenario.assumptions import Assumptions


def sources(assumptions: Assumptions, collections: object) -> list[tuple[str, Path | None]]:
    """The tables that a run reads. One that was passed from Python has no file."""
    folder = assumptions.contract.folder
    replaced = assumptions.collateral.replacement
    tables: list[tuple[str, object]] = []
    for _, settings in assumptions.collateral.blocks:
        if "tape" in settings:
            name = getattr(settings["tape"].segments[0].value, "value", "")
            tables.append(("Tape", folder / name if replaced is None else replaced))
    by_date = (setting for key, setting in assumptions.settings.items() if assumptions.rule(key).by_date)
    values = (segment.value for setting in by_date for segment in setting.segments)
    tables += [("Curve", folder / text.value) for text in dict.fromkeys(values) if isinstance(text, n.Text)]
    if assumptions.migrates:
        tables.append(("Matrix", assumptions.transition_matrix.file))
    if collections is not None:
        tables.append(("Collections", collections))
    return [(kind, Path(item) if isinstance(item, str | os.PathLike) else None) for kind, item in tables]


def _described(path: Path | None) -> str:
    """A file's name and digest."""
    if path is None:
        return "a table passed from Python"
    try:
        # A pipe has already been read, and cannot be read again.
        digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    except OSError:
        digest = None
    return f"{path.name}, SHA-256 {digest}" if digest else path.name


def record(
    assumptions: Assumptions,
    overrides: Sequence[n.Setting],
    files: Sequence[tuple[str, Path | None]],
    seed: int,
    paths: int | None,
) -> Section:
    """The settings in force, and the inputs with their digests. `paths` is None if nothing is random."""
    rows = [
        ["Version", f"indenture {__version__}"],
        [
            "Deal",
            Path(assumptions.contract.path).name
            if assumptions.contract.path != "<deal>"
            else "text passed from Python",
        ],
        ["Deal SHA-256", assumptions.contract.sha256],
        *([kind, _described(path)] for kind, path in files),
        ["Scenario", assumptions.name or "none"],
        ["Overrides", "; ".join(map(format_setting, overrides)) or "none"],
        ["Seed", str(seed) if paths else f"{seed} (not used: nothing is random)"],
    ]
    if paths:
        rows.append(["Paths", f"{paths:,}"])
    blocks = [Table.from_columns("Inputs", [("Item", TEXT), ("Value", TEXT)], rows)]
    supplied = assumptions.collections.columns if assumptions.collections else ()
    settings = [
        format_setting(setting).split(" = ", 1)
        for key, setting in assumptions.settings.items()
        if (assumptions.has(key) or key in assumptions.contract.names) and key not in supplied
    ]
    if settings:
        note = "Supplied collections take the place of the pool model." if assumptions.collections else ""
        blocks.insert(
            0, Table.from_columns("Assumptions", [("Setting", TEXT), ("Value", TEXT)], settings, note)
        )
    return Section("Record", blocks)
