"""A result in the three formats that a command can print."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indenture.report.tables import WIDTH, Table


class Output(NamedTuple):
    """A result as paragraphs and tables for a terminal, as one table for CSV, and as data for JSON."""

    text: Iterable[Table | str]
    csv: Table
    data: object

    def render(self, form: str) -> str:
        """The whole of what is printed. `form` is `table`, `csv` or `json`."""
        if form == "csv":
            return self.csv.to_csv()
        if form == "json":
            return json.dumps(_for_json(self.data), indent=2, allow_nan=False) + "\n"
        return "\n\n".join(part if isinstance(part, str) else part.to_text() for part in self.text) + "\n"


def run_title(deal: str, scenario: str | None) -> str:
    """The words that open most results."""
    return f"{deal}, {scenario or 'no scenario'}"


def summary(*sentences: str) -> str:
    """The few lines that lead a result. Each sentence starts a line, and any that is empty is left out."""
    return "\n".join(
        textwrap.fill(sentence, WIDTH, break_on_hyphens=False) for sentence in sentences if sentence
    )


def _for_json(value: object) -> object:
    """Replace what JSON lacks: arrays, NaN, Decimals and dates."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, date) else value
