"""Tries a model in a child process, where a crash or a hang can harm nothing."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

from ...errors import InputError
from ...hw.simulation.patient import Patient, PatientTape
from ...hw.ticks import TICKS_PER_S, tick_end
from ..bundle.engine import load_decoder
from ..bundle.format import parse_bundle
from ..core.step import Step
from ..log.tally import BUDGET_MS
from ..signal.quality import for_timing
from .order_checks import RefusedError

PATIENCE_S = 60
SLOWEST_MS = 0.8 * BUDGET_MS  # the rest is for the board's driver and the stimulator's
_TICKS = 40
_MEMORY_BYTES = 2 * 2**30


def probe(bundle: bytes) -> float:
    """The milliseconds within which nine ticks in ten were decided, on this very hardware."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=bundle,
            capture_output=True,
            timeout=PATIENCE_S,
            env=environment,
        )
    except subprocess.TimeoutExpired:
        raise RefusedError(_too_slow(f"it had not finished after {PATIENCE_S} s")) from None
    except OSError as error:
        raise RefusedError(
            f"the model could not be tried ({error.strerror}). Restart the device, and push again."
        ) from None
    said = child.stdout.decode(errors="replace").strip()
    if child.returncode == InputError.exit_status:
        raise RefusedError(said)
    if child.returncode:
        cause = signal.strsignal(-child.returncode) if child.returncode < 0 else "an error"
        raise RefusedError(
            f"the model crashed the runtime ({cause}). Train again, or upgrade the device."
        )
    if (tick_ms := float(said)) > SLOWEST_MS:
        raise RefusedError(_too_slow(f"a tick takes {tick_ms:.0f} ms"))
    return tick_ms


def _too_slow(found: str) -> str:
    return (
        f"the model is too slow for this device: {found}, and {SLOWEST_MS:g} ms of the "
        f"{BUDGET_MS:g} ms budget are allowed. Train a smaller decoder."
    )


def _time_ticks(data: bytes) -> float:
    bundle = parse_bundle(data, "the bundle")
    chain = bundle.detector.chain
    detector = replace(bundle.detector, quality=for_timing(bundle.detector.quality, chain.channels))
    step = Step(detector, load_decoder(bundle, "the bundle"), chain.rate_hz)
    tape = PatientTape(Patient(), detector.inputs, chain.rate_hz)
    times_ms: list[float] = []
    for tick in range(30 * TICKS_PER_S):
        samples_uv, _ = tape.take(tick_end(tick + 1, chain.rate_hz) - tick_end(tick, chain.rate_hz))
        started_s = time.perf_counter()
        if step(samples_uv)[-1].probabilities:
            times_ms.append(1000 * (time.perf_counter() - started_s))
        if len(times_ms) == _TICKS or sum(times_ms) > _TICKS * 2 * BUDGET_MS:
            return sorted(times_ms)[int(0.9 * len(times_ms))]
    raise InputError("the model gives no output on ordinary EEG. Train again.")


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    try:
        print(_time_ticks(sys.stdin.buffer.read()))
    except InputError as error:
        print(error)
        sys.exit(error.exit_status)
