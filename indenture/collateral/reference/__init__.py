"""The pool model in Decimal, one loan and one date at a time. Start at `pool.py`."""
