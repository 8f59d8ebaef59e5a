"""Parses `--classes`, which says which events are which class, as in `rest=T0,move=T1+T2`."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...runtime.core.trigger import REST

MAX_CLASSES = 8
MAX_NAME_LENGTH = 32
MAX_REACH_S = 60.0  # of `@start:end`; anything longer was probably typed in milliseconds
BRIEF_S = 2.0

_ANY_TIME = "*"
_CSV_COLUMNS = ("time_s", "trigger")
_EXAMPLES = "Examples: rest=T0,move=T1+T2 or rest=*,move=onset@-0.5:0.5"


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
    held_s: float = math.inf  # of an attempt that lasts as long as its event, once that is known

    @property
    def attempt_s(self) -> float:
        """How long the longest kind of attempt lasts."""
        return max(
            marker.around_s[1] - marker.around_s[0] if marker.around_s else self.held_s
            for name, markers in zip(self.names, self.markers, strict=True)
            for marker in markers
            if name != REST
        )

    @property
    def brief(self) -> bool:
        """Whether attempts are brisk movements and not held ones, however they were written."""
        return round(self.attempt_s, 6) <= BRIEF_S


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
