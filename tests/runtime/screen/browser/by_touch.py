"""Uses the page of a real `volition serve` as a patient does."""

import contextlib
import json
import os
import subprocess
import sys

from waiting import until

from volition.runtime.log.format import SessionLog

# With `help`, every attempt ends in a train, whatever the decoder makes of it.
BRISK = """[trial]
relax_s = 1
jitter_s = 0
prepare_s = 0.5
act_s = 1
feedback_s = 0.5
rests_per_attempt = 0.2
help = true
"""
KEEP_SOCKET = """window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    window.line = this;
    this.addEventListener("message", ({data}) => window.view = data);
  }
};"""
VOLITION = [sys.executable, "-m", "volition"]


@contextlib.contextmanager
def serving(page, device):
    """Starts the service and opens its page. Gives the process."""
    device.address_path.unlink(missing_ok=True)
    with subprocess.Popen([*VOLITION, "serve", "--root", device.root]) as process:
        try:
            until(device.address_path.exists)
            visit(page, device.address_path.read_text().strip())
            yield process
        finally:
            process.terminate()


def visit(page, address):
    page.add_init_script(KEEP_SOCKET)
    page.goto(address)


def view(page):
    return json.loads(page.evaluate("window.view"))


def press(page, name):
    page.get_by_role("button", name=name).tap()


def wait(page, condition, arg=None):
    """Looks on every frame, since some screens last only a second."""
    try:
        page.wait_for_function(condition, arg=arg)
    except Exception as error:
        error.add_note(f"The page says {page.inner_text('main')!r}")
        error.add_note(f"The last view was {page.evaluate('window.view')}")
        raise


def see(page, selector):
    wait(page, "selector => document.querySelector(selector)", selector)


def read(page, text):
    wait(page, "text => document.body.textContent.includes(text)", text)


def on(page, screen, button=None):
    see(page, f'main[data-screen="{screen}"]')
    # A tap is lost if the signal flickers and disables the button just then. A person taps again.
    for _ in range(10 if button else 0):
        press(page, button)
        for _ in range(60):
            if page.get_attribute("main", "data-screen") != screen:
                return
            page.wait_for_timeout(50)
    assert not button, f"{button} does not leave {screen}"


def fit_pads(page):
    for screen, button in (("cap", "Next"), ("skin", "Yes"), ("pads", "Next"), ("seat", "Next")):
        on(page, screen, button)


def try_and_start(page):
    on(page, "test-offer", "Try")
    on(page, "test-ask", "Yes")
    on(page, "start", "Start")


def picture(page, name):
    if folder := os.environ.get("VOLITION_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/live-{name}.png")


def filed(device):
    until(lambda: list(device.sessions.glob("*.session")))
    (path,) = device.sessions.glob("*.session")
    return list(SessionLog(path).entries())
