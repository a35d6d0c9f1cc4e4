"""What a report was made from, so that it can be made again."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from indenture import __version__
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_setting
from indenture.report.blocks import Section
from indenture.report.views.tables import TEXT, Table
from indenture.scenario.assumptions import Assumptions


def sources(a: Assumptions, collections: object) -> list[tuple[str, Path | None]]:
    """The tables that a run reads. One that was passed from Python has no file."""
    folder, replaced = a.contract.folder, a.collateral.replacement
    found: list[tuple[str, object]] = []
    for _, settings in a.collateral.blocks:
        if "tape" in settings:
            name = getattr(settings["tape"].segments[0].value, "value", "")
            found.append(("Tape", folder / name if replaced is None else replaced))
    values = (segment.value for setting in a.settings.values() for segment in setting.segments)
    found += [("Curve", folder / text.value) for text in dict.fromkeys(values) if isinstance(text, n.Text)]
    found += [("Collections", collections)] * (collections is not None)
    return [(kind, Path(item) if isinstance(item, str | os.PathLike) else None) for kind, item in found]


def _described(path: Path | None) -> str:
    if path is None:
        return "a table passed from Python"
    try:
        # A pipe has already been read, and cannot be read again.
        digest = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    except OSError:
        digest = None
    return f"{path.name}, SHA-256 {digest}" if digest else path.name


def record(
    a: Assumptions,
    overrides: Sequence[n.Setting],
    files: Sequence[tuple[str, Path | None]],
    seed: int,
    paths: int | None,
) -> Section:
    rows = [
        ["Version", f"indenture {__version__}"],
        ["Deal", Path(a.contract.path).name if a.contract.path != "<deal>" else "text passed from Python"],
        ["Deal SHA-256", hashlib.sha256(a.contract.text.encode(errors="replace")).hexdigest()],
        *([kind, _described(path)] for kind, path in files),
        ["Scenario", a.name or "none"],
        ["Overrides", "; ".join(map(format_setting, overrides)) or "none"],
        ["Seed", str(seed) if paths else f"{seed} (not used: nothing is random)"],
        *([["Paths", f"{paths:,}"]] if paths else []),
    ]
    blocks = [Table("Inputs", [("Item", TEXT), ("Value", TEXT)], rows)]
    settings = [
        format_setting(setting).split(" = ", 1)
        for key, setting in a.settings.items()
        if (a.has(key) or key in a.contract.names) and not (a.collections and key in a.collections.columns)
    ]
    if settings:
        note = "Supplied collections take the place of the pool model." if a.collections else ""
        blocks.insert(0, Table("Assumptions", [("Setting", TEXT), ("Value", TEXT)], settings, note))
    return Section("Record", blocks)
