"""Tie out a trustee's or servicer's report: run the deal again and compare every figure.

Start at `tie_out` in reconciliation.py. blame.py finds the clause behind each figure that differs,
tolerances.py says how close is close enough, and restating.py starts each date from the reported balances.
This package may import `dsl`, `files`, `scenario`, `runtime` and `api`.
"""
