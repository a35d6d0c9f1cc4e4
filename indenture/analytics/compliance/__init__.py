"""Measure a deal's tests on its loans as they stand, and before and after a trade.

Start at `checks`, which has the two entry points. `standing` measures one pool, `measurable` says what a
tape alone cannot show, `trading` applies a trade, and `results` holds what they give.
"""
