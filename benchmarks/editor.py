"""Time the language server's answer to an edit of the European CLO, over its pipes.

    python benchmarks/editor.py [--edits N]

An answer is the first diagnostics of the new text. Times are the server's processor time, which other work
on the machine disturbs least, beside the time on the clock. It exits with 1 if a median misses the target.
"""

import argparse
import asyncio
import statistics
import sys
import time

from lsprotocol import types
from pygls.lsp.client import LanguageClient

import indenture
from indenture.report.tables import Table

TARGET_MILLISECONDS = 200
DEAL = indenture.example_deals() / "european_clo.deal"
SERVER = """
import sys, time
from indenture import cli
from indenture.editor import server

class Timed(server.DealServer):
    def __init__(self, allow):
        super().__init__(allow)
        self.connection.feature("benchmark/clock")(lambda _: time.process_time())

server.DealServer = Timed
sys.argv[1:] = ["lsp"]
cli.main()
"""
"""`indenture lsp`, with one more request, which reads its processor time."""

EDITS = {
    "a trigger changes": lambda text, serial: text.replace(">= 119%", f">= 119.{serial}%"),
    "a line is added at the top": lambda text, serial: "#\n" * serial + text,
    "a name is misspelt": lambda text, serial: text.replace("pay hedge", f"pay hedge{serial}", 1),
    "a line is half typed": lambda text, serial: text.replace(
        "(E) pay hedge", f"(E) pay hedge up to {serial} *"
    ),
}


async def measure(count: int) -> list[list[object]]:
    """A row for each kind of edit: the median and the most processor time, and the median on the clock."""
    client = LanguageClient("benchmark", "1")
    versions: asyncio.Queue[int] = asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
        lambda params: versions.put_nowait(params.version)
    )

    async def answered(version: int) -> float:
        while await versions.get() != version:
            pass
        return await client.protocol.send_request_async("benchmark/clock", {})

    await client.start_io(sys.executable, "-c", SERVER)
    await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
    text = DEAL.read_text("utf-8")
    version = 0
    opened = types.TextDocumentItem(DEAL.as_uri(), "deal", version, text)
    client.text_document_did_open(types.DidOpenTextDocumentParams(opened))
    used = await answered(version)

    rows = []
    for name, edit in EDITS.items():
        processor = []
        clock = []
        for _ in range(count):
            version += 1
            change = types.TextDocumentContentChangeWholeDocument(edit(text, version))
            assert change.text != text, name
            document = types.VersionedTextDocumentIdentifier(version, opened.uri)
            used_before = used
            start = time.perf_counter()
            client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))
            used = await answered(version)
            clock.append(1000 * (time.perf_counter() - start))
            processor.append(1000 * (used - used_before))
        rows.append([name, statistics.median(processor), max(processor), statistics.median(clock)])
    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edits", type=int, default=9, help="of each kind")
    rows = asyncio.run(measure(parser.parse_args().edits))
    print(
        Table(
            ["edit", "median ms", "most ms", "median ms on the clock"], rows, ["", ".0f", ".0f", ".0f"]
        ).to_text()
    )
    return int(any(median > TARGET_MILLISECONDS for _, median, *_ in rows))


if __name__ == "__main__":
    sys.exit(main())
