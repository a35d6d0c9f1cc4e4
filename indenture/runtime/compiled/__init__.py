"""The compiled engine: run blocks of paths through a deal's machine code, and reduce them to results.

Start at `plan`, which binds a scenario to a kernel, and then `simulation`. `gradient`, `grid`, `book` and
`vjp` are the other kinds of run, and `executor` spreads them over threads or a cluster. It may import the
rest of `runtime`, and the packages before it.
"""
