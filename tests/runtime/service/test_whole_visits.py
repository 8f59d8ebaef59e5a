"""Visits beside the plain path, through the real service, its socket and its folder."""

import asyncio
import errno
import random
import sys

import pytest
from rigs.headset_rig import worn_headset
from rigs.screen_rig import change_settings, in_a_loop, open_page, put, served, wait_for

from volition.errors import Fault, FaultError, FaultKind
from volition.runtime.core.decision import StopReason
from volition.runtime.device import folder
from volition.runtime.device.admission import Origin
from volition.runtime.device.order_checks import RefusedError
from volition.runtime.device.status import status
from volition.runtime.guard.client import Guarded
from volition.runtime.log.format import SessionLog
from volition.runtime.log.replay import replay
from volition.runtime.session import session as supervised

# With `help`, every attempt ends in a train, whatever the decoder makes of it.
BRISK = "[trial]\nrelax_s = 1\njitter_s = 0\nprepare_s = 0.5\nact_s = 1\nfeedback_s = 0.5\n"
BRISK += "rests_per_attempt = 0.2\nhelp = true\n"
NO_EEG = Fault(FaultKind.HEADSET, "no EEG.")


@pytest.fixture
def brisk(device, prescribe):
    def install(**changes):
        changes = {"min_rest_s": 1, "duration_s": 0.3, "sessions_per_day": 1} | changes
        put(device, prescribe(extra=BRISK, protocol="wrist-erd", **changes))

    return install


def logs(device):
    paths = sorted(device.sessions.iterdir(), key=lambda path: path.stat().st_mtime_ns)
    return [SessionLog(path) for path in paths]


def currents_ma(log):
    return [e.decisions[-1].pulses.current_ma for e in log.entries() if e.stimulated]


async def until_a_train(rig):
    await wait_for(lambda: rig.service.live and rig.service.live.session.loop.tally.stimulations)


@in_a_loop
async def test_weaker_a_fault_a_restart_and_the_remainder(device, brisk):
    brisk(trials_per_session=8, min_rest_s=2)
    async with served(device) as rig, rig.page() as page:
        await page.start()
        for _ in range(2):  # sent again, it takes no further step
            await page.do("weaker", to=0.7, id=1)
        await page.until(acked=1, strength=0.7)
        assert status(device)["strength"] == 0.7
        await until_a_train(rig)
        await rig.service.stop(StopReason.FAULT, NO_EEG)
        await page.until(stage="fault", fault="headset", retry=True)
        assert status(device)["last_fault"]["kind"] == "headset"
        await page.do("begin")
        await page.until(stage="fitting", strength=0.7)
        assert (await page.until(stage="fitting"))["total"] == 8 - device.state().spent[-1].trains
        await page.do("start")
        await until_a_train(rig)
    assert len(logs(device)) == 2  # a device that stays off withholds nothing

    async with served(device) as rig, rig.page() as page:
        summary = (await page.until(stage="summary"))["summary"]
        given = device.state().spent[-1].trains
        assert (summary["asked"], summary["remaining"]) == (True, 8 - given)
        assert summary["movements"] >= given >= 2
        await page.do("answer", pain=1, id=1)
        await page.do("answer", pain=0, tired=0, id=2)
        assert (await page.until(acked=2))["summary"]["answers"] == {"pain": 1, "tired": 0}
        await page.do("home")
        await page.until(stage="home", remaining=8 - given, strength=0.7)
    assert [replay(each)[1] for each in logs(device)] == [None, None]
    assert replay(logs(device)[1])[0].answers == {"pain": 1, "tired": 0}
    assert max(ma for each in logs(device) for ma in currents_ma(each)) <= 0.7 * 18 + 1e-9


@in_a_loop
async def test_sore_skin_is_acknowledged_only_once_it_is_on_the_disk(device, brisk, monkeypatch):
    def failing(*_, **__):
        raise FaultError("the card fails.", FaultKind.STORAGE)

    brisk()
    async with served(device) as rig, rig.page() as page:
        await page.begin()
        with monkeypatch.context() as broken:
            broken.setattr(folder, "write_atomically", failing)
            await page.do("answer", skin=2, id=5)
            view = await page.until(stage="summary")
            assert (view["acked"], view["summary"]["reports"]) == (None, ["skin"])
            await page.do("home")
            await page.until(stage="home", blocked="storage")
            with pytest.raises(FaultError, match="card fails"):
                await rig.service.start(Origin.COMMAND)
        await wait_for(lambda: device.state().reports)
        await page.do("answer", skin=2, id=5)
        await page.until(acked=5)
    found = status(device)
    assert (found["blocked"], found["answers"][0]["skin"]) == ("suspended", 2)
    assert replay(logs(device)[0])[0].answers == {"skin": 2}


@in_a_loop
async def test_an_output_that_may_be_on_reaches_screen_log_and_status(device, brisk, monkeypatch):
    def close(guarded, close=Guarded.close):
        close(guarded)
        raise FaultError("switch it off.", FaultKind.STIMULATOR, output_may_be_on=True)

    monkeypatch.setattr(Guarded, "close", close)
    brisk()
    async with served(device) as rig, rig.page() as page:
        await page.start()
        await page.do("stop")
        await page.until(stage="fault", output_may_be_on=True, retry=False)
    async with served(device) as rig, rig.page() as page:
        await page.until(stage="fault", output_may_be_on=True, retry=False)
        with pytest.raises(RefusedError, match="switch it off"):
            await rig.service.start(Origin.COMMAND)
    assert status(device)["last_fault"]["output_may_be_on"]
    assert replay(logs(device)[0])[0].fault.output_may_be_on


@in_a_loop
async def test_cued_therapy_of_a_person_waits_for_a_screen(device, brisk, tmp_path):
    brisk()
    with worn_headset(tmp_path, daisy=True) as headset:
        change_settings(device, source=headset.source, electrodes=headset.electrodes)
        async with served(device) as rig:
            with pytest.raises(RefusedError, match="needs the screen"):
                await rig.service.start(Origin.BUTTON)
            await rig.service.start(Origin.COMMAND)
            await wait_for(lambda: rig.service.live.tick > 40)
            assert (rig.service.live.started_tick, device.state().spent) == (None, ())
            async with rig.page() as page:
                await page.until(stage="fitting")
                await page.do("start")
                await page.until(stage="running")


@in_a_loop
async def test_a_lower_dose_is_no_fault_and_a_failed_check_is_its_own(device, brisk, monkeypatch):
    def unreadable(*_):
        raise OSError(errno.EIO, "Input/output error")

    brisk()
    async with served(device) as rig, rig.page() as page:
        await page.start()
        await asyncio.to_thread(brisk, current_ma=10)
        await page.until(stage="fault", fault="withdrawn", retry=True)
        assert status(device)["last_fault"] is None
        await page.do("begin")
        await page.until(stage="fitting")
        assert rig.service.live.session.header.dose.trains["move"].current_ma == 10
        monkeypatch.setattr(supervised, "check_use", unreadable)
        await page.until(stage="fault", fault="unchecked")
    tally, _ = replay(logs(device)[0])
    assert (tally.stop_reason, tally.fault) == ("withdrawn", None)


@in_a_loop
async def test_after_a_kill_pain_is_asked_and_the_unknown_counts_as_given(device, brisk):
    async def serve():
        command = [sys.executable, "-m", "volition", "serve", "--root", device.root]
        started.append(await asyncio.create_subprocess_exec(*command, stderr=-1))
        await started[-1].stderr.readuntil(b"Screen: ")
        return open_page((await started[-1].stderr.readline()).decode().strip().rstrip("/"))

    async def kill():
        started[-1].kill()
        await started[-1].communicate()

    started = []
    brisk(trials_per_session=8)
    try:
        async with await serve() as page:
            await page.begin()
            await kill()  # fitting alone costs nothing
        async with await serve() as page:
            assert (await page.start())["total"] == 8
            await page.do("weaker", id=1)
            await page.until(acked=1)
            await kill()
        with next(device.running.iterdir()).open("ab") as torn:
            torn.write(b"\x40\0\0")
        async with await serve() as page:
            await page.until(lambda view: view["summary"]["asked"], stage="summary")
            await page.do("answer", pain=1, tired=1)
            await page.do("home")
            await page.until(stage="home", blocked="dose_done", strength=0.9)
    finally:
        await kill()
    assert replay(logs(device)[-1])[0].answers == {"pain": 1, "tired": 1}


@pytest.mark.parametrize("seed", range(2))
@in_a_loop
async def test_any_taps_stay_within_the_dose_and_the_strength(device, brisk, clock, seed):
    """Unpaced, so that trains come in the time that a few taps take."""
    rng, left_at, ceilings = random.Random(seed), 1.0, {}
    brisk(trials_per_session=6, sessions_per_day=2)
    words = ["begin", "start"] * 4 + ["test", "pause", "stop", "stop", "home", "weaker", "fault"]
    for _ in range(3):  # restarts
        async with served(device, fast=True) as rig:
            service, page = rig.service, rig.screen.join()
            for word in [*rng.choices(words, k=25), "stop", "home", "home", "begin", "start"]:
                clock.wait(5)
                if word == "fault":
                    await service.stop(StopReason.FAULT, NO_EEG)
                rig.screen.heed(page, {"do": word})
                left_at = max(0.1, round(left_at - 0.1 * (word == "weaker"), 1))
                await wait_for(lambda: service.live or service.visit.stage.idle)  # noqa: B023
                await service.settled()
                if service.visit.open_log:
                    ceilings.setdefault(service.visit.open_log, 18 * left_at)
                tick = service.live.tick + 45 if service.live else 0
                await wait_for(lambda: not service.live or service.live.tick > tick)  # noqa: B023
    assert status(device)["strength"] == left_at
    given = sum(replay(each)[0].stimulations for each in logs(device))
    assert 0 < given == sum(each.trains for each in device.state().spent) <= 12
    for each in logs(device):
        assert max(currents_ma(each), default=0) <= ceilings[each.path.name] + 1e-9
