"""Whole visits to the screen, with a simulated patient and a simulated stimulator."""

import asyncio
import json
import socket
import sys
import time
from dataclasses import asdict, replace

from fakes.fake_header import Header
from rigs.screen_rig import change_settings, in_a_loop, open_page, put, served, wait_for

from volition.errors import Fault, FaultKind
from volition.runtime.core.decision import StopReason
from volition.runtime.core.protocols import Mode
from volition.runtime.device.admission import Origin, read_offer
from volition.runtime.device.history import Counts, History, note_session, read_history
from volition.runtime.device.permit import allowance
from volition.runtime.device.reports import ShownMark, mark_shown
from volition.runtime.device.status import status
from volition.runtime.log.format import SessionLog
from volition.runtime.log.replay import replay
from volition.runtime.service.service import PATIENCE_S
from volition.runtime.service.visit import Stage
from volition.tools.describe.orders import status_text


@in_a_loop
async def test_losing_the_page_that_started_it_pauses_until_the_patient_resumes(device, prescribe):
    put(device, prescribe())
    async with served(device) as rig, rig.page() as bystander:
        async with rig.page() as page:
            await page.start()
            page.alive = False
            tick = (await bystander.until(phase="paused"))["tick"]
            page.alive = True
            assert (await page.until(lambda view: view["tick"] > tick + 15))["phase"] == "paused"
            await page.do("start")
            await bystander.until(phase="free")
        await bystander.until(phase="paused")
        await bystander.do("weaker")
        await bystander.until(strength=0.9, phase="paused")


@in_a_loop
async def test_a_session_started_elsewhere_outlasts_the_page(device, prescribe):
    put(device, prescribe())
    async with served(device) as rig:
        await rig.service.start(Origin.COMMAND)
        async with rig.page() as page:
            tick = (await page.until(stage="running"))["tick"]
        async with rig.page() as page:
            assert (await page.until(lambda view: view["tick"] > tick + 10))["phase"] == "free"
        await rig.service.stop()
        assert rig.entries()[-1].stop_reason == "stopped"


@in_a_loop
async def test_strong_pain_suspends_at_once_and_reaches_log_and_status(device, prescribe):
    put(device, prescribe())
    async with served(device) as rig, rig.page() as page:
        await page.start()
        await page.do("stop")
        summary = (await page.until(stage="summary"))["summary"]
        assert summary["asked"]
        assert [day["sessions"] for day in summary["days"]] == [1]
        await page.do("answer", pain=7)
        await page.do("answer", pain=2)
        await wait_for(lambda: "strong pain" in (device.state().suspended or ""))
        await page.do("answer", tired=1)
        await page.until(lambda view: view["summary"]["answered"] and view["summary"]["suspended"])
        assert not list(device.sessions.iterdir())
        await page.do("home")
        await page.until(stage="home", blocked="suspended")
        await wait_for(lambda: list(device.sessions.iterdir()))
        tally, difference = replay(SessionLog(next(device.sessions.iterdir())))
        assert (tally.answers, difference) == ({"pain": 2, "tired": 1}, None)
        assert "pain: strong; tiredness: a little" in status_text(status(device))
        mark_shown(device, ShownMark((device.state().reports[0].name,), time.time()))
        put(device, prescribe(current_ma=10))
        await page.until(stage="home", blocked=None)


@in_a_loop
async def test_an_unanswered_session_is_filed_all_the_same(device, prescribe, monkeypatch):
    monkeypatch.setitem(PATIENCE_S, Stage.SUMMARY, 0.2)
    put(device, prescribe())
    async with served(device) as rig, rig.page() as page:
        await page.start()
        await page.do("stop")
        await wait_for(lambda: list(device.sessions.iterdir()))
        await page.until(stage="home")


@in_a_loop
async def test_the_stop_switch_is_proven_first_and_a_test_train_costs_no_session(
    device, prescribe, tmp_path, monkeypatch
):
    header = Header(tmp_path / "header")
    header.release(16)
    for name, value in header.environment.items():
        monkeypatch.setenv(name, value)
    change_settings(device, stop_switch_pin=16)
    put(device, prescribe(sessions_per_day=1))
    async with served(device) as rig, rig.page() as page:
        tick = (await page.begin())["tick"]
        await page.do("test")
        await page.do("start")
        view = await page.until(lambda view: view["tick"] > tick + 10)
        assert (view["stage"], view["stop_switch"], view["tested"]) == (
            "fitting",
            "untested",
            False,
        )
        header.press(16)
        await page.until(stage="fitting", stop_switch="pressed")
        await wait_for(lambda: "not plugged in" in str(rig.service.visit.fault))
        header.release(16)
        await page.until(stage="fitting", stop_switch="tested", signal_ok=True)
        await page.do("test")
        await page.until(tested=True, tests_left=2)
        header.press(16)
        await page.until(stage="fault", fault="stop_switch")
        await page.do("home")
        assert (await page.until(stage="summary"))["summary"]["asked"]
    assert len(list(device.sessions.iterdir())) == 1
    assert read_offer(device).tests_left == 5


@in_a_loop
async def test_fitting_alone_leaves_no_file_and_test_trains_run_out(device, prescribe):
    put(device, prescribe(sessions_per_day=1))
    note_session(device, Mode.THERAPY, Counts(tests=5), StopReason.STOPPED)
    async with served(device) as rig, rig.page() as page:
        await page.begin()
        await page.do("stop")
        await page.until(stage="home")
        assert not [*device.sessions.iterdir(), *device.running.iterdir()]
        await page.begin()
        await page.until(signal_ok=True, tests_left=1)
        await page.do("test")
        await page.until(tested=True, tests_left=0)
        await page.do("stop")
        await page.until(stage="summary")
    offer = read_offer(device)
    assert offer.tests_left == 0
    given = device.state().spent[-1].trains if device.state().spent else 0  # a late one is not
    assert allowance(offer.prescription, device.state()).trains == 100 - given


@in_a_loop
async def test_a_calibration_is_offered_when_due_until_it_is_completed(device, prescribe):
    put(device, prescribe(extra="[calibration]\nevery_days = 7\n"))
    assert not read_offer(device).calibration
    old = History(calibrated_s=device.state().clock.wall_s - 8 * 86400)
    device.history_path.write_text(json.dumps(asdict(old)))
    async with served(device) as rig, rig.page() as page:
        view = await page.start()
        assert (view["calibration"], view["can_weaken"], view["tests_left"]) == (True, False, 0)
        await page.do("stop")
        await page.until(stage="summary")
    assert status(device)["calibration_due"]
    assert not read_offer(device).calibration  # today's therapy is not held up

    yesterday = replace(read_history(device), calibration_tried="2000-01-01")
    device.history_path.write_text(json.dumps(asdict(yesterday)))
    async with served(device, fast=True, attempts=2) as rig, rig.page() as page:
        await page.until(calibration=True)
        await page.begin()
        await page.do("start")
        assert (await page.until(stage="summary"))["summary"]["stop_reason"] == "completed"
    assert not status(device)["calibration_due"]


@in_a_loop
async def test_a_low_battery_ends_a_session_and_refuses_the_next(device, prescribe):
    put(device, prescribe())
    async with served(device) as rig, rig.page() as page:
        await page.begin()
        rig.service.panel_fault = Fault(FaultKind.BATTERY, "the battery is low.")
        await rig.service.stop(StopReason.LOW_BATTERY)
        await page.until(stage="fault", fault="battery")
        await page.do("home")
        await page.until(stage="home", blocked="battery")
        await page.do("begin")
        await page.until(stage="fault", fault="battery")
        assert rig.service.live is None


async def launch(*args):
    """The process, its screen's origin, and what it said before that."""
    command = [sys.executable, "-m", "volition", *map(str, args)]
    process = await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-1)
    said = await process.stderr.readuntil(b"Screen: ")
    return process, (await process.stderr.readline()).decode().strip().rstrip("/"), said.decode()


@in_a_loop
async def test_run_waits_for_start_logs_the_cues_delay_and_ends(sim_bundle, tmp_path):
    options = ["--source", "sim", "--protocol", "wrist-erd", "--screen", "--json"]
    process, origin, _ = await launch("run", sim_bundle, *options, "-o", tmp_path / "a.session")
    try:
        async with open_page(origin) as page:
            await page.until(stage="fitting", simulated=True, stop_switch="none")
            await page.do("start")
            tick = (await page.until(phase="prepare"))["since_tick"]
            for shown in (tick, tick, tick + 1):
                await page.do("shown", tick=shown)
            await page.until(phase="act")
            await page.do("stop")
            await page.until(stage="summary")
            await page.do("answer", pain=1, tired=0)
            await page.do("home")
            figures = json.loads((await process.communicate())[0])
    finally:
        if process.returncode is None:
            process.kill()
    assert (process.returncode, figures["answers"]) == (0, {"pain": 1, "tired": 0})
    entries = list(SessionLog(tmp_path / "a.session").entries())
    assert [(each.tick, each.delay_ms > 0) for e in entries for each in e.shown] == [(tick, True)]
    assert entries[-1].answers == figures["answers"]


@in_a_loop
async def test_serve_takes_another_port_when_its_own_is_in_use(device):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        change_settings(device, screen_port=taken.getsockname()[1])
        process, origin, said = await launch("serve", "--root", device.root)
        try:
            assert "in use" in said
            assert device.address_path.read_text() == f"{origin}/\n"
            async with open_page(origin) as page:
                await page.until(stage="home")
        finally:
            process.terminate()
            await process.communicate()
    assert process.returncode == 0
    assert not device.address_path.exists()
