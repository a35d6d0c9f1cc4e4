"""Speak the Language Server Protocol, and decide when each piece of work is done.

An edit is answered at once with its `quick_findings`. When typing pauses, one background thread checks every
scenario and runs the examples. The same thread runs the deal for inlays, if the editor asks for them.
"""

import asyncio
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from indenture import __version__
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.editor import findings, navigation, rename
from indenture.editor.completion import completions
from indenture.editor.drafts import Draft
from indenture.editor.fixes import quick_fixes
from indenture.editor.formatting import formatting_edits
from indenture.editor.hover import hover_text
from indenture.editor.inlays import Inlay, Shown, inlays
from indenture.editor.outline import outline
from indenture.editor.tapes import TapeCache
from indenture.editor.workspace import Document, Workspace, path_of

T = TypeVar("T")

_GATHER_SECONDS = 0.01
"""Long enough to take in the edits that queued up during the last check, so that they are checked once."""
_PAUSE_SECONDS = 0.4


@dataclass
class _Results:
    """What has been worked out about one draft."""

    draft: Draft
    quick: list[Diagnostic]
    slow: list[Diagnostic]
    """Until `is_complete`, these are carried over from the draft before."""
    tapes: TapeCache
    is_complete: bool = False
    inlays: dict[Shown, list[Inlay]] = field(default_factory=dict)


class DealServer:
    """The state of one editor's connection, with a method for each message."""

    def __init__(self, allow: Sequence[str] = ()) -> None:
        # Whole texts, since pygls would also split lines at a form feed, where editors do not.
        self.connection = LanguageServer("indenture", __version__, types.TextDocumentSyncKind.Full)
        self.workspace = Workspace()
        self.allow = allow
        self.shown = Shown()
        self.was_shut_down = False
        self.background = ThreadPoolExecutor(max_workers=1)
        self._results: dict[str, _Results] = {}
        self._checking: asyncio.Task[None] | None = None
        self._register()

    def _register(self) -> None:
        def on(method: str, handler: Callable[..., Any], options: object = None) -> None:
            # pygls marks each handler with attributes, which a bound method cannot take.
            self.connection.feature(method, options)(partial(handler))

        def on_document(method: str, handler: Callable[..., Any], options: object = None) -> None:
            on(method, partial(self._answer, handler), options)

        on(types.INITIALIZE, self._initialize)
        on(types.SHUTDOWN, self._shut_down)
        on(types.TEXT_DOCUMENT_DID_OPEN, self._opened)
        on(types.TEXT_DOCUMENT_DID_CHANGE, self._changed)
        on(types.TEXT_DOCUMENT_DID_CLOSE, self._closed)
        on(types.TEXT_DOCUMENT_DID_SAVE, self._files_changed)
        on(types.WORKSPACE_DID_CHANGE_WATCHED_FILES, self._files_changed)
        on(types.WORKSPACE_DID_CHANGE_CONFIGURATION, self._configured)
        on(types.TEXT_DOCUMENT_INLAY_HINT, self._inlay_hints)
        on_document(types.TEXT_DOCUMENT_HOVER, self._hover)
        on_document(types.TEXT_DOCUMENT_DEFINITION, self._definition)
        on_document(types.TEXT_DOCUMENT_REFERENCES, self._references)
        on_document(types.TEXT_DOCUMENT_PREPARE_RENAME, self._prepare_rename)
        on_document(types.TEXT_DOCUMENT_RENAME, self._rename)
        on_document(types.TEXT_DOCUMENT_COMPLETION, self._complete, types.CompletionOptions(["."]))
        on_document(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL, self._outline)
        on_document(types.TEXT_DOCUMENT_FORMATTING, self._format)
        fix_options = types.CodeActionOptions([types.CodeActionKind.QuickFix])
        on_document(types.TEXT_DOCUMENT_CODE_ACTION, self._fixes, fix_options)

    # The connection and its settings

    def _initialize(self, params: types.InitializeParams) -> None:
        self.workspace.encoding = self.connection.workspace.position_encoding or "utf-16"
        roots = [params.root_uri, *(folder.uri for folder in params.workspace_folders or ())]
        self.workspace.roots = [path_of(root) for root in dict.fromkeys(roots) if root]
        self._choose_run(params.initialization_options)

    def _shut_down(self, _: None) -> None:
        self.was_shut_down = True
        if self._checking:
            self._checking.cancel()

    def _configured(self, params: types.DidChangeConfigurationParams) -> None:
        if isinstance(params.settings, dict):
            self._choose_run(params.settings.get("indenture"))
            self._refresh_inlays()

    def _choose_run(self, settings: object) -> None:
        if isinstance(settings, dict):
            self.shown = Shown(*(str(settings.get(name) or "").strip() for name in Shown._fields))

    def _refresh_inlays(self) -> None:
        abilities = self.connection.client_capabilities.workspace
        if abilities and abilities.inlay_hint and abilities.inlay_hint.refresh_support:
            self.connection.workspace_inlay_hint_refresh(None)

    # Changes, and the findings that follow them

    def _opened(self, params: types.DidOpenTextDocumentParams) -> None:
        opened = params.text_document
        self.workspace.put(opened.uri, opened.text, opened.version)
        self._check_soon()

    def _changed(self, params: types.DidChangeTextDocumentParams) -> None:
        changed = params.text_document
        text = self.connection.workspace.get_text_document(changed.uri).source
        self.workspace.put(changed.uri, text, changed.version)
        self._check_soon()

    def _closed(self, params: types.DidCloseTextDocumentParams) -> None:
        uri = params.text_document.uri
        if document := self.workspace.document(uri):
            self._results.pop(document.key, None)
        self.workspace.close(uri)
        self.connection.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))
        self._check_soon()

    def _files_changed(self, _: object) -> None:
        self.workspace.forget()
        self._check_soon()

    def _check_soon(self) -> None:
        if self._checking:
            self._checking.cancel()
        self._checking = asyncio.create_task(self._check())

    async def _check(self) -> None:
        """Any later change cancels this, so nothing is published of a text that has gone."""
        await asyncio.sleep(_GATHER_SECONDS)
        self._publish()
        await asyncio.sleep(_PAUSE_SECONDS)
        for document in list(self.workspace.documents.values()):
            results = self._results_of(document)
            if results.draft.is_sound and not results.is_complete:
                results.slow = await self._in_background(findings.full_findings, results.draft)
                results.is_complete = True
                self._publish()
        self._refresh_inlays()

    async def _in_background(self, work: Callable[[Contract], T], draft: Draft) -> T:
        def on_own_copy() -> T:
            # A contract's checker keeps state, so two threads cannot share one.
            return work(Contract(draft.text, draft.path, draft.folder, draft.sources))

        return await asyncio.get_running_loop().run_in_executor(self.background, on_own_copy)

    def _results_of(self, document: Document) -> _Results:
        draft = self.workspace.draft(document)
        earlier = self._results.get(document.key)
        if earlier is None or earlier.draft is not draft:
            carried = []
            if earlier and draft.is_sound:
                only_slow = [finding for finding in earlier.slow if finding not in earlier.quick]
                carried = findings.still_in_place(only_slow, draft)
            tapes = earlier.tapes if earlier else TapeCache()
            quick = findings.quick_findings(draft, tapes)
            self._results[document.key] = _Results(draft, quick, carried, tapes)
        return self._results[document.key]

    def _findings(self, document: Document) -> list[Diagnostic]:
        """A document's own findings, and those that the open deals which import it have in it."""
        gathered = []
        drafts = self.workspace.drafts_with(document)
        for other in self.workspace.documents.values():
            if other.draft in drafts:
                results = self._results_of(other)
                heard = findings.audible(results.draft, [*results.quick, *results.slow], self.allow)
                gathered += [item for item in heard if other is document or findings.is_in(document, item)]
        return list(dict.fromkeys(gathered))

    def _publish(self) -> None:
        for document in self.workspace.documents.values():
            shown = [findings.published(self.workspace, document, item) for item in self._findings(document)]
            message = types.PublishDiagnosticsParams(document.uri, shown, document.version)
            self.connection.text_document_publish_diagnostics(message)

    # Requests

    def _answer(self, handler: Callable[[Document, Any], T], params: Any) -> T | None:
        """Answer a request about an open document. A refusal reaches the user as the request's error."""
        document = self.workspace.document(params.text_document.uri)
        try:
            return handler(document, params) if document else None
        except InputError as refusal:
            message = "; ".join(cause.message for cause in refusal.diagnostics)
            raise JsonRpcException(message, types.LSPErrorCodes.RequestFailed) from None

    def _hover(self, document: Document, params: types.HoverParams) -> types.Hover | None:
        under_cursor = self.workspace.word_at(document, params.position)
        if not under_cursor or not (text := hover_text(*under_cursor)):
            return None
        _, word = under_cursor
        content = types.MarkupContent(types.MarkupKind.Markdown, text)
        return types.Hover(content, document.source.range(word.name.span))

    def _definition(self, document: Document, params: types.DefinitionParams) -> types.Location | None:
        return navigation.definition(self.workspace, document, params.position)

    def _references(self, document: Document, params: types.ReferenceParams) -> list[types.Location]:
        wanted = params.context.include_declaration
        return navigation.references(self.workspace, document, params.position, with_declaration=wanted)

    def _prepare_rename(self, document: Document, params: types.PrepareRenameParams) -> types.Range:
        _, name = rename.renamable(self.workspace, document, params.position)
        return document.source.range(name.span)

    def _rename(self, document: Document, params: types.RenameParams) -> types.WorkspaceEdit:
        return rename.rename(self.workspace, document, params.position, params.new_name)

    def _complete(self, document: Document, params: types.CompletionParams) -> list[types.CompletionItem]:
        return completions(self.workspace.drafts_with(document)[0], document.source, params.position)

    def _outline(self, document: Document, _: object) -> list[types.DocumentSymbol]:
        return outline(self.workspace.draft(document), document.source)

    def _format(self, document: Document, _: object) -> list[types.TextEdit]:
        return formatting_edits(document)

    def _fixes(self, document: Document, params: types.CodeActionParams) -> list[types.CodeAction]:
        return quick_fixes(self.workspace, document, self._findings(document), params.range)

    async def _inlay_hints(self, params: types.InlayHintParams) -> list[types.InlayHint]:
        document = self.workspace.document(params.text_document.uri)
        if document is None or not self.workspace.draft(document).is_sound:
            return []
        results = self._results_of(document)
        shown = self.shown

        def refuse_if_outdated() -> None:
            if self.workspace.document(document.uri) is not document or document.draft is not results.draft:
                raise JsonRpcException("the deal has changed", types.LSPErrorCodes.ContentModified)

        if shown not in results.inlays:
            await asyncio.sleep(_PAUSE_SECONDS)
            refuse_if_outdated()
        if shown not in results.inlays:
            results.inlays[shown] = await self._in_background(partial(inlays, shown=shown), results.draft)
            refuse_if_outdated()
        hints = []
        for inlay in results.inlays[shown]:
            row = document.source.row_of(inlay.span)
            if params.range.start.line <= row <= params.range.end.line:
                hints.append(types.InlayHint(document.source.end_of(row), inlay.label, padding_left=True))
        return sorted(hints, key=lambda hint: hint.position.line)


def _is_unexpected(record: logging.LogRecord) -> bool:
    """A refused request is an answer, and needs no traceback in the editor's log."""
    return not (record.exc_info and isinstance(record.exc_info[1], JsonRpcException))


def serve(allow: Sequence[str] = ()) -> int:
    """Serve one editor on standard input and output, and give the exit status that the protocol asks for.

    Args:
        allow: The codes of warnings to leave out of every deal.
    """
    # Keep the real output for the protocol, and send whatever else is printed to standard error.
    protocol_output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    logging.getLogger("pygls.protocol.json_rpc").addFilter(_is_unexpected)
    server = DealServer(allow)
    # The imports' objects are never freed, and a pass of the collector over them would hold up an edit.
    gc.freeze()
    try:
        server.connection.start_io(sys.stdin.buffer, protocol_output)
    finally:
        server.background.shutdown(wait=False, cancel_futures=True)
    return 0 if server.was_shut_down else 1
