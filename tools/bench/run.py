"""Runs each model in a fresh process, with any load, screen and emulators that were asked for."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import FaultError, InputError
from ...runtime.bundle.format import Bundle
from . import host
from .job import COLUMNS, Job, Onset
from .metrics import Figures, Run, spread, summarise
from .tape import endless_eeg
from .wire import Wire

_PATIENCE_S = 120  # beyond the run itself, for starting and ending
_SERVICE_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ORT_DISABLE_TELEMETRY"), "1"
)
# It ends with its parent, however that ends.
_BUSY = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(100_000))"


@dataclass(frozen=True)
class Conditions:
    duration_s: float
    engine: str
    load: int  # busy processes
    core: int | None  # for the runtime and its guard; all else then keeps off it
    priority: bool
    screen: bool
    wire: bool
    log_dir: str


@dataclass(frozen=True)
class NamedBundle:
    name: str
    path: Path
    bundle: Bundle


def measure(model: NamedBundle, conditions: Conditions) -> Run:
    chain, wire = model.bundle.detector.chain, None
    with contextlib.ExitStack() as held:
        folder = held.enter_context(_scratch(conditions.log_dir))
        held.enter_context(_on_cores(_other_cores(conditions.core)))
        job = Job(
            str(model.path),
            folder,
            conditions.duration_s,
            conditions.engine,
            conditions.priority,
            conditions.screen,
        )
        if conditions.wire:
            wire = Wire(model.bundle.detector, model.name, priority=conditions.priority)
            held.callback(wire.close)
            job = replace(
                job,
                cyton_port=wire.cyton_port,
                stimulator_port=wire.stimulator_port,
                electrodes=wire.electrodes,
            )
        else:
            np.save(job.tape_path, endless_eeg(model.bundle.detector.inputs, chain.rate_hz))
        held.enter_context(_busy_processes(conditions.load))
        counts = host.cpu_counts()
        report = _run_child(job, conditions.core)
        noise = host.noise(counts)
        rows_ms = np.fromfile(job.rows_path, np.float32).reshape(-1, len(COLUMNS))
    about = {
        "name": model.name,
        "decoder": model.bundle.decoder,
        "engine": conditions.engine,
        "channels": len(chain.channels),
        "window_samples": chain.window_samples,
        "rate_hz": chain.rate_hz,
        "ready_s": report["ready_s"],
        "screen_views": report["screen_views"],
        "wire": wire and _wire_figures(wire, report),
        "noise": noise,
        "temperature_c": host.temperature_c(),
    }
    return summarise(about, rows_ms, report)


def _wire_figures(wire: Wire, report: Figures) -> Figures:
    return {
        "emulated": True,
        "board": f"Cyton, {len(wire.electrodes)} inputs at {wire.rate_hz:g} Hz",
        "stimulator": "RehaMove3",
        "latency_ms": spread(wire.latencies_ms([Onset(**each) for each in report["onsets"]])),
        "violations": wire.violations[:10],
    }


def _run_child(job: Job, core: int | None) -> Figures:
    if job.screen:
        from .screen import count_views  # now, or loading it would compete with the child

    command = [sys.executable, "-P", "-m", f"{__package__}.child", json.dumps(asdict(job))]
    report: Figures = {}
    views = None
    with _on_cores(None if core is None else {core}):
        launched_s = time.monotonic()
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _SERVICE_ENVIRONMENT,
            process_group=0,  # Ctrl-C is for this process, which then ends the child
        )
    assert child.stdout
    watchdog = threading.Timer(job.duration_s + _PATIENCE_S, child.kill)
    try:
        watchdog.start()
        for line in child.stdout:
            if "port" in (news := json.loads(line)):
                views = asyncio.run(count_views(news["port"]))
            else:
                report = news
    except BaseException:
        child.kill()  # its guard then switches off and ends
        raise
    finally:
        child.communicate()
        watchdog.cancel()
    if "error" in report:
        raise (InputError if report["bad_input"] else FaultError)(report["error"])
    if not report:
        raise FaultError(
            f"{job.bundle}: its process ended with status {child.returncode} and no figures. "
            "`volition doctor` checks the libraries that it needs."
        )
    return report | {"ready_s": round(report["ready_at_s"] - launched_s, 3), "screen_views": views}


def _scratch(parent: str) -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(prefix="volition-bench-", dir=parent)
    except OSError as error:
        raise InputError(
            f"{parent}: cannot hold the log ({error.strerror}). Name a folder with --log-dir."
        ) from None


@contextlib.contextmanager
def _busy_processes(count: int) -> Iterator[None]:
    command = [sys.executable, "-I", "-S", "-c", _BUSY, str(os.getpid())]
    with contextlib.ExitStack() as started:
        for _ in range(count):
            started.callback(started.enter_context(subprocess.Popen(command, process_group=0)).kill)
        yield


def _other_cores(core: int | None) -> set[int] | None:
    return None if core is None else os.sched_getaffinity(0) - {core}


@contextlib.contextmanager
def _on_cores(cores: set[int] | None) -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts, to these cores."""
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores or usual)
    try:
        yield
    finally:
        os.sched_setaffinity(0, usual)
