"""A report as one HTML page."""

from pathlib import Path

from indenture import __version__
from indenture.report.blocks import Chart, Content, Diagram
from indenture.report.views.canvas import house_style, svg
from indenture.report.views.markup import templates


def to_html(content: Content) -> str:
    """Fill in `page.html`."""
    page = templates(Path(__file__).parent).get_template("page.html")
    return page.render(content=content, version=__version__, kind=_kind, picture=_picture)


def _kind(block: object) -> str:
    if isinstance(block, Chart):
        return "chart"
    return "diagram" if isinstance(block, Diagram) else "table"


def _picture(chart: Chart) -> str:
    """A chart as SVG. Matplotlib escapes the text in it."""
    with house_style():
        return svg(chart.draw(), name=chart.title)
