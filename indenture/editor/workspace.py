"""The files that the editor has open, and the deals that they belong to."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from lsprotocol import types
from pygls.uris import from_fs_path, to_fs_path

from indenture.dsl.diagnostics import InputError, Span
from indenture.dsl.text import read_deal_text
from indenture.editor.drafts import STANDARD, Draft, file_key, file_path
from indenture.editor.positions import SourceText
from indenture.editor.symbols import Word, words


@dataclass
class Document:
    """An open file, which may not have been saved."""

    uri: str
    path: str
    source: SourceText
    version: int | None = None
    draft: Draft | None = None
    """None until it is asked for, and again after a change that bears on it."""

    @property
    def key(self) -> str:
        return file_key(self.path)


class _Unsaved(Mapping[str, str]):
    """Texts by `file_key`, which an import finds by any path from its deal's folder."""

    def __init__(self, folder: str, texts: Mapping[str, str]) -> None:
        self._folder = folder
        self._texts = texts

    def __getitem__(self, name: str) -> str:
        if name.startswith(STANDARD):
            raise KeyError(name)
        return self._texts[file_key(os.path.join(self._folder, name))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


def path_of(uri: str) -> str:
    """The path of a URI. A file that was never saved is taken to be in the working directory."""
    return os.path.abspath(to_fs_path(uri) or quote(uri, safe=""))


class Workspace:
    """Checks each open file when it is asked for, and again only after a change."""

    def __init__(self) -> None:
        self.encoding = "utf-16"
        """How the editor counts along a line."""
        self.roots: list[str] = []
        self.documents: dict[str, Document] = {}

    def document(self, uri: str) -> Document | None:
        return self.documents.get(file_key(path_of(uri)))

    def put(self, uri: str, text: str, version: int | None = None) -> Document:
        """Open a file, or replace its text."""
        document = Document(uri, path_of(uri), SourceText(text, self.encoding), version)
        self.documents[document.key] = document
        self.forget(document.key)
        return document

    def close(self, uri: str) -> None:
        key = file_key(path_of(uri))
        self.documents.pop(key, None)
        self.forget(key)

    def forget(self, key: str | None = None) -> None:
        """Drop the drafts that a change to one file, or by default to any, may have outdated."""
        for document in self.documents.values():
            draft = document.draft
            if draft and (key is None or key in draft.texts or not draft.is_whole):
                document.draft = None

    def draft(self, document: Document) -> Draft:
        if document.draft is None:
            document.draft = self.check(document.path)
        return document.draft

    def check(self, path: str, changed: Mapping[str, str] | None = None) -> Draft:
        """A new draft of a file. The `changed` texts outrank the open ones, and those the files on disk."""
        texts = {key: document.source.text for key, document in self.documents.items()}
        texts.update(changed or {})
        text = texts[file_key(path)] if file_key(path) in texts else read_deal_text(path)[0]
        return Draft(text, path, _Unsaved(os.path.dirname(path), texts))

    def drafts_with(self, document: Document) -> list[Draft]:
        """The open deals that import a file, and then the file by itself."""
        own = self.draft(document)
        if not own.is_library:
            return [own]
        drafts = map(self.draft, self.documents.values())
        return [*(draft for draft in drafts if not draft.is_library and document.key in draft.texts), own]

    def importing_files(self, folder: str) -> list[Draft]:
        """New drafts of the files that may import another: open, or under `folder` or the editor's roots."""
        paths = {key: document.path for key, document in self.documents.items()}
        for root in (folder, *self.roots):
            for path in _deal_files(root):
                with suppress(InputError):
                    if "import" in read_deal_text(path)[0].casefold():
                        paths.setdefault(file_key(path), path)
        return [self.check(path) for path in paths.values()]

    def word_at(self, document: Document, position: types.Position) -> tuple[Draft, Word] | None:
        """The name under the cursor, with the deal in which it has its meaning."""
        draft = self.drafts_with(document)[0]
        source = document.source
        for word in words(draft):
            span = word.name.span
            if source.row_of(span) == position.line and file_key(span.file) == document.key:
                place = source.range(span)
                if place.start.character <= position.character <= place.end.character:
                    return draft, word
        return None

    def uri(self, file: str) -> str:
        """The URI of the file that a span names, spelt as the editor spells it if it is open."""
        document = self.documents.get(file_key(file))
        return document.uri if document else from_fs_path(file_path(file)) or file

    def source(self, draft: Draft, file: str) -> SourceText:
        """The text of one of a draft's files."""
        text = draft.texts[file_key(file)]
        document = self.documents.get(file_key(file))
        if document and document.source.text == text:
            return document.source
        return SourceText(text, self.encoding)

    def location(self, draft: Draft, span: Span) -> types.Location:
        if file_key(span.file) in draft.texts:
            return types.Location(self.uri(span.file), self.source(draft, span.file).range(span))
        line_start = types.Position(max(span.line - 1, 0), 0)
        return types.Location(self.uri(span.file), types.Range(line_start, line_start))


def _deal_files(root: str) -> Iterator[str]:
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if not name.startswith(".") and name != "node_modules"]
        paths = (Path(folder, name) for name in names if name.casefold().endswith(".deal"))
        yield from (str(path) for path in paths if path.is_file())
