"""Ratings that a model implies for a deal's classes. None of them is an agency's.

Start at `rating.rate`. It runs three methods: `simulation`, `binomial` and `breakeven`. Their figures are in
the files in `methods/`, which `method_files` reads. This package may import `api` and all that `api` may.
"""
