"""What changes between two openings of one visit, or while the disk is slow or failing."""

import asyncio
import threading
from dataclasses import replace

import pytest
from rigs.screen_rig import in_a_loop, put, served, wait_for

from volition.errors import Fault, FaultKind
from volition.hw.stimulators import Wiring
from volition.runtime.core.decision import Notice, StopReason
from volition.runtime.core.protocols import Mode
from volition.runtime.device.admission import Origin
from volition.runtime.device.history import Counts
from volition.runtime.device.order_checks import RefusedError
from volition.runtime.device.permit import Permit, keep_strength
from volition.runtime.service import actions as do
from volition.runtime.service import events as on
from volition.runtime.service import records
from volition.runtime.service import service as serving
from volition.runtime.service.visit import Stage, Switch, Visit, advance
from volition.runtime.session import open as opening
from volition.runtime.session.request import SessionRequest

BEGIN = on.Begin(Origin.SCREEN)
THERAPY = on.Opened("a", Mode.THERAPY, True, False, 1.0, False)
CALIBRATION = replace(THERAPY, log="b", mode=Mode.CALIBRATION)
FAILED = on.Ended(StopReason.FAULT, Fault(FaultKind.HEADSET, ""), Counts(sessions=1, trains=3))
STOPPED = on.Ended(StopReason.STOPPED, None, Counts())


def play(*events):
    """The visit after these events, and all their actions."""
    visit, done = Visit(), []
    for event in events:
        visit, actions = advance(visit, event)
        done += actions
    return visit, done


def test_a_calibration_that_reopens_as_therapy_needs_the_stop_switch_tested():
    reopened = replace(THERAPY, has_stop_switch=True)
    visit, _ = play(BEGIN, CALIBRATION, on.MeasureAgain(), STOPPED, reopened, on.Start())
    assert (visit.stage, visit.switch) == (Stage.FITTING, Switch.UNTESTED)


def test_pain_is_asked_though_try_again_opened_a_calibration():
    visit, _ = play(BEGIN, THERAPY, FAILED, BEGIN, CALIBRATION, STOPPED)
    assert visit.owes_pain_question


def test_a_milder_answer_after_try_again_does_not_replace_the_first():
    again = (BEGIN, replace(THERAPY, log="b"), STOPPED, on.Answered({"pain": 0}))
    _, done = play(BEGIN, THERAPY, FAILED, on.Answered({"pain": 1}), *again)
    kept = [each.answers for each in done if isinstance(each, do.KeepAnswers) and each.log == "a"]
    assert kept == [{"pain": 1}]
    assert do.File("a") in done


@in_a_loop
async def test_a_session_that_reopens_in_fitting_still_waits(device, prescribe, monkeypatch):
    def admit(*args, admit=serving.admit, **more):
        """As when an uncued order takes the place of a cued one."""
        return replace(admit(*args, **more), waits=next(waits))

    waits = iter([True, False])
    monkeypatch.setattr(serving, "admit", admit)
    put(device, prescribe())
    async with served(device) as rig:
        first = await rig.service.start(Origin.COMMAND)
        rig.service.handle(on.MeasureAgain())
        await wait_for(lambda: rig.service.visit.open_log not in (None, first))
        assert rig.service.live.session.header.therapy.waits
        assert device.state().spent == ()


@in_a_loop
async def test_a_lost_page_withdraws_a_test_that_waits_for_the_disk(device, prescribe, monkeypatch):
    disk, notices = threading.Event(), []
    monkeypatch.setattr(Permit, "reserve", lambda *_: disk.wait(40))
    put(device, prescribe())
    async with served(device) as rig:
        await rig.service.start(Origin.SCREEN)
        monkeypatch.setattr(rig.service.live.session.loop, "notify", notices.append)
        rig.screen.heed(page := rig.screen.join(), {"do": "test"})
        rig.screen.leave(page)
        disk.set()
        await rig.service.settled()
        assert notices == [Notice.PAUSE]
        rig.screen.heed(rig.screen.join(), {"do": "test"})
        await rig.service.settled()
        assert notices == [Notice.PAUSE, Notice.TEST]


@in_a_loop
async def test_a_weaker_at_home_is_shown_only_while_it_holds(device, prescribe, clock):
    put(device, prescribe())
    async with served(device) as rig:
        for _ in range(2):
            rig.service.weaken(0.8)
            await rig.service.settled()
            assert rig.service.strength == rig.service.offer.strength == 0.8
            clock.wait(86400)
            await rig.service.refresh()
            assert rig.service.strength == 1


@in_a_loop
async def test_an_unsaved_report_is_not_acknowledged_and_is_saved_with_no_page(
    device, prescribe, monkeypatch
):
    put(device, prescribe())
    async with served(device) as rig:
        page = rig.screen.join()
        with monkeypatch.context() as broken:
            broken.setattr(records, "report", lambda *_: 1 / 0)
            rig.screen.heed(page, {"do": "answer", "pain": 2, "id": 1})
            await rig.service.settled()
            await asyncio.sleep(0.05)
            assert page.acked is None
            rig.screen.leave(page)
        await wait_for(lambda: device.state().reports)


def test_no_gate_is_opened_on_a_day_of_weaker(device, prescribe, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "with_settings", lambda it: (it, Wiring("relay:/nonexistent")))
    put(device, prescribe())
    keep_strength(device, 0.8)
    request = SessionRequest(None, "sim", tmp_path / "a.session", device=device, no_patient=True)
    with pytest.raises(RefusedError, match="asked for less"), opening.open_session(request):
        pass
