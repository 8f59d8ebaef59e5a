"""Real Chromium, which can reach nothing but loopback."""

import json
import shutil
from importlib.resources import files

import pytest

STATIC = files("volition.runtime.screen") / "static"
ORIGIN = "http://127.0.0.1:8080"  # Playwright answers for it, so no socket is opened
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
]


@pytest.fixture(scope="module")  # no longer: Playwright keeps an event loop running
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("no browser: install the chromium package")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A touch screen of 800 by 480. An error in the page, or a refused resource, fails the test."""
    context = browser.new_context(viewport={"width": 800, "height": 480}, has_touch=True)
    context.set_default_timeout(60_000)
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
    yield page
    context.close()
    assert not errors


class Script:
    """Stands in for the device: the test writes the views, and reads what the page sends."""

    def __init__(self, page):
        self.page, self.sent, self.paired, self.socket = page, [], True, None
        page.route(f"{ORIGIN}/**", self._answer)
        page.route_web_socket("**/ws", self._accept)
        # Nothing is sent while a test looks at a screen, and that must not count as a lost line.
        page.add_init_script(
            """const later = setTimeout;
            window.setTimeout = (act, ms) => ms > 2000 && !window.impatient ? 0 : later(act, ms);"""
        )

    def _answer(self, route):
        name = route.request.url.rpartition("/")[2] or "index.html"
        if name == "session":
            route.fulfill(status=200 if self.paired else 401)
        elif name == "pair":
            self.paired = route.request.post_data_json == {"code": "20406080"}
            route.fulfill(status=204 if self.paired else 403)
        else:
            policy = {"Content-Security-Policy": "default-src 'self'"}
            route.fulfill(path=STATIC / name, headers=policy)

    def _accept(self, socket):
        self.socket = socket
        socket.on_message(lambda text: self.sent.append(json.loads(text)))

    def open(self):
        self.page.goto(ORIGIN)

    def until(self, condition):
        for _ in range(3000):
            if condition():
                return
            self.page.wait_for_timeout(20)
        pytest.fail(f"waited in vain; the page sent {self.actions()}")

    def show(self, view):
        """It acknowledges the last message that has an id, unless the view says otherwise."""
        self.until(lambda: self.socket)
        self.page.evaluate("() => new Promise(requestAnimationFrame)")  # for what is on its way
        ids = [each["id"] for each in self.sent if "id" in each]
        self.socket.send(json.dumps({"acked": ids[-1] if ids else None} | view))
        self.page.evaluate(
            "async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }"
        )

    def hang_up(self):
        socket, self.socket = self.socket, None
        socket.close()

    def actions(self):
        return [each for each in self.sent if each["do"] != "alive"]


@pytest.fixture
def script(page):
    return Script(page)
