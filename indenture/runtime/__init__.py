"""Schedules, collateral, scenarios, the two engines and their results."""
