"""The page in every state, from scripted views. VOLITION_SCREENSHOTS=FOLDER saves pictures."""

import io
import os
from importlib.resources import files

import numpy as np
import pytest
from runtime.screen.browser.scripted_views import (
    ANKLE,
    BOTH,
    FITTING,
    HOME,
    RUNNING,
    cap,
    listening,
    states,
    summary,
)

pytestmark = pytest.mark.xdist_group("page-states")

SIZES = {"kiosk": (800, 480), "tablet": (1180, 820), "upright": (820, 1180)}
MISFITS = """() => {
  const found = [];
  const outside = (a, b) =>
    a.left < b.left - 1 || a.top < b.top - 1 || a.right > b.right + 1 || a.bottom > b.bottom + 1;
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const range = new Range();
    range.selectNode(texts.currentNode);
    const box = range.getBoundingClientRect();
    const holder = texts.currentNode.parentElement.closest("button, .art, .say, header, main");
    if (box.width && outside(box, holder.getBoundingClientRect())) found.push(range.toString());
  }
  for (const button of document.querySelectorAll("button:not([hidden])")) {
    const box = button.getBoundingClientRect();
    const small = Math.min(box.width, box.height) < 80;
    const misfit = small || outside(box, document.body.getBoundingClientRect());
    if (box.width && misfit) found.push(`button ${button.textContent}`);
  }
  const { scrollWidth, scrollHeight } = document.documentElement;
  if (scrollWidth > innerWidth || scrollHeight > innerHeight) found.push("the page scrolls");
  return found;
}"""
SERIOUS = """async (only) => (await axe.run({...only, resultTypes: ["violations"]})).violations
  .filter((each) => ["serious", "critical"].includes(each.impact))
  .map((each) => `${each.id}: ${each.nodes[0].html}`)"""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).tap()


def expect_screen(page, key):
    page.wait_for_selector(f'main[data-screen="{key}"]')


@pytest.mark.parametrize("look", ["calm", "playful"])
def test_every_state_fits_every_screen_and_has_no_serious_finding(script, page, look):
    pytest.importorskip("axe_playwright_python")
    page.emulate_media(reduced_motion="reduce")
    script.open()
    page.evaluate((files("axe_playwright_python") / "axe.min.js").read_text("utf-8"))
    found, folder = [], os.environ.get("VOLITION_SCREENSHOTS")
    # The looks share their markup and layout, so the second needs only its colours checked.
    sizes = list(SIZES) if look == "calm" or folder else ["kiosk"]
    rules = {} if look == "calm" else {"runOnly": ["color-contrast"]}

    def examine(name, key):
        expect_screen(page, key)
        sizes.reverse()  # begins with the size that it already has
        for size in sizes:
            width, height = SIZES[size]
            page.set_viewport_size({"width": width, "height": height})
            found.extend((name, size, each) for each in page.evaluate(MISFITS))
            if folder:
                page.screenshot(path=f"{folder}/{look}-{size}-{name}.png")
        found.extend((name, each) for each in page.evaluate(SERIOUS, rules))
        assert not page.evaluate("document.getAnimations().length"), name
        assert not page.locator("img").count(), "the therapist's text became markup"

    examine("connecting", "connecting")
    for name, key, view, *buttons in states():
        for button in buttons:
            press(page, button)
        script.show(view | {"look": look})
        examine(name, key)
    script.show(HOME)  # the last report is acknowledged
    script.show(RUNNING | {"look": look})
    expect_screen(page, "trial")
    script.hang_up()
    examine("lost", "lost")
    script.until(lambda: script.socket)
    script.paired = False
    script.hang_up()
    examine("pairing", "pairing")
    assert not found


@pytest.mark.parametrize("look", ["calm", "playful"])
def test_rest_and_attempt_cues_are_equally_bright(script, page, look):
    image = pytest.importorskip("PIL.Image")
    page.emulate_media(reduced_motion="reduce")
    script.open()

    def luminance(view):
        script.show(view | {"look": look})
        rgb = np.asarray(image.open(io.BytesIO(page.locator(".cue").screenshot())))[..., :3] / 255
        return np.mean(rgb**2.2 @ [0.2126, 0.7152, 0.0722])

    for limb, label in (({}, "move"), (ANKLE, "move"), (BOTH, "left")):
        for phase in ("prepare", "act"):
            view = RUNNING | limb | {"phase": phase}
            attempt, rest = (luminance(view | {"label": each}) for each in (label, "rest"))
            assert attempt == pytest.approx(rest, rel=0.01), (limb, phase)


def test_a_bad_muscle_lead_is_named_in_fitting_and_interrupts_a_session(script, page):
    script.open()
    bad = {"lead_problem": "railed", "signal_ok": False}
    script.show(FITTING | bad)
    page.get_by_role("heading", name="Check the muscle's lead").wait_for()
    assert page.get_by_role("button", name="Next").is_disabled()
    for tick in (200, 250):
        script.show(RUNNING | bad | {"phase": "relax", "tick": tick})
    expect_screen(page, "fix-cap")
    assert "muscle's lead" in page.inner_text(".say")
    script.show(RUNNING | {"phase": "relax", "tick": 300})
    expect_screen(page, "trial")


def test_a_gates_test_train_is_not_called_gentle(script, page):
    script.open()
    view = FITTING | {"fitting_step": "test", "stop_switch": "none"}
    script.show(view)
    expect_screen(page, "test-offer")
    assert "gentle" in page.inner_text(".say")
    script.show(view | {"can_weaken": False})
    page.get_by_text("full strength").wait_for()
    assert "gentle" not in page.inner_text(".say")


def test_rest_and_attempt_cues_are_the_same_notes_at_the_same_level(script, page):
    page.add_init_script(
        """window.heard = [];
        const {start} = OscillatorNode.prototype;
        const ramp = AudioParam.prototype.linearRampToValueAtTime;
        let level;
        AudioParam.prototype.linearRampToValueAtTime = function (to, at) {
          ramp.call(this, level = to, at);
        };
        OscillatorNode.prototype.start = function (at) {
          heard.push([this.frequency.value, this.type, level]);
          start.call(this, at);
        };"""
    )
    script.open()
    page.tap("header")

    def notes(before, after):
        script.show(before)
        page.evaluate("heard.length = 0")
        script.show(after)
        return page.evaluate("heard")

    prepare = RUNNING | {"phase": "prepare"}
    script.until(lambda: notes(prepare, RUNNING))  # sound takes a moment to wake
    attempt, rest = (notes(prepare, RUNNING | {"label": each}) for each in ("move", "rest"))
    assert attempt != rest
    assert sorted(attempt) == sorted(rest)
    assert notes(RUNNING | {"protocol": "rest", "phase": "free"}, summary())


LISTEN = """const {connect} = AudioNode.prototype;
AudioNode.prototype.connect = function (to) {
  if (to instanceof AudioDestinationNode) {
    connect.call(this, window.ear ??= new AnalyserNode(to.context, {fftSize: 8192}));
  }
  return connect.call(this, to);
};
window.loudness = () => {
  const wave = new Float32Array(8192);
  window.ear?.getFloatTimeDomainData(wave);
  return Math.sqrt(wave.reduce((sum, each) => sum + each * each, 0) / wave.length);
};"""


def test_what_reaches_the_speaker_follows_the_volume_and_dies_without_views(script, page):
    page.add_init_script(LISTEN)
    script.open()
    script.show(listening(1.0))
    assert page.inner_text("h1") == "No sound yet"
    page.tap("header")
    full = 0.12 * 1.5**0.5  # the RMS of three sines

    def settles(view, volume):
        def heard():
            if view:
                script.show(view)
            return page.evaluate("loudness()") == pytest.approx(volume * full, abs=0.02 * full)

        script.until(lambda: heard() and heard() and heard())

    for quiet in (listening(None), listening(1.0) | {"phase": "paused"}, None):
        settles(listening(1.0), 1)
        settles(quiet, 0)
    settles(listening(0.4), 0.4)
    assert page.inner_text("h1") == "Make it louder"


@pytest.mark.parametrize("how", ["key", "button"])
def test_stop_acts_on_the_press_and_needs_no_release(script, page, how):
    script.open()
    script.show(RUNNING | {"phase": "relax"})
    if how == "key":
        page.keyboard.down("Shift")
    else:
        page.hover(".stop")
        page.mouse.down()
    script.until(script.actions)
    assert script.actions() == [{"do": "stop"}]


def test_a_quiet_line_is_a_lost_one_and_a_stop_is_sent_when_it_returns(script, page):
    script.open()
    page.evaluate("window.impatient = true")
    script.show(RUNNING | {"phase": "relax"})
    expect_screen(page, "lost")
    press(page, "Stop")
    script.until(lambda: {"do": "stop"} in script.actions())


def test_each_cue_is_reported_once(script):
    script.open()
    for phase, since_tick in (("relax", 1), ("prepare", 20), ("act", 40)):
        for tick in (since_tick, since_tick + 1):
            script.show(RUNNING | {"phase": phase, "since_tick": since_tick, "tick": tick})
    script.until(lambda: len(script.actions()) >= 2)
    assert script.actions() == [{"do": "shown", "tick": 20}, {"do": "shown", "tick": 40}]


def test_a_bad_electrode_blocks_the_way_but_a_bridged_pair_only_warns(script, page):
    script.open()
    for problems, passes in (({"C1": "bridged", "Cz": "bridged"}, True), ({"C3": "flat"}, False)):
        script.show(FITTING | {"electrodes": cap(**problems), "signal_ok": False})
        expect_screen(page, "cap")
        assert page.locator("main .go").evaluate("button => !button.disabled") == passes


def test_a_muscle_with_no_picture_never_gets_another_muscles(script, page):
    script.open()
    pictures = {
        "hand": ["Wrist extensors", "extensor digitorum communis", "ECR"],
        "foot": ["tibialis anterior", "ankle dorsiflexors"],
        "other": ["wrist flexors", "knee extensors", "tibialis posterior", "triceps"],
    }
    choose = """async (muscle) =>
      (await import("/static/limbs.js")).limbOf({muscle, protocol: "wrist-erd"})"""
    for limb, muscles in pictures.items():
        assert {page.evaluate(choose, muscle) for muscle in muscles} == {limb}


def test_a_score_that_luck_explains_is_not_praised(script, page):
    script.open()
    script.show(summary(hits=9, rest_fired=3, above_chance=False))
    expect_screen(page, "summary")
    text = page.inner_text("main")
    assert all(
        each in text for each in ("9 of 40", "3 of 10", "could not tell trying from resting")
    )
    assert "Well done" not in text


def test_the_pairing_code_is_entered_with_no_keyboard(script, page):
    script.paired = False
    script.open()
    for key in "12345678":
        press(page, key)
    page.get_by_text("Wrong code").wait_for()
    for key in ("2", "9", "Erase", *"0406080"):
        press(page, key)
    script.show(HOME)
    expect_screen(page, "home")
