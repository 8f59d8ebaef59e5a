"""A label for any moment of a recording, for a network that labels each sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST
from ..data.dataset import Dataset
from ..data.labelled_trials import Trial, ticks_between
from .features import PEAK_REACH_S, peak_rows

UNLABELLED = -1
REACTION_S = 0.7  # from a cue until the rhythms show the new state
REST_BEFORE_S = 1.0


def labelled_spans(dataset: Dataset, *, at_peak: bool) -> list[Trial]:
    """The spans of time that have a label. Where they overlap, the later in the list wins."""
    if not dataset.classes.brief:
        if at_peak:
            raise InputError(
                "--set labels=peak: needs instant markers, as in move=onset@-0.5:0.5. "
                "Use labels=cue for sustained movement."
            )
        return [
            replace(each, start_s=min(each.start_s + REACTION_S, (each.start_s + each.end_s) / 2))
            for each in dataset.labelled
        ]
    names = dataset.classes.names
    rests = [each for each in dataset.labelled if names[each.label] == REST]
    attempts = [each for each in dataset.trials if names[each.label] != REST]
    if at_peak:
        attempts = [_moved_to_peak(each, dataset) for each in attempts]
    if REST in names:
        rests += [
            replace(each, start_s=each.start_s - REST_BEFORE_S, end_s=each.start_s, label=0)
            for each in attempts
        ]
    return rests + attempts


def labels_at(spans: Sequence[Trial], times_s: Floats) -> Ints:
    labels = np.full(times_s.shape, UNLABELLED)
    for span in spans:
        labels[(span.start_s <= times_s) & (times_s < span.end_s)] = span.label
    return labels


def _moved_to_peak(trial: Trial, dataset: Dataset) -> Trial:
    """Centre the trial on its peak negativity, unless part of that stretch is not learnable."""
    near = ticks_between(trial.event_s - PEAK_REACH_S, trial.event_s + PEAK_REACH_S)
    ends = dataset.ends[near]
    if not len(ends) or not dataset.learnable[near].all():
        return trial
    rows = peak_rows(dataset.chain.channels)
    wave = dataset.signal[0][rows, ends[0] - 1 : ends[-1]].mean(axis=0)
    peak_s = (near.start + 1) / TICKS_PER_S + int(wave.argmin()) / dataset.chain.rate_hz
    shift_s = peak_s - trial.event_s
    return replace(trial, start_s=trial.start_s + shift_s, end_s=trial.end_s + shift_s)
