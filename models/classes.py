"""Which events are which class, as in `rest=T0,move=T1+T2`, and the trials that follow from it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..runtime.trigger import REST
from .recording import Recording

MAX_CLASSES = 8
MAX_NAME_LENGTH = 32
MAX_REACH_S = 60.0  # of `@start:end`; anything longer was probably typed in milliseconds
CLEARANCE_S = 2.0  # between `rest=*` and an attempt or a train
REST_PERIOD_S = 4.0
SHORTEST_REST_S = 1.0
ROUNDING_S = 0.1  # files often round durations, so that neighbours overlap a little

_ANY_TIME = "*"
_BRAINVISION_TYPES = ("Stimulus", "Response", "Comment", "Event")
_CSV_COLUMNS = ("time_s", "trigger")
_EXAMPLES = "Examples: rest=T0,move=T1+T2 or rest=*,move=onset@-0.5:0.5"
_LABELS_SHOWN = 20


@dataclass(frozen=True)
class Marker:
    """An event label that belongs to a class."""

    label: str
    around_s: tuple[float, float] | None = None  # from the onset; None for the event's duration


@dataclass(frozen=True)
class Classes:
    spec: str  # as typed
    names: tuple[str, ...]  # rest first, if there is one
    markers: tuple[tuple[Marker, ...], ...]  # for each name; empty for `rest=*`

    @property
    def instant(self) -> bool:
        """Whether every attempt is given as seconds around a marker."""
        return all(
            marker.around_s is not None
            for name, markers in zip(self.names, self.markers, strict=True)
            for marker in markers
            if name != REST
        )


@dataclass(frozen=True)
class Trial:
    start_s: float
    end_s: float
    label: int  # an index into Classes.names
    event_s: float  # the marker's own time; for `rest=*`, the start


def parse_classes(spec: str) -> Classes:
    try:
        classes = [_parse_class(text) for text in spec.split(",")]
        classes.sort(key=lambda named: named[0] != REST)
        names, markers = zip(*classes, strict=True)
        if not 2 <= len(names) <= MAX_CLASSES:
            raise ValueError(f"give from 2 to {MAX_CLASSES} classes, not {len(names)}")
        _refuse_repeats("class", [name.casefold() for name in names])
        _refuse_repeats("label", [marker.label for group in markers for marker in group])
    except ValueError as problem:
        raise InputError(f"--classes {spec!r}: {problem}. {_EXAMPLES}") from None
    return Classes(spec, names, markers)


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
    """For scoring, a recording need not hold every class: a resting one has no attempts."""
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
        # An attempt that was dropped is still no rest.
        busy = [(trial.start_s, trial.end_s) for trial in marked] + list(recording.stimulated_s)
        trials += _rest_periods(busy, recording.duration_s)
    return sorted(trials, key=_time_order)


def _parse_class(text: str) -> tuple[str, tuple[Marker, ...]]:
    name, equals, labels = (part.strip() for part in text.partition("="))
    if not equals:
        name, labels = name.partition("@")[0].strip(), name
    if not _is_word(name):
        raise ValueError(
            f"{name!r} cannot name a class: use up to {MAX_NAME_LENGTH} letters, digits, _ and -, "
            "starting with a letter"
        )
    if name.casefold() in _CSV_COLUMNS:
        raise ValueError(f"{name!r} is a column in the output of decode: choose another name")
    if name.casefold() == REST:
        name = REST
        if labels == _ANY_TIME:
            return name, ()
    # A plus joins labels, unless it is the sign of a time, as in `@-0.5:+0.5`.
    labels = re.sub(r"@[^@:]*:\s*\+?", lambda times: times[0].replace("+", ""), labels)
    return name, tuple(_parse_marker(part, name) for part in labels.split("+"))


def _parse_marker(text: str, name: str) -> Marker:
    label, at, times = (part.strip() for part in text.partition("@"))
    if not label:
        raise ValueError(f"class {name} has an empty label")
    if label == _ANY_TIME:
        raise ValueError("* stands only by itself, in rest=*")
    if not at:
        return Marker(label)
    try:
        start_s, end_s = map(float, times.split(":"))
    except ValueError:
        raise ValueError(f"@{times} is not @START:END, in seconds from the event") from None
    if not -MAX_REACH_S <= start_s < end_s <= MAX_REACH_S:
        raise ValueError(
            f"@{times} must start before it ends, within {MAX_REACH_S:g} seconds of the event"
        )
    return Marker(label, (start_s, end_s))


def _is_word(name: str) -> bool:
    # Many scripts write vowels as combining marks (category M), which str.isalnum refuses.
    return (
        name[:1].isalpha()
        and len(name) <= MAX_NAME_LENGTH
        and all(char in "_-" or unicodedata.category(char)[0] in "LMN" for char in name)
    )


def _refuse_repeats(kind: str, words: Sequence[str]) -> None:
    for word, count in Counter(words).items():
        if count > 1:
            raise ValueError(f"the {kind} {word!r} is given more than once")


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
                f"{classes.names[index]}={marker.label}@-0.5:0.5"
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


def _rest_periods(busy: Sequence[tuple[float, float]], duration_s: float) -> Iterator[Trial]:
    free_from_s = 0.0
    for start_s, end_s in [*sorted(busy), (np.inf, np.inf)]:
        free_until_s = min(start_s - CLEARANCE_S, duration_s)
        if free_until_s - free_from_s >= SHORTEST_REST_S:
            periods = max(1, round((free_until_s - free_from_s) / REST_PERIOD_S))
            edges_s = np.linspace(free_from_s, free_until_s, periods + 1).tolist()
            yield from (Trial(start, end, 0, start) for start, end in pairwise(edges_s))
        free_from_s = max(free_from_s, end_s + CLEARANCE_S)


def _time_order(trial: Trial) -> tuple[float, float, int]:
    return trial.start_s, trial.end_s, trial.label
