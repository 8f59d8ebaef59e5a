"""What a model could learn besides an attempt, for the tests and benchmarks/confounds.py."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

from volition.hw.electrodes import position
from volition.models.training.plan import Options

WIDE = Options(bands_hz=((1, 4), (8, 13), (13, 30)))  # the default bands are deaf to blinks


def blinks(times_s, rng):
    return 150 * np.sin(np.pi * np.clip((times_s - 0.6) % 0.8 / 0.3, 0, 1)) ** 2 * (times_s > 0.6)


def muscle(times_s, rng):
    """Gentle enough to pass the device's own check for muscle."""
    band = butter(2, (18, 55), "bandpass", fs=1 / times_s[1], output="sos")
    return 14 * sosfilt(band, rng.standard_normal(len(times_s))) * (times_s > 0.6)


def evoked(times_s, rng):
    return 60 * np.sin(2 * np.pi * 11 * times_s) * np.exp(-0.5 * ((times_s - 0.12) / 0.05) ** 2)


def looking(times_s, rng):
    return 30 * np.sin(2 * np.pi * 10 * times_s + rng.uniform(0, 6)) * (times_s > 0.6)


# For each check: a wave in µV, its place as (right, forward), and options that let a model use it.
CONFOUNDS = {
    "eyes": (blinks, (0, 5), WIDE),
    "muscle": (muscle, (-5, 0), Options()),
    "cue": (evoked, (0, 0), Options()),
    "vision": (looking, (0, -4), Options()),
}


def planted(recording, name, labels=("move",), gain=1.0):
    """With that check's confound in the first 3 s of every event with one of these labels."""
    wave, centre, _ = CONFOUNDS[name]
    places = [position(channel) for channel in recording.channels]
    gains = gain * np.exp(-0.5 * (np.linalg.norm(np.subtract(places, centre), axis=1) / 2) ** 2)
    times_s, rng = np.arange(3 * recording.rate_hz) / recording.rate_hz, np.random.default_rng(0)
    samples_uv = recording.samples_uv.copy()
    for event in recording.events:
        if event.label in labels:
            stretch = samples_uv[round(event.onset_s * recording.rate_hz) :][: len(times_s)]
            stretch += np.outer(wave(times_s, rng), gains)[: len(stretch)]
    return replace(recording, samples_uv=samples_uv)
