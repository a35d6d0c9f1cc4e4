"""The deal language: from text to a checked syntax tree, and back to text.

It imports no other package of indenture, and neither NumPy nor Numba. Start with `nodes.py`, the tree, and
`contract.py`, which runs the stages:

1. Parse: `text`, `typography`, `lines`, `grammar`, `tokens` and `parser`. `imports` brings in other files.
2. Resolve: `scope` for names, `units`, `dependencies` for cycles, and `levels` for terms about loans.
3. Check: `checker`, with `check_declarations`, `check_settings`, `check_clauses` and `cures`.

For other packages, `reads` says what a node reads, `effects` what a clause moves, and `printer` and
`literals` write deal text.
"""
