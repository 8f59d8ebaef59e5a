"""What the signal checks cost on clean EEG, and what they stop when a fault is added to rest.

python -m benchmarks.signal_faults [clean] [faults] [speed]
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import signal

from volition.arrays import Floats
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.models.data.classes import parse_classes
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.playback import recording_ticks
from volition.models.data.recording import Recording, simulate_recording
from volition.models.data.signal_baseline import with_baseline
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.train import Trained, train
from volition.runtime.core.step import Step
from volition.runtime.signal.quality import NEW_LIMITS, QualityCheck, QualityLimits
from volition.runtime.signal.window import Window

from .physionet import DATA, MOVE, people, runs

CHECKED = ("S001", "S015", "S042")  # only they have runs 1, 2, 5 and 9
LEAD_S, FAULT_S, RECOVERY_S = 4, 8, 3
ONE, SEVERAL, ALL = [6], [1, 6, 7, 11], list(range(16))  # C3; with FC3, C1 and CP3

# Takes the (samples, electrodes) that it spoils, less their offsets, and (samples, 1) times.
Fault = Callable[[Floats, Floats], Floats]


def fade(over_s: float, to: float = 0.05) -> Fault:
    return lambda uv, time_s: uv * np.maximum(1 - time_s / over_s, to)


def hum(hz: float) -> Fault:
    return lambda uv, time_s: uv + 500 * np.sin(2 * np.pi * hz * time_s)


def muscle(rms_uv: float) -> Fault:
    def bursts(uv: Floats, time_s: Floats) -> Floats:
        sections = signal.butter(2, 20, "highpass", fs=1 / time_s[1, 0], output="sos")
        noise = signal.sosfilt(sections, np.random.default_rng(0).normal(size=uv.shape), axis=0)
        return np.asarray(uv + rms_uv * noise / noise.std() * (time_s % 4 < 0.5))

    return bursts


FAULTS: dict[str, tuple[list[int], Fault]] = {
    "none": (ONE, lambda uv, _: uv),
    "flat, one": (ONE, lambda uv, _: 0 * uv),
    "flat, four": (SEVERAL, lambda uv, _: 0 * uv),
    "railed, one": (ONE, lambda uv, _: 0 * uv - 187_500),
    "jumps, one": (ONE, lambda uv, time_s: uv + 5000 * (time_s % 4 < 2)),
    "bridged pair": ([6, 7], lambda uv, _: uv.mean(axis=1, keepdims=True) + 0 * uv),
    "50 Hz, 500 µV, four": (SEVERAL, hum(50)),
    "60 Hz, 500 µV, one": (ONE, hum(60)),
    "muscle, 100 µV, four": (SEVERAL, muscle(100)),
    "muscle, 30 µV, four": (SEVERAL, muscle(30)),
    "fading in 1 s, one": (ONE, fade(1)),
    "fading in 1 s, four": (SEVERAL, fade(1)),
    "fading in 1 s, all": (ALL, fade(1)),
    "fading in 6 s, one": (ONE, fade(6)),
    "fading in 6 s, four": (SEVERAL, fade(6)),
    "fading in 6 s, all": (ALL, fade(6)),
}


def unpadded(recording: Recording) -> Recording:
    """PhysioNet fills a file's last second with zeros, which are rightly called flat."""
    end = np.flatnonzero(recording.samples_uv.any(axis=1))[-1] + 1
    return replace(recording, samples_uv=recording.samples_uv[:end])


def held_back(limits: QualityLimits, recordings: list[Recording]) -> str:
    """The share of ticks after warm-up that are not decoded, and the commonest reason."""
    clean: list[bool] = []
    reasons: Counter[str] = Counter()
    for recording in map(unpadded, recordings):
        chain = design_chain(recording.channels, recording.rate_hz, ChainSpec(((8, 30),), 1.0))
        window, own = Window(chain, limits, recording.rate_hz), []
        for raw_uv, gap, _ in recording_ticks(recording):
            window.advance(raw_uv, gap=gap)
            own.append(window.clean)
            reasons.update(set(window.problems.values()))
        clean += own[30:]
    return f"{1 - np.mean(clean):.2%} {max(reasons, key=reasons.__getitem__, default='')}".strip()


def clean_rows() -> Iterator[tuple[str, list[Recording], list[Recording]]]:
    """A name, what the levels come from, and what is checked."""
    for person in people():
        yield f"{person}, runs 4, 8", runs(person, 3, 7), runs(person, 4, 8)
    ankle = [read_recording(DATA / "dorsiflexion" / "calibration.edf")]
    yield "calibration.edf", ankle, ankle
    for person in CHECKED:
        for numbers in ((1,), (2,), (5, 9)):
            yield f"{person}, run {numbers}", runs(person, 3, 7), runs(person, *numbers)
    for path in sorted([*DATA.glob("graz-2b/*/*.edf"), *DATA.glob("daisy/*/*.fif")]):
        own = [read_recording(path)]
        yield f"{path.parent.name} {path.stem}", own, own
    for seed in range(2):
        first, second = (simulate_recording(Patient(seed, day, 1), 120) for day in (0, 1))
        yield f"simulated {seed}, next day", [first], [second]


def clean() -> None:
    print("| EEG | Held back | With no model |\n|---|---|---|")
    for name, known, checked in clean_rows():
        limits = with_baseline(NEW_LIMITS, known, known[0].channels)
        print(f"| {name} | {held_back(limits, checked)} | {held_back(NEW_LIMITS, checked)} |")


def triggers(trained: Trained, samples_uv: Floats, rate_hz: float) -> list[int]:
    """The ticks that fire from the fault's start on."""
    step = Step(trained.detector, lambda window: trained.model.predict(window[None])[0], rate_hz)
    return [each.tick for each in step(samples_uv) if each.trigger and each.time_s > LEAD_S]


def spoiled(rest: Recording, columns: list[int], fault: Fault) -> Iterator[Floats]:
    """Each stretch of the recording, with the fault starting within a tick and ending at once."""
    rate_hz = round(rest.rate_hz)
    length, start = (LEAD_S + FAULT_S + RECOVERY_S) * rate_hz, LEAD_S * rate_hz + 3
    during = slice(start, start + FAULT_S * rate_hz)
    for first in range(0, len(rest.samples_uv) - length + 1, length):
        samples_uv = rest.samples_uv[first : first + length].copy()
        offsets_uv = samples_uv[:, columns].mean(axis=0)
        time_s = np.arange(FAULT_S * rate_hz)[:, None] / rate_hz
        own_uv = samples_uv[during, columns] - offsets_uv
        samples_uv[during, columns] = offsets_uv + fault(own_uv, time_s)
        yield samples_uv


def faults() -> None:
    real = [(train(runs(each, 3, 7), MOVE, Options()), runs(each, 1)[0]) for each in CHECKED]
    real = [(trained, unpadded(rest)) for trained, rest in real]
    calibration = simulate_recording(Patient(), 240)
    rest = simulate_recording(Patient(day=1, skill=0), 120)
    simulated = [(train([calibration], parse_classes("rest,move"), Options()), rest)]
    print("| Fault | Real: checks off | on | new | Simulated: checks off | on | new |")
    print("|---|---|---|---|---|---|---|")
    unspoiled: dict[int, list[list[int]]] = {}
    for name, (columns, fault) in FAULTS.items():
        cells = []
        for group, cases in enumerate((real, simulated)):
            tries = [(t, uv, r.rate_hz) for t, r in cases for uv in spoiled(r, columns, fault)]
            with patch.object(QualityCheck, "problems", return_value={}):
                off = [triggers(*each) for each in tries]
            on = [triggers(*each) for each in tries]
            # A trigger is new if the same EEG without the fault has none within a quarter of a
            # second.
            new = sum(
                all(abs(tick - other) > 5 for other in anyway)
                for ticks, anyway in zip(on, unspoiled.setdefault(group, on), strict=True)
                for tick in ticks
            )
            cells += [sum(map(len, off)), sum(map(len, on)), new]
        print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    print(f"Stretches: {len(unspoiled[0])} real, {len(unspoiled[1])} simulated")


def speed() -> None:
    recording = simulate_recording(Patient(), 60)
    ticks = [raw_uv for raw_uv, _, _ in recording_ticks(recording)]
    own = with_baseline(NEW_LIMITS, [recording], MONTAGE_16)
    for name, limits in (("a model's levels", own), ("no model", NEW_LIMITS)):
        check, times_s = QualityCheck(limits, MONTAGE_16, recording.rate_hz), []
        for raw_uv in ticks:
            start_s = time.perf_counter()
            check.problems(raw_uv, expect_jumps=False)
            times_s.append(time.perf_counter() - start_s)
        print(f"With {name}: median {1e6 * np.median(times_s):.0f} µs a tick")


if __name__ == "__main__":
    for part in (clean, faults, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
