"""Makes training sequences in which trials vary in length, so that timing predicts nothing.

Cued recordings follow a fixed schedule, such as 4 s of rest and 4 s of movement. A decoder with
seconds of memory would learn the schedule and score well, and would then stimulate a patient who
only rested.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST
from ..data.dataset import Dataset

FRAME_S = 0.1
_ONSET_FRAMES = 15  # the start of a trial, which is never used to lengthen another
_SHORTEST_FRAMES = 25  # a shorter trial keeps its length
_STRETCH = {True: (0.6, 2.0), False: (0.6, 1.4)}  # for rest, and for an attempt
_REACTION_S = 0.5
_REST_WEIGHT = 1.3


@dataclass(frozen=True, eq=False)
class Frames:
    """A dataset's learnable signal, in order, cut into frames."""

    signal: Floats  # (bands, frames, samples, channels)
    trials: Ints  # (frames,): the index of the trial that each lies in, or -1
    labels: Ints  # (frames,): its class, or -1
    weights: Floats  # (frames,): in the loss
    rest: int  # the label of rest, or -1


def frame_samples(rate_hz: float) -> int:
    return round(FRAME_S * rate_hz)


def cut_frames(dataset: Dataset) -> Frames:
    size, names = frame_samples(dataset.chain.rate_hz), dataset.classes.names
    ends = np.arange(size, dataset.signal.shape[-1] + 1, size)
    # A frame may be learned from if a learnable window holds it.
    window_ends = dataset.ends[dataset.learnable]
    window_starts = window_ends - dataset.chain.window_samples + dataset.empty[dataset.learnable]
    next_start = np.append(window_starts, np.inf)[np.searchsorted(window_ends, ends)]
    ends = ends[next_start <= ends - size]
    times_s = (np.searchsorted(dataset.ends, ends) + 1) / TICKS_PER_S

    trials, labels, weights = np.full(len(ends), -1), np.full(len(ends), -1), np.zeros(len(ends))
    for index, trial in enumerate(dataset.labelled):
        inside = (trial.start_s <= times_s) & (times_s < trial.end_s)
        since_s = (
            times_s[inside] - trial.start_s - min(_REACTION_S, (trial.end_s - trial.start_s) / 4)
        )
        # The first second of an attempt counts up to double: that is when it should be caught.
        weight = _REST_WEIGHT if names[trial.label] == REST else 1 + np.exp(-since_s)
        trials[inside], labels[inside], weights[inside] = (
            index,
            trial.label,
            weight * (since_s >= 0),
        )
    signal = dataset.signal[..., ends[:, None] - np.arange(size, 0, -1)].transpose(0, 2, 3, 1)
    return Frames(signal, trials, labels, weights, names.index(REST) if REST in names else -1)


def spliced(frames: Frames, rng: np.random.Generator) -> Ints:
    """Frame indices, with each trial cut short or lengthened from others of its class."""
    runs = np.split(np.arange(len(frames.trials)), np.flatnonzero(np.diff(frames.trials)) + 1)
    stretchable = [len(run) > _SHORTEST_FRAMES and frames.labels[run[0]] >= 0 for run in runs]
    spare: dict[int, list[Ints]] = {}
    for run in (run for run, long in zip(runs, stretchable, strict=True) if long):
        spare.setdefault(int(frames.labels[run[0]]), []).append(run[_ONSET_FRAMES:])
    line = []
    for run, long in zip(runs, stretchable, strict=True):
        label, length = int(frames.labels[run[0]]), len(run)
        pieces: list[Ints] = [run]
        if long:
            length = round(len(run) * rng.uniform(*_STRETCH[label == frames.rest]))
            while sum(map(len, pieces)) < length:
                pieces.append(spare[label][rng.integers(len(spare[label]))])
        line.append(np.concatenate(pieces)[:length])
    return np.concatenate(line)
