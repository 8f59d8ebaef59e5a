"""A control that uses no EEG once trained: the mean time of peak negativity after a cue.

A decoder never sees cues, so the model itself never fires. timer_control.py scores its timing.
"""

from collections import Counter

import numpy as np

from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from ..data.labelled_trials import ticks_between
from .features import PEAK_REACH_S, SLOW_WAVE, peak_rows
from .recipe import Recipe, TrainingJob
from .stack import Flatten, Linear, Mean, Softmax, Stack


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    chain, names = dataset.chain, dataset.classes.names
    wave_uv = dataset.signal[0, peak_rows(chain.channels)].mean(axis=0)
    attempts = [trial for trial in dataset.trials if names[trial.label] != REST]
    delays_s = []
    for trial in attempts:
        near_s = (trial.event_s - PEAK_REACH_S, trial.event_s + PEAK_REACH_S)
        span = ticks_between(*(near_s if dataset.classes.brief else (trial.start_s, trial.end_s)))
        ticks = span.start + np.flatnonzero(dataset.learnable[span])
        if len(ticks):
            peak = ticks[wave_uv[dataset.ends[ticks] - 1].argmin()]
            delays_s.append((peak + 1) / TICKS_PER_S - trial.event_s)
    if not delays_s:
        raise InputError("no attempt has clean signal around its marker. Record more.")
    timing = {
        "delay_s": np.mean(delays_s),
        "lead_s": np.median([trial.event_s - trial.start_s for trial in attempts]),
        "label": Counter(trial.label for trial in attempts).most_common(1)[0][0],
    }
    bands, channels, _ = chain.window_shape
    resting = np.array([20.0 * (name == REST) for name in names])
    deaf = Linear(np.zeros((bands * channels, len(names))), resting)
    weights = {key: np.array([value], float) for key, value in timing.items()}
    return Stack((Mean(-1), Flatten(), deaf, Softmax()), weights)


RECIPE = Recipe(fit, ChainSpec(SLOW_WAVE.bands_hz, window_s=1.0))
