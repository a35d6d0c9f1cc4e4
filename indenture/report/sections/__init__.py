"""The sections of a report, one module for each subject.

Each makes a `blocks.Section` from a `run.Run`, and may draw with `report.views`. Start at `document.build`,
which puts them in order.
"""
