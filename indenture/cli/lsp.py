"""`indenture lsp`: serve an editor over standard input and output."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stdio", action="store_true", help="changes nothing; some editors always pass it")


def run(arguments: argparse.Namespace) -> int:
    # The protocol's types take a second to import, which `--help` need not wait for.
    from indenture.editor.server import serve

    return serve(arguments.allow)
