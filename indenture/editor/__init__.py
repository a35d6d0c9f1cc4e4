"""The language server behind `indenture lsp`. It may import any package but `cli`.

Start at `server.py`, which speaks the protocol and decides when work is done. `workspace` holds the open
files, `drafts` checks a text as far as its errors allow, `symbols` says what each word refers to, and
`positions` turns spans into an editor's ranges. Each of the other modules is one feature.
"""
