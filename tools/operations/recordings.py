"""Opens the files that a command is given, and passes their warnings on."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import InputError
from ...models.data.classes import Classes, parse_classes
from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import read_recording
from ...progress import progress
from ..cli.console import warn


def open_recording(path: Path, facts: Facts | None = None) -> Recording:
    recording = read_recording(path, facts)
    warn(file_warnings([recording]))
    return recording


def file_warnings(recordings: Sequence[Recording]) -> list[str]:
    return [f"{each.name}: {warning}" for each in recordings for warning in each.warnings]


def classes_of(
    recordings: Sequence[Recording], spec: str | None, usual: str | None = None
) -> Classes:
    """The classes as typed, or else those that the sessions among the recordings agree on."""
    if spec is not None:
        return parse_classes(spec)
    known = {each.classes for each in recordings if each.classes} or ({usual} if usual else set())
    if len(known) == 1:
        return parse_classes(known.pop())
    labels = dict.fromkeys(event.label for each in recordings for event in each.events)
    raise InputError(
        f"{', '.join(each.name for each in recordings)}: say which events are which class, as in "
        f"--classes rest=T0,move=T1+T2. Found: {', '.join(list(labels)[:20]) or 'no events'}."
    )


def open_cohort(
    files: Mapping[str, Sequence[Path]], channels: Sequence[str] | None, facts: Facts
) -> dict[str, list[Recording]]:
    """With only these channels, or else those that every file has, so that many people fit."""
    people = {}
    for name, paths in progress(files.items(), "Reading"):
        opened = (open_recording(path, facts) for path in paths)
        people[name] = [each.with_channels(channels) if channels else each for each in opened]
    everything = [each for recordings in people.values() for each in recordings]
    common = [c for c in everything[0].channels if all(c in each.channels for each in everything)]
    common = common or list(everything[0].channels)  # so that the error lists what was found
    return {name: [each.with_channels(common) for each in own] for name, own in people.items()}
