"""What the patient says is kept until the device has it. The device is scripted."""

import pytest
from runtime.screen.browser.scripted_views import FITTING, HOME, RUNNING, summary
from runtime.screen.browser.test_states import expect_screen, press

pytestmark = pytest.mark.xdist_group("page-states")

DEAF = {"acked": None}
ASKING = summary(asked=True)


def said(script, word):
    return [each for each in script.actions() if each["do"] == word]


def reload(script):
    script.socket = None
    script.sent.clear()
    script.page.reload()


def test_strong_pain_is_sent_until_it_is_acknowledged_and_then_no_more(script, page):
    script.open()
    script.show(ASKING)
    press(page, "A lot")
    expect_screen(page, "suspended")
    script.until(lambda: script.show(ASKING | DEAF) or len(said(script, "answer")) >= 2)
    first, again, *_ = said(script, "answer")
    assert first == again == {"do": "answer", "pain": 2, "id": first["id"]}
    assert "Not saved yet" in page.inner_text("main")

    heard = summary(asked=True, answers={"pain": 2}, reports=["pain"], suspended=True)
    script.show(heard)
    assert "Not saved yet" not in page.inner_text("main")
    reload(script)
    script.show(heard)
    press(page, "Finish")
    script.until(script.actions)
    assert script.actions() == [{"do": "home"}]


def test_an_unsent_answer_is_neither_asked_again_nor_thanked_for(script, page):
    script.open()
    script.show(ASKING)
    press(page, "A little")
    reload(script)
    script.show(ASKING | DEAF)
    expect_screen(page, "tired")
    press(page, "Very")
    expect_screen(page, "saving")
    script.until(lambda: len(said(script, "answer")) >= 2)
    answered = summary(asked=True, answers={"pain": 1, "tired": 2})
    for each in said(script, "answer"):
        script.show(answered | {"acked": each["id"]})
    expect_screen(page, "summary")


def test_a_day_later_a_report_is_still_sent_but_weaker_is_not(script, page):
    script.open()
    script.show(FITTING | {"fitting_step": "skin"})
    press(page, "Weaker")
    press(page, "No")
    expect_screen(page, "sore-skin")
    page.add_init_script("const now = Date.now; Date.now = () => now() + 86400e3;")
    reload(script)
    script.show(HOME | DEAF)
    script.until(script.actions)
    assert {(each["do"], each.get("skin")) for each in script.actions()} == {("answer", 2)}
    expect_screen(page, "sore-skin")


def test_weaker_adds_up_while_the_line_is_down(script, page):
    script.open()
    view = RUNNING | {"phase": "relax", "strength": 0.9}
    script.show(view)
    page.route("**/session", lambda route: route.abort())
    script.hang_up()
    expect_screen(page, "lost")
    for _ in range(2):
        page.locator(".weaker").tap()
    page.unroute("**/session")
    script.until(lambda: script.show(view | DEAF) or said(script, "weaker"))
    assert {each["to"] for each in said(script, "weaker")} == {0.7}


@pytest.mark.parametrize(
    "damage",
    [
        "localStorage.outbox = '[{'",
        "localStorage.outbox = '[null, 7]'",
        "Object.defineProperty(window, 'localStorage', {get() { throw new Error('denied'); }})",
    ],
    ids=["cut-short", "nonsense", "forbidden"],
)
def test_a_report_gets_through_whatever_the_browsers_storage_does(script, page, damage):
    page.add_init_script(damage)
    script.open()
    script.show(ASKING)
    press(page, "A lot")
    script.until(lambda: script.show(ASKING | DEAF) or len(said(script, "answer")) >= 2)
    expect_screen(page, "suspended")


def test_the_skin_question_does_not_come_back_while_the_session_is_ending(script, page):
    script.open()
    script.show(asking := FITTING | {"fitting_step": "skin"})
    press(page, "No")
    script.until(script.actions)
    script.show(asking)
    assert page.inner_text("h1") == "No pads today"
    assert "Not saved yet" not in page.inner_text("main")
