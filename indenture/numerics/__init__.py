"""Numerical tools that know nothing of deals: random draws, the normal distribution, and dual numbers.

Start at `sampling`, which chooses a run's paths, or at `dual`. `draws` and `normal` hold their Numba
kernels. It may import `compiler`, for its kernel cache and array types, and `dsl`.
"""
