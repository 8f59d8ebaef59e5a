"""Visits that leave the plain path, by touch: Chromium, the real commands and emulated hardware."""

import json
import subprocess
from dataclasses import asdict

import pytest
from fakes.fake_header import Header
from rigs.headset_rig import worn_headset
from rigs.screen_rig import change_settings, put
from runtime.screen.browser.by_touch import (
    BRISK,
    VOLITION,
    filed,
    fit_pads,
    on,
    picture,
    press,
    read,
    see,
    serving,
    try_and_start,
    view,
    visit,
    wait,
)
from sim_files import PRESCRIPTION
from waiting import until

from volition.exporters.session.edf import edf_bytes
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.simulation.patient import Patient
from volition.models.data.recording import simulate_recording
from volition.runtime.device.history import History
from volition.runtime.device.status import status
from volition.tools.emulate import MONTAGE_8

pytestmark = pytest.mark.xdist_group("page-setbacks")

SWITCH_PIN = 16
WATCH_PADS = """() => {
  window.lit = new Set();
  new MutationObserver(() => {
    const sides = [...document.querySelectorAll(".pulsing")].map((each) => each.dataset.side);
    if (sides.length) lit.add(sides.join());
  }).observe(document.querySelector("main"), {childList: true});
}"""


@pytest.fixture
def plan(device, prescribe):
    def install(**changes):
        brisk = {"protocol": "wrist-erd", "duration_s": 1.0, "min_rest_s": 2.0, "extra": BRISK}
        put(device, prescribe(**brisk | changes))

    return install


@pytest.fixture
def headset(device, tmp_path):
    with worn_headset(tmp_path, daisy=True) as worn:
        change_settings(device, source=worn.source, electrodes=worn.electrodes)
        yield worn


@pytest.fixture
def rehastim(device, headset):
    """Its port, and the emulator behind it. Only a live headset may drive it."""
    with Port(emulator := RehaStim2Emulator()) as port:
        change_settings(device, stimulator=f"rehastim2:{port.path}")
        yield port, emulator


def weaken(page, *percents):
    for percent in percents:
        press(page, "Weaker")
        read(page, f"{percent}%")


def prove_the_switch(page, push, release):
    on(page, "switch-untested")
    push()
    on(page, "switch-pressed")
    release()
    on(page, "switch-tested", "Next")


def switch_of(port):
    return lambda: port.fail("stop-switch"), lambda: port.clear("stop-switch")


def buttons(page):
    return page.locator("main button:visible").all_inner_texts()


def test_a_loose_electrode_a_poor_radio_and_a_dead_cap_cost_nothing(page, device, headset, plan):
    plan(trials_per_session=30, sessions_per_day=1)
    headset.fail("loose")
    with serving(page, device):
        on(page, "home", "Begin")
        read(page, "Part the hair")
        assert page.inner_text("h1") == "Fix C4"
        picture(page, "impedance")
        headset.clear("loose")
        read(page, "The cap fits")
        headset.fail("lumps")
        read(page, "Weak radio")
        assert page.get_by_role("button", name="Next").is_disabled()
        headset.clear("lumps")
        fit_pads(page)
        weaken(page, 90, 80, 70)
        page.reload()
        try_and_start(page)

        wait(page, "() => JSON.parse(view).done >= 1")
        headset.fail("patchy")
        on(page, "fix-radio")
        picture(page, "radio")
        headset.fail("off")
        see(page, 'main[data-screen^="fault"]')
        given = view(page)["summary"]
        assert given["movements"] >= 1
        headset.clear("patchy")
        headset.clear("off")
        press(page, "Try again")
        on(page, "cap")
        read(page, "70%")
        assert view(page)["total"] == 30 - given["stimulations"], "a spoiled trial was counted"

        page.keyboard.press("x")
        on(page, "pain", "None")
        on(page, "tired", "No")
        on(page, "summary")
        picture(page, "remainder")
        left = f"{30 - given['stimulations']} turns left today"
        assert left in page.inner_text("main")
        assert page.inner_text(".today b") == str(given["movements"])
        on(page, "summary", "Finish")
        on(page, "home")
        assert left in page.inner_text("main")
        assert "Strength today: 70%" in page.inner_text("main")


def test_a_test_train_alone_means_waiting_and_a_question_but_no_praise(
    page, device, rehastim, plan
):
    port, stimulator = rehastim
    plan(min_rest_s=60.0)
    with serving(page, device):
        on(page, "home", "Begin")
        fit_pads(page)
        weaken(page, 90, 80)
        prove_the_switch(page, *switch_of(port))
        on(page, "test-offer", "Try")
        on(page, "test-ask")
        assert max(each.current_ma for each in stimulator.pulses) <= 0.5 * 0.8 * 18
        read(page, "Rest for")
        assert page.get_by_role("button", name="Again").is_disabled()

        port.fail("stop-switch")
        on(page, "fault-stop_switch")
        assert buttons(page) == ["Finish"], "pain may be why it was pressed"
        port.clear("stop-switch")
        press(page, "Finish")
        on(page, "pain", "A little")
        on(page, "tired", "No")
        on(page, "not-started", "Finish")
        on(page, "blocked-resting")
        assert view(page)["calendar"][-1]["movements"] == 0
        shown = page.inner_text(".countdown")
        wait(page, "shown => document.querySelector('.countdown').textContent < shown", shown)


def test_try_again_counts_down_the_rest_and_a_restart_still_asks(page, device, headset, plan):
    plan(min_rest_s=60.0)
    with serving(page, device) as service:
        on(page, "home", "Begin")
        fit_pads(page)
        on(page, "test-offer", "Try")
        on(page, "test-ask")
        headset.fail("unplug")
        on(page, "fault-headset")
        headset.clear("unplug")
        press(page, "Try again")
        on(page, "opening-rest")
        read(page, "seconds")
        picture(page, "countdown")
        press(page, "Stop")
        on(page, "pain")
        service.kill()
    with serving(page, device):
        on(page, "pain", "A little")
        on(page, "tired")
        wait(page, "() => JSON.parse(view).summary.answers.pain === 1")
        page.reload()
        on(page, "tired", "No")
        on(page, "not-started", "Finish")
        assert [each.answers for each in filed(device) if each.answers][-1] == {
            "pain": 1,
            "tired": 0,
        }


def test_a_relay_that_cannot_be_told_to_stop_means_switch_it_off(
    page, device, headset, plan, tmp_path, monkeypatch
):
    header = Header(tmp_path / "pins")
    header.release(SWITCH_PIN)
    for name, value in header.environment.items():
        monkeypatch.setenv(name, value)
    with Port(relay := RelayEmulator()) as port:
        change_settings(device, stimulator=f"relay:{port.path}", stop_switch_pin=SWITCH_PIN)
        plan(duration_s=4.0)
        with serving(page, device):
            on(page, "home", "Begin")
            fit_pads(page)
            prove_the_switch(
                page, lambda: header.press(SWITCH_PIN), lambda: header.release(SWITCH_PIN)
            )
            read(page, "full strength")
            try_and_start(page)
            until(lambda: relay.closed)
            port.fail("unplug")
            on(page, "fault-output-on")
            assert buttons(page) == ["It is off"]
            page.reload()
            on(page, "fault-output-on", "It is off")
            on(page, "pain")


def test_each_side_is_tried_on_its_own_channel_and_lit_alone(
    page, device, rehastim, sign_text, key, volition, tmp_path
):
    port, stimulator = rehastim
    recording, model = tmp_path / "sides.edf", tmp_path / "sides.vol"
    patient = Patient(skill=1, attempts=("left", "right"))
    recording.write_bytes(edf_bytes(simulate_recording(patient, 300, MONTAGE_8, 125)))
    volition("train", recording, "--classes", "rest,left,right", "-o", model)
    plan, _, train = PRESCRIPTION.replace("self-paced", "left-right").partition(
        "[stimulation.move]"
    )
    other = train.replace("channel = 1", "channel = 2")
    put(device, sign_text(f"{plan}[stimulation.left]{train}[stimulation.right]{other}", model, key))
    with serving(page, device):
        on(page, "home", "Begin")
        fit_pads(page)
        prove_the_switch(page, *switch_of(port))
        page.evaluate(WATCH_PADS)
        for side in ("left", "right"):
            read(page, f"Try the {side} side")
            on(page, "test-offer", "Try")
        on(page, "test-ask")
        assert page.evaluate("[...lit]") == ["left", "right"]
    assert [*dict.fromkeys(each.channel for each in stimulator.pulses)] == [1, 2]


def test_strong_pain_outlasts_a_dead_line_and_a_reload(page, device, plan):
    plan()
    with serving(page, device):
        on(page, "home", "Begin")
        fit_pads(page)
        on(page, "test-offer", "Try")
        on(page, "test-ask", "Stop")
        on(page, "pain")
        page.route("**/session", lambda route: route.abort())
        page.evaluate("() => { line.send = () => {}; }")  # it is dead, and nobody knows yet
        on(page, "pain", "A lot")
        assert page.inner_text("h1") == "Take off the pads"
        page.reload()
        read(page, "Not saved yet")
        assert status(device)["can_stimulate"]
        page.unroute("**/session")
        on(page, "suspended", "Finish")
        on(page, "blocked-suspended")
        assert "about the pain" in page.inner_text("main")
        assert any(each.answers.get("pain") == 2 for each in filed(device))
    assert status(device)["blocked"] == "suspended"


def test_sore_skin_suspends_and_is_logged(page, device, plan):
    plan()
    with serving(page, device):
        on(page, "home", "Begin")
        on(page, "cap", "Next")
        on(page, "skin", "No")
        on(page, "sore-skin", "Finish")
        on(page, "blocked-suspended")
        assert "about your skin" in page.inner_text("main")
        assert any(each.answers.get("skin") == 2 for each in filed(device))
    assert status(device)["blocked"] == "suspended"


def test_a_calibration_day_says_so_and_a_wrong_setting_is_not_blamed_on_a_cable(
    page, device, plan, tmp_path
):
    plan(extra="[calibration]\nevery_days = 7\n")
    device.history_path.write_text(json.dumps(asdict(History(calibrated_s=1.0))))
    (not_a_port := tmp_path / "file").touch()
    change_settings(device, source=f"cyton:{not_a_port}", electrodes="C3,Cz,C4")
    with serving(page, device):
        read(page, "Calibration day")
        assert f"About {view(page)['minutes']} minutes. No pads." in page.inner_text("main")
        press(page, "Begin")
        on(page, "fault-setup")
        assert buttons(page) == ["Finish"]
        change_settings(device, source="sim", electrodes="")
        on(page, "fault-setup", "Finish")
        on(page, "home", "Begin")
        on(page, "cap", "Next")
        on(page, "start")
        assert page.locator(".dot").count() == 2


def test_a_recording_can_be_tried_again_and_ends_on_its_last_card(page, headset, tmp_path):
    options = [
        "--protocol",
        "wrist-erd",
        "--source",
        headset.source,
        "--electrodes",
        headset.electrodes,
    ]
    command = [
        *VOLITION,
        "record",
        *options,
        "--screen",
        "--duration",
        "2",
        "-o",
        tmp_path / "a.session",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            visit(page, next(each for each in process.stderr if "Screen:" in each).split()[-1])
            on(page, "cap")
            headset.fail("unplug")
            on(page, "fault-headset")
            headset.clear("unplug")
            press(page, "Try again")
            on(page, "cap", "Next")
            on(page, "start", "Start")
            on(page, "summary", "Finish")
            assert process.wait(60) == 0, process.stderr.read()
        finally:
            process.terminate()
    wait(page, "() => line.readyState === WebSocket.CLOSED")
    on(page, "finished")
