"""Distributions of a pool's loss, and what they mean for a tranche. No waterfall is run here.

It may not import `pricing` or `structuring`. Start at `tranche` and `distribution`; `tape_losses` turns a
deal's own loans into a distribution.
"""
