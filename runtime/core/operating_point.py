"""From the decoder's output in the opening to the day's offsets and threshold, and whether the
model still works. An opening is short, so each value moves only part of the way from training's."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...hw.ticks import TICKS_PER_S
from ..signal.alignment import median
from .detector import Detector
from .trigger import REST, TriggerSettings
from .tuning import Fit, Tuning, TuningBounds, UsualOutput

STRIDE_TICKS = 4  # between two outputs: closer windows say much the same
FEWEST_TRIALS = 10  # in all,
FEWEST_OF_A_CLASS = 3  # and of each class that counts
_LEAST_PROBABILITY = 1e-9
_LARGEST_OFFSET = 20.0
_PERIOD_OUTPUTS = 4 * TICKS_PER_S // STRIDE_TICKS  # long rest is scored in periods of 4 s
# A calibration's rest follows a movement, whose rebound makes it easy. Long rest usually lies up
# to this share of the way from there to an attempt, and that is no reason to move.
_LONG_REST_SHARE = 0.5
_OFFSET_TRIALS = 5  # training's offset counts as this many of the day's trials,
_THRESHOLD_TRIALS = 10  # and its threshold as this many rest periods
_LONG_REST_WORTH = 0.3  # of a rest trial, for a period of long rest
_RELEASE_GAP = 0.05  # under the threshold
# The test for a failing model: one-sided normal deviates for 1% and 5%.
_CLEARLY_WORSE, _BETTER_THAN_CHANCE = 2.33, 1.64
_BEST_AREA = 0.9  # no more is expected of another day
_UNKNOWN_AREA = 0.8  # about the least with which a model is fit for therapy


@dataclass(frozen=True, eq=False)
class Heard:
    """The decoder's output in one trial, or in the opening rest."""

    label: str | None  # None for the opening rest
    probabilities: Floats  # (outputs, classes), every STRIDE_TICKS
    judged_from: int = 0  # until then the window holds mostly what came before

    @property
    def judged(self) -> Floats:
        return scores(self.probabilities[self.judged_from :])


def scores(probabilities: Floats) -> Floats:
    """The logs of (..., classes) probabilities, less their mean."""
    logs = np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    return np.asarray(logs - logs.mean(axis=-1, keepdims=True))


def bounds_of(detector: Detector) -> TuningBounds:
    return detector.training_day.bounds if detector.training_day else TuningBounds()


def usual_output(trials: Sequence[Heard], classes: Sequence[str]) -> UsualOutput | None:
    """What training keeps of its held-out trials. None if a class has too few."""
    groups = _by_class(trials, classes)
    if len(groups) < len(classes):
        return None
    own = [np.concatenate(each) for each in groups.values()]
    centres = np.array([median(each) for each in own])
    strays = np.concatenate([each - centre for each, centre in zip(own, centres, strict=True)])
    return UsualOutput(centres, max(2 * float(strays.std()), 1e-3), _area(groups)[0])


def operating_point(heard: Sequence[Heard], detector: Detector) -> Tuning:
    """Only the threshold, the release, the offsets and the fit are filled in."""
    classes, bounds = detector.classes, bounds_of(detector)
    usual = detector.training_day.output if detector.training_day else None
    groups = _by_class(heard, classes)
    label = REST if REST in classes and classes.index(REST) in groups else None
    rests = [each for each in heard if each.label == label and len(each.judged)]
    if REST not in classes:
        offsets = _between_sides(groups, usual, len(classes))
        offsets -= offsets.min()
    elif usual and rests:
        offsets = _from_rest(rests, usual, classes.index(REST))
    else:
        offsets = np.zeros(len(classes))
    offsets = np.clip(offsets, -_LARGEST_OFFSET, bounds.most_offset).round(4) + 0.0  # never -0

    threshold, release = detector.trigger.threshold, detector.trigger.release
    if REST in classes and rests:
        threshold, release = _threshold(rests, heard, offsets, detector)
    fit = judge_fit(groups, usual.area if usual else _UNKNOWN_AREA)
    return Tuning(threshold, fit=fit, release=release, offsets=tuple(offsets.tolist()))


def judge_fit(groups: dict[int, list[Floats]], validated_area: float) -> Fit:
    """`groups` holds each class's trials, as (outputs, classes) scores. Only their ranks count, so
    a wrong offset cannot fail a model."""
    if len(groups) < 2 or sum(map(len, groups.values())) < FEWEST_TRIALS:
        return Fit.UNTESTED
    area, one, other = _area(groups)
    expected = min(validated_area, _BEST_AREA)
    worse = area < expected - _CLEARLY_WORSE * _area_error(expected, one, other)
    at_chance = area < 0.5 + _BETTER_THAN_CHANCE * _area_error(0.5, one, other)
    return Fit.FAILS if worse and at_chance else Fit.HOLDS


def _by_class(heard: Sequence[Heard], classes: Sequence[str]) -> dict[int, list[Floats]]:
    groups = {
        index: [own for each in heard if each.label == name and len(own := each.judged)]
        for index, name in enumerate(classes)
    }
    return {index: own for index, own in groups.items() if len(own) >= FEWEST_OF_A_CLASS}


def _area(groups: dict[int, list[Floats]]) -> tuple[float, int, int]:
    """The mean area under the ROC curve over pairs of classes, and the two largest counts."""
    means = {index: np.array([each.mean(axis=0) for each in own]) for index, own in groups.items()}
    areas = []
    for a, b in itertools.combinations(means, 2):
        of_a, of_b = (means[each][:, a] - means[each][:, b] for each in (a, b))
        areas.append((1 + np.sign(of_a[:, None] - of_b).mean()) / 2)
    *_, other, one = sorted(map(len, groups.values()))
    return float(np.mean(areas)), one, other


def _area_error(area: float, one: int, other: int) -> float:
    """The standard error of Hanley and McNeil (1982), with its two terms averaged."""
    shared = (area / (2 - area) + 2 * area**2 / (1 + area)) / 2 - area**2
    return math.sqrt((area * (1 - area) + (one + other - 2) * shared) / (one * other))


def _between_sides(
    groups: dict[int, list[Floats]], usual: UsualOutput | None, count: int
) -> Floats:
    """With no rest class, the middle of the classes is put back where it was."""
    if len(groups) < count:
        return np.zeros(count)
    middle = np.mean([median(np.concatenate(own)) for own in groups.values()], axis=0)
    trials = sum(map(len, groups.values()))
    wanted = usual.centres.mean(axis=0) if usual else 0
    return np.asarray((wanted - middle) * trials / (trials + _OFFSET_TRIALS))


def long_rest_rise(usual: UsualOutput, rest: int) -> Floats:
    """How far each class's log odds may lie over those of a calibration's rest, in long rest."""
    apart = usual.centres - usual.centres[rest]
    return np.asarray(_LONG_REST_SHARE * np.maximum(apart.diagonal() - apart[:, rest], 0))


def _from_rest(rests: Sequence[Heard], usual: UsualOutput, rest: int) -> Floats:
    """Attempts play no part, so a day with no signal is not made to fire."""
    risen = median(np.concatenate([each.judged for each in rests])) - usual.centres[rest]
    risen -= risen[rest]
    if rests[0].label == REST:
        return np.asarray(-risen * len(rests) / (len(rests) + _OFFSET_TRIALS))
    allowed = long_rest_rise(usual, rest)
    # Rest that is deeper than usual may be drowsiness, which will pass.
    return np.asarray(-np.maximum(risen - allowed, 0) - np.minimum(risen, 0) / 2)


def _threshold(
    rests: Sequence[Heard], heard: Sequence[Heard], offsets: Floats, detector: Detector
) -> tuple[float, float]:
    """The threshold and the release."""
    settings, bounds = detector.trigger, bounds_of(detector)
    attempts = [n for n, name in enumerate(detector.classes) if name != REST]

    def shifted(each: Heard) -> Floats:
        weighed = each.probabilities * np.exp(offsets)
        return np.asarray(weighed / weighed.sum(axis=1, keepdims=True))

    def level_in(each: Heard) -> Floats:
        evidence = _evidence(shifted(each), start, settings)
        return np.asarray(evidence[each.judged_from :, attempts].max(axis=1))

    start = np.concatenate([shifted(each) for each in rests]).mean(axis=0)
    levels = [level_in(each) for each in rests]
    if rests[0].label == REST:
        peaks, worth = [each.max() for each in levels], float(len(levels))
        # It goes no lower than three attempts in four need, since a fade would fire the sooner.
        tries = sorted(
            level_in(e).max() for e in heard if e.label not in (None, REST) and len(e.judged)
        )
        enough = round(float(tries[len(tries) // 4]), 4) if tries else 1.0
        lowest = min(max(bounds.lowest_threshold, enough), settings.threshold)
    else:  # nobody can tell how long rest was spent, so it only ever raises the threshold
        (level,) = levels
        firsts = range(0, max(1, len(level) - _PERIOD_OUTPUTS + 1), _PERIOD_OUTPUTS // 4)
        peaks = [level[first : first + _PERIOD_OUTPUTS].max() for first in firsts]
        worth, lowest = _LONG_REST_WORTH * len(level) / _PERIOD_OUTPUTS, settings.threshold
    # Of n peaks, the k-th lowest is passed by a new one with a chance of 1 - k / (n + 1).
    ranks = np.arange(1, len(peaks) + 1) / (len(peaks) + 1)
    needed = float(np.interp(1 - bounds.false_rate, ranks, np.sort(peaks)))
    # The day's rest must count as rest, or the trigger would never be armed. If that raises the
    # release, the validated threshold rises with it, in odds.
    release = max(settings.release, float(median(np.concatenate(levels))))
    odds = _odds(settings.threshold) * _odds(release) / _odds(settings.release)
    expected = odds / (1 + odds)
    threshold = expected + (needed - expected) * worth / (worth + _THRESHOLD_TRIALS)
    threshold = max(lowest, round(threshold, 4))
    highest = max(threshold - _RELEASE_GAP, min(settings.release, threshold))
    return threshold, min(max(round(release, 4), settings.release), highest)


def _odds(probability: float) -> float:
    return probability / max(1 - probability, _LEAST_PROBABILITY)


def _evidence(probabilities: Floats, start: Floats, settings: TriggerSettings) -> Floats:
    """What the trigger's integrator makes of (outputs, classes), each held for a stride."""
    keep, evidence, found = settings.smoothing**STRIDE_TICKS, start.tolist(), []
    for new in probabilities.tolist():
        if max(new) > settings.rejection:
            evidence = [b + keep * (a - b) for a, b in zip(evidence, new, strict=True)]
        found.append(evidence)
    return np.array(found)
