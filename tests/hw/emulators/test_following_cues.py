"""The emulated Cyton's patient follows the screen. All of it is simulated."""

import asyncio
import contextlib
import json
import math
import subprocess
import sys

import pytest
from aiohttp import web
from rigs.headset_rig import worn_headset
from rigs.screen_rig import change_settings, in_a_loop, open_page, put, wait_for

from volition.hw.simulation.patient import Patient
from volition.tools.emulate import MONTAGE_8, CuedTape

BRISK = """
[trial]
relax_s = 1.5
jitter_s = 0
prepare_s = 0.5
act_s = 2.5
feedback_s = 0.5
rests_per_attempt = 1
"""


def attempts(tape, *views):
    """Shows each view for a second, and gives the attempts that the patient begins."""
    events = []
    for view in views:
        tape.show(view)
        for _ in range(50):
            events += tape.take(5)[1]
    return [each for each in events if each.label != "rest"]


def cue(phase, label="left", **more):
    return {"phase": phase, "label": label, "tick": 100, "until_tick": 120, **more}


def test_one_cue_is_one_attempt_which_follows_the_go_cue():
    [attempt] = attempts(CuedTape(None, False), {}, cue("prepare"), cue("act"), cue("act"), {})
    assert (attempt.label, attempt.onset_s) == ("left", pytest.approx(2.25, abs=0.15))


def test_a_timed_movement_begins_on_the_go_cue():
    tape = CuedTape(None, False)
    trial = [cue(phase, protocol="ankle-mrcp") for phase in ("prepare", "act", "relax")]
    late_s = [each.onset_s - 1 - 3 * n for n, each in enumerate(attempts(tape, *trial * 8))]
    assert len(late_s) == 8
    assert abs(sum(late_s) / 8) < 0.1


def test_nothing_but_a_cue_to_move_moves_the_patient():
    idle = [{"stage": "home"}, cue("prepare", "rest"), cue("act", "rest"), cue("feedback")]
    paused = [cue("prepare", until_tick=140), cue("paused", None)]
    assert attempts(CuedTape(None, False), *idle * 3, *paused, {}, {}) == []


@contextlib.asynccontextmanager
async def screen_showing(view, address_path, heard):
    async def socket(request):
        await (line := web.WebSocketResponse()).prepare(request)
        lines.append(line)
        await line.send_json(view)
        heard.extend([message async for message in line])
        return line

    lines, app = [], web.Application()
    app.router.add_get("/ws", socket)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    address_path.write_text(f"http://127.0.0.1:{runner.addresses[0][1]}/\n")
    try:
        yield lines
    finally:
        for line in lines:
            await line.close()
        await runner.cleanup()


@in_a_loop
async def test_it_follows_a_folder_across_restarts_and_never_speaks(device, tmp_path):
    heard = []
    with worn_headset(tmp_path, follow=device.root) as headset:
        for label in ("left", "right"):
            async with screen_showing(cue("act", label), device.address_path, heard):
                await wait_for(lambda label=label: headset.tape._cue.attempt == label)
            await wait_for(lambda: headset.tape._cue.attempt is None)
    assert heard == []


@in_a_loop
async def test_the_command_follows_too(device):
    command = [sys.executable, "-m", "volition", "emulate", "cyton", "--follow", device.root]
    async with screen_showing({}, device.address_path, []) as lines:
        process = await asyncio.create_subprocess_exec(*command, stdin=subprocess.DEVNULL)
        try:
            await wait_for(lambda: lines)
        finally:
            process.terminate()
        assert await process.wait() == 0


@in_a_loop
async def test_a_model_of_the_simulator_beats_chance_through_the_emulated_cyton(
    volition, sim_edf, device, prescribe, tmp_path
):
    model = tmp_path / "m.vol"
    channels = ",".join(MONTAGE_8)
    volition("train", sim_edf, "--classes", "rest,move", "--channels", channels, "-o", model)
    dose = {"trials_per_session": 7, "duration_s": 0.5, "min_rest_s": 1}
    put(device, prescribe(model, extra=BRISK, protocol="wrist-erd", **dose))

    with worn_headset(tmp_path, follow=device.root, patient=Patient(day=1, skill=1)) as headset:
        change_settings(device, source=headset.source, electrodes=headset.electrodes)
        command = [sys.executable, "-m", "volition", "serve", "--root", device.root]
        service = await asyncio.create_subprocess_exec(*command)
        try:
            await wait_for(device.address_path.exists)
            async with open_page(device.address_path.read_text().strip().rstrip("/")) as page:
                await page.begin()
                await page.until(signal_ok=True)
                await page.do("start")
                async with asyncio.timeout(300):
                    while page.view["stage"] not in ("summary", "fault"):
                        if page.view.get("phase") == "paused":  # a busy machine lost the page
                            await page.do("start")
                        await asyncio.sleep(0.25)
                view = page.view
        finally:
            service.terminate()
            await service.wait()

    assert view["stage"] == "summary", json.dumps(view)
    assert not headset.board.violations
    tried, hits, rests, fired = (
        view["summary"][key] for key in ("attempts", "hits", "rest_trials", "rest_fired")
    )
    # Fisher's exact test: the chance of so many hits, if triggers fell on any trial alike.
    triggers = hits + fired
    ways = sum(
        math.comb(tried, n) * math.comb(rests, triggers - n) for n in range(hits, triggers + 1)
    )
    print(f"{hits} of {tried} attempts, {fired} of {rests} rests")
    assert ways / math.comb(tried + rests, triggers) < 0.05
