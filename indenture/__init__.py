"""A language for the priority of payments in a securitisation."""
