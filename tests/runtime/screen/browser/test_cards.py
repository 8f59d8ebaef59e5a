"""The page says only what is true, and every button works or says why not. Views are scripted."""

import pytest
from runtime.screen.browser.scripted_views import (
    BOTH,
    FAULT,
    FINAL_FAULTS,
    FITTING,
    HOME,
    PASSING_FAULTS,
    calendar,
    cap,
    channels,
    summary,
)
from runtime.screen.browser.test_states import expect_screen, press

pytestmark = pytest.mark.xdist_group("page-states")

TESTING = FITTING | {"fitting_step": "test", "stop_switch": "none"}


@pytest.fixture
def shown(script, page):
    """Shows a view, and gives the page's text."""
    script.open()

    def show(view):
        script.show(view)
        return page.inner_text("main")

    return show


def buttons(page):
    return page.locator("main button:visible").all_inner_texts()


def test_an_output_that_may_be_on_says_switch_it_off_even_with_no_connection(script, page, shown):
    for fault in ("stimulator", "headset"):
        text = shown(FAULT | {"fault": fault, "output_may_be_on": True})
        assert "Switch off the stimulator" in text
        assert buttons(page) == ["It is off"]
    page.route("**/session", lambda route: route.abort())
    script.hang_up()
    script.until(lambda: not buttons(page))
    assert page.inner_text("h1") == "Switch off the stimulator"


def test_each_fault_has_its_own_words_and_a_retry_only_when_the_device_offers_one(page, shown):
    faults = PASSING_FAULTS + FINAL_FAULTS
    texts = {shown(FAULT | {"fault": each, "retry": False}) for each in faults}
    assert len(texts) == len(faults)
    assert not any("Try again" in each for each in texts)
    shown(FAULT)
    assert buttons(page) == ["Finish", "Try again"]


def test_a_new_plan_and_an_early_stop_are_not_made_to_sound_like_failures(shown):
    assert "Call" not in shown(FAULT | {"fault": "withdrawn"})
    brief = {"attempts": 1, "hits": 0, "rest_trials": 1, "rest_fired": 0, "above_chance": False}
    assert "Too few turns" in shown(summary(**brief))


def test_the_calendar_has_every_day_in_its_place_and_says_what_it_counts(page, shown):
    days = calendar([0, 14, *[0] * 10, 1, 0], calibrations=[3], feedback=[13])
    for view in (summary(), HOME | {"blocked": "dose_done"}):
        text = shown(view | {"calendar": days})
        names = [each.get_attribute("aria-label") for each in page.locator(".day").all()]
        assert len(names) == 14
        assert names[1:4] == [
            "March 11, 2030: 14 movements",
            "March 12, 2030: no practice",
            "March 13, 2030: 1 calibration",
        ]
        assert names[-2:] == ["March 22, 2030: 1 movement", "Today: 1 sound session"]
        assert page.locator(".today").all_inner_texts() == ["23"], "a date, and no count of 0"
        assert all(each in text for each in ("movements", "Calibration", "Sound"))


def test_only_therapy_is_praised_and_one_is_not_plural(shown):
    free = {"attempts": 0, "above_chance": None, "minutes": 0.3}
    assert shown(summary(**free, movements=1)).split()[:6] == [
        "Well",
        "done!",
        "1",
        "Movement",
        "1",
        "Minute",
    ]
    for view in (
        summary(**free, movements=0),
        summary(**free, movements=0, started=False),
        summary(movements=0) | {"calibration": True},
        summary(reports=["pain"]),
    ):
        text = shown(view)
        assert "Well done" not in text
        assert "Movement" not in text


def test_only_the_prescribed_side_is_drawn_and_named(page, shown):
    def sides():
        return [each.get_attribute("data-side") for each in page.locator("[data-side]").all()]

    pads = FITTING | BOTH | {"fitting_step": "pads"}
    text = shown(pads | {"channels": channels("left")})
    assert (sides(), "Left" in text, "Right" in text) == (["left"], True, False)
    assert "Both" not in shown(pads | {"protocol": "wrist-erd", "channels": channels("move")})
    assert len(sides()) == 1
    shown(pads)
    assert sides() == ["left", "right"]


def test_a_test_that_would_do_nothing_says_why(page, shown):
    reasons = {
        "Rest for 3 seconds": {"test_blocked": "resting", "test_wait_s": 3},
        "Rest for 1 second.": {"test_blocked": "resting", "test_wait_s": 1},
        "Weak radio": {"test_blocked": "radio"},
        "Waiting for the cap": {"test_blocked": "signal"},
        "Checking the cap": {"measuring": True},
    }
    for saying, change in reasons.items():
        assert saying in shown(TESTING | change)
        assert page.locator("main button").evaluate("button => button.disabled")
    shown(TESTING)
    assert not page.locator("main button").evaluate("button => button.disabled")


def test_a_dry_electrode_can_be_passed_after_two_measurements_but_a_flat_one_never(page, shown):
    dry = FITTING | {"electrodes": cap(C3="impedance")}
    assert "Go on anyway" not in shown(dry)
    assert "Go on anyway" not in shown(
        dry | {"measurements": 2, "electrodes": cap(C3="impedance", C4="flat")}
    )
    shown(dry | {"measurements": 2, "tick": 200})
    press(page, "Go on anyway")
    expect_screen(page, "skin")
    for tick in (300, 400):  # it does not come back to interrupt
        shown(dry | TESTING | {"electrodes": dry["electrodes"], "tick": tick})
    expect_screen(page, "test-offer")


def test_after_sore_skin_the_pads_come_before_the_question_of_pain(page, shown):
    assert "take them off" in shown(summary(asked=True, reports=["skin"], suspended=True))
    press(page, "Next")
    expect_screen(page, "pain")


def test_the_pairing_code_can_be_typed(script, page):
    script.paired = False
    script.open()
    expect_screen(page, "pairing")
    page.keyboard.type("2040 9")
    page.keyboard.press("Backspace")
    page.keyboard.type("6080")
    script.show(HOME)
    expect_screen(page, "home")
