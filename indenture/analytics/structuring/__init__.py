"""Questions about a deal's structure: where its notes attach, when they break, and how best to size them.

It may import `losses`. Start at `capital_structure`, `breakeven` or `optimization`.
"""
