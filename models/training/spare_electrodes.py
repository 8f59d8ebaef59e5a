"""Finds the electrodes that a model can go on without, alone or a few together.

Each set is replaced as a device would replace it, and the held-out windows are decoded again. The
same windows are used with and without, so their luck cancels, and 60 trials are enough.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import logit, ndtr, ndtri

from ...arrays import Floats, Ints
from ...progress import progress
from ...runtime.core.detector import Detector
from ...runtime.signal.alignment import align
from ..data.dataset import Dataset, build_dataset
from ..data.labelled_trials import judged_ticks
from ..data.recording import Recording
from .cross_validation import FoldModels

KEPT_HITS = 0.85  # the least share of its hits that the model must keep
MOST_SETS = {2: 120, 3: 30}  # that are tried, by their size: all the pairs of 16
LARGEST_SHARE = 0.25  # of the electrodes; one may always be tried
_WINDOWS, _FEWEST_A_TRIAL = 120, 1
_FALSE_RATE = 0.1
_SUREST = 1e-6  # single precision tells no probabilities apart beyond this


def find_spare(
    recordings: Sequence[Recording], dataset: Dataset, models: FoldModels, detector: Detector
) -> tuple[tuple[str, ...], ...]:
    """The sets that can be spared, leaving out any that lies within another."""
    assert detector.training_day
    channels, cap = dataset.chain.channels, detector.training_day.cap
    held_out = _HeldOutWindows(recordings, dataset, models, detector)
    used = held_out.used.tolist()

    def hits_without(gone: tuple[int, ...]) -> float:
        live = np.array([n for n in used if n not in gone])
        matrix = np.zeros((len(channels),) * 2)
        matrix[:, live] = align(cap.among(live), cap, live)[0]
        return held_out.hits(matrix)

    least = KEPT_HITS * hits_without(())
    passed: dict[tuple[int, ...], float] = {}
    largest = min(max(1, int(LARGEST_SHARE * len(used))), len(used) - 1, max(MOST_SETS))
    for size in range(1, largest + 1):
        for gone in progress(_worth_trying(used, size, passed), "Sparing electrodes"):
            if (hits := hits_without(gone)) >= least:
                passed[gone] = hits
    within = {part for each in passed for part in combinations(each, len(each) - 1)}
    return tuple(tuple(channels[n] for n in each) for each in sorted(passed.keys() - within))


def _worth_trying(
    used: Sequence[int], size: int, passed: dict[tuple[int, ...], float]
) -> list[tuple[int, ...]]:
    """The sets whose every part has passed, the most promising first."""
    if size == 1:
        return [(n,) for n in used]
    promise = {}
    for smaller in (each for each in passed if len(each) == size - 1):
        for gone in ((*smaller, n) for n in used if n > smaller[-1]):
            parts = [passed.get(part, -np.inf) for part in combinations(gone, size - 1)]
            promise[gone] = sum(parts)
    possible = [gone for gone, hits in promise.items() if np.isfinite(hits)]
    return sorted(possible, key=lambda gone: -promise[gone])[: MOST_SETS[size]]


class _HeldOutWindows:
    """A few windows of each trial, with the model that has not seen them."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        dataset: Dataset,
        models: FoldModels,
        detector: Detector,
    ) -> None:
        chain = dataset.chain
        self._cleaning = np.eye(len(chain.channels)) if chain.mixing is None else chain.mixing
        feeds = self._cleaning.any(axis=0)
        self.used = np.flatnonzero(feeds)
        # The device replaces an electrode before it cleans or standardises the signal.
        plain = dataset
        if chain.mixing is not None or chain.standardise_s:
            bare = replace(chain, mixing=np.diag(feeds.astype(float)), standardise_s=None)
            plain = build_dataset(recordings, dataset.classes, bare, detector.quality)
        chosen = [(_spread_ticks(dataset, fold), model) for fold, model in models]
        chosen = [each for each in chosen if len(each[0][0])]
        self._models = [model for _, model in chosen]
        self._labels = np.concatenate([labels for (_, labels), _ in chosen])
        self._windows = [plain.windows(ticks) for (ticks, _), _ in chosen]
        self._scales = None
        if chain.standardise_s:
            self._scales = [
                _rms(dataset.windows(ticks), -1) / _rms(self._cleaning @ windows, -1)
                for ((ticks, _), _), windows in zip(chosen, self._windows, strict=True)
            ]

    def hits(self, matrix: Floats) -> float:
        """The share of an attempt's windows that would pass a threshold set for a tenth of the
        others, were the scores normal. A device sets its offset and threshold anew, so only the
        distance between the classes counts, and a count of real hits would be far noisier."""
        mixing = (self._cleaning @ matrix).astype(np.float32)
        outputs = []
        for n, (model, windows) in enumerate(zip(self._models, self._windows, strict=True)):
            mixed = mixing @ windows
            if self._scales:  # a running scale makes up for the power that was lost
                whole = _rms(self._cleaning @ windows, (0, -1)) / _rms(mixed, (0, -1))
                mixed = (mixed * self._scales[n] * whole).astype(np.float32)
            outputs.append(model.predict(mixed))
        scores = logit(np.concatenate(outputs).astype(float).clip(_SUREST, 1 - _SUREST))
        distances = []
        for label in np.unique(self._labels):
            own, others = scores[self._labels == label, label], scores[self._labels != label, label]
            spread = np.sqrt((own.var() + others.var()) / 2)
            distances.append((own.mean() - others.mean()) / max(spread, _SUREST))
        return float(ndtr(np.array(distances) + ndtri(_FALSE_RATE)).mean())


def _spread_ticks(dataset: Dataset, fold: slice) -> tuple[Ints, Ints]:
    """Clean ticks, evenly spread over the judged part of each of the fold's trials, and labels."""
    each = max(_FEWEST_A_TRIAL, _WINDOWS // len(dataset.trials))
    ticks, labels = [], []
    for trial in dataset.trials_in(fold):
        span = judged_ticks(trial)
        clean = span.start + np.flatnonzero(dataset.usable[span])
        ticks += clean[((np.arange(each) + 0.5) * len(clean) / each).astype(int)].tolist()
        labels += [trial.label] * each
    return np.array(ticks, int), np.array(labels, int)


def _rms(windows: Floats, axis: int | tuple[int, ...]) -> Floats:
    return np.asarray(np.maximum(np.sqrt((windows**2).mean(axis=axis, keepdims=True)), _SUREST))
