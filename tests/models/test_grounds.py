"""Each warning fires on what was planted for it, in a simulated patient, and on nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from volition.hw.electrodes import position
from volition.hw.patient import Patient
from volition.models.classes import parse_classes
from volition.models.plan import Options
from volition.models.simulated import simulate_recording
from volition.models.training import train

CLASSES = parse_classes("rest,move")
CAP = ("Fz", "T7", "C3", "Cz", "C4", "Oz")
RATE_HZ = 125
TIMES_S = np.arange(3 * RATE_HZ) / RATE_HZ
WIDE = Options(bands_hz=((1, 4), (8, 13), (13, 30)))


def blinks(rng):
    return 150 * np.sin(np.pi * np.clip((TIMES_S - 0.6) % 0.8 / 0.3, 0, 1)) ** 2 * (TIMES_S > 0.6)


def muscle(rng):
    """Gentle enough to pass the device's own check for muscle."""
    band = butter(2, (18, 55), "bandpass", fs=RATE_HZ, output="sos")
    return 14 * sosfilt(band, rng.standard_normal(len(TIMES_S))) * (TIMES_S > 0.6)


def evoked(rng):
    return 60 * np.sin(2 * np.pi * 11 * TIMES_S) * np.exp(-0.5 * ((TIMES_S - 0.12) / 0.05) ** 2)


def looking(rng):
    return 30 * np.sin(2 * np.pi * 10 * TIMES_S + rng.uniform(0, 6)) * (TIMES_S > 0.6)


def planted(wave, centre, skill=0, labels=("move",), channels=CAP, seed=0):
    recording = simulate_recording(Patient(seed, skill=skill), 200, channels, RATE_HZ)
    distances = np.linalg.norm(np.subtract([position(name) for name in channels], centre), axis=1)
    gains, rng = np.exp(-0.5 * (distances / 2) ** 2), np.random.default_rng(seed)
    samples_uv = recording.samples_uv.copy()
    for event in recording.events:
        if event.label in labels:
            stretch = samples_uv[round(event.onset_s * RATE_HZ) :][: len(TIMES_S)]
            stretch += np.outer(wave(rng), gains)[: len(stretch)]
    return replace(recording, samples_uv=samples_uv)


def suspects(trained):
    return [check.name for check in trained.grounds.checks if check.suspect]


@pytest.mark.parametrize(
    ("name", "wave", "centre", "options"),
    [
        ("eyes", blinks, (0, 5), WIDE),
        ("muscle", muscle, (-5, 0), Options()),
        ("cue", evoked, (0, 0), Options()),
        ("vision", looking, (0, -4), Options()),
    ],
)
def test_what_is_planted_in_attempts_is_named(name, wave, centre, options):
    trained = train([planted(wave, centre)], CLASSES, options)
    assert suspects(trained) == [name]
    assert trained.grounds.warnings[0] in trained.warnings


@pytest.mark.parametrize("options", [Options(), WIDE, Options(decoder="bandpower")])
def test_a_clean_patient_gives_no_warning_and_a_pattern_over_the_hand_area(options):
    trained = train([simulate_recording(Patient(skill=1), 200, CAP, RATE_HZ)], CLASSES, options)
    assert [check.suspect for check in trained.grounds.checks] == [False] * 4
    assert CAP[trained.grounds.patterns["mu"][0].argmin()] == "C3"
    thresholds, hits, falses = trained.grounds.trade.T
    (chosen,) = np.flatnonzero(thresholds == trained.detector.trigger.threshold)
    assert falses[chosen] <= options.max_false_rate < 0.5 < hits[chosen]


def test_what_a_montage_cannot_show_is_not_called_clear():
    recording = planted(blinks, (0, 5), channels=("C1", "Cz", "FCz"))
    checks = train([recording], CLASSES, WIDE).grounds.checks
    assert [check.name for check in checks if check.suspect is None] == ["eyes", "muscle", "vision"]


def test_the_slow_wave_before_a_self_paced_movement_is_legitimate():
    recording = simulate_recording(Patient(skill=1), 300, CAP, RATE_HZ)
    trained = train([recording], parse_classes("rest=*,move=move@-0.5:0.5"), Options())
    assert not suspects(trained)
    assert trained.grounds.patterns["slow"][0, CAP.index("Cz")] < -0.2
