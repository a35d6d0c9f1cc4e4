"""What a run assumes: its dates, its settings, the loans that it starts with and any supplied collections.

It may import `dsl`, `numerics` and `files`. Start at `assumptions.py`, which binds a scenario to a deal.
`review.py` checks the result before a run, and `unused_settings.py` reports what the run did not read.
Only `float_values.py` imports NumPy.
"""
