"""Whole sessions by touch alone: Chromium, the real `volition serve`, and an emulated Cyton."""

import subprocess
import sys

import pytest
from waiting import until

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.runtime.device.install import install
from volition.runtime.device.setup import set_up
from volition.runtime.log.format import SessionLog
from volition.tools.emulate import cyton_tape

pytestmark = pytest.mark.xdist_group("page-sessions")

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


class Cap:
    """The simulated patient's tape, on which C4 can come off."""

    def __init__(self):
        self._tape, self.off = cyton_tape(None, None, True), False
        self.channels, self.rate_hz = self._tape.channels, self._tape.rate_hz

    def take(self, count):
        samples_uv, events = self._tape.take(count)
        if self.off:
            samples_uv[:, self.channels.index("C4")] = -187_500
        return samples_uv, events


@pytest.fixture
def cap(device):
    with Port(CytonEmulator(tape := Cap(), True)) as port:
        set_up(device, {"source": f"cyton:{port.path}", "electrodes": ",".join(tape.channels)})
        yield tape


@pytest.fixture
def visit(page, device, cap, prescribe):
    """Installs a prescription, starts the service, and opens its page."""
    started = []

    def start(**changes):
        signed = prescribe(extra=BRISK, protocol="wrist-erd", min_rest_s=2.0, **changes)
        receipt = install(device, signed.read_bytes())
        assert receipt.accepted, receipt.message
        command = [sys.executable, "-m", "volition", "serve", "--root", device.root]
        started.append(subprocess.Popen(command))
        until(device.address_path.exists)
        page.add_init_script(KEEP_SOCKET)
        page.goto(device.address_path.read_text().strip())
        press(page, "Begin")

    yield start
    for process in started:
        process.terminate()
        process.wait()


def press(page, name):
    page.get_by_role("button", name=name).tap()


def see(page, selector):
    """Looks on every frame, since some screens last only a second."""
    try:
        page.wait_for_function("selector => document.querySelector(selector)", arg=selector)
    except Exception as error:
        error.add_note(f"The last view was {page.evaluate('window.view')}")
        raise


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


def filed(device):
    until(lambda: list(device.sessions.glob("*.session")))
    (path,) = device.sessions.glob("*.session")
    return list(SessionLog(path).entries())


@pytest.mark.parametrize(
    ("width", "height", "pain"), [(800, 480, 1), (820, 1180, 2)], ids=["kiosk", "tablet"]
)
def test_a_session_with_every_mishap(page, device, cap, visit, width, height, pain):
    page.set_viewport_size({"width": width, "height": height})
    cap.off = True
    visit(trials_per_session=30, duration_s=1.5)
    page.get_by_role("heading", name="Fix C4").wait_for()
    assert page.get_by_role("button", name="Next").is_disabled()
    cap.off = False
    fit_pads(page)
    on(page, "test-offer", "Try")
    on(page, "test-running")
    on(page, "test-ask")
    press(page, "Weaker")
    page.get_by_role("button", name="%").wait_for()
    press(page, "Yes")
    on(page, "start", "Start")
    see(page, '[data-phase="act"]')

    cap.off = True
    on(page, "fix-cap")
    assert page.inner_text("h1") == "Fix C4"
    cap.off = False
    on(page, "trial")

    page.route("**/session", lambda route: route.abort())
    page.evaluate("line.close()")
    on(page, "lost")
    page.unroute("**/session")
    on(page, "paused", "Go on")

    # Pressed from inside the page, so that a slow test cannot let the train end first.
    page.wait_for_function(
        """() => document.querySelector(".trial.stimulating")
          && document.querySelector(".stop").dispatchEvent(new PointerEvent("pointerdown"))"""
    )
    on(page, "pain", ("None", "A little", "A lot")[pain])
    on(page, "tired", "Very")
    on(page, "suspended" if pain == 2 else "summary", "Finish")
    on(page, "blocked-suspended" if pain == 2 else "home")

    entries = filed(device)
    decisions = [each for entry in entries for each in entry.decisions]
    assert any(each.pulses for each in decisions[-2:]), "the stop did not come in mid-train"
    assert any(entry.shown for entry in entries)
    answers = {name: level for entry in entries for name, level in entry.answers.items()}
    assert answers == {"pain": pain, "tired": 2}


def test_the_stop_switch_is_tested_before_any_current(page, device, visit):
    with Port(stimulator := RehaStim2Emulator()) as port:
        set_up(device, {"stimulator": f"rehastim2:{port.path}"})
        visit()
        fit_pads(page)
        on(page, "switch-untested")
        assert not page.locator("main button").count()
        port.fail("stop-switch")
        on(page, "switch-pressed")
        stimulator._shown.discard("stop-switch")
        on(page, "switch-tested", "Next")
        on(page, "test-offer", "Stop")
        on(page, "home")
    assert not stimulator.pulses


def test_a_session_that_runs_to_its_end_shows_its_trials_and_the_day(page, device, visit):
    set_up(device, {"source": "sim:skill=1", "electrodes": ""})
    visit(trials_per_session=2, duration_s=1.0, sessions_per_day=1)
    fit_pads(page)
    on(page, "test-offer", "Try")
    on(page, "test-ask", "Yes")
    on(page, "start", "Start")
    on(page, "pain", "None")
    on(page, "tired", "No")
    on(page, "summary")
    assert page.locator(".share").count() == 2
    assert page.locator(".day").count() == 1
    press(page, "Finish")
    on(page, "blocked-dose_done")
