"""Check each date of a run against invariants, with books that are kept apart from the interpreter's.

The auditor is a twin of the interpreter: it follows the trace, and shares none of the code that runs
clauses, nor `dsl/effects.py`. It imports nothing else in `verify/`. Start at `invariants.py`.
"""
