"""Run the examples on every page, in order, in a folder with a copy of `deals/`."""

import re
import shlex
import textwrap

import pytest
from support import ROOT

import indenture

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, scratch, cli):
    text, names = page.read_text(), {"__name__": "docs"}
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target
    for _, language, body in BLOCK.findall(text):
        body = textwrap.dedent(body)
        if language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "deal" and re.match(r'(#.*\n|\n)*deal "', body):
            if named := re.match(r"# ([\w-]+\.deal)\n", body):
                (scratch / named[1]).write_text(body)
            assert [
                failure for result in indenture.parse(body).examples() for failure in result.failures
            ] == []
        elif language == "console":
            for line in re.findall(r"^\$ indenture (.*)", body.replace("\\\n", " "), re.M):
                wanted = re.search(r"# exits (\d+)$", line)
                status, _, errors = cli(*shlex.split(line, comments=True))
                assert status == (int(wanted[1]) if wanted else 0), f"indenture {line}\n{errors}"


def test_the_readme_quotes_the_benchmark_deal_as_it_is():
    (quoted,) = (body for _, language, body in BLOCK.findall(PAGES[0].read_text()) if language == "deal")
    lines = (ROOT / "deals/benchmark_clo.deal").read_text().splitlines()
    assert [line for line in quoted.splitlines() if line not in lines and line.strip() != "..."] == []
