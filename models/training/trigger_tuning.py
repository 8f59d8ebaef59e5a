"""Chooses trigger settings by trying a grid of them on out-of-sample output."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST, TriggerSettings
from ..data.labelled_trials import Trial, ticks_between
from ..evaluation.rest_rate import RestResults
from ..evaluation.scores import NOTHING

SMOOTHINGS = (0.6, 0.8, 0.87, 0.92, 0.95)
INSTANT_SMOOTHINGS = (0.0, 0.3, 0.5, 0.7)  # a brief event leaves no time to gather evidence
RELEASES = (0.2, 0.3, 0.45)
THRESHOLDS = tuple((1 / (1 + np.exp(-np.linspace(-0.3, 5.0, 54)))).round(4).tolist())
REST_TICKS = 4
_HASTE = 0.3  # the cost, in hits, of firing at an attempt's end and not its start
_COHORT_RESTS = 120  # a prior's record counts as this many of the person's own rest periods


def settings_grid(
    names: Sequence[str], smoothings: Sequence[float] = SMOOTHINGS, rejection: float = 0.0
) -> list[TriggerSettings]:
    """For each release and each smoothing, every threshold in rising order."""
    # With no rest class some attempt always leads, so the trigger re-arms as soon as the evidence
    # falls a little under its threshold.
    releases, ticks = (RELEASES, REST_TICKS) if REST in names else ((1.0,), 1)
    return [
        TriggerSettings(smoothing, threshold, min(release, threshold - 0.05), ticks, rejection)
        for release in releases
        for smoothing in smoothings
        for threshold in THRESHOLDS
    ]


def fire(grid: Sequence[TriggerSettings], names: Sequence[str], probabilities: Floats) -> Ints:
    """Run the device's Trigger for many settings at once: (ticks, classes) to (ticks, settings)."""
    smoothing, threshold, release, rest_ticks, rejection = np.transpose(list(map(astuple, grid)))
    attempts = np.flatnonzero(np.array(names) != REST)
    triggers = np.full((len(probabilities), len(grid)), NOTHING, np.int8)
    calm_ticks = np.zeros(len(grid), int)
    evidence = None
    for tick, new in enumerate(probabilities[:, attempts, None].astype(float)):
        if not np.isfinite(new).all():
            evidence, calm_ticks[:] = None, 0
            continue
        keep = np.where(probabilities[tick].max() > rejection, smoothing, 1.0)
        evidence = keep * (new if evidence is None else evidence) + (1 - keep) * new
        level = evidence.max(axis=0)
        rested = calm_ticks >= rest_ticks
        fired = rested & (level >= threshold)
        calm_ticks = np.where(rested, calm_ticks * ~fired, (calm_ticks + 1) * (level < release))
        if fired.any():
            triggers[tick, fired] = attempts[evidence.argmax(axis=0)[fired]]
    return triggers


@dataclass(frozen=True, eq=False)
class TriggerResults:
    """What each setting did in each trial."""

    is_rest: Bools  # (trials,)
    fired: Bools  # (trials, settings): a hit, or in rest a false trigger
    elapsed: Floats  # (trials, settings): the share of the trial gone by then; 1 if never

    def rows(self, which: Bools) -> "TriggerResults":
        return TriggerResults(self.is_rest[which], self.fired[which], self.elapsed[which])


def tabulate(trials: Sequence[Trial], names: Sequence[str], triggers: Ints) -> TriggerResults:
    is_rest = np.array([names[trial.label] == REST for trial in trials])
    fired, elapsed = [], []
    for trial, rest in zip(trials, is_rest, strict=True):
        during = triggers[ticks_between(trial.start_s, trial.end_s)]
        counted = during != NOTHING if rest else during == trial.label
        fired.append(counted.any(axis=0))
        share = counted.argmax(axis=0) / TICKS_PER_S / (trial.end_s - trial.start_s)
        elapsed.append(np.where(fired[-1], share, 1.0))
    return TriggerResults(is_rest, np.array(fired), np.array(elapsed))


def join(tables: Sequence[TriggerResults]) -> TriggerResults:
    return TriggerResults(
        *(np.concatenate(parts) for parts in zip(*map(astuple, tables), strict=True))
    )


def record(grid: Sequence[TriggerSettings], table: TriggerResults) -> Floats:
    """Summarise a cohort's results for a prior to carry.

    The (settings, 7) columns are each setting's five values, its false-trigger rate, and its merit.
    """
    return np.column_stack((list(map(astuple, grid)), *_curves(table)))


def trade(
    grid: Sequence[TriggerSettings], table: TriggerResults, chosen: TriggerSettings
) -> Floats:
    """The trade-off between hits and false triggers, with all but the threshold as chosen.

    The (thresholds, 3) columns are the threshold, the hit rate and the false-trigger rate.
    """
    first = grid.index(chosen) // len(THRESHOLDS) * len(THRESHOLDS)
    fired = table.fired[:, first : first + len(THRESHOLDS)]
    rates = [
        fired[rows].mean(axis=0) if rows.any() else np.full(len(THRESHOLDS), np.nan)
        for rows in (~table.is_rest, table.is_rest)
    ]
    return np.column_stack((THRESHOLDS, *rates))


def recall(grid: Sequence[TriggerSettings], kept: Floats | None) -> Floats | None:
    """The (2, settings) curves in a prior's record, or None if it was made on another grid."""
    if kept is None or kept.shape != (len(grid), 7):
        return None
    return kept[:, 5:].T if np.allclose(kept[:, :5], list(map(astuple, grid))) else None


def over_in_long_rest(rest: RestResults, max_per_minute: float) -> Floats:
    """How far each setting is over the limit, in triggers a period; 0 if it keeps it."""
    minutes = float(rest.minutes.sum())
    # Under too low a threshold the trigger is seldom armed again, which is not being quiet.
    counts = rest.triggers.sum(axis=0).reshape(-1, len(THRESHOLDS))
    counts = np.maximum.accumulate(counts[:, ::-1], axis=1)[:, ::-1].ravel()
    # The lowest threshold that gives n triggers here will give about n + 1 in as much new rest.
    allowed = max(0.0, max_per_minute * minutes - 1)
    return np.asarray(np.maximum(counts - allowed, 0) / max(1, len(rest.minutes)))


def choose(
    table: TriggerResults,
    max_false_rate: float,
    cohort: Floats | None = None,
    over: Floats | float = 0.0,
) -> int:
    """The setting with the most hits within the limit on false triggers; of equals, the sooner.

    A few dozen trials make each count noisy, and the best of hundreds of noisy counts is mostly
    luck. So a setting is judged together with its neighbouring thresholds, and with what it did
    for a `cohort`. Whatever they say, it must keep the limit on the person's own trials,
    and the limit in long rest, where `over` is from `over_in_long_rest`.
    """
    own = expected = _curves(table)
    seen = own[0]
    rests = max(1, int(table.is_rest.sum()) or len(table.is_rest))  # with no rest class, all trials
    if cohort is not None:
        expected = (rests * own + _COHORT_RESTS * cohort) / (rests + _COHORT_RESTS)
        # Among so few rests that one trigger would pass the limit, one is no evidence.
        seen = np.where(seen * rests < 1.5, np.minimum(seen, max_false_rate), seen)
        rests += _COHORT_RESTS
    false_rate, merit = _with_neighbours(expected, width=20 / np.sqrt(rests))
    excess = np.maximum(seen, false_rate) - max_false_rate
    # If no setting keeps the limit, the one that comes nearest wins.
    return int(np.lexsort((-merit, (np.maximum(0, excess) + over).round(9)))[0])


def _curves(table: TriggerResults) -> Floats:
    """Each setting's false-trigger rate, and its merit: the hit rate less a penalty for delay."""
    attempts, rests = ~table.is_rest, table.is_rest
    false_rate = table.fired[rests].sum(axis=0) / max(1, rests.sum())
    merit = (table.fired[attempts] - _HASTE * table.elapsed[attempts]).sum(axis=0)
    return np.array([false_rate, merit / max(1, attempts.sum())])


def _with_neighbours(curves: Floats, width: float) -> Floats:
    """Smooth the curves across thresholds, with a Gaussian of this width in steps."""
    steps = np.arange(len(THRESHOLDS))
    weights = np.exp(-0.5 * ((steps[:, None] - steps) / width) ** 2)
    return np.reshape(
        curves.reshape(-1, len(steps)) @ (weights / weights.sum(axis=0)), curves.shape
    )
