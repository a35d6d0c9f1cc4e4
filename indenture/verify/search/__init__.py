"""Cases to try a deal on: how they are drawn, played, shrunk and saved.

`verify`, `diff` and the proofs all use it. It may import `audit/`, but not `proofs/` or `comparison/`.
Start at `cases.py`, then read `run_case.py` and `runner.py`.
"""
