"""The pool under `defaults = migration`, in floats. docs/migration.md gives the model.

`roots.py` takes the matrix to each period's length, `cycle.py` draws the factor's path, and `process.py` has
the thresholds that loans move by. `tables.py` and `weights.py` lay the loans out for `kernels.py`, and
`feeds.py` gives a step its feeds. `one_path.py` writes down one path, or the expected one, for either engine.
Start at `process.py`.
"""
