"""The trials that a recording's events mark for each class, and the ticks that they cover."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from .classes import Classes
from .recording import Recording

CLEARANCE_S = 2.0  # between `rest=*` and an attempt or a train
REST_PERIOD_S = 4.0
SHORTEST_REST_S = 1.0
ROUNDING_S = 0.1  # files often round durations, so that neighbours overlap a little

_BRAINVISION_TYPES = ("Stimulus", "Response", "Comment", "Event")
_LABELS_SHOWN = 20


@dataclass(frozen=True)
class Trial:
    start_s: float
    end_s: float
    label: int  # an index into Classes.names
    event_s: float  # the marker's own time; for `rest=*`, the start


def ticks_between(start_s: float, end_s: float) -> slice:
    """The ticks, counted from 0, that end at or after `start_s` and before `end_s`."""
    first, stop = (max(0, math.ceil(round(t * TICKS_PER_S, 6)) - 1) for t in (start_s, end_s))
    return slice(first, stop)


def first_tick(trial: Trial) -> int:
    return int(ticks_between(trial.start_s, trial.end_s).start)


def judged_ticks(trial: Trial) -> slice:
    """The ticks over which a trial's output is averaged.

    They start 1.5 s into the trial, or three eighths into a short one.
    """
    skip_s = min(1.5, 0.375 * (trial.end_s - trial.start_s))
    return ticks_between(trial.start_s + skip_s, trial.end_s)


def check_labels(recordings: Sequence[Recording], classes: Classes) -> None:
    """Refuse a label that is in none of the recordings."""
    found = Counter(event.label.strip() for recording in recordings for event in recording.events)
    known = {spelling for label in found for spelling in _spellings(label)}
    missing = [m.label for markers in classes.markers for m in markers if m.label not in known]
    if not missing:
        return
    listed = [f"{label!r} ({count})" for label, count in found.most_common(_LABELS_SHOWN)]
    if len(found) > _LABELS_SHOWN:
        listed.append(f"and {len(found) - _LABELS_SHOWN} more")
    wanted = {label.casefold() for label in missing}
    near = " and ".join(repr(label) for label in found if label.casefold() in wanted)
    if near:
        remedy = f"Letter case matters: did you mean {near}?"
    elif found:
        remedy = "Use these labels in --classes."
    else:
        remedy = "Use a recording with its cues marked as events, or give them with --events."
    raise InputError(
        f"{', '.join(recording.name for recording in recordings)}: no event is labelled "
        f"{' or '.join(map(repr, missing))}. Found: {', '.join(listed) or 'no events'}. {remedy}"
    )


def check_any_label(recording: Recording, classes: Classes) -> list[str]:
    """Refuse a recording with no trials at all, and return a warning for a missing label.

    For scoring, a recording need not hold every class: a resting one has no attempts.
    """
    try:
        check_labels([recording], classes)
    except InputError as problem:
        if not find_trials(recording, classes):
            raise
        return [str(problem)]
    return []


def find_trials(recording: Recording, classes: Classes) -> list[Trial]:
    """The trials in time order, clipped to the recording. One with under half left is dropped."""
    marked = sorted(set(_marked_trials(recording, classes)), key=_time_order)
    trials = []
    for trial in marked:
        start_s, end_s = max(trial.start_s, 0.0), min(trial.end_s, recording.duration_s)
        if end_s - start_s >= (trial.end_s - trial.start_s) / 2:
            trials.append(Trial(start_s, end_s, trial.label, trial.event_s))
    _refuse_overlaps(trials, recording, classes)
    if not classes.markers[0]:
        # An attempt that was dropped above must not count as rest.
        busy = [(trial.start_s, trial.end_s) for trial in marked] + list(recording.stimulated_s)
        trials += _rest_between(busy, recording.duration_s)
    return sorted(trials, key=_time_order)


def rest_periods(start_s: float, end_s: float) -> list[Trial]:
    """A stretch of rest, cut into equal periods of about 4 s."""
    if end_s - start_s < SHORTEST_REST_S:
        return []
    periods = max(1, round((end_s - start_s) / REST_PERIOD_S))
    edges_s = np.linspace(start_s, end_s, periods + 1).tolist()
    return [Trial(start, end, 0, start) for start, end in pairwise(edges_s)]


def _spellings(label: str) -> list[str]:
    """BrainVision's `Stimulus/S  1` may also be typed as `Stimulus/S1`, `S  1` or `S1`."""
    kind, slash, own = label.strip().partition("/")
    if not slash or kind not in _BRAINVISION_TYPES:
        return [label.strip()]
    return [start + end for start in (f"{kind}/", "") for end in (own, own.replace(" ", ""))]


def _marked_trials(recording: Recording, classes: Classes) -> Iterator[Trial]:
    owners = {
        marker.label: (index, marker)
        for index, markers in enumerate(classes.markers)
        for marker in markers
    }
    for event in recording.events:
        label = next((each for each in _spellings(event.label) if each in owners), None)
        if label is None:
            continue
        index, marker = owners[label]
        start_s, end_s = marker.around_s or (0.0, event.duration_s)
        if end_s <= start_s:
            raise InputError(
                f"{recording.name}: the event {marker.label!r} at {event.onset_s:.2f} s has no "
                "duration. Give the seconds around it in --classes, as in "
                f"{classes.names[index]}={marker.label}@-0.5:0.5 for a brisk movement, or @0:4 for "
                "one that is held for 4 s after a cue"
            )
        yield Trial(event.onset_s + start_s, event.onset_s + end_s, index, event.onset_s)


def _refuse_overlaps(trials: Sequence[Trial], recording: Recording, classes: Classes) -> None:
    last_to_end: dict[int, Trial] = {}
    for trial in trials:
        for other in last_to_end.values():
            overlap_s = min(other.end_s, trial.end_s) - trial.start_s
            if other.label != trial.label and round(overlap_s, 6) > ROUNDING_S:
                raise InputError(
                    f"{recording.name}: {classes.names[other.label]} at {other.start_s:.2f} s and "
                    f"{classes.names[trial.label]} at {trial.start_s:.2f} s overlap by "
                    f"{overlap_s:.2f} s. Shorten one in --classes with LABEL@START:END."
                )
        if trial.end_s >= last_to_end.get(trial.label, trial).end_s:
            last_to_end[trial.label] = trial


def _rest_between(busy: Sequence[tuple[float, float]], duration_s: float) -> Iterator[Trial]:
    free_from_s = 0.0
    for start_s, end_s in [*sorted(busy), (np.inf, np.inf)]:
        yield from rest_periods(free_from_s, min(start_s - CLEARANCE_S, duration_s))
        free_from_s = max(free_from_s, end_s + CLEARANCE_S)


def _time_order(trial: Trial) -> tuple[float, float, int]:
    return trial.start_s, trial.end_s, trial.label
