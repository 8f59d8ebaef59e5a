"""Checks of a live source: what it really delivers, and how well its electrodes sit."""

import asyncio
import contextlib
import importlib
import itertools
import statistics
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import FaultError, FaultKind, VolitionError
from ...hw.electrodes import only_eeg, pick
from ...hw.sources.base import Chunk, Source
from ...hw.sources.cyton_impedance import MOST_OHM, measure_impedance
from ...hw.sources.gaps import LARGEST_SHARE
from ...hw.ticks import TICKS_PER_S, tick_end
from ...runtime.core.detector import Detector
from ...runtime.session.loop import SILENCE_S
from ...runtime.signal.quality import NEW_LIMITS, QualityCheck
from ..wording import bridged
from .finding import Finding, judge

_RATE_TOLERANCE = 0.03
_LUMP_S = 2 / TICKS_PER_S  # so much at once, and the loop skips a tick
_TOO_MUCH = 0.25  # of the samples or ticks
_RESEAT = "Reseat and re-gel each. If it is all of them, check the reference and bias leads."

Arrivals = Sequence[tuple[float, Chunk]]  # each with the time at which it was read


def check_source(
    spec: str, electrodes: Sequence[str] | None, seconds: float, detector: Detector | None
) -> Iterator[Finding]:
    kind, _, detail = spec.partition(":")
    try:
        module = importlib.import_module(f"...hw.sources.{kind}", __package__)
        with contextlib.closing(getattr(module, f"open_{kind}")(detail, electrodes)) as source:
            arrivals = asyncio.run(_listen(source, seconds))
    except VolitionError as error:
        yield Finding("source", "failed", str(error))
        return
    yield Finding("source", "ok", f"{spec} gives {', '.join(source.channels)}")
    yield from check_stream(arrivals, source.rate_hz)
    yield _check_signal(arrivals, source)
    if detector:
        yield _check_model(detector, source, spec)
    if kind == "cyton":
        yield _check_impedance(detail, electrodes)


async def _listen(source: Source, seconds: float) -> Arrivals:
    arrivals: list[tuple[float, Chunk]] = []
    while not arrivals or arrivals[-1][0] - arrivals[0][0] < seconds:
        try:
            chunk = await asyncio.wait_for(source.read(), SILENCE_S)
        except TimeoutError:
            raise FaultError(
                f"no new EEG for {SILENCE_S:g} s. Check the headset's battery and its dongle.",
                FaultKind.HEADSET,
            ) from None
        if chunk is None:
            raise FaultError(
                f"the recording ended within {seconds:g} s. Use a longer one.", FaultKind.SETUP
            )
        arrivals.append((time.monotonic(), chunk))
    return arrivals


def check_stream(arrivals: Arrivals, rate_hz: float) -> Iterator[Finding]:
    times_s = [time_s for time_s, _ in arrivals]
    sizes = np.array([len(chunk.samples_uv) for _, chunk in arrivals])
    # The median slope between distant reads, which a few late ones do not move.
    points = list(zip(times_s, sizes.cumsum().tolist(), strict=True))[:: 1 + len(sizes) // 200]
    measured_hz = statistics.median(
        (late - early) / (late_s - early_s)
        for (early_s, early), (late_s, late) in itertools.combinations(points, 2)
        if late_s - early_s >= (points[-1][0] - points[0][0]) / 2
    )
    yield judge(
        "rate",
        abs(measured_hz / rate_hz - 1) <= _RATE_TOLERANCE,
        f"{measured_hz:.1f} Hz measured, {rate_hz:g} Hz declared",
        "Check that the right board is named (a Daisy gives 125 Hz), and that no packets are lost.",
    )
    lumped = sizes[sizes >= _LUMP_S * rate_hz].sum() / max(1, sizes.sum())
    yield judge(
        "burstiness",
        lumped == 0,
        f"up to {1000 * sizes.max() / rate_hz:.0f} ms of EEG came at once; "
        f"{lumped:.0%} came in lumps of {1000 * _LUMP_S:.0f} ms or more",
        "Set the dongle's latency timer to 1 ms, or have the sender push smaller chunks. "
        "Close other programs.",
        "failed" if lumped > _TOO_MUCH else "warning",
    )
    gaps = sum(chunk.after_gap for _, chunk in arrivals)
    share = sum(chunk.made_up for _, chunk in arrivals) / max(1, sizes.sum())
    found = f"{gaps} gap(s) in {times_s[-1] - times_s[0]:.1f} s"
    yield judge(
        "losses",
        gaps == 0 and share <= 0.75 * LARGEST_SHARE,  # nearer the limit, chance will take it over
        f"{found}; besides, {bridged(share)}" if share else found,
        "Charge the board, and put its dongle nearer, on an extension lead.",
        "failed" if gaps > 1 else "warning",
    )


def _check_signal(arrivals: Arrivals, source: Source) -> Finding:
    samples_uv = np.concatenate([chunk.samples_uv for _, chunk in arrivals])
    ticks = int(len(samples_uv) * TICKS_PER_S / source.rate_hz)
    eeg = only_eeg(source.channels)
    samples_uv = samples_uv[:, [name in eeg for name in source.channels]]
    quality = QualityCheck(NEW_LIMITS, eeg, source.rate_hz)
    seen: Counter[tuple[str, str]] = Counter()
    for start, end in itertools.pairwise(tick_end(n, source.rate_hz) for n in range(ticks + 1)):
        if end > start:
            seen.update(quality.problems(samples_uv[start:end], expect_jumps=False).items())
    return judge(
        "signal",
        not seen,
        ", ".join(f"{name} ({problem})" for name, problem in seen) or "no electrode looks bad",
        f"{_RESEAT} For muscle, relax the jaw; for mains, move away from cables.",
        "failed" if max(seen.values(), default=0) > _TOO_MUCH * ticks else "warning",
    )


def _check_model(detector: Detector, source: Source, spec: str) -> Finding:
    chain = detector.chain
    try:
        pick(detector.inputs, source.channels, spec)
    except VolitionError as error:
        return Finding("model", "failed", str(error))
    rates_hz = [chain.rate_hz, *(each.source_rate_hz for each in chain.resamplers)]
    return judge(
        "model",
        source.rate_hz in rates_hz,
        f"trained at {chain.rate_hz:g} Hz; the source has its electrodes, at {source.rate_hz:g} Hz",
        f"Use a source at one of {', '.join(f'{each:g}' for each in sorted(rates_hz))} Hz.",
    )


def _check_impedance(port: str, electrodes: Sequence[str] | None) -> Finding:
    try:
        ohms = measure_impedance(port, electrodes)
    except VolitionError as error:
        return Finding("impedance", "failed", str(error))
    found = ", ".join(
        f"{name} no contact" if ohm is None else f"{name} {ohm / 1000:.0f} kΩ"
        for name, ohm in ohms.items()
    )
    bad = [name for name, ohm in ohms.items() if ohm is None or ohm >= MOST_OHM]
    remedy = f"Not under {MOST_OHM // 1000} kΩ: {', '.join(bad)}. {_RESEAT}"
    return judge("impedance", not bad, found, remedy)
