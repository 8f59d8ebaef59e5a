"""The signals, features and training examples that the decoders share."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import get_window

from ...arrays import Floats, Ints
from ...errors import InputError
from ...hw.electrodes import position
from ...runtime.core.trigger import REST
from ...runtime.signal.chain import Chain
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from ..data.labelled_trials import ticks_between
from .stack import Flatten, Linear, Log, Mean, Spatial, Square, Steps, Take

SLOW_WAVE = ChainSpec(((0.05, 10),), window_s=2.0)
LOG_POWER: Steps = (Square(), Mean(-1), Log(), Flatten())
WAVE_POINTS = 10
PEAK_REACH_S = 0.5  # peak negativity is sought this far to each side of an instant marker
_PEAK_ELECTRODES = ("C1", "C3", "Cz")
_SEGMENT_S = 0.5  # of Welch's method, which gives a bin every 2 Hz
_NEIGHBOUR_STEPS = 2  # of 10% of the head


def is_slow(chain: Chain) -> bool:
    """Whether the chain keeps the slow wave, whose shape matters rather than its power."""
    return all(band.low_hz < 1 and band.high_hz <= 15 for band in chain.bands)


def peak_rows(channels: Sequence[str]) -> list[int]:
    """The electrodes to average when seeking the peak negativity: C1, C3 and Cz, or else all."""
    rows = [row for row, name in enumerate(channels) if name in _PEAK_ELECTRODES]
    return rows or list(range(len(channels)))


def laplacian(channels: Sequence[str]) -> Spatial:
    """Each electrode less the mean of its nearest neighbour to the front, back, left and right."""
    sites = {site: index for index, name in enumerate(channels) if (site := position(name))}
    matrix = np.eye(len(channels))
    for (x, y), index in sites.items():
        neighbours = []
        for right, forward in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            line = [(x + n * right, y + n * forward) for n in range(1, _NEIGHBOUR_STEPS + 1)]
            neighbours += [sites[site] for site in line if site in sites][:1]
        matrix[index, neighbours] = -1 / max(1, len(neighbours))
    return Spatial(matrix)


def log_spectrum(chain: Chain, bands_hz: Sequence[tuple[float, float]]) -> Steps:
    """Welch's mean power density in each [low, high) that the chain passes, for each channel."""
    length = min(chain.window_samples, round(_SEGMENT_S * chain.rate_hz))
    spare = chain.window_samples - length
    starts = np.linspace(0, spare, 1 + round(2 * spare / length)).round().astype(int)
    low_hz, high_hz = min(b.low_hz for b in chain.bands), max(b.high_hz for b in chain.bands)
    bins_hz = np.arange(1, chain.rate_hz * _SEGMENT_S / 2) / _SEGMENT_S
    bins_hz = bins_hz[(low_hz <= bins_hz) & (bins_hz <= high_hz)]
    inside = np.array([(low <= bins_hz) & (bins_hz < high) for low, high in bands_hz])
    inside = inside[inside.any(axis=1)]
    if not len(inside):
        raise InputError(
            f"--bands: this decoder measures {bands_hz[0][0]:g} to {bands_hz[-1][1]:g} Hz in steps "
            f"of 2 Hz, and {low_hz:g}-{high_hz:g} Hz holds none of them. Widen the band."
        )
    taper = get_window("hann", length)
    taper *= np.sqrt(2 / chain.rate_hz / np.square(taper).sum())
    angles = 2 * np.pi * np.outer(np.arange(length) / chain.rate_hz, bins_hz)
    basis = taper[:, None] * np.hstack((np.cos(angles), np.sin(angles)))
    pooling = np.tile(inside / inside.sum(axis=1, keepdims=True), 2).T
    segments = Take(starts[:, None] + np.arange(length))
    return segments, Linear(basis), Square(), Mean(-2), Linear(pooling), Log(), Flatten()


def wave(chain: Chain) -> Linear:
    """The step that averages each channel over equal parts of the window.

    The window's mean is subtracted, since it holds only drift.
    """
    part = np.arange(chain.window_samples) * WAVE_POINTS // chain.window_samples
    inside = part[:, None] == np.arange(WAVE_POINTS)
    return Linear(inside / inside.sum(axis=0) - 1 / chain.window_samples)


def examples(dataset: Dataset, every: int = 2) -> tuple[Ints, Ints]:
    """Learnable ticks and their classes."""
    if not dataset.classes.brief:
        ticks, labels = dataset.examples(skip_s=1.2, every=every)
    else:
        ticks, labels = _around_instants(dataset, every)
    if absent := [name for n, name in enumerate(dataset.classes.names) if (labels == n).sum() < 2]:
        raise InputError(
            f"too little clean signal is left in the {absent[0]} trials to learn from. "
            "Record more, or give longer trials in --classes."
        )
    return ticks, labels


def balanced_examples(dataset: Dataset, most: int) -> tuple[Ints, Ints]:
    """Equally many examples of each class, spread evenly over time, and at most `most` in all."""
    ticks, labels = examples(dataset, every=1)
    counts = np.bincount(labels)
    each = min(most // len(counts), counts.max())
    rows = np.concatenate(
        [
            np.flatnonzero(labels == n)[np.arange(each) * size // each]
            for n, size in enumerate(counts)
        ]
    )
    return ticks[rows], labels[rows]


def class_means(features: Floats, labels: Ints) -> Floats:
    """(classes, features)"""
    return np.array([features[labels == label].mean(axis=0) for label in np.unique(labels)])


def _around_instants(dataset: Dataset, every: int) -> tuple[Ints, Ints]:
    """Label the ticks around brief events.

    The second before an attempt counts as rest, since a trigger there would come too early.
    """
    labels = np.full(len(dataset.usable), -1)
    has_rest = REST in dataset.classes.names
    for trial in dataset.labelled:
        if has_rest and trial.label == 0:
            labels[ticks_between(trial.start_s, trial.end_s)][::every] = 0
        elif has_rest:
            labels[ticks_between(trial.start_s - 1, trial.start_s)][::every] = 0
    for trial in dataset.trials:
        if trial.label or not has_rest:
            quarter_s = (trial.end_s - trial.start_s) / 4
            labels[ticks_between(trial.start_s + 1.5 * quarter_s, trial.end_s - quarter_s)] = (
                trial.label
            )
    ticks = np.flatnonzero(dataset.learnable & (labels >= 0))
    return ticks, labels[ticks]
