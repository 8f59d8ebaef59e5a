"""Long rest: time with no cues, in which nothing is attempted.

The short rests between cues follow a movement, whose rebound makes them easy. Long rest is what a
device meets at home. It is cut into periods, which are learned from like rest trials, but are
scored by the minute and never counted as trials.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ...runtime.core.trigger import REST
from .classes import Classes
from .labelled_trials import Trial, find_trials, rest_periods
from .recording import Recording

SHORTEST_MARKED_S = 20.0  # a rest event as long as this, in a file with no attempts, is long rest


def as_rest(recording: Recording, classes: Classes) -> Recording:
    """The recording as long rest from end to end, unless it knows its own resting spans."""
    if REST not in classes.names:
        raise InputError(
            f"{recording.name}: a resting recording needs a rest class. Add one to --classes, as "
            f"in rest=*,{classes.spec}"
        )
    if attempts := sum(trial.label > 0 for trial in find_trials(recording, classes)):
        raise InputError(
            f"{recording.name}: holds {attempts} attempt(s), so it is not a resting recording. "
            "Name it without --rest."
        )
    return replace(
        recording, events=(), resting_s=recording.resting_s or ((0.0, recording.duration_s),)
    )


def is_rest(recording: Recording, classes: Classes) -> bool:
    """Whether the recording holds long rest, and no trials."""
    trials, periods = trials_and_long_rest(recording, classes)
    return bool(periods) and not trials


def trials_and_long_rest(recording: Recording, classes: Classes) -> tuple[list[Trial], list[Trial]]:
    """The recording's trials, and the periods of its long rest."""
    if REST not in classes.names:
        return find_trials(recording, classes), []
    spans_s: Sequence[tuple[float, float]] = recording.resting_s
    trials = find_trials(recording, classes) if recording.events or not spans_s else []
    if not spans_s and all(_is_long(each) for each in trials):
        spans_s = [(each.start_s, each.end_s) for each in trials]
    # A resting session that played a file of attempts was no rest.
    spans_s = [s for s in spans_s if not any(each.label and _meets(each, s) for each in trials)]
    outside = [each for each in trials if not any(_meets(each, span_s) for span_s in spans_s)]
    return outside, [period for span_s in spans_s for period in rest_periods(*span_s)]


def _meets(trial: Trial, span_s: tuple[float, float]) -> bool:
    return span_s[0] < trial.end_s and trial.start_s < span_s[1]


def _is_long(trial: Trial) -> bool:
    return trial.label == 0 and trial.end_s - trial.start_s >= SHORTEST_MARKED_S
