"""Headless Chromium, driven through its DevTools pipe, so that a test needs no port and no driver."""

import base64
import json
import os
import selectors
import shutil
import subprocess
import sys

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --hide-scrollbars "
    "--no-startup-window --disable-extensions --disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup"
)
PATIENCE = 180  # seconds
# Chromium reads its orders from descriptor 3 and answers on 4.
LAUNCHER = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
SETTLED = """(async () => {
  const frame = () => new Promise(requestAnimationFrame);
  for (let calm = 0; calm < 4; calm = document.body.ariaBusy === "true" ? 0 : calm + 1) await frame();
})()"""


class Browser:
    def __init__(self, profile):
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        if chromium is None:
            pytest.skip("Chromium is not installed")
        flags = FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={profile}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(
            [sys.executable, "-c", LAUNCHER, chromium, *flags], bufsize=0, **pipes
        )
        self.downloads = profile / "downloads"
        self.received, self.events, self.calls, self.session = b"", [], 0, {}
        saving = {"behavior": "allow", "downloadPath": str(self.downloads), "eventsEnabled": True}
        self.call("Browser.setDownloadBehavior", **saving)
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        self.process.stdin.close()  # which ends Chromium
        self.process.wait(PATIENCE)
        self.process.stdout.close()

    def _next(self):
        with selectors.DefaultSelector() as waiting:
            waiting.register(self.process.stdout, selectors.EVENT_READ)
            while b"\0" not in self.received:
                assert waiting.select(PATIENCE) and (more := self.process.stdout.read(1 << 20)), "no answer"
                self.received += more
        message, self.received = self.received.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.calls += 1
        order = {"id": self.calls, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(order).encode() + b"\0")
        while (answer := self._next()).get("id") != self.calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def run(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def loaded(self):
        while not any(event.get("method") == "Page.loadEventFired" for event in self.events):
            self._next()
        self.run(SETTLED)

    def resize(self, width, height=900, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def open(self, path, width=1400, height=900, scale=1, fragment=""):
        self.resize(width, height, scale)
        for url in ["about:blank"] * bool(fragment) + [path.as_uri() + fragment]:  # or nothing would load
            self.events.clear()
            self.call("Page.navigate", url=url)
            self.loaded()

    def fragment(self):
        """The address from its # on, once the page has written it."""
        self.until("!link.timer")
        return self.run("location.hash")

    def reload(self):
        self.fragment()
        self.events.clear()
        self.call("Page.reload")
        self.loaded()

    def download(self, selector):
        """Clicks the element, and returns the text of the file that the browser saves."""
        seen = len(self.events)
        self.click(selector)
        while not any(event.get("params", {}).get("state") == "completed" for event in self.events[seen:]):
            self._next()
        (file,) = self.downloads.iterdir()
        text = file.read_bytes().decode()
        file.unlink()
        return text

    def complaints(self):
        """Errors, console messages, and requests for anything but the page itself."""
        self.run(SETTLED)
        noisy = ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
        requests = [e["params"] for e in self.events if e.get("method") == "Network.requestWillBeSent"]
        fetched = [r["request"]["url"] for r in requests if r["type"] != "Document"]
        return [e for e in self.events if e.get("method") in noisy] + [u for u in fetched if u[:5] != "data:"]

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => e.textContent)")

    def box(self, selector):
        """Scrolls the element into view, and returns its left, top, width and height."""
        found = f"document.querySelector({json.dumps(selector)})"
        self.run(f"{found}.scrollIntoView({{block: 'center'}}); {SETTLED}")
        return self.run(
            f"(({{x, y, width, height}}) => [x, y, width, height])({found}.getBoundingClientRect())"
        )

    def place_in_plot(self, selector, x, y):
        """Where the point (x, y) of a plot is in the window."""
        left, top, _, _ = self.box(selector)
        axes = f"document.querySelector({json.dumps(selector)})._fullLayout"
        across, down = self.run(
            f"[[{axes}.xaxis, {x}], [{axes}.yaxis, {y}]].map(([a, v]) => a._offset + a.d2p(v))"
        )
        return left + across, top + down

    def _mouse(self, kind, x, y, buttons):
        button = "none" if kind == "mouseMoved" and not buttons else "left"
        self.call(
            "Input.dispatchMouseEvent", type=kind, x=x, y=y, button=button, buttons=buttons, clickCount=1
        )

    def point(self, where):
        self._mouse("mouseMoved", *where, 0)

    def drag(self, start, end):
        self.point(start)
        self._mouse("mousePressed", *start, 1)
        if start != end:
            self._mouse("mouseMoved", (start[0] + end[0]) / 2, (start[1] + end[1]) / 2, 1)
            self._mouse("mouseMoved", *end, 1)
        self._mouse("mouseReleased", *end, 0)
        if start != end:  # Plotly tells of a box on a timer of up to 100 ms, and timers fire in order
            self.run("new Promise((go) => setTimeout(go, 110))")
        self.run(SETTLED)

    def until(self, condition):
        """Waits for what Plotly does after a delay of its own, such as a click on the legend."""
        self.run(f"(async () => {{ while (!({condition})) await new Promise(requestAnimationFrame); }})()")

    def click(self, where):
        """A place in the window, or the middle of an element."""
        if isinstance(where, str):
            left, top, width, height = self.box(where)
            where = (left + width / 2, top + height / 2)
        self.drag(where, where)

    def type(self, selector, text):
        """Replaces the text in a box, and stays in it."""
        self.click(selector)
        self.run("document.activeElement.select()")
        self.call("Input.insertText", text=text)
        self.run(SETTLED)

    def screenshot(self, path, **options):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot", **options)["data"]))
