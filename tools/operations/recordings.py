"""Opens the recordings that an operation is given, and collects their warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...models.data.classes import Classes, parse_classes
from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import read_recording
from ...progress import progress


@dataclass(frozen=True)
class RecordingFile:
    path: Path
    facts: Facts = field(default_factory=Facts)  # what the file does not say itself


def load(given: RecordingFile | Recording, warnings: list[str]) -> Recording:
    """A recording that is in memory already has had its warnings shown, so it adds none."""
    if isinstance(given, Recording):
        return given
    recording = read_recording(given.path, given.facts)
    warnings += file_warnings(recording)
    return recording


def file_warnings(recording: Recording) -> list[str]:
    return [f"{recording.name}: {warning}" for warning in recording.warnings]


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


def load_cohort(
    files: Mapping[str, Sequence[Path]],
    channels: Sequence[str] | None,
    facts: Facts,
    warnings: list[str],
) -> dict[str, list[Recording]]:
    """Each person's recordings. To save memory, it keeps only `channels`, or the shared ones."""
    people = {}
    for name, paths in progress(files.items(), "Reading"):
        opened = (load(RecordingFile(path, facts), warnings) for path in paths)
        people[name] = [each.with_channels(channels) if channels else each for each in opened]
    everything = [each for recordings in people.values() for each in recordings]
    common = [c for c in everything[0].channels if all(c in each.channels for each in everything)]
    common = common or list(everything[0].channels)  # so that the error lists what was found
    return {name: [each.with_channels(common) for each in own] for name, own in people.items()}


@dataclass(frozen=True)
class CohortFolder:
    """A folder with a sub-folder of recordings for each person."""

    path: Path
    match: Sequence[str] = ()  # patterns of the files to train on; with none, all of them
    facts: Facts = field(default_factory=Facts)
    rest: Sequence[str] = ()  # patterns of the files that are uncued rest; only for a prior
