"""Each recipe on the page carries its own hand-worked examples."""

import re

import pytest
from support import ROOT

import indenture

PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
INTRODUCTION, *SECTIONS = re.split(r"^### ", PAGE, flags=re.MULTILINE)


def block(text):
    (found,) = re.findall(r"^```(?:text|deal)\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)
    return found


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.partition("\n")[0])
def test_a_recipe_gives_its_figures(section):
    text = block(section)
    deal = indenture.parse(text if text.startswith('deal "') else block(INTRODUCTION) + text)
    results = deal.examples()
    assert results
    assert [str(failure) for result in results for failure in result.failures] == []
