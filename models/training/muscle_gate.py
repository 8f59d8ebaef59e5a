"""Learns a muscle's onset and the EEG's gate for it, and validates the two together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit, logit

from ...arrays import Bools, Floats, Ints
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.format import Validation
from ...runtime.core.muscle import LEAST_UV, OPEN_TICKS, Gate, Muscle, Onsets
from ...runtime.core.trigger import REST
from ...runtime.signal.emg_lead import EmgLead
from ...runtime.signal.quality import QualityLimits
from ..data.classes import Classes
from ..data.dataset import Dataset
from ..data.labelled_trials import Trial, ticks_between
from ..data.playback import problem_warnings, recording_ticks
from ..data.recording import Recording
from ..decoders.features import is_slow
from ..evaluation.rest_rate import RestResults, count_triggers, long_rest_figure, with_long_rest
from ..evaluation.scores import NOTHING, Outcome, score
from ..evaluation.verdict import HIGHEST_P, LOWEST_ACCURACY, judge
from .cross_validation import hold_after_cuts, outcomes_with_cuts, rest_in, time_folds
from .plan import Options
from .preflight import FEWEST_TRIALS

# The most that an onset at rest, such as a spasm, may find the gate open. Each is tried in turn,
# until the limit on false triggers is kept.
OPEN_AT_REST = (0.2, 0.1, 0.05, 0.02)
_RISE_SHARE = 0.25  # of the usual attempt's
_MOST_UV, _MOST_RATIO = (500.0, 2000.0), 8  # a loose lead gives this many times the usual attempt
_LEAST_ONSETS = 0.5  # as a share of the attempts
# Smoothings, each with its wait in ticks. The slow wave comes before the muscle's onset, but the
# rhythms fall only after it.
_SLOW_WAVE = ((0.5, 5),)
_RHYTHMS = ((0.6, 10), (0.7, 20), (0.85, 30), (0.9, 40))
_NEARLY_AS_GOOD = 0.05  # in hit rate
_LINGER_S = 2.0
_PROMPT_TICKS = 5  # a gate is made stricter only as far as it still opens this soon after an onset
_FOLDS = 5
_SMALLEST = 1e-6


@dataclass(frozen=True)
class MuscleFit:
    muscle: Muscle
    validation: Validation
    warnings: tuple[str, ...]


def muscle_channel(recordings: Sequence[Recording], classes: Classes, wanted: str) -> str:
    """The channel's full name. Refuses what could not be trained, before any time is spent."""
    if classes.names[0] != REST or len(classes.names) != 2:
        raise InputError(
            "--emg: one muscle can time only one movement. Give rest and one other class in "
            "--classes."
        )
    name = recordings[0].muscle(wanted)
    for recording in recordings:
        recording.muscle(name)
    return name


def fit_muscle(
    channel: str,
    recordings: Sequence[Recording],
    dataset: Dataset,
    limits: QualityLimits,
    held_out: Floats,
    eeg_alone: Validation,
    options: Options,
    old: Muscle | None = None,
) -> MuscleFit:
    """Each fold is scored with levels and a gate that were chosen on the other folds.

    `held_out` is the decoder's (ticks, classes) output, and `dataset` is of these recordings.
    """
    levels_uv, _ = _levels(recordings, channel, limits, _MOST_UV[1])
    # A train hides the rest of a contraction, so therapy alone would lower the bar each week.
    attempts = [each for each in dataset.trials if each.label]
    sized = [
        t for t in attempts if not any(_span(t).start <= c <= _span(t).stop for c in dataset.cuts)
    ]
    kept = old if len(sized) < FEWEST_TRIALS else None
    sized = sized if len(sized) >= FEWEST_TRIALS else attempts
    most_uv = float(np.clip(_MOST_RATIO * _usual_peak(levels_uv, sized), *_MOST_UV))
    most_uv = kept.most_uv if kept else most_uv
    levels_uv, warnings = _levels(recordings, channel, limits, most_uv)
    tape = _HeldOut(dataset, held_out, levels_uv, () if kept else sized, options)
    unset = Muscle(channel, LEAST_UV, kept.rise_uv if kept else LEAST_UV, most_uv, 1.0, 0.0, 0)

    results, rest_parts = [], []
    for fold in time_folds(dataset, _FOLDS):
        own = dataset.trials_in(fold)
        others = [each for each in dataset.trials if each not in own]
        resting = rest_in(dataset, fold)
        muscle = tape.choose(unset, others, list(compress(dataset.long_rest, ~resting)))
        own_results, rest = tape.tried(muscle, own, list(compress(dataset.long_rest, resting)))
        results += own_results
        rest_parts.append(rest)
    muscle = tape.choose(unset, dataset.trials, dataset.long_rest)
    validation = with_long_rest(
        judge(results, dataset.trial_counts(), options.max_false_rate),
        long_rest_figure(rest_parts, options.max_false_per_minute),
    )
    reasons = [*_no_flicker(muscle, levels_uv, dataset.trials), *validation.reasons]
    # Where the decoder was chosen among several, only these figures allow for the choosing.
    accuracy, p_value = eeg_alone.balanced_accuracy, eeg_alone.p_value
    if not reasons and (round(accuracy, 9) < LOWEST_ACCURACY or p_value > HIGHEST_P):
        reasons = list(eeg_alone.reasons)
    validation = replace(
        validation,
        fit_for_therapy=not reasons,
        reasons=tuple(reasons),
        balanced_accuracy=accuracy,
        p_value=p_value,
    )
    return MuscleFit(muscle, validation, tuple(warnings))


class _HeldOut:
    """The decoder's held-out output beside the muscle's levels, on which settings are tried."""

    def __init__(
        self,
        dataset: Dataset,
        output: Floats,
        levels_uv: Floats,
        sized: Sequence[Trial],
        options: Options,
    ) -> None:
        """`sized` are the attempts that show how large a contraction is."""
        self._sized = sized
        self._dataset, self._output, self._levels_uv = dataset, output, levels_uv
        self._options = options
        self._attempt = hold_after_cuts(dataset, output)[:, 1]

    def tried(
        self, muscle: Muscle, trials: Sequence[Trial], long_rest: Sequence[Trial]
    ) -> tuple[list[Outcome], RestResults]:
        triggers = _fire(muscle, self._attempt, _onsets(muscle, self._levels_uv)[0])
        return outcomes_with_cuts(self._dataset, trials, self._output, triggers), count_triggers(
            long_rest, self._output, triggers[:, None]
        )

    def choose(self, muscle: Muscle, trials: Sequence[Trial], long_rest: Sequence[Trial]) -> Muscle:
        """Set all that can be learned from these trials. Of timings nearly as good, the soonest."""
        attempts = [each for each in trials if each in self._sized]
        rests = [each for each in trials if not each.label]
        floor_uv = max(LEAST_UV, _median(self._levels_uv[self._ticks_of(rests)]))
        muscle = replace(muscle, floor_uv=floor_uv)
        rise_uv = _RISE_SHARE * _usual_peak(_onsets(muscle, self._levels_uv)[1], attempts)
        muscle = replace(muscle, rise_uv=max(floor_uv, rise_uv, muscle.rise_uv))
        found = [
            self._with_gate(
                replace(muscle, smoothing=smoothing, wait_ticks=wait_ticks), trials, long_rest
            )
            for smoothing, wait_ticks in (_SLOW_WAVE if is_slow(self._dataset.chain) else _RHYTHMS)
        ]
        best = max(hit_rate for _, hit_rate in found)
        return next(each for each, hit_rate in found if hit_rate >= best - _NEARLY_AS_GOOD)

    def _with_gate(
        self, muscle: Muscle, trials: Sequence[Trial], long_rest: Sequence[Trial]
    ) -> tuple[Muscle, float]:
        """Also gives its hit rate."""
        onsets = _onsets(muscle, self._levels_uv)[0]
        firsts = onsets & ~np.roll(onsets, 1) & self._ticks_of([t for t in trials if t.label])
        at_onsets = _gate_peaks(self._attempt, muscle.smoothing, _PROMPT_TICKS)[firsts]
        # Near an attempt, the gate is rightly open.
        wait_s = muscle.wait_ticks / TICKS_PER_S
        near = [
            replace(each, start_s=each.start_s - wait_s, end_s=each.end_s + _LINGER_S)
            for each in self._dataset.trials
            if each.label
        ]
        resting = self._ticks_of([each for each in trials if not each.label])
        clear = resting & ~self._ticks_of(near)
        peaks = _gate_peaks(self._attempt, muscle.smoothing, muscle.wait_ticks)
        rests = [peaks[clear if clear.any() else resting]]
        rests += [peaks[self._ticks_of(long_rest)]] if long_rest else []
        for share in OPEN_AT_REST:
            muscle = replace(
                muscle, gate=max(_gate_between(each, at_onsets, share) for each in rests)
            )
            results, rest = self.tried(muscle, trials, long_rest)
            figures = score(results)
            quiet = rest.triggers.sum() <= self._options.max_false_per_minute * rest.minutes.sum()
            if quiet and (figures.false_trigger_rate or 0) <= self._options.max_false_rate:
                break
        return muscle, figures.hit_rate or 0.0

    def _ticks_of(self, trials: Sequence[Trial]) -> Bools:
        inside = np.zeros(len(self._attempt), bool)
        for trial in trials:
            inside[_span(trial)] = True
        return inside


def _levels(
    recordings: Sequence[Recording], channel: str, limits: QualityLimits, most_uv: float
) -> tuple[Floats, list[str]]:
    """The muscle's (ticks,) levels, NaN where there is none, and warnings about its lead."""
    levels_uv, warnings = [], []
    for recording in recordings:
        lead = EmgLead(limits, most_uv, recording.rate_hz)
        problems: Counter[tuple[str, str]] = Counter()
        own = recording.as_inputs().with_channels([channel])
        for raw_uv, gap, stimulated in recording_ticks(own):
            levels_uv.append(lead.level_uv(raw_uv[:, 0], gap=gap, stimulated=stimulated))
            problems.update([(channel, lead.problem.value)] if lead.problem else [])
        warnings += problem_warnings(recording.name, problems)
    return np.array(levels_uv, float), warnings


def _onsets(muscle: Muscle, levels_uv: Floats) -> tuple[Bools, Floats]:
    """For each tick, whether there is a fresh onset, and how far the level has just risen."""
    onsets = Onsets(muscle.floor_uv, muscle.rise_uv, muscle.wait_ticks)
    levels = (each if each >= 0 else None for each in levels_uv.tolist())
    found = np.array([(onsets.update(each), onsets.risen_uv) for each in levels])
    return found[:, 0] > 0, found[:, 1]


def _fire(muscle: Muscle, attempt: Floats, onsets: Bools) -> Ints:
    """Run the device's gate: the (ticks,) probabilities of an attempt to (ticks,) triggers."""
    gate, triggers = Gate(muscle.gate, muscle.smoothing), np.full(len(attempt), NOTHING)
    for tick, (each, onset) in enumerate(zip(attempt.tolist(), onsets.tolist(), strict=True)):
        if not each >= 0:
            gate.reset()
        elif gate.update(each, onset=onset):
            triggers[tick] = 1
    return triggers


def _gate_peaks(attempt: Floats, smoothing: float, wait_ticks: int) -> Floats:
    """For each tick, the highest gate that an onset there would pass. NaN with no output."""
    evidence = attempt.copy()
    for tick in np.flatnonzero(np.isfinite(attempt[1:] + attempt[:-1])) + 1:
        evidence[tick] += smoothing * (evidence[tick - 1] - evidence[tick])
    size = OPEN_TICKS + 1 + wait_ticks
    peaks = maximum_filter1d(np.nan_to_num(evidence), size, origin=OPEN_TICKS - size // 2)
    return np.where(np.isfinite(attempt), peaks, np.nan)


def _gate_between(at_rest: Floats, at_onsets: Floats, share: float) -> float:
    """The gate that this share of rest passes. If nearly all attempts lie higher, it is raised
    halfway to them, in log odds."""
    at_rest, at_onsets = (
        logit(np.clip(each[np.isfinite(each)], _SMALLEST, 1 - _SMALLEST))
        for each in (at_rest, at_onsets)
    )
    if not len(at_rest):
        return 1.0
    lowest = np.quantile(at_rest, 1 - share)
    highest = np.quantile(at_onsets, 0.05) if len(at_onsets) else lowest
    return float(expit(max(lowest, (lowest + highest) / 2) + 0.01))


def _no_flicker(muscle: Muscle, levels_uv: Floats, trials: Sequence[Trial]) -> list[str]:
    onsets = _onsets(muscle, levels_uv)[0]
    found = [onsets[_span(each)].any() for each in trials if each.label]
    if sum(found) >= _LEAST_ONSETS * len(found):
        return []
    return [
        f"{muscle.channel} shows an onset in only {sum(found)} of {len(found)} attempts: "
        "check its electrodes, or train without --emg"
    ]


def _span(trial: Trial) -> slice:
    """An attempt that a train cut short ends on the very tick of its onset."""
    return ticks_between(trial.start_s, trial.end_s + 1 / TICKS_PER_S)


def _usual_peak(values: Floats, trials: Sequence[Trial]) -> float:
    return _median(np.array([np.nan_to_num(values[_span(each)]).max(initial=0) for each in trials]))


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0
