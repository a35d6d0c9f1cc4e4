"""How loans pay, default, prepay and recover.

There are two pool models, written apart so that each checks the other: `reference/` follows each loan in
Decimal, and `compiled/` works on arrays and random paths. They share `loan_terms.py`, which is the calendar
side of a loan, and `scenario/precedence.py`. `pools.py` chooses the interpreter's pool, which for a large
tape is `array_pool.py`: the array model's flows as Decimals. Start at `reference/pool.py`.

It may import `dsl`, `compiler`, `numerics`, `files` and `scenario`.
"""
