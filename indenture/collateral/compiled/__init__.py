"""The pool model in floats, for the compiled engine. Start at `feeds.py`.

A *feed* is a series by date that a compiled step reads, such as `pool:interest`. `loan_arrays.py` projects
loans, `fixed_pool.py` and `purchases.py` make the feeds that every path shares, and `copula.py`,
`obligors.py` and `random_rates.py` make those that differ by path.
"""
