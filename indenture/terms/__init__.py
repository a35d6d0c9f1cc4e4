"""Work out the terms of a deal that speak of its loans: sums, averages, groups and selections.

It imports `dsl`, `files` and `scenario`, and not NumPy. Start with `gathering.py`, which is the meaning of
`sum`, `lowest` and the rest. `assets.py` gives each loan its columns, `lots.py` cuts the pool into the parts
that are gathered, and `fields.py` says what `loan.price` and the others are on a date.
"""
