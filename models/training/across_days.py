"""Validates across days: each is held out in turn, tuned in to, and scored as a device would.

The whole of training is done again without the held-out day, so neither the trigger settings, nor
the choice of decoder, nor the cleaning has seen it.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...progress import progress
from ...runtime.bundle.format import HeldOutDay, Validation
from ...runtime.core.decoder import Decoder
from ...runtime.core.detector import Detector
from ..data.classes import Classes
from ..data.dataset import Dataset
from ..data.days import by_day
from ..data.labelled_trials import Trial, find_trials
from ..data.playback import marked_samples
from ..data.recording import Recording
from ..decoders.recipe import TrainedDecoder
from ..evaluation.decode import detect
from ..evaluation.scores import NOTHING, Outcome, score
from ..evaluation.tune_in import FEWEST_TRIALS as OPENING_TRIALS
from ..evaluation.tune_in import TunedIn, tune_in
from ..evaluation.verdict import judge
from .cross_validation import hold_after_cuts, outcomes_with_cuts
from .trigger_tuning import fire

MOST_DAYS = 3  # the latest, since each costs a training
MOST_TRIALS = 120  # that are scored on one day
FEWEST_A_DAY, FEWEST_OF_A_CLASS = 10, 15  # after the openings

TrainOn = Callable[[Sequence[Recording]], tuple[Detector, TrainedDecoder]]


@dataclass(frozen=True)
class AcrossDays:
    validation: Validation | None  # None if too little could be held out
    warnings: tuple[str, ...]


def validate_across_days(
    recordings: Sequence[Recording],
    classes: Classes,
    train_on: TrainOn,
    max_false_rate: float,
    seen: Collection[str | None] = (),
) -> AcrossDays:
    """The days in `seen` are trained on but never held out, as are recordings of no known day."""
    grouped = {day: own for day, own in by_day(recordings).items() if day and day not in seen}
    chosen = [day for day, own in grouped.items() if _trials_to_spare(own, classes)][-MOST_DAYS:]
    results: dict[str, list[Outcome]] = {}
    warnings = []
    for day in progress(chosen, "Holding out days"):
        try:
            detector, model = train_on([each for each in recordings if each.day != day])
            results[day], notes = day_outcomes(detector, model, grouped[day], classes)
        except InputError as problem:
            notes = (f"it could not be held out: {str(problem).rstrip('.')}",)
        warnings += [f"validating on {day}: {note}" for note in notes]

    pooled = [outcome for own in results.values() for outcome in own]
    counts = Counter(outcome.trial.label for outcome in pooled)
    trials = {name: counts[label] for label, name in enumerate(classes.names)}
    if min(trials.values()) < FEWEST_OF_A_CLASS or all(each.voted == NOTHING for each in pooled):
        why = (
            f"the figures are same-day ones: to validate across days takes {FEWEST_OF_A_CLASS} "
            f"trials of each class on new days, besides the {OPENING_TRIALS} that open each day"
        )
        return AcrossDays(None, (*warnings, why))
    held_out = tuple(
        HeldOutDay(day, len(own), score(own).hit_rate, score(own).false_trigger_rate)
        for day, own in results.items()
    )
    return AcrossDays(replace(judge(pooled, trials, max_false_rate), days=held_out), (*warnings,))


def day_outcomes(
    detector: Detector, model: TrainedDecoder, recordings: Sequence[Recording], classes: Classes
) -> tuple[list[Outcome], tuple[str, ...]]:
    """What happens in each trial after the day's opening, and what tuning in warned of.

    A trial that is held back counts as a miss, as it would for the patient.
    """

    def decoder(window: Floats) -> Floats:
        return np.asarray(model.predict(window[None])[0])

    results: list[Outcome] = []
    warnings: list[str] = []
    tuned, rate_hz = None, None
    for recording in recordings:
        trials = find_trials(recording, classes)
        if len(results) >= MOST_TRIALS:
            break
        if tuned is None or recording.opening_s or recording.rate_hz != rate_hz:
            if (opened := _open(detector, decoder, recording, trials, classes)) is None:
                continue
            (tuned, from_s), rate_hz = opened, recording.rate_hz
            warnings += tuned.warnings
        else:
            from_s = 0.0
        trials = [each for each in trials if each.start_s >= from_s][: MOST_TRIALS - len(results)]
        if trials:
            results += _scored(detector, decoder, tuned, recording, trials, from_s, classes)
    if not results:
        raise InputError("no trial follows an opening that could be tuned in on.")
    return results, tuple(warnings)


def _trials_to_spare(recordings: Sequence[Recording], classes: Classes) -> bool:
    opening = 0 if any(each.opening_s for each in recordings) else OPENING_TRIALS
    return sum(len(find_trials(each, classes)) for each in recordings) >= opening + FEWEST_A_DAY


def _open(
    detector: Detector,
    decoder: Decoder,
    recording: Recording,
    trials: Sequence[Trial],
    classes: Classes,
) -> tuple[TunedIn, float] | None:
    """Tune in on the session's own opening, or else on the first trials. Also gives its end."""
    spans_s = [recording.opening_s] if recording.opening_s else []
    # Rest that no event marks is found anew in the excerpt, and may come to one period fewer.
    spans_s += [(0.0, each.end_s) for each in trials[OPENING_TRIALS - 1 : OPENING_TRIALS + 2]]
    for start_s, end_s in spans_s:
        try:
            return tune_in(detector, decoder, recording.excerpt(start_s, end_s), classes), end_s
        except InputError:  # too short
            continue
    return None


def _scored(
    detector: Detector,
    decoder: Decoder,
    tuned: TunedIn,
    recording: Recording,
    trials: Sequence[Trial],
    from_s: float,
    classes: Classes,
) -> list[Outcome]:
    from_s = int(from_s * TICKS_PER_S) / TICKS_PER_S
    part = recording.excerpt(from_s, trials[-1].end_s + 2)
    # Stimulated stretches are given as gaps, so that they are neither decoded nor followed.
    spoiled = np.flatnonzero(marked_samples(part)[1])
    every = int(part.rate_hz // TICKS_PER_S)
    gaps_s = (*part.gaps_s, *(spoiled[::every] / part.rate_hz).tolist())
    decisions = list(detect(detector, decoder, replace(part, gaps_s=gaps_s), tuned=tuned))

    names, silent = classes.names, (np.nan,) * len(classes.names)
    probabilities = np.array([each.probabilities or silent for each in decisions])
    triggers = np.array([names.index(d.trigger) if d.trigger else NOTHING for d in decisions])
    clean = np.isfinite(probabilities).all(axis=1)
    shifted = tuple(
        Trial(each.start_s - from_s, each.end_s - from_s, each.label, each.event_s - from_s)
        for each in trials
    )
    cuts = tuple(round(start_s * TICKS_PER_S) for start_s, _ in part.stimulated_s)
    nothing = np.empty(0, int)
    timing = Dataset(
        detector.chain,
        classes,
        np.empty(0),
        nothing,
        clean,
        clean,
        shifted,
        (),
        (),
        cuts,
        empty=nothing,
    )
    if cuts and not detector.muscle and (tuning := tuned.tuning):  # an onset cannot be carried on
        release = tuning.release or detector.trigger.release
        settings = replace(detector.trigger, threshold=tuning.threshold, release=release)
        carried = fire([settings], names, hold_after_cuts(timing, probabilities))[:, 0]
        triggers = np.where(clean, triggers, carried)
    return outcomes_with_cuts(timing, shifted, probabilities, triggers)
