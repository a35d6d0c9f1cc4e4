"""Warnings about terms that are legal but probably wrong. Nothing here runs the deal.

Start at `checks.py`, which calls one module for each kind of mistake. They read the waterfalls as the flat
list that `steps.py` makes. It imports nothing else in `verify/`, and nothing heavy.
"""

from indenture.verify.lint.checks import static_checks

__all__ = ["static_checks"]
