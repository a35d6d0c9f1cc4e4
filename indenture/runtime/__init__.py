"""The two engines, and their results.

`reference/` is an interpreter in Decimal, and the language's definition. `compiled/` runs the compiler's
steps over many paths. Start at `reference/interpreter.py`.

It may import `dsl`, `compiler`, `numerics`, `files`, `scenario` and `collateral`. A result reaches `report`
only through `presentation.py`.
"""
