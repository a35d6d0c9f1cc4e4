"""Bring in what a deal takes from other files: imported definitions, and the rows of lookup tables."""

import os
from collections.abc import Mapping
from pathlib import Path

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.dsl.parser import Parsed, parse_file
from indenture.dsl.table_files import table_rows
from indenture.dsl.text import read_deal_text

STANDARD_FOLDER = Path(__file__).with_name("standard")
_STANDARD = "<standard>/"
"""Starts the name of a standard file."""
_IMPORTABLE = (n.Define, n.Param, n.Input, n.Table, n.Lookup, n.Column, n.Test, n.Import)


class Importer:
    """Writes a deal out whole. Errors and warnings are added to `parsed`."""

    def __init__(self, parsed: Parsed, folder: Path, known: Mapping[str, str]) -> None:
        """`known` has the `sources` of an earlier reading, which are then not read again."""
        self.parsed = parsed
        self._folder = folder
        self.known = known
        self.sources: dict[str, str] = {}
        """The text of each file that was read, by its path from the deal's folder."""
        self.failed = False
        self._imported: set[str] = set()
        self._size = 0

    def whole(self) -> n.File:
        """The deal with each import replaced by its declarations, and each table's file by its rows."""
        file = self.parsed.file
        if not any(isinstance(item, n.Import | n.Lookup) for item in file.declarations):
            return file
        return file.but(declarations=tuple(self._expand(file, "", ())))

    def _expand(self, file: n.File, inside: str, importers: tuple[str, ...]) -> list[n.Declaration]:
        """`inside` is the file's folder, and `importers` are the imported files that lead to it."""
        declarations: list[n.Declaration] = []
        for item in file.declarations:
            try:
                if importers and not isinstance(item, _IMPORTABLE):
                    hint = "it can hold `define`, `param`, `input`, `table`, `column`, `test` and `import`"
                    raise error("an imported file cannot declare this", item.span, hint)
                if isinstance(item, n.Import):
                    declarations += self._import(item, inside, importers)
                elif isinstance(item, n.Lookup) and item.source:
                    name = _joined(inside, item.source.path)
                    rows = table_rows(item, self._read(name, item.source.span), self._shown(name))
                    declarations.append(item.but(source=None, rows=rows))
                else:
                    declarations.append(item)
            except InputError as problem:
                self.failed = True
                self.parsed.errors.extend(problem.diagnostics)
        return declarations

    def _import(self, item: n.Import, inside: str, importers: tuple[str, ...]) -> list[n.Declaration]:
        name = _standard_name(item) if item.standard else _joined(inside, item.path)
        if not name.casefold().endswith(".deal"):
            hint = "name a `.deal` file in quotes, or a standard one without them"
            raise error(f"cannot import `{item.path}`", item.span, hint)
        if name in importers:
            raise error(f"`{item.path}` imports itself", item.span)
        if name in self._imported:
            return []
        if len(importers) >= limits.IMPORT_DEPTH:
            raise error(f"imports can nest at most {limits.IMPORT_DEPTH} deep", item.span)
        self._imported.add(name)
        imported = parse_file(self._read(name, item.span), self._shown(name))
        self.parsed.errors += imported.errors
        self.parsed.warnings += imported.warnings
        self.parsed.lost |= imported.lost
        return self._expand(imported.file, os.path.dirname(name), (*importers, name))

    def _path(self, name: str) -> Path:
        if name.startswith(_STANDARD):
            return STANDARD_FOLDER / name.removeprefix(_STANDARD)
        return self._folder / name

    def _shown(self, name: str) -> str:
        """What messages call a file."""
        return name if name.startswith(_STANDARD) else str(self._path(name))

    def _read(self, name: str, used_at: Span) -> str:
        if name not in self.sources:
            if len(self.sources) >= limits.IMPORTED_FILES:
                raise error(f"a deal can take in at most {limits.IMPORTED_FILES} files", used_at)
            self.sources[name] = self.known[name] if name in self.known else self._text(name, used_at)
        # A table's file counts each time, since each use of it makes new rows.
        self._size += len(self.sources[name])
        if self._size > limits.IMPORTED_SIZE:
            raise error(f"a deal can take in at most {limits.IMPORTED_SIZE:,} characters", used_at)
        return self.sources[name]

    def _text(self, name: str, used_at: Span) -> str:
        if not os.path.isfile(self._path(name)):
            raise error(f"cannot find the file `{self._shown(name)}`", used_at)
        text, warnings = read_deal_text(self._path(name))
        self.parsed.warnings += warnings
        return text


def _joined(folder: str, path: str) -> str:
    return Path(os.path.normpath(os.path.join(folder, path))).as_posix()


def _standard_name(item: n.Import) -> str:
    names = sorted(path.stem for path in STANDARD_FOLDER.glob("*.deal"))
    if item.path not in names:
        hint = suggest(item.path, names) or f"use {listing(names)}, or put a file's name in quotes"
        raise error(f"there is no standard file `{item.path}`", item.span, hint)
    return f"{_STANDARD}{item.path}.deal"
