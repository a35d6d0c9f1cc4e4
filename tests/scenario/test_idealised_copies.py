"""The idealised table stands in a file for rating methods, and as deal text for loan terms."""

import re

import pytest
from support import ROOT

from indenture.scenario.idealised import shipped_table


def test_both_have_the_same_figures():
    text = (ROOT / "indenture" / "dsl" / "standard" / "idealised_defaults.deal").read_text("utf-8")
    rows = {rating: cells for cells, rating in re.findall(r": 0%, (.*)  # (\w+)", text)}
    for rating, curve in shipped_table().rows.items():
        written = [float(cell.removesuffix("%")) / 100 for cell in rows[rating].split(", ")]
        # The deal text has four places of a percent, as published.
        assert written == pytest.approx(curve, abs=5.1e-7)
