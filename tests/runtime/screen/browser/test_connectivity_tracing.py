"""Connectivity feedback and the tracing task by touch: Chromium and the real `volition serve`."""

import json

import numpy as np
import pytest
from rigs.screen_rig import put
from runtime.screen.browser.by_touch import filed, on, picture, see, serving
from runtime.screen.browser.scripted_views import summary

from volition.runtime.core.tracing_task import MOST_POINTS, joined, measure, path_points, path_y
from volition.runtime.log.format import SessionLog
from volition.runtime.log.replay import replay

pytestmark = pytest.mark.xdist_group("page-tracing")


class Hand:
    """Real touch events, placed in thousandths of the path's width."""

    def __init__(self, page):
        self._send, self._down = page.context.new_cdp_session(page).send, {}
        matrix = "board => { const {a, e, f} = board.getScreenCTM(); return [a, e, f]; }"
        self._scale, self._x, self._y = page.locator(".board").evaluate(matrix)

    def touch(self, x, y, finger=0):
        kind = "touchMove" if finger in self._down else "touchStart"
        x, y = self._x + self._scale * x, self._y + self._scale * y
        self._down[finger] = {"id": finger, "x": x, "y": y}
        self._send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [*self._down.values()]}
        )

    def follow(self, start, end, off=0):
        for x in range(start, end + 1, 20):
            self.touch(x, 1000 * float(path_y(np.array(x / 1000))) + off)

    def lift(self):
        self._down.clear()
        self._send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_feedback_and_then_a_trace_with_a_shortcut_a_palm_and_a_slip(page, device, listen_to):
    put(device, listen_to("baseline_s = 10\nfeedback_s = 60", top="tracing = true"))
    with serving(page, device):
        on(page, "home", "Begin")
        on(page, "cap", "Next")
        on(page, "start", "Start")  # no skin, pads or test train
        on(page, "baseline")
        on(page, "listening")
        page.wait_for_function("() => JSON.parse(view).feedback.volume > 0")
        picture(page, "listening")
        assert page.locator(".weaker").is_hidden()
        on(page, "listening", "Stop")
        on(page, "pain", "None")
        on(page, "tired", "No")

        on(page, "tracing")
        hand = Hand(page)
        hand.touch(0, 0)
        page.wait_for_timeout(1100)  # so that it is refused for its shape, not its speed
        hand.touch(1010, 0)
        hand.lift()
        page.wait_for_function("() => JSON.parse(view).summary.tracing.refused === 1")
        page.get_by_text("Follow every bend").wait_for()

        hand.touch(300, 170, finger=1)  # the heel of the hand lands first, and slides
        hand.follow(0, 300, off=30)
        hand.touch(600, 180, finger=1)
        hand.follow(320, 500, off=30)
        hand.lift()
        page.get_by_text("Go on from the dot").wait_for()
        picture(page, "lifted")
        page.wait_for_timeout(1000)
        hand.follow(500, 1020, off=30)
        hand.lift()
        see(page, 'main[data-screen="summary"]')
        assert "Line traced" in page.inner_text("main")
        picture(page, "summary")
        on(page, "summary", "Finish")
        on(page, "home")
        filed(device)
    tally, difference = replay(SessionLog(*device.sessions.glob("*.session")))
    figures = tally.figures()
    assert difference is None
    assert figures["tracing"]["area"] == pytest.approx(0.030, abs=0.002)
    assert figures["tracing"]["time_s"] > 1
    assert figures["connectivity"]["share_above"] > 0
    assert (figures["stimulations"], device.state().spent) == (0, ())


def offer(script):
    script.open()
    script.show(summary(tracing={"path": path_points(), "refused": 0}))


def test_a_long_shaky_trace_fits_the_limits_on_an_upright_tablet(script, page):
    page.set_viewport_size({"width": 820, "height": 1180})
    offer(script)
    Hand(page).touch(0, 0)
    page.locator(".board").evaluate(
        """(board) => {
          for (let n = 1; n <= 3030; n++) {
            const y = -120 * Math.sin(Math.PI * n / 1000) + (n % 3 - 1) * 9;
            const at = new DOMPoint(n / 3, y).matrixTransform(board.getScreenCTM());
            const pointerId = [...Array(9).keys()].find((id) => board.hasPointerCapture(id));
            const where = {pointerId, clientX: at.x, clientY: at.y};
            board.dispatchEvent(new PointerEvent("pointermove", where));
          }
        }"""
    )
    script.until(lambda: any("time_ms" in each for each in script.actions()))
    points = ()
    for part in script.actions():
        assert len(json.dumps(part, separators=",:")) <= 1024
        points = joined(points, part["first"], part["points"])
    assert MOST_POINTS <= len(points) <= 2 * MOST_POINTS
    assert measure(points, 9000).area < 0.01


def test_the_task_can_be_skipped(script, page):
    offer(script)
    page.get_by_role("button", name="Skip").tap()
    script.until(script.actions)
    assert script.actions() == [{"do": "skip"}]


def test_a_trace_that_ends_on_the_finish_line_is_finished(script, page):
    offer(script)
    hand = Hand(page)
    hand.follow(0, 980)
    hand.touch(994, -7)
    hand.lift()
    script.until(lambda: any("time_ms" in each for each in script.actions()))
    points = ()
    for part in script.actions():
        points = joined(points, part["first"], part["points"])
    assert measure(points, 9000).area < 0.002
    assert "Go on" not in page.inner_text("main")
