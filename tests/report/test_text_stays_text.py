"""The hostile deal of conftest.py, in every output."""

import ast
import csv
import io
import json
import re
import zipfile
from dataclasses import replace
from importlib.resources import files
from xml.etree import ElementTree

import pytest

import indenture
from indenture import report
from indenture.report.views import canvas, charts

NAME = "<script>alert(1)</script>"
TITLE = "</svg><img src=x onerror=alert(2)> $a_{1$ -->"


def assert_inert(found, scripts=0):
    assert not {"img", "iframe", "object"} & set(found.tags)
    assert found.tags.count("script") == scripts
    assert not [name for name, _ in found.attributes if name.startswith("on") or name == "src"]


def test_page(simulated_html, page):
    found = page(simulated_html)
    assert_inert(found, scripts=2)
    data, code = re.findall(r"<script[^>]*>(.*?)</script>", simulated_html, re.S)
    assert "<" not in data
    assert code == (files("indenture.report") / "stepper.js").read_text("utf-8")
    for text in (NAME, TITLE, "=1+1", "<b>bold</b>", "$x^$", "a bell"):
        assert text in found
    links = [value for name, value in found.attributes if name.endswith("href")]
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = [value for name, value in found.attributes if name == "id"]
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize("text", [NAME, "$a_{1$", "$5 to $6", r"\$ --><b>", "_A", "信託"])
def test_svg(text):
    with canvas.house_style():
        figure, (axes,) = canvas.panels(height=1)
        charts.bars(axes, {text: 1}, [canvas.BLUE], [text])
        canvas.legend(figure, [(text, axes.patches[0])])
    root = ElementTree.fromstring(canvas.svg(figure))
    assert [item.text for item in root.iter("{http://www.w3.org/2000/svg}text")] == [text] * 3


def test_a_plot_is_not_maths_wherever_it_is_drawn(hostile, page):
    column = "max(_A.balance, $1) - $2"
    figure = hostile.run(columns=[column]).plot(column)
    assert_inert(page(figure._repr_svg_()))
    figure.savefig(io.BytesIO(), format="png")
    assert not figure.axes[0].get_legend().get_texts()[0].get_parse_math()


def test_workbook(simulated, book):
    content = simulated.to_xlsx()
    cells = book(content).cells()
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert {NAME, "=1+1", "@SUM(A1)", "-2+3", "=HYPERLINK(1): first"} <= {cell.value for cell in cells}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@pytest.mark.parametrize("name", ["=1+1", "#N/A"])
def test_a_deal_named_as_a_formula(hostile, hostile_file, book, name):
    deal = indenture.parse(hostile.text.replace(NAME, name), folder=hostile_file.parent)
    cell = book(report.build(deal)).book["Summary"]["A1"]
    assert (cell.value, cell.data_type) == (name, "s")


def test_notebook(hostile, page):
    model = hostile.compile()
    for item in (hostile, hostile.run(), model.simulate("random", paths=20)):
        found = page(item._repr_html_())
        assert_inert(found)
        assert NAME in found
        assert "mathjax_ignore" in dict(found.attributes[:1])["class"]
    assert TITLE in page(hostile._repr_html_())
    grid = page(replace(model.grid({"cdr": [0.01]}), axes={"cdr": (NAME,)})._repr_html_())
    assert_inert(grid)
    assert NAME in grid


def test_csv(cli, hostile_file):
    rows = list(csv.DictReader(io.StringIO(cli("explain", hostile_file, "--format", "csv")[1])))
    assert {"'=HYPERLINK(1), clause (a)", f"{TITLE}, clause (d)"} <= {row["clause"] for row in rows}
    assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "@", "+"))]
    heading = cli("run", hostile_file, "--column=-_A.paid", "--format", "csv")[1].splitlines()[0]
    assert heading == "date,'-_A.paid"


@pytest.mark.parametrize("command", [["run"], ["explain"], ["simulate", "--paths", "5"]])
def test_json(cli, hostile_file, command):
    assert json.loads(cli(*command, hostile_file, "--format", "json")[1])["deal"] == NAME


@pytest.mark.parametrize("form", ["hard", "adjoint"])
@pytest.mark.parametrize("title", [TITLE, "'''; alert() \\"])
def test_generated_source(cli, hostile, hostile_file, form, title):
    """With comments set aside, the code is that of the same deal under plain names."""
    trees = []
    for name, heading in ((NAME, title), ("Plain", "Plain")):
        file = hostile_file.with_name("source.deal")
        file.write_text(hostile.text.replace(NAME, name).replace(TITLE, heading), "utf-8")
        status, source, errors = cli("source", file, "--form", form)
        assert status == 0, errors
        trees.append(ast.dump(ast.parse(source)))
    assert trees[0] == trees[1]
