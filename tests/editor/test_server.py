"""Drive one `indenture lsp` over its pipes, as an editor does."""

import asyncio
import itertools
import os
import re
import sys

import pytest
import pytest_lsp
from lsprotocol import types as t
from pygls.exceptions import JsonRpcException
from support import ROOT

pytestmark = pytest.mark.asyncio(loop_scope="module")

# The pool pays $100 a year. That is $10 of fee, $40 to A, and $50 of the $60 that B is owed.
DEAL = """\
deal "Small":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2029-01-15
  frequency = annual
  day_count = 30/360

collateral:
  par = $1,000
  coupon = 10%
  term = 3 years

# Over the base rate.
param margin = 5%
define balance = A.balance + B.balance
note A: $800 at margin
note B: $300 at 20%, deferrable
note Equity: residual
fee trustee: $10 per payment
account cash: collects interest, principal, recoveries
test cover: pool.par / balance >= 50%  # allow: unused-test

sequence turbo:
  (1) pay principal of A

waterfall payments from cash:
  (a) in order:
        (1) pay trustee
        (2) pay interest on A
  (b) pay interest on B
  (c) if date >= maturity: apply turbo
  (d) pay deferred interest on B, principal of B in order
  (e) pay Equity

scenario base:
  cdr = 0%

scenario margin extends base:
  margin = 2%
"""
LIBRARY = "define half = 50%\n"
IMPORTING = DEAL.replace(">= 50%", ">= half") + '\nimport "terms.deal"\n'
VERSIONS = itertools.count(1)


@pytest_lsp.fixture(
    scope="module",
    config=pytest_lsp.ClientServerConfig(
        [sys.executable, "-m", "indenture", "lsp", "--stdio"],
        server_env=os.environ | {"PYTHONPATH": str(ROOT)},
    ),
)
async def client(lsp_client: pytest_lsp.LanguageClient):
    await lsp_client.initialize_session(t.InitializeParams(t.ClientCapabilities()))
    yield
    await lsp_client.shutdown_session()


class File:
    """An open document."""

    def __init__(self, client, uri, text):
        self.client, self.uri, self.text = client, uri, text
        self.id = t.TextDocumentIdentifier(uri)
        client.text_document_did_open(t.DidOpenTextDocumentParams(t.TextDocumentItem(uri, "deal", 0, text)))

    def change(self, text):
        self.text = text
        self.client.diagnostics.pop(self.uri, None)
        document = t.VersionedTextDocumentIdentifier(next(VERSIONS), self.uri)
        change = t.TextDocumentContentChangeWholeDocument(text)
        self.client.text_document_did_change(t.DidChangeTextDocumentParams(document, [change]))

    def at(self, marked):
        """The position of the `|` in a piece of the text."""
        before = self.text[: self.text.index(marked.replace("|", "")) + marked.index("|")]
        *rows, last = before.split("\n")
        return t.Position(len(rows), len(last.encode("utf-16-le")) // 2)

    def offset(self, position):
        rows = self.text.split("\n")
        start = rows[position.line].encode("utf-16-le")[: 2 * position.character].decode("utf-16-le")
        return sum(len(row) + 1 for row in rows[: position.line]) + len(start)

    def under(self, place):
        return self.text[self.offset(place.start) : self.offset(place.end)]

    def edited(self, edits):
        text = self.text
        for edit in sorted(edits, key=lambda edit: self.offset(edit.range.start), reverse=True):
            text = text[: self.offset(edit.range.start)] + edit.new_text + text[self.offset(edit.range.end) :]
        return text

    async def diagnostics(self, until=lambda _: True):
        async with asyncio.timeout(60):
            while self.uri not in self.client.diagnostics or not until(self.client.diagnostics[self.uri]):
                await asyncio.sleep(0.01)
        return list(self.client.diagnostics[self.uri])

    async def fixes(self, marked):
        place = t.Range(self.at(marked), self.at(marked))
        params = t.CodeActionParams(self.id, place, t.CodeActionContext([]))
        actions = await self.client.text_document_code_action_async(params)
        return [self.edited(action.edit.changes[self.uri]) for action in actions]

    async def hover(self, marked):
        answer = await self.client.text_document_hover_async(t.HoverParams(self.id, self.at(marked)))
        return answer and answer.contents.value

    async def definition(self, marked):
        return await self.client.text_document_definition_async(t.DefinitionParams(self.id, self.at(marked)))

    async def rename(self, marked, name):
        params = t.RenameParams(self.id, self.at(marked), name)
        return (await self.client.text_document_rename_async(params)).changes

    async def completions(self, marked):
        items = await self.client.text_document_completion_async(t.CompletionParams(self.id, self.at(marked)))
        return {item.label: item.text_edit for item in items}

    async def formatted(self):
        params = t.DocumentFormattingParams(self.id, t.FormattingOptions(2, True))
        return self.edited(await self.client.text_document_formatting_async(params))

    async def inlays(self, **settings):
        self.client.workspace_did_change_configuration(
            t.DidChangeConfigurationParams({"indenture": settings})
        )
        everything = t.Range(t.Position(0, 0), t.Position(1000, 0))
        hints = await self.client.text_document_inlay_hint_async(t.InlayHintParams(self.id, everything))
        rows = self.text.split("\n")
        return {rows[hint.position.line].strip(): hint.label for hint in hints}


@pytest.fixture
def edit(client, tmp_path):
    """Open a text as a file that was never saved."""
    files = []

    def open_file(text, name="small.deal", uri=None):
        files.append(File(client, uri or (tmp_path / name).as_uri(), text))
        return files[-1]

    yield open_file
    for file in files:
        client.text_document_did_close(t.DidCloseTextDocumentParams(file.id))
    assert not client.messages


async def test_errors_come_and_go_with_edits(edit):
    file = edit(DEAL)
    assert await file.diagnostics() == []
    file.change(DEAL.replace("pay trustee", "pay trustea"))
    (problem,) = await file.diagnostics()
    assert file.under(problem.range) == "trustea"
    assert problem.message == "unknown payee `trustea`\nhelp: did you mean `trustee`?"
    file.change(DEAL)
    assert await file.diagnostics() == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("pay trustee", "pay trustea"),
        ("frequency = annual", "frequency = anual"),
        ("pay Equity", "pya Equity"),
        ("A.balance +", "A.balanse +"),
        ("A.balance +", "A +"),
        ("date >= maturity", "date => maturity"),
        ("of B in order", "of B sequentially"),
        ("(b) pay interest on B", "(b) pay interest to B"),
        ("$10 per", "10 per"),
    ],
)
async def test_a_quick_fix_restores_the_deal(edit, right, wrong):
    assert await edit(DEAL.replace(right, wrong)).fixes("|" + wrong) == [DEAL]


async def test_a_lint_can_be_allowed(edit):
    file = edit(DEAL.replace("(d)", "(b)"))
    (lint,) = await file.diagnostics()
    assert lint.severity == t.DiagnosticSeverity.Warning
    (allowed,) = await file.fixes("|(b) pay deferred")
    assert f"  # allow: {lint.code}\n  (b) pay deferred" in allowed
    file.change(allowed)
    assert await file.diagnostics() == []


async def test_other_scenarios_and_examples_are_checked_after_a_pause(edit):
    file = edit(DEAL + "  cdr = 200%\n")
    assert [file.under(item.range) for item in await file.diagnostics(until=bool)] == ["200%"]
    file.change(DEAL + 'example "wrong":\n  expect trustee.paid == $11\n')
    (failure,) = await file.diagnostics(until=bool)
    assert failure.range.start.line == file.at("|expect").line


async def test_hover_gives_the_definition_and_unit_beside_errors(edit):
    file = edit(DEAL.replace("pay Equity", "pay (").replace("$10 per", "$10 + nothing per"))
    assert (
        await file.hover("at mar|gin")
        == "```deal\n# Over the base rate.\nparam margin = 5%\n```\n\nUnit: ratio"
    )
    assert (
        await file.hover("/ |balance")
        == "```deal\ndefine balance = A.balance + B.balance\n```\n\nUnit: money"
    )
    assert await file.hover("A.bal|ance") == "```deal\nA.balance\n```\n\nUnit: money"
    assert await file.hover("c|dr") == "A setting: a ratio, which can vary by date."
    assert await file.hover("Over |the") is None


async def test_a_term_is_told_from_a_figure_and_a_scenario_of_its_name(edit, client):
    file = edit(DEAL)
    assert (await file.definition("  |margin = 2%")).range.start == file.at("param |margin")
    assert (await file.definition("extends |base")).range.start == file.at("scenario |base")
    assert await file.definition("A.|balance") is None
    params = t.ReferenceParams(t.ReferenceContext(False), file.id, file.at("param |margin"))
    uses = await client.text_document_references_async(params)
    assert [use.range.start for use in uses] == [file.at("at |margin"), file.at("  |margin = 2%")]
    renamed = file.edited((await file.rename("define |balance", "debt"))[file.uri])
    assert renamed == DEAL.replace("define balance", "define debt").replace("/ balance", "/ debt")
    renamed = file.edited((await file.rename("note |A", "Senior"))[file.uri])
    assert renamed == re.sub(r"\bA\b", "Senior", DEAL)


@pytest.mark.parametrize(
    ("marked", "name", "cause", "more"),
    [
        ("param |margin", "TRUSTEE", "already declared", ""),
        ("param |margin", "pool", "reserved", ""),
        ("fee |trustee", "current", "reserved", ""),
        ("param |margin", "period", "built-in", ""),
        ("param |margin", "sum", "built-in", ""),
        ("param |margin", "cpr", "scenario setting", ""),
        ("param |margin", "two words", "not a name", ""),
        ("param |recovery", "salvage", "also a scenario setting", "param recovery = 40%"),
        ("A.|balance", "par", "only a name that the deal declares", ""),
        ("scenario |margin", "base", "already declared", ""),
        ("param |margin", "spread", "mend the errors", "define other = margin +"),
        ("param |margin", "spread", "already means", "define other = spread"),
        ("column |lien", "rank", "heading on the tape", "column lien: text"),
        ("index |SOFR", "TERM", "read from a file", '  SOFR = "curves.csv"\nindex SOFR'),
    ],
)
async def test_a_rename_that_would_change_the_meaning_is_refused(edit, marked, name, cause, more):
    with pytest.raises(JsonRpcException, match=cause):
        await edit(DEAL + more).rename(marked, name)


async def test_a_rename_keeps_the_default_scenario(edit):
    file = edit(DEAL.replace("scenario base:", "scenario first:\nscenario base:"))
    with pytest.raises(JsonRpcException, match="by default"):
        await file.rename("scenario |base", "calm")


async def test_an_index_that_a_tape_names_is_not_renamed(edit, tmp_path):
    (tmp_path / "tape.csv").write_text("par,index,spread,maturity\n1000,SOFR,3%,2029-01-15\n")
    text = re.sub(r"(?s)  par = .*3 years", '  tape = "tape.csv"\nindex SOFR', DEAL)
    file = edit(text.replace("cdr = 0%", "SOFR = 7%"))
    assert await file.diagnostics() == []
    with pytest.raises(JsonRpcException, match="would have a new"):
        await file.rename("index |SOFR", "EURIBOR")

    (tmp_path / "tape.csv").write_text("par,index,spread,maturity\nlots,SOFR,3%,2029-01-15\n")
    file.change(file.text)
    (problem,) = await file.diagnostics()
    assert file.under(problem.range) == '"tape.csv"'
    assert problem.message.startswith("tape.csv:2: ")


async def test_an_unsaved_import_outranks_the_disk(edit, tmp_path):
    (tmp_path / "terms.deal").write_text(LIBRARY)
    deal = edit(IMPORTING)
    library = edit("\n" + LIBRARY, "terms.deal")
    assert await deal.diagnostics() == await library.diagnostics() == []
    assert await deal.definition(">= |half") == t.Location(
        library.uri, t.Range(t.Position(1, 7), t.Position(1, 11))
    )
    assert (await deal.definition("|import")).uri == library.uri
    library.change("define half = 50% * margni\n")
    assert [library.under(item.range) for item in await library.diagnostics(until=bool)] == ["margni"]
    assert [deal.under(item.range) for item in await deal.diagnostics(until=bool)] == ['import "terms.deal"']


async def test_a_rename_reaches_closed_deals_that_share_an_import(edit, tmp_path):
    (tmp_path / "terms.deal").write_text(LIBRARY)
    (tmp_path / "closed.deal").write_text(IMPORTING)
    (tmp_path / "apart.deal").write_text(DEAL + LIBRARY + "import diversity\n")
    changes = await edit(IMPORTING).rename(">= |half", "floor_level")
    assert sorted(uri.rpartition("/")[2] for uri in changes) == ["closed.deal", "small.deal", "terms.deal"]
    assert [len(edits) for edits in changes.values()] == [1, 1, 1]


async def test_a_missing_import_stops_nothing_else(edit):
    file = edit(IMPORTING)
    assert [file.under(item.range) for item in await file.diagnostics()] == ['import "terms.deal"']
    assert "Unit: ratio" in await file.hover("at |margin")


@pytest.mark.parametrize(
    ("typed", "offered", "left_out"),
    [
        ("  (f) |", {"pay", "deposit to"}, {"note", "A"}),
        ("  (f) pay interest on |", {"A", "B"}, {"cash", "margin"}),
        ("  (f) cure |", {"cover"}, {"A"}),
        ("  (f) pay trustee up to ma|", {"margin", "max", "available"}, {"pay", "turbo"}),
        ("  (f) if cover.|", {"passes"}, {"balance"}),
        ("  (f) if [A through B].|", {"balance"}, {"passes"}),
        ("wat|", {"waterfall"}, {"pay"}),
        ("scenario other:\n  |", {"cdr", "margin"}, {"balance"}),
        ("scenario other:\n  defaults = |", {"gaussian_copula"}, {"margin"}),
        ("import |", {"diversity"}, {"A"}),
        ("  # pay |", set(), {"A"}),
    ],
)
async def test_completion_offers_what_fits(edit, typed, offered, left_out):
    file = edit(DEAL.replace("pay Equity\n", f"pay Equity\n{typed.replace('|', '')}\n"))
    choices = (await file.completions(f"pay Equity\n{typed}")).keys()
    assert offered <= choices
    assert not left_out & choices


async def test_completion_finishes_a_keyword_of_several_words(edit):
    file = edit(DEAL.replace("pay deferred interest on B", "pay deferred int B"))
    choices = await file.completions("pay deferred int|")
    assert file.edited([choices["deferred interest on"]]) == DEAL


async def test_the_outline_nests_clauses(edit, client):
    entries = await client.text_document_document_symbol_async(t.DocumentSymbolParams(edit(DEAL).id))
    (waterfall,) = (entry for entry in entries if entry.name == "payments")
    assert [clause.name[:3] for clause in waterfall.children] == ["(a)", "(b)", "(c)", "(d)", "(e)"]
    assert [clause.name for clause in waterfall.children[0].children] == [
        "(1) pay trustee",
        "(2) pay interest on A",
    ]
    assert (waterfall.range.start.line, waterfall.range.end.line) == (25, 32)


async def test_formatting_keeps_line_endings_and_lines_that_do_not_parse(edit):
    windows = DEAL.replace("\n", "\r\n")
    file = edit(windows.replace("margin = 5%", "margin=5%"))
    assert await file.formatted() == windows
    file.change(file.text + "note C:")
    assert await file.formatted() == file.text


async def test_inlays_follow_the_chosen_scenario_and_date(edit):
    file = edit(DEAL)
    first = await file.inlays()
    assert first["waterfall payments from cash:"] == "base, 2027-01-15"
    assert first["(a) in order:"] == "pays $50.00"
    assert first["(2) pay interest on A"] == "pays $40.00"
    assert first["(b) pay interest on B"] == "pays $50.00, $10.00 short"
    assert first["(c) if date >= maturity: apply turbo"] == "skipped"
    last = await file.inlays(scenario="margin", date="2029-01-15")
    assert last["(2) pay interest on A"] == "pays $16.00"
    assert last["(1) pay principal of A"] == last["(c) if date >= maturity: apply turbo"] == "pays $800.00"
    (label,) = (await file.inlays(date="2027-02-01")).values()
    assert label == "no amounts: 2027-02-01 is not a payment date of this run; the nearest is 2027-01-15"
    file.change(DEAL + "note C:")
    assert await file.inlays() == {}


async def test_a_second_run_of_a_clause_is_shown_where_it_is_called(edit):
    more = (
        "account reserve: opens with $25\nwaterfall support from reserve:\n  pay unpaid under payments (b)\n"
    )
    labels = await edit(DEAL + more + "  draw from cash\n").inlays()
    assert labels["(b) pay interest on B"] == "pays $50.00, $10.00 short"
    assert labels["pay unpaid under payments (b)"] == "pays $10.00"


async def test_inlays_tell_draws_and_entries_from_payments(edit):
    more = """\
account reserve: opens with $25
ledger tally
waterfall support from cash:
  (1) in order:
        draw from reserve up to $7
        pay B2 up to $3
  (2) add $4 to tally
  (3) if false:
        pay B2
fee B2: $5 per payment
"""
    labels = await edit(DEAL + more).inlays()
    assert labels["(1) in order:"] == "draws $7.00, pays $3.00"
    assert re.fullmatch(r"tally \w+ \$4.00", labels["(2) add $4 to tally"])
    assert labels["pay B2"] == "skipped"


async def test_positions_count_utf16_in_the_text_as_typed(edit):
    pasted = "invariant “😀 ﬁrst”:\n\tA.balance ≥ $0 and\u200b cafe\u0301 ≥ margni\n"
    pasted += "# one\u2028# two\ndefine café = 1\n"
    text = ("\ufeff" + DEAL + pasted + 'invariant "😀": café > 0\n').replace("\n", "\r\n")
    file = edit(text, uri="file:///c%3A/My%20Deals/small.deal")
    assert [file.under(item.range) for item in await file.diagnostics()] == ["margni"]
    renamed = file.edited((await file.rename('"😀": |café', "tea"))[file.uri])
    assert renamed == text.replace("cafe\u0301", "tea").replace("café", "tea")


async def test_a_file_with_no_name_is_checked(edit):
    file = edit(DEAL + "note C:", uri="untitled:Untitled-1")
    assert [item.message for item in await file.diagnostics()] == [
        "this line ends too soon\nhelp: expected a value or `residual`"
    ]


async def test_half_typed_text_gets_an_answer(edit, client):
    file = edit("")
    for end in range(0, len(DEAL), 37):
        file.change(DEAL[:end])
        assert not any("internal error" in item.message for item in await file.diagnostics())
        cursor = file.text + "|"
        await file.hover(cursor)
        await file.completions(cursor)
        await file.fixes(cursor)
        await client.text_document_document_symbol_async(t.DocumentSymbolParams(file.id))
