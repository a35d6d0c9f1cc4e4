"""Deal text to a validated syntax tree. Nothing here imports NumPy or Numba."""
