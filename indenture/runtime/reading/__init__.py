"""Read tapes, collections, curves and reports from CSV, TSV, xlsx or a pandas frame."""

from indenture.runtime.reading.dated import DatedTable, read_dated
from indenture.runtime.reading.headings import TAPE_FIELDS
from indenture.runtime.reading.layout import Layout, Source
from indenture.runtime.reading.tape import Tape, read_tape

__all__ = ["TAPE_FIELDS", "DatedTable", "Layout", "Source", "Tape", "read_dated", "read_tape"]
