"""The language's definition: an interpreter in Decimal that shares no lowering with the compiler.

`interpreter.py` runs a date, `clauses.py` runs a clause, and `state.py` reads an expression.
"""
