"""Plain features of the raw EEG beside a model's held-out output, whatever its decoder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from ..arrays import Floats, Ints
from ..hw.electrodes import pick
from ..hw.ticks import TICKS_PER_S
from ..runtime.core.trigger import REST
from .dataset import Dataset
from .recording import Recording
from .scoring import ticks_between

BANDS_HZ = {"delta": (1, 4), "mu": (8, 13), "beta": (13, 30), "high": (32, 46)}
SLOW = "slow"  # how far the voltage moved across the window
FEATURES = (*BANDS_HZ, SLOW)
_WINDOW_S = 1.0
_STEP_TICKS = 5
_MOST_WINDOWS = 2000
_BATCH = 200


@dataclass(frozen=True, eq=False)
class Evidence:
    """Clean windows that end within a trial. An electrode that the model ignores is all zero."""

    channels: tuple[str, ...]
    features_uv: Mapping[str, Floats]  # (windows, channels): a band's amplitude, or the slow wave
    outputs: Floats  # (windows, attempt classes)
    attempts: Ints  # (attempt classes,): the label of each
    trials: Ints  # (windows,): the trial that each lies in
    labels: Ints  # (trials,)
    patterns: Mapping[str, Floats]  # (attempt classes, channels): rank correlation with output


def gather(recordings: Sequence[Recording], dataset: Dataset, held_out: Floats) -> Evidence:
    """`held_out` is (ticks, classes), NaN where there was no output."""
    owners = np.full(len(held_out), -1)
    for index, trial in enumerate(dataset.trials):
        owners[ticks_between(trial.start_s, trial.end_s)] = index
    ticks = np.flatnonzero((owners >= 0) & np.isfinite(held_out).all(axis=1))
    ticks = ticks[:: max(_STEP_TICKS, -(-len(ticks) // _MOST_WINDOWS))]

    chain = dataset.chain
    # No further back than what the quality check has passed, so that no train can reach in.
    window_s = min(_WINDOW_S, (chain.window_samples + chain.settle_samples) / chain.rate_hz)
    found = np.zeros((len(FEATURES), len(ticks), len(chain.channels)))
    for recording, first, stop in zip(recordings, dataset.starts, dataset.starts[1:], strict=False):
        own = np.flatnonzero((first <= ticks) & (ticks < stop))
        columns = pick(chain.channels, recording.channels, recording.name)
        for start in range(0, len(own), _BATCH):
            rows = own[start : start + _BATCH]
            found[:, rows] = _features(recording, columns, ticks[rows] - first, window_s)
    if chain.mixing is not None:
        found[..., ~chain.mixing.any(axis=0)] = 0

    attempts = np.flatnonzero(np.array(dataset.classes.names) != REST)
    outputs = held_out[ticks][:, attempts]
    features_uv = dict(zip(FEATURES, found, strict=True))
    ranks = _ranks(outputs)
    patterns = {name: ranks.T @ _ranks(values) for name, values in features_uv.items()}
    labels = np.array([trial.label for trial in dataset.trials])
    return Evidence(chain.channels, features_uv, outputs, attempts, owners[ticks], labels, patterns)


def _features(recording: Recording, columns: list[int], ticks: Ints, window_s: float) -> Floats:
    """(features, ticks, channels)"""
    length = int(window_s * recording.rate_hz)
    ends = ((ticks + 1) * recording.rate_hz // TICKS_PER_S).astype(int)
    views = np.lib.stride_tricks.sliding_window_view(recording.samples_uv, length, axis=0)
    windows = views[np.clip(ends - length, 0, len(views) - 1)[:, None], columns]
    windows[~np.isfinite(windows)] = 0  # only an ignored electrode can hold these
    windows -= windows.mean(axis=-1, keepdims=True)
    quarter = length // 4
    slow_uv = windows[..., -quarter:].mean(axis=-1) - windows[..., :quarter].mean(axis=-1)
    taper = np.hanning(length)
    power = np.abs(fft.rfft(windows * taper.astype(np.float32))) ** 2
    scale = 2 / (length * (taper**2).sum())
    hz = fft.rfftfreq(length, 1 / recording.rate_hz)
    bands_uv = [
        np.sqrt(scale * power[..., (low <= hz) & (hz < high)].sum(axis=-1))
        for low, high in BANDS_HZ.values()
    ]
    return np.array([*bands_uv, slow_uv])


def _ranks(values: Floats) -> Floats:
    """Centred and of unit length down each column; NaN for a column that never changes."""
    ranks = stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    with np.errstate(invalid="ignore"):
        return np.asarray(ranks / np.linalg.norm(ranks, axis=0))
