"""Read tapes, collections, curves and reports from CSV, TSV, xlsx or a pandas frame."""

from indenture.files.dated import DatedTable, read_dated
from indenture.files.headings import TAPE_FIELDS
from indenture.files.layout import Layout, Source
from indenture.files.tape import Tape, read_tape

__all__ = ["TAPE_FIELDS", "DatedTable", "Layout", "Source", "Tape", "read_dated", "read_tape"]
