"""The search that `verify` and `diff` share: draw cases, play them, shrink a failure and save it."""
