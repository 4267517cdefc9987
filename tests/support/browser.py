"""Headless Chromium, driven as a person would, over its DevTools pipe."""

import base64
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import pytest

from support.runs import wait_until

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")
FLAGS = [
    *("--headless", "--disable-gpu", "--window-size=1400,1000", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *["--no-sandbox"] * (sys.platform == "linux" and os.geteuid() == 0),
]
DESKTOP, PHONE = (1400, 1000), (390, 800)
_SHIFT = 8
_KEY_CODES = {"Tab": 9, "Enter": 13, "Escape": 27, " ": 32}  # for what the browser does itself

_WATCH_ERRORS = """
window.pageErrors = [];
addEventListener("error", ({ error, message }) => pageErrors.push(error?.stack ?? message));
addEventListener("unhandledrejection", (event) => pageErrors.push(String(event.reason.stack)));
addEventListener("securitypolicyviolation", (event) => pageErrors.push(event.blockedURI));
"""
OPEN_LIST = "[role=tabpanel]:not([hidden])"
SELECTED_ROW = f"{OPEN_LIST} .row[aria-selected=true]"


class Page:
    """What a person can see and do in a tab. Each action is a real key or pointer event."""

    def __init__(self, tab):
        self.tab = tab

    def open(self, url):
        """Load an address afresh, even if it differs from the present one only after the #."""
        self.tab.go("about:blank")
        self.tab.go(url)
        assert not self.errors, self.errors
        return self

    def value(self, code):
        return self.tab.value(code)

    def all(self, selector, code="node.innerText"):
        return self.value(f"[...document.querySelectorAll({selector!r})].map((node) => {code})")

    def text(self, selector):
        return next(iter(self.all(selector)), "")

    def column(self, name):
        return self.all(f"{OPEN_LIST} [data-column={name}]")

    def box(self, selector):
        return self.all(selector, "node.getBoundingClientRect().toJSON()")[0]

    def is_in_sight(self, selector):
        """Whether both ends of its middle line are in the window, with nothing on top of them."""
        code = """((box) => [box.left + 6, box.right - 6].every((x) =>
          node.contains(document.elementFromPoint(x, box.top + box.height / 2))
        ))(node.getBoundingClientRect())"""
        return self.all(selector, code) == [True]

    def wait_for(self, selector, words):
        try:
            wait_until(lambda: words in self.text(selector) or self.errors, timeout_s=120)
        except AssertionError:
            pytest.fail(f"{selector} says {self.text(selector)!r}, and not {words!r}")
        assert not self.errors, self.errors

    @property
    def errors(self):
        return self.value("window.pageErrors")

    @property
    def address(self):
        """It follows a run of keys a moment later."""
        wait_until(lambda: self.value("address() === location.hash"))
        return self.value("location.href")

    def press(self, *keys, shift=False):
        for key in keys:
            self.tab.key(key, shift)

    def click_at(self, x, y, times=1):
        self.tab.click(x, y, times)

    def click(self, selector, words="", times=1):
        """Click the first element that begins with these words, and return where that was."""
        place = self.value(f"""(() => {{
          const node = [...document.querySelectorAll({selector!r})]
            .find((node) => node.textContent.startsWith({words!r}));
          node.scrollIntoView({{ block: "nearest" }});
          const box = node.getBoundingClientRect();
          return [box.left + box.width / 2, box.top + box.height / 2];
        }})()""")
        self.click_at(*place, times)
        return place

    def type(self, name, text):
        """Replace the text of a filter of the open list."""
        self.click(field := f"{OPEN_LIST} [name={name}]")
        self.all(field, "node.select()")
        self.press(*text)

    def choose(self, name, choice):
        """The menu of a list of choices is not part of the page, so this alone is simulated."""
        code = f"""(node.focus(), node.value = {choice!r},
          node.dispatchEvent(new Event("input", {{ bubbles: true }})))"""
        assert self.all(f"{OPEN_LIST} [name={name}]:not([hidden])", code)


class Chromium:
    def __init__(self, process):
        self._process, self._unread = process, b""

    def call(self, method, session=None, **params):
        request = {"id": 1, "method": method, "params": params} | (session or {})
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read(1 << 20)
                assert more, "Chromium has ended"
                self._unread += more
            text, self._unread = self._unread.split(b"\0", 1)
            if "id" in (message := json.loads(text)):
                return message.get("result", {})

    def new_tab(self):
        return _Tab(self)


class _Tab:
    def __init__(self, chromium):
        self._chromium = chromium
        self._target = chromium.call("Target.createTarget", url="about:blank", newWindow=True)
        self._session = chromium.call("Target.attachToTarget", **self._target, flatten=True)
        self._call("Page.enable")
        self._call("Page.addScriptToEvaluateOnNewDocument", source=_WATCH_ERRORS)
        self._call("Emulation.setFocusEmulationEnabled", enabled=True)
        self.resize(*DESKTOP)

    def _call(self, method, **params):
        return self._chromium.call(method, self._session, **params)

    def _load(self, method, **params):
        self.value("window.isOld = true")
        self._call(method, **params)
        wait_until(lambda: self.value("!window.isOld && document.readyState === 'complete'"))

    def go(self, url):
        self._load("Page.navigate", url=url)

    def reload(self):
        self._load("Page.reload")

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **size)

    def value(self, code):
        """None while the page is loading."""
        options = {"returnByValue": True, "awaitPromise": True}
        answer = self._call("Runtime.evaluate", expression=code, **options)
        assert "exceptionDetails" not in answer, answer["result"].get("description")
        return answer.get("result", {}).get("value")

    def key(self, key, shift):
        event = {"key": key, "modifiers": _SHIFT * shift}
        event["windowsVirtualKeyCode"] = _KEY_CODES.get(key, 0)
        text = key if len(key) == 1 else "\r" * (key == "Enter")
        self._call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
        self._call("Input.dispatchKeyEvent", type="keyUp", **event)

    def _mouse(self, kind, x, y, **more):
        self._call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **more)

    def point(self, x, y):
        self._mouse("mouseMoved", x, y)

    def click(self, x, y, times):
        for count in range(1, times + 1):
            for kind in "mousePressed", "mouseReleased":
                self._mouse(kind, x, y, button="left", clickCount=count)

    def drag(self, start, stop):
        self._mouse("mousePressed", *start, button="left", clickCount=1)
        self._mouse("mouseMoved", *stop, button="left", buttons=1)
        self._mouse("mouseReleased", *stop, button="left", clickCount=1)

    def wheel(self, x, y, pixels):
        self._mouse("mouseWheel", x, y, deltaX=0, deltaY=pixels)

    def screenshot(self):
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def close(self):
        self._chromium.call("Target.closeTarget", **self._target)


@contextmanager
def started_browser():
    # Chromium takes requests on descriptor 3 and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = ["--remote-debugging-pipe", f"--user-data-dir={profile}"]
        with subprocess.Popen([*shell, CHROMIUM, *FLAGS, *options], 0, **pipes) as process:
            try:
                yield Chromium(process)
            finally:
                process.terminate()


@pytest.fixture(scope="module")
def browser():
    with started_browser() as started:
        yield started


@pytest.fixture
def page(browser):
    """A new tab. The test fails if the page has met an error, or shows a number that is none."""
    page = Page(browser.new_tab())
    yield page
    errors, text = page.errors, page.text("body")
    page.tab.close()
    assert not errors, errors
    assert "NaN" not in text
    assert "undefined" not in text
