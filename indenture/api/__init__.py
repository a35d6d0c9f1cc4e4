"""`Deal` and `Model`: the classes that users hold. Start at `deal.py`.

It may import everything up to `runtime`. The packages above it reach inside a deal through `internals.py`.
"""
