"""Syntax tree to straight-line IR to Numba source."""
