"""Read loan tapes, collections, curves and reports as people save them.

A source is a CSV, TSV, JSON or xlsx file, or a pandas frame. Each becomes a `Grid` of cells (cells.py), in
which a `Table` finds the headings and rows (table.py). Start at `read_tape` (tape.py) for loans, and at
`read_dated` (dated.py) for anything with a row for each date.

This package imports only `indenture.dsl`. It loads openpyxl and pandas only for a source that needs them.
"""

from indenture.files.dated import DatedTable, read_dated
from indenture.files.headings import TAPE_FIELDS
from indenture.files.layout import Layout, Source
from indenture.files.tape import Tape, read_tape

__all__ = ["TAPE_FIELDS", "DatedTable", "Layout", "Source", "Tape", "read_dated", "read_tape"]
