"""Reports to forward: one self-contained HTML page, or a workbook with the same tables."""

from indenture.report.document import Report, build

__all__ = ["Report", "build"]
