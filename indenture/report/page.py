"""A report as one HTML page."""

import base64
import hashlib
import json
from pathlib import Path

from indenture import __version__
from indenture.report.blocks import Chart, Content, Diagram, Stepper
from indenture.report.views.canvas import house_style, svg
from indenture.report.views.markup import templates

_FOLDER = Path(__file__).parent


def to_html(content: Content) -> str:
    """Fill in `page.html`. Its policy names the hash of our one script, so a browser will run no other."""
    script = (_FOLDER / "stepper.js").read_text("utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = templates(_FOLDER).get_template("page.html")
    return page.render(
        content=content,
        version=__version__,
        script=script,
        script_hash=script_hash,
        kind=_kind,
        picture=_picture,
        script_data=_script_data,
    )


def _kind(block: object) -> str:
    if isinstance(block, Chart):
        return "chart"
    if isinstance(block, Stepper):
        return "stepper"
    return "diagram" if isinstance(block, Diagram) else "table"


def _picture(chart: Chart) -> str:
    """A chart as SVG. Matplotlib escapes the text in it."""
    with house_style():
        return svg(chart.draw(), name=chart.title)


def _script_data(stepper: Stepper) -> str:
    """JSON with no `<`, so that no text in it can end its element or open a comment."""
    return json.dumps(stepper.data(), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
