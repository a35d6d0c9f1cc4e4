"""Run the examples on every page, in order, in a folder with a copy of `deals/`.

docs/contributing.md says what is done with each kind of block. `make outputs` sets `REWRITE_OUTPUTS`, under
which a command's output is written into its page, and not compared with it.
"""

import os
import re
import shlex
import textwrap
from importlib import import_module

import pytest
from support import ROOT

import indenture

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
RECIPES = ROOT / "docs/recipes.md"
"""Its first block is the frame for parts of deals. tests/deals/test_recipes.py runs its own examples."""
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.M | re.S)
COMMAND = re.compile(r"^\$ indenture (?P<line>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.M)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:deal|csv))\n")


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return [body for _, written_in, body in BLOCK.findall(read(page)) if written_in == language]


def steady(output):
    """Output without what changes from run to run: timings, and the notice of a first compile."""
    output = re.sub(r" in [\d.,]+ s\b", " in ... s", output)
    lines = output.splitlines()
    return [line.rstrip() for line in lines if not line.startswith("note: compiling once")]


def run_command(cli, line):
    """What a terminal would show. The line can end in `| head -N`, and then in `# exits N`."""
    line = line.replace("\\\n", " ")
    wanted_status = re.search(r"# exits (\d+)$", line)
    words = shlex.split(line, comments=True)
    line_count = None
    if words[-3:-1] == ["|", "head"]:
        line_count = int(words[-1].removeprefix("-"))
        words = words[:-3]
    status, output, errors = cli(*words)
    assert status == (int(wanted_status[1]) if wanted_status else 0), f"indenture {line}\n{errors}"
    shown = steady(errors) + steady(output)[:line_count]
    return "\n".join(shown).rstrip() + "\n"


def run_console(cli, body):
    """The block, with today's output under each command that shows any."""

    def replace(command):
        output = run_command(cli, command["line"])
        if not command["output"].strip():
            return command[0]
        return f"$ indenture {command['line']}\n{output}"

    return COMMAND.sub(replace, body)


def check_deal(text):
    """Run the examples of a whole deal, or of a part of one that has any."""
    if not re.match(r'(#.*\n|\n)*deal "', text):
        if '\nexample "' not in text:
            return
        frame = blocks(RECIPES, "deal")[0]
        text = frame + text
    assert [str(failure) for result in indenture.parse(text).examples() for failure in result.failures] == []


def apply_diff(body, folder):
    """Edit the file that the first line names. Changes are parted by `@@`, and each must fit in one place."""
    heading, _, changes = body.partition("\n")
    path = folder / heading.removeprefix("--- ")
    text = read(path)
    for change in changes.split("@@\n"):
        lines = change.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if line[0] in " -")
        after = "".join(line[1:] for line in lines if line[0] in " +")
        assert text.count(before) == 1, before
        text = text.replace(before, after)
    path.write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_examples_run_and_give_what_the_page_shows(page, scratch, cli):
    python_names = {"__name__": "docs"}

    def run_block(block):
        indent, language, body = block[1], block[2], textwrap.dedent(block[3])
        if named := FILE_NAME.match(body):
            (scratch / named[1]).write_text(body, encoding="utf-8")
        if language == "python":
            exec(compile(body, page.name, "exec"), python_names)
        elif language == "deal" and page != RECIPES:
            check_deal(body)
        elif language == "diff":
            apply_diff(body, scratch)
        elif language == "console":
            return textwrap.indent(f"```console\n{run_console(cli, body)}```", indent)
        return block[0]

    refreshed = BLOCK.sub(run_block, read(page))
    if os.environ.get("REWRITE_OUTPUTS") and refreshed != read(page):
        page.write_text(refreshed, encoding="utf-8", newline="\n")
    assert read(page) == refreshed, "if the new output is right, `make outputs` writes it into the page"


def test_output_that_has_changed_is_noticed(scratch, cli):
    stale = "$ indenture check deals/textbook_clo.deal\n99 examples pass\n"
    assert run_console(cli, stale) != stale


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", BLOCK.sub("", read(page)))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_listed_in_the_readme_and_the_site():
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in read(README)] == []
    assert [page.name for page in MANUAL if f": {page.name}\n" not in read(ROOT / "mkdocs.yml")] == []


def test_the_readme_quotes_the_benchmark_deal_as_it_is():
    (quoted,) = blocks(README, "deal")
    lines = read(ROOT / "deals/benchmark_clo.deal").splitlines()
    assert [line for line in quoted.splitlines() if line not in lines and line.strip() != "..."] == []


@pytest.mark.parametrize("package", ["", ".analytics", ".verify", ".report"])
def test_the_python_page_lists_every_public_name(package):
    listed = set(re.findall(r"`(\w+)", read(ROOT / "docs/python.md")))
    assert set(import_module(f"indenture{package}").__all__) - listed == set()


def test_the_command_line_page_lists_every_command(cli):
    _, usage, _ = cli("--help")
    commands = re.findall(r"^ {4}([a-z]+)\b", usage, re.M)
    assert "run" in commands
    assert [name for name in commands if f"`{name}" not in read(ROOT / "docs/cli.md")] == []
