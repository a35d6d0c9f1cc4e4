"""Open reports in headless Chromium, and watch it over its debugging pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
import sys

import pytest
from support import DEALS

import indenture
from indenture import report

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--remote-debugging-pipe",
]  # fmt: skip
LOOK = """({
  title: document.title,
  heading: document.querySelector('h1')?.textContent,
  charts: Object.fromEntries([...document.querySelectorAll('figure')].map(figure => [
    figure.querySelector('h3').textContent,
    [figure.querySelector('svg').clientHeight, figure.querySelectorAll('svg path').length]])),
  labels: [...document.querySelectorAll('.priority .label')].map(label => label.textContent),
  overflows: [document.documentElement, ...document.querySelectorAll('section > .table .scroll')]
    .some(box => box.scrollWidth > box.clientWidth),
})"""
STEPPER = """({
  showing: document.getElementById('showing').innerText,
  controls: document.getElementById('stepper').offsetHeight > 0,
  clauses: [...document.querySelectorAll('.priority li')].map(item =>
    [...item.querySelectorAll('em, .moved')].map(part => part.textContent)),
  heads: [...document.querySelectorAll('.priority .head > span')].map(remark => remark.textContent),
  rows: Object.fromEntries([...document.querySelectorAll('#on-date tbody tr')].map(row =>
    [row.cells[0].textContent, [...row.cells].slice(1).map(cell => cell.textContent)])),
})"""

pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell for the debugging pipe"),
]


class Browser:
    def __init__(self, process):
        self.process, self.buffer, self.count, self.events = process, b"", 0, []

    def read(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], 120)[0], "chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 16)
            assert more, "chromium has stopped"
            self.buffer += more
        message, _, self.buffer = self.buffer.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, session=None, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params}
        self.process.stdin.write(
            json.dumps(message | ({"sessionId": session} if session else {})).encode() + b"\0"
        )
        self.process.stdin.flush()
        while (answer := self.read()).get("id") != self.count:
            pass
        return answer["result"]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", self.session, expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def click(self, name):
        x, y = self.evaluate(f"""(() => {{
            const button = document.getElementById('{name}');
            button.scrollIntoView({{block: 'center'}});
            const box = button.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }})()""")
        for kind in ("mousePressed", "mouseReleased"):
            self.call(
                "Input.dispatchMouseEvent", self.session, type=kind, x=x, y=y, button="left", clickCount=1
            )

    def press(self, name, key):
        self.evaluate(f"document.getElementById('{name}').focus()")
        code = {"End": 35, "Home": 36, "ArrowLeft": 37}[key]
        for kind in ("rawKeyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", self.session, type=kind, key=key, windowsVirtualKeyCode=code)

    def choose(self, name, words):
        self.evaluate(f"""(() => {{
            const menu = document.getElementById('{name}');
            menu.value = [...menu.options].find(option => option.text === {json.dumps(words)}).value;
            menu.dispatchEvent(new Event('change'));
        }})()""")

    def visit(self, file, scripts=True):
        """What the page shows, what else it asked for, and what it complained of."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable", session)
        self.call("Emulation.setScriptExecutionDisabled", session, value=not scripts)
        self.session = session
        self.events.clear()
        self.call("Page.navigate", session, url=file.as_uri())
        while not self.seen("Page.loadEventFired"):
            assert self.read().get("method") != "Page.javascriptDialogOpening", "a script ran"
        found = self.evaluate(LOOK)
        asked = {event["request"]["url"] for event in self.seen("Network.requestWillBeSent")}
        logged = self.seen("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return found, {url for url in asked if url != file.as_uri() and not url.startswith("data:")}, logged


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    flags = [*FLAGS, "--window-size=1100,900", f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    # Chromium reads commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def test_the_watch_notices_requests_and_errors(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>nothing()</script>')
    _, asked, logged = browser.visit(tmp_path / "bad.html")
    assert asked == {(tmp_path / "absent.png").as_uri()}
    assert "nothing is not defined" in str(logged)


def test_a_clo(browser, recession, tmp_path):
    recession.save(tmp_path / "clo.html")
    found, asked, logged = browser.visit(tmp_path / "clo.html")
    assert (asked, logged, found["overflows"]) == (set(), [], False)
    assert len(found["charts"]) == 8
    assert {"Each test against its trigger", "Where the cash went"} <= found["charts"].keys()
    assert all(height > 100 and shapes > 5 for height, shapes in found["charts"].values())
    assert found["labels"][:19] == [f"({letter})" for letter in "ABCDEFGHIJKLMNOPQRS"]


def test_a_simulation_with_hostile_names(browser, simulated_html, tmp_path):
    (tmp_path / "random.html").write_text(simulated_html, "utf-8")
    found, asked, logged = browser.visit(tmp_path / "random.html")
    assert (asked, logged, found["overflows"]) == (set(), [], False)
    assert found["title"] == found["heading"] == "<script>alert(1)</script>"
    assert {"Loss distribution", "IRR distribution", "Percentile bands"} <= found["charts"].keys()
    assert "Par tests, by percentile" in found["charts"]


def figures(browser):
    return {
        key: value for key, value in browser.evaluate(STEPPER).items() if key in ("clauses", "heads", "rows")
    }


def test_the_controls_show_what_a_report_of_that_date_and_scenario_would(browser, recession, tmp_path):
    base = report.build(indenture.load(DEALS / "benchmark_clo.deal"), "base", date="2028-07-15", compare=[])
    written = {}
    for name, made in (("base", base), ("recession", recession)):
        made.save(tmp_path / f"{name}.html")
        browser.visit(tmp_path / f"{name}.html", scripts=False)
        assert not browser.evaluate(STEPPER)["controls"]
        written[name] = figures(browser)
    assert written["base"] != written["recession"]

    browser.visit(tmp_path / "recession.html")
    assert figures(browser) == written["recession"]
    browser.click("later")
    browser.choose("scenario", "base")
    assert figures(browser) == written["base"]

    browser.choose("other", "recession")
    browser.click("earlier")
    found = browser.evaluate(STEPPER)
    assert found["showing"].startswith("15 Apr 2028: base against recession.")
    assert found["rows"]["oc_e"][4:] == written["recession"]["rows"]["oc_e"]
    _, first, _, second, _, change = (
        float(cell.replace(",", "").replace("–", "0")) for cell in found["rows"]["A"]
    )
    assert first > second and change == pytest.approx(second - first)
    assert [cells[-2] for cells in found["clauses"]] == [
        cells[-1] for cells in written["recession"]["clauses"]
    ]

    browser.press("slider", "End")
    assert browser.evaluate(STEPPER)["showing"].startswith("15 Jan 2038")
    assert browser.evaluate("document.getElementById('later').disabled")
    browser.press("slider", "ArrowLeft")
    assert browser.evaluate(STEPPER)["showing"].startswith("15 Oct 2037")

    browser.call("Emulation.setEmulatedMedia", browser.session, media="print")
    assert not browser.evaluate(STEPPER)["controls"]
    assert base64.b64decode(browser.call("Page.printToPDF", browser.session)["data"]).startswith(b"%PDF")
    assert browser.seen("Log.entryAdded", "Runtime.exceptionThrown") == []


def test_a_scenario_that_starts_later_and_hostile_text_in_the_data(browser, hostile, hostile_file, tmp_path):
    text = hostile.text + "scenario late extends base:\n  start = 2027-01-15\n"
    made = report.build(indenture.parse(text, folder=hostile_file.parent))
    # No name can hold markup today, so some is put where a remark would be.
    html = made.to_html().replace('"starts with', '"\\u003cimg src=x onerror=alert(1)> starts with')
    (tmp_path / "late.html").write_text(html, "utf-8")
    _, asked, logged = browser.visit(tmp_path / "late.html")
    assert (asked, logged) == (set(), [])
    assert browser.evaluate(STEPPER)["heads"][0].startswith("<img src=x")
    browser.choose("scenario", "late")
    found = browser.evaluate(STEPPER)
    assert "starts after this date" in found["showing"]
    assert found["rows"]["_A"] == ["–", "–"]
