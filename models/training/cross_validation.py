"""Cross-validates a decoder over folds of time, and sets the trigger from its held-out output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...progress import progress
from ...runtime.bundle.format import Validation
from ...runtime.core.trigger import REST, TriggerSettings
from ..data.dataset import Dataset
from ..data.labelled_trials import Trial, first_tick, ticks_between
from ..decoders.recipe import TrainedDecoder
from ..evaluation.rest_rate import (
    MAX_PER_MINUTE,
    RestResults,
    count_triggers,
    long_rest_figure,
    with_long_rest,
)
from ..evaluation.scores import Outcome, outcomes
from ..evaluation.verdict import judge
from .trigger_tuning import choose, fire, over_in_long_rest, tabulate, trade

HELD_TICKS = TICKS_PER_S
_LAST_TICKS = 4

FoldModels = Sequence[tuple[slice, TrainedDecoder]]  # each fold, and a model trained without it


def time_folds(dataset: Dataset, count: int) -> list[slice]:
    """Unbroken stretches of ticks with about as many trials each, cut where a trial starts."""
    firsts = [group[0] for group in np.array_split(np.arange(len(dataset.trials)), count)]
    cuts = [first_tick(dataset.trials[first]) for first in firsts]
    return [slice(*span) for span in pairwise([*cuts, len(dataset.usable)])]


def lead_in(dataset: Dataset, tick: int) -> slice | None:
    """From this tick until the next trial, if there is long rest in between."""
    later = dataset.after(tick)
    if later.trials and later.long_rest and later.long_rest[0].start_s < later.trials[0].start_s:
        return slice(first_tick(later.long_rest[0]), first_tick(later.trials[0]))
    return None


def rest_in(dataset: Dataset, fold: slice) -> Bools:
    """Which periods of long rest are held out with this fold."""
    starts = np.array([first_tick(each) for each in dataset.long_rest], int)
    return np.asarray(
        np.any([(s.start <= starts) & (starts < s.stop) for s in dataset.spans(fold)], axis=0)
    )


def outputs(model: TrainedDecoder, dataset: Dataset, span: slice = slice(None)) -> Floats:
    """The decoder's (ticks, classes) output over the span, NaN where the window is not clean."""
    ticks = np.arange(len(dataset.usable))[span]
    clean = dataset.usable[span]
    found = np.full((len(ticks), len(dataset.classes.names)), np.nan)
    if clean.any():
        found[clean] = np.concatenate([model.predict(b) for b in dataset.batches(ticks[clean])])
    return found


def fit_folds(
    dataset: Dataset, fit: Callable[[Dataset], TrainedDecoder], folds: Sequence[slice]
) -> FoldModels:
    models = []
    for fold in progress(folds, "Validating"):
        others = dataset.without(fold)
        if absent := [name for name, count in others.trial_counts().items() if count < 2]:
            raise InputError(
                f"nearly all {absent[0]} trials lie in one stretch of time, so the model cannot "
                "be validated. Record the classes in turn, not one after the other."
            )
        models.append((fold, fit(others)))
    return models


def held_out_outputs(dataset: Dataset, models: FoldModels) -> Floats:
    """(ticks, classes): each fold's output from the model that was trained without it."""
    found = np.full((len(dataset.usable), len(dataset.classes.names)), np.nan)
    for fold, model in models:
        for span in dataset.spans(fold):
            found[span] = outputs(model, dataset, span)
    return found


def validate(
    dataset: Dataset,
    probabilities: Floats,
    folds: Sequence[slice],
    grid: Sequence[TriggerSettings],
    max_false_rate: float,
    cohort: Floats | None = None,
    max_per_minute: float = MAX_PER_MINUTE,
) -> tuple[Validation, TriggerSettings, Floats]:
    """Score each fold with trigger settings that were chosen on the other folds.

    Returns the verdict, the settings for the device (chosen on all folds), and the table of other
    thresholds from `trigger_tuning.trade`.
    """
    names, trials = dataset.classes.names, dataset.trials
    triggers = fire(grid, names, hold_after_cuts(dataset, probabilities))
    table = tabulate(extend_cut_trials(dataset, trials), names, triggers)
    starts: Ints = np.array([first_tick(trial) for trial in trials])
    rest = count_triggers(dataset.long_rest, probabilities, triggers)
    results, rest_parts = [], []
    for fold in folds:
        inside, resting = (fold.start <= starts) & (starts < fold.stop), rest_in(dataset, fold)
        over = over_in_long_rest(rest.rows(~resting), max_per_minute)
        setting = choose(table.rows(~inside), max_false_rate, cohort, over)
        rest_parts.append(RestResults(rest.triggers[resting, setting], rest.minutes[resting]))
        own = [trial for trial, held_out in zip(trials, inside, strict=True) if held_out]
        results += outcomes_with_cuts(dataset, own, probabilities, triggers[:, setting])
    validation = judge(results, dataset.trial_counts(), max_false_rate)
    validation = with_long_rest(validation, long_rest_figure(rest_parts, max_per_minute))
    chosen = grid[choose(table, max_false_rate, cohort, over_in_long_rest(rest, max_per_minute))]
    return validation, chosen, trade(grid, table, chosen)


# Trials that a trigger cut short
#
# In a therapy session, an attempt's clean EEG ends when the old model fires. A new model that is a
# few ticks slower would seem to miss every attempt, so its last output is taken to hold for one
# second more. That can flatter only the hit rate: rest trials get the same extra second of real
# EEG, and trial accuracy and its permutation test use nothing from after a trigger.


def hold_after_cuts(dataset: Dataset, probabilities: Floats) -> Floats:
    """Copy the (ticks, classes) output, holding its value for a second after each train starts."""
    carried = probabilities.copy()
    for cut in dataset.cuts:
        last = probabilities[max(0, cut - _LAST_TICKS) : cut]
        if len(last) and np.isfinite(last).all():
            carried[cut : cut + HELD_TICKS] = last.mean(axis=0)
    return carried


def extend_cut_trials(dataset: Dataset, trials: Sequence[Trial]) -> list[Trial]:
    """Add that second to attempts that a train cut short, and to rests with room after them."""
    if not dataset.cuts or dataset.classes.brief:
        return list(trials)
    cuts, extra_s = set(dataset.cuts), HELD_TICKS / TICKS_PER_S
    starts_s = np.array([each.start_s for each in dataset.trials])

    def longer(trial: Trial) -> bool:
        if dataset.classes.names[trial.label] != REST:
            return ticks_between(trial.start_s, trial.end_s).stop in cuts
        return not ((trial.start_s < starts_s) & (starts_s < trial.end_s + 2 * extra_s)).any()

    return [replace(each, end_s=each.end_s + extra_s * longer(each)) for each in trials]


def outcomes_with_cuts(
    dataset: Dataset, trials: Sequence[Trial], probabilities: Floats, triggers: Ints
) -> list[Outcome]:
    """Score triggers on the extended trials, and accuracy on the real ones.

    `triggers` must come from the output of `hold_after_cuts`.
    """
    names = dataset.classes.names
    seen = outcomes(trials, names, probabilities, triggers)
    longer = outcomes(extend_cut_trials(dataset, trials), names, probabilities, triggers)
    return [replace(long, voted=real.voted) for real, long in zip(seen, longer, strict=True)]
