"""Open reports in headless Chromium, and watch it over its debugging pipe."""

import json
import os
import select
import shutil
import subprocess
import sys

import pytest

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

    def visit(self, file):
        """What the page shows, what else it asked for, and what it complained of."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable", session)
        self.events.clear()
        self.call("Page.navigate", session, url=file.as_uri())
        while not self.seen("Page.loadEventFired"):
            assert self.read().get("method") != "Page.javascriptDialogOpening", "a script ran"
        found = self.call("Runtime.evaluate", session, expression=LOOK, returnByValue=True)["result"]["value"]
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
