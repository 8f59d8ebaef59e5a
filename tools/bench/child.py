"""The measured process: one model, through the real loop, log and guard.

Its argument is a Job. It prints JSON lines: the screen's port if it has one, and then its report.
It stops when its standard input closes. No argument can name a real stimulator.
"""

import asyncio
import contextlib
import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, astuple, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FaultError, InputError, VolitionError
from ...hw.electrodes import pick
from ...hw.sources.base import Source
from ...hw.sources.player import Player
from ...hw.stimulators import Wiring
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.engine import load_decoder
from ...runtime.bundle.format import parse_bundle, read_bundle_bytes
from ...runtime.core.decision import StopReason
from ...runtime.core.detector import Detector
from ...runtime.core.dose import MOST_TRIALS_PER_SESSION, Dose, practice_dose
from ...runtime.core.step import Step
from ...runtime.guard.client import Guarded
from ...runtime.guard.rules import Limit
from ...runtime.log.format import Header
from ...runtime.log.writer import LogWriter
from ...runtime.session.loop import Loop
from ...runtime.session.realtime import (
    new_event_loop,
    realtime,
    stop_on_signals,
)  # which also loads all that `volition run` loads
from ...runtime.session.session import Session
from ...runtime.signal.chain import Chain
from ...runtime.signal.quality import for_timing
from .job import Job
from .probes import Probes, ScriptedAnswers
from .tape import LoopedTape
from .usage import cpu_s, memory_mib

_REST_S = 10.0  # of decoding between two trains


def measure(job: Job) -> dict[str, Any]:
    file = read_bundle_bytes(Path(job.bundle))
    bundle = parse_bundle(file, job.bundle)
    quality = for_timing(bundle.detector.quality, bundle.detector.chain.channels)
    detector, wiring = replace(bundle.detector, quality=quality), _wiring(job)
    dose = _dose(job, detector)
    with contextlib.ExitStack() as held:
        decoder = load_decoder(bundle, job.bundle, job.engine)
        limits = [Limit(*astuple(train)) for train in dose.trains.values()]
        guarded = Guarded(wiring, limits, dose.trials_per_session)
        held.callback(_close_quietly, guarded)
        guarded.wait_until_ready()
        source = held.enter_context(contextlib.closing(_open_source(job, detector)))
        step = Step(detector, decoder, source.rate_hz, dose)
        probes = Probes(
            step, source, guarded, ScriptedAnswers(detector, _rest_ticks(job, detector.chain))
        )
        header = Header(
            started_at=datetime.now().astimezone().isoformat(timespec="seconds"),
            source="sim",
            channels=source.channels,
            rate_hz=source.rate_hz,
            stimulator=wiring.stimulator,
            protocol="self-paced",
            dose=dose,
            bundle=file,
            classes=None,
            sides=detector.attempts,
        )
        log_path = Path(job.folder, "bench.session")
        columns = pick(detector.inputs, source.channels, "the source")
        loop = Loop(step, source, columns, guarded, LogWriter(log_path, header))
        loop.watchers.append(probes.watch)
        # Not paced, or it would ask for real time by itself, whatever the job says.
        session = Session(loop, header, detector, wiring, None, None, paced=False)

        runner = held.enter_context(asyncio.Runner(loop_factory=new_event_loop))
        held.enter_context(
            stop_on_signals(lambda: loop.stop(StopReason.INTERRUPTED), runner.get_loop())
        )
        _when_orphaned(lambda: loop.stop(StopReason.INTERRUPTED), runner.get_loop())
        report = runner.run(_run(job, session, log_path, guarded.process.pid))
    job.rows_path.write_bytes(probes.rows)
    return report | loop.tally.figures() | {"onsets": [asdict(each) for each in probes.onsets]}


async def _run(job: Job, session: Session, log_path: Path, guard: int) -> dict[str, Any]:
    async with contextlib.AsyncExitStack() as held:
        screen = None
        if job.screen:
            from .screen import serve_screen

            screen = await held.enter_async_context(serve_screen(session, log_path))
        granted = held.enter_context(realtime(priority=job.priority))
        ready_s = time.monotonic()
        if screen:
            _tell({"port": screen.port})
            await screen.connected()
        start_s, own_s, guards_s = time.monotonic(), time.process_time(), cpu_s(guard)
        await (screen or session).run(job.duration_s)
        own_s, lasted_s = time.process_time() - own_s, time.monotonic() - start_s
        return {
            "ready_at_s": ready_s,
            "granted": asdict(granted),
            "cpu_shares": [own_s / lasted_s, max(0.0, cpu_s(guard) - guards_s) / lasted_s],
            "memory_mib": [memory_mib(os.getpid()), memory_mib(guard)],
        }


def _wiring(job: Job) -> Wiring:
    if job.stimulator_port is None:
        return Wiring("sim")
    if not os.path.realpath(job.stimulator_port).startswith("/dev/pts/"):
        raise InputError(f"{job.stimulator_port}: no pseudo-terminal, so bench will not drive it.")
    return Wiring(f"rehamove3:{job.stimulator_port}")


def _dose(job: Job, detector: Detector) -> Dose:
    """Never the bundle's own. On the wire only onsets count, so trains are short and unramped."""
    trains = practice_dose(detector.classes).trains
    if job.stimulator_port:
        trains = {
            name: replace(train, duration_s=0.2, ramp_s=0.0, min_rest_s=1.0)
            for name, train in trains.items()
        }
    return Dose(MOST_TRIALS_PER_SESSION, trains)


def _rest_ticks(job: Job, chain: Chain) -> int:
    """Short enough for even a short run to hold a train, and long enough for the dose to last."""
    warm_up_s = chain.warm_up_samples / chain.rate_hz
    rest_s = 0.5 if job.stimulator_port else min(_REST_S, 0.7 * (job.duration_s - warm_up_s))
    return round(max(rest_s, job.duration_s / MOST_TRIALS_PER_SESSION) * TICKS_PER_S)


def _open_source(job: Job, detector: Detector) -> Source:
    if job.cyton_port:
        from ...hw.sources.cyton import open_cyton

        return open_cyton(job.cyton_port, job.electrodes)
    return Player(
        LoopedTape(np.load(job.tape_path), detector.inputs, detector.chain.rate_hz), fast=False
    )


def _when_orphaned(stop: Callable[[], None], events: asyncio.AbstractEventLoop) -> None:
    def hung_up() -> None:
        events.remove_reader(0)
        stop()

    events.add_reader(0, hung_up)


def _close_quietly(guarded: Guarded) -> None:
    """The tally has any fault of the run, and there is no real output to worry about."""
    with contextlib.suppress(FaultError):
        guarded.close()


def _tell(news: dict[str, Any]) -> None:
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(news), flush=True)


def main() -> None:
    try:
        _tell(measure(Job(**json.loads(sys.argv[1]))))
    except VolitionError as error:
        _tell({"error": str(error), "bad_input": isinstance(error, InputError)})


if __name__ == "__main__":
    main()
