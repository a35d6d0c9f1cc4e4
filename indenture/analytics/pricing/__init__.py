"""Prices, yields, discount margins and durations of a deal's notes.

It may import `structuring`. Start at `prices.price_notes`: it makes a `positions.Position` for each note, and
values it with `discounting`.
"""
