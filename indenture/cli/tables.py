"""The table that the commands print. It is defined in `report/tables.py`."""

from indenture.report.tables import WIDTH, Table

__all__ = ["WIDTH", "Table"]
