"""A deal's errors and warnings: those that are quick to find, the rest, and where each is shown."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath

from lsprotocol import types

from indenture.api.deal import Deal
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span
from indenture.editor.drafts import Draft, file_key, internal_error
from indenture.editor.tapes import TapeCache, named_files
from indenture.editor.workspace import Document, Workspace
from indenture.runtime.silencing import Silencer
from indenture.runtime.warning_codes import WARNING_CODES
from indenture.verify.lint import static_checks


def quick_findings(draft: Draft, tapes: TapeCache) -> list[Diagnostic]:
    """What can be found at every keystroke: errors in the text, and lints under one scenario."""
    findings = [*draft.errors, *draft.warnings, *Silencer(draft.text, draft.path).unknown_codes()]
    # `check` takes the params for its lints from `base`, so there these are the same lints.
    only = "base" if "base" in draft.scenarios else None
    with _reported(findings, draft):
        if draft.is_sound and (deal := tapes.deal(draft)):
            findings += static_checks(deal, only)
    return findings


def full_findings(contract: Contract, *, with_examples: bool = True) -> list[Diagnostic]:
    """What `indenture check` reports of a deal whose text is sound."""
    findings: list[Diagnostic] = []
    with _reported(findings, contract):
        deal = Deal(contract)
        findings += static_checks(deal)
        if with_examples:
            findings += [failure for result in deal.examples() for failure in result.failures]
    return findings


@contextmanager
def _reported(findings: list[Diagnostic], contract: Contract) -> Iterator[None]:
    """Add to `findings` whatever stops the checks within."""
    try:
        yield
    except InputError as problem:
        findings += problem.diagnostics
    except Exception as fault:
        findings.append(internal_error(fault, contract.path))


def still_in_place(findings: Iterable[Diagnostic], draft: Draft) -> list[Diagnostic]:
    """The findings on an earlier text whose lines an edit has left alone. Keeping them avoids a flicker."""
    lines = {node.span.line: node.span.text for node in draft.written.walk()}
    return [
        finding
        for finding in findings
        if finding.span.file != draft.path or lines.get(finding.span.line) == finding.span.text
    ]


def audible(draft: Draft, findings: Iterable[Diagnostic], allow: Iterable[str]) -> list[Diagnostic]:
    """The errors, and the warnings that neither `allow` nor a comment silences."""
    unique = list(dict.fromkeys(findings))
    heard = set(Silencer(draft.text, draft.path, allow).audible(unique))
    return [finding for finding in unique if finding.severity == "error" or finding in heard]


def is_in(document: Document, finding: Diagnostic) -> bool:
    return not finding.span.file or file_key(finding.span.file) == document.key


def published(workspace: Workspace, document: Document, finding: Diagnostic) -> types.Diagnostic:
    """A finding as a document shows it. One in a tape or an import stands where that file is named."""
    draft = workspace.draft(document)
    message = f"{finding.message}\nhelp: {finding.help}" if finding.help else finding.message
    span = finding.span
    related = None
    if not is_in(document, finding):
        related = [types.DiagnosticRelatedInformation(workspace.location(draft, span), finding.message)]
        message = f"{Span(PurePath(span.file).name, span.line)}: {message}"
        span = _where_named(draft, span.file)
    is_error = finding.severity == "error"
    return types.Diagnostic(
        document.source.range(span),
        message,
        severity=types.DiagnosticSeverity.Error if is_error else types.DiagnosticSeverity.Warning,
        code=finding.code if finding.code in WARNING_CODES else None,
        source="indenture",
        related_information=related,
    )


def _where_named(draft: Draft, file: str) -> Span:
    path = PurePath(file)
    for name, span in named_files(draft):
        if PurePath(name).name in (path.name, path.stem):
            return span
    imports = (item.span for item in draft.written.declarations if isinstance(item, n.Import))
    return next(imports, Span(draft.path))
