"""Scores a detector as the patient would feel it: hits, false triggers and latency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST
from ..data.labelled_trials import Trial, judged_ticks, ticks_between

NOTHING = -1  # in place of a class: no trigger on this tick, or no output in this trial


@dataclass(frozen=True)
class Outcome:
    """What a detector did in one trial."""

    trial: Trial
    is_rest: bool
    voted: int  # the class with the highest mean output, or NOTHING
    triggers_s: tuple[float, ...]  # from the start; in an attempt, only those of its own class


@dataclass(frozen=True)
class Score:
    """The figures for a set of trials. A rate is None if it had no trials to be counted over."""

    attempts: int
    hits: int
    rest_periods: int
    false_periods: int
    balanced_accuracy: float | None
    hit_rate: float | None
    false_trigger_rate: float | None
    false_triggers_per_minute: float | None
    median_latency_s: float | None
    timing_error_s: float | None  # the mean from event to trigger; negative if before it
    timing_sd_s: float | None


def outcomes(
    trials: Sequence[Trial], names: Sequence[str], probabilities: Floats, triggers: Ints
) -> list[Outcome]:
    """Score each trial.

    `probabilities` is (ticks, classes), NaN where there was no output, and `triggers` is (ticks,).
    """
    found = []
    for trial in trials:
        is_rest = names[trial.label] == REST
        outputs = probabilities[judged_ticks(trial)]
        outputs = outputs[np.isfinite(outputs).all(axis=1)]
        voted = int(outputs.mean(axis=0).argmax()) if len(outputs) else NOTHING
        span = ticks_between(trial.start_s, trial.end_s)
        fired = triggers[span] != NOTHING if is_rest else triggers[span] == trial.label
        times_s = (np.flatnonzero(fired) + span.start + 1) / TICKS_PER_S - trial.start_s
        found.append(Outcome(trial, is_rest, voted, tuple(times_s.round(6).tolist())))
    return found


def score(results: Sequence[Outcome]) -> Score:
    attempts = [each for each in results if not each.is_rest]
    rests = [each for each in results if each.is_rest]
    latencies_s = [each.triggers_s[0] for each in attempts if each.triggers_s]
    errors_s = [
        each.triggers_s[0] + each.trial.start_s - each.trial.event_s
        for each in attempts
        if each.triggers_s
    ]
    false_periods = sum(bool(each.triggers_s) for each in rests)
    rest_minutes = sum(each.trial.end_s - each.trial.start_s for each in rests) / 60
    labels, votes = labels_and_votes(results)
    return Score(
        attempts=len(attempts),
        hits=len(latencies_s),
        rest_periods=len(rests),
        false_periods=false_periods,
        balanced_accuracy=float(balanced_accuracy(labels, votes)) if len(labels) else None,
        hit_rate=_ratio(len(latencies_s), len(attempts)),
        false_trigger_rate=_ratio(false_periods, len(rests)),
        false_triggers_per_minute=_ratio(sum(len(each.triggers_s) for each in rests), rest_minutes),
        median_latency_s=float(np.median(latencies_s)) if latencies_s else None,
        timing_error_s=float(np.mean(errors_s)) if errors_s else None,
        timing_sd_s=float(np.std(errors_s, ddof=1)) if len(errors_s) > 1 else None,
    )


def labels_and_votes(results: Sequence[Outcome]) -> tuple[Ints, Ints]:
    """The true and the decoded class of each trial that had any output."""
    pairs = [(each.trial.label, each.voted) for each in results if each.voted != NOTHING]
    labels, votes = np.array(pairs, int).reshape(-1, 2).T
    return labels, votes


def balanced_accuracy(labels: Ints, votes: Ints) -> Floats:
    """The mean over classes of the share voted right. `labels` is (..., trials)."""
    recalls = [
        ((labels == label) & (votes == label)).sum(axis=-1) / (labels == label).sum(axis=-1)
        for label in np.unique(labels)
    ]
    return np.asarray(np.mean(recalls, axis=0))


def _ratio(count: int, total: float) -> float | None:
    return count / total if total else None
