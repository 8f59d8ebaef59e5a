"""Whole sessions by touch alone: Chromium, the real `volition serve`, and an emulated Cyton."""

import contextlib

import pytest
from runtime.screen.browser.by_touch import (
    BRISK,
    filed,
    fit_pads,
    on,
    press,
    see,
    serving,
    try_and_start,
    view,
    wait,
)

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.runtime.device.install import install
from volition.runtime.device.setup import set_up
from volition.tools.emulate import cyton_tape

pytestmark = pytest.mark.xdist_group("page-sessions")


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
    """Installs a prescription, starts the service, and presses Begin."""
    with contextlib.ExitStack() as held:

        def start(**changes):
            signed = prescribe(extra=BRISK, protocol="wrist-erd", min_rest_s=2.0, **changes)
            receipt = install(device, signed.read_bytes())
            assert receipt.accepted, receipt.message
            held.enter_context(serving(page, device))
            press(page, "Begin")

        yield start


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
    if pain < 2:
        on(page, "tired", "Very")
    on(page, "suspended" if pain == 2 else "summary", "Finish")
    on(page, "blocked-suspended" if pain == 2 else "home")

    entries = filed(device)
    decisions = [each for entry in entries for each in entry.decisions]
    assert any(each.pulses for each in decisions[-2:]), "the stop did not come in mid-train"
    assert any(entry.shown for entry in entries)
    answers = {name: level for entry in entries for name, level in entry.answers.items()}
    assert answers == ({"pain": 2} if pain == 2 else {"pain": 1, "tired": 2})


def test_the_stop_switch_is_tested_before_any_current(page, device, visit):
    with Port(stimulator := RehaStim2Emulator()) as port:
        set_up(device, {"stimulator": f"rehastim2:{port.path}"})
        visit()
        fit_pads(page)
        on(page, "switch-untested")
        assert not page.locator("main button").count()
        port.fail("stop-switch")
        on(page, "switch-pressed")
        port.clear("stop-switch")
        on(page, "switch-tested", "Next")
        on(page, "test-offer", "Stop")
        on(page, "home")
    assert not stimulator.pulses


def test_a_session_that_runs_to_its_end_shows_its_trials_and_the_day(page, device, visit):
    set_up(device, {"source": "sim:skill=1", "electrodes": ""})
    visit(trials_per_session=3, duration_s=1.0, sessions_per_day=1)
    fit_pads(page)
    try_and_start(page)
    see(page, '[data-phase="act"]')
    assert view(page)["total"] == 2, "the test train takes the place of an attempt"
    wait(page, "() => JSON.parse(view).done === 2 && JSON.parse(view).phase === 'feedback'")
    on(page, "pain", "None")
    on(page, "tired", "No")
    on(page, "summary")
    assert page.inner_text(".share strong").endswith("of 2")
    press(page, "Finish")
    on(page, "blocked-dose_done")
    assert (page.locator(".day").count(), page.locator(".used").count()) == (14, 1)
    assert page.inner_text(".today b") == "2"
