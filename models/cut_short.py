"""Trials that a trigger cut short, in a therapy session.

An attempt's clean EEG ends at the moment that the old model fired. A new model that is a few ticks
slower would seem to miss them all, so its last output is taken to hold for one second more. That
flatters the hit rate alone: rest trials get the same second of real EEG, and trial accuracy and its
permutation test use nothing from after a trigger.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..hw.ticks import TICKS_PER_S
from ..runtime.core.trigger import REST
from .dataset import Dataset
from .scoring import Outcome, outcomes, ticks_between
from .trials import Trial

HELD_TICKS = TICKS_PER_S
_LAST_TICKS = 4


def carried_on(dataset: Dataset, probabilities: Floats) -> Floats:
    """(ticks, classes), with the output before each cut held on."""
    carried = probabilities.copy()
    for cut in dataset.cuts:
        last = probabilities[max(0, cut - _LAST_TICKS) : cut]
        if len(last) and np.isfinite(last).all():
            carried[cut : cut + HELD_TICKS] = last.mean(axis=0)
    return carried


def prolonged(dataset: Dataset, trials: Sequence[Trial]) -> list[Trial]:
    """One that ends with its cut gets longer, and so does rest where no other trial follows."""
    if not dataset.cuts or dataset.classes.instant:
        return list(trials)
    cuts, extra_s = set(dataset.cuts), HELD_TICKS / TICKS_PER_S
    starts_s = np.array([each.start_s for each in dataset.trials])

    def longer(trial: Trial) -> bool:
        if dataset.classes.names[trial.label] != REST:
            return ticks_between(trial.start_s, trial.end_s).stop in cuts
        return not ((trial.start_s < starts_s) & (starts_s < trial.end_s + 2 * extra_s)).any()

    return [replace(each, end_s=each.end_s + extra_s * longer(each)) for each in trials]


def fair_outcomes(
    dataset: Dataset, trials: Sequence[Trial], probabilities: Floats, triggers: Ints
) -> list[Outcome]:
    """`triggers` are from the output that was carried on. Votes use only what was really seen."""
    names = dataset.classes.names
    seen = outcomes(trials, names, probabilities, triggers)
    longer = outcomes(prolonged(dataset, trials), names, probabilities, triggers)
    return [replace(long, voted=real.voted) for real, long in zip(seen, longer, strict=True)]
