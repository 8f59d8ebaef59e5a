"""What an emulated Cyton plays: a recording at the board's rate, or the simulated patient."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from ..hw.sources.boards import UNUSED, name_inputs
from ..hw.sources.player import RecordedTape, Tape
from ..models.formats.file_hints import Facts
from .inputs import open_recording

MONTAGE_8 = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
_REACH = 24  # samples of the slower rate, on each side
_KERNEL_VALUES = 2**18  # worked on at once, to bound the memory


def cyton_tape(
    play: Path | None, electrodes: Sequence[str] | None, daisy: bool, facts: Facts | None = None
) -> Tape:
    """One channel for each of the board's inputs, unused ones included."""
    usual, rate_hz = (MONTAGE_16, 125.0) if daisy else (MONTAGE_8, 250.0)
    inputs = name_inputs(electrodes or usual, [len(usual)], "the emulated board")
    names = {index: name for name, index in inputs.items()}
    channels = tuple(names.get(index, UNUSED) for index in range(len(usual)))
    if play is None:
        return PatientTape(Patient(day=1), channels, rate_hz)  # day 0 is for calibration
    recording = open_recording(play, facts).with_channels(list(inputs))
    used_uv = resample(recording.samples_uv, recording.rate_hz, rate_hz)
    samples_uv = np.zeros((len(used_uv), len(channels)), np.float32)
    samples_uv[:, list(names)] = used_uv
    return RecordedTape(samples_uv, channels, rate_hz, recording.events)


def resample(samples_uv: Floats, from_hz: float, to_hz: float) -> Floats:
    """(samples, channels) by a windowed sinc. It looks ahead, so that events keep their times."""
    if from_hz == to_hz:
        return samples_uv
    stretch = max(1.0, from_hz / to_hz)
    reach = int(np.ceil(_REACH * stretch))
    places = np.arange(int(len(samples_uv) * to_hz / from_hz)) * from_hz / to_hz
    blocks = []
    for block in np.array_split(places, 1 + 2 * reach * len(places) // _KERNEL_VALUES):
        near = block.astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        distance = near - block[:, None]
        kernel = np.sinc(0.92 * distance / stretch) * np.cos(np.pi / 2 * distance / reach) ** 2
        kernel /= kernel.sum(axis=1, keepdims=True)  # or an electrode's offset would become a tone
        around_uv = samples_uv[near.clip(0, len(samples_uv) - 1)]
        blocks.append((kernel[:, None] @ around_uv)[:, 0].astype(np.float32))
    return np.concatenate(blocks)
