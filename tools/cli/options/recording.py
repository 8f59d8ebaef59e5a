"""The options that say what a recording's file does not."""

import argparse
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ....errors import InputError
from ....models.formats.file_hints import GAINS, UV_PER_UNIT, Facts, unit_key
from .common import names, number

if TYPE_CHECKING:
    from ...operations.recordings import RecordingFile

_ELECTRODES = "a name for each channel in order, - for one not in use; or OLD=NEW pairs"


def add_file_options(
    parser: ArgumentParser, *, electrodes: bool = True, events: bool = True
) -> None:
    """Leave out `electrodes` for a command that already has that option, for its boards."""
    add = parser.add_argument_group("for what a recording's file does not say").add_argument
    if electrodes:
        add("--electrodes", type=names, metavar="A,B", help=_ELECTRODES)
    add("--rate", type=number(float, 1, 20_000), metavar="HZ", help="samples a second")
    add("--unit", type=_unit, metavar="UNIT", help="V, mV, uV or nV")
    add("--board", help="that wrote a BrainFlow file: cyton, cyton-daisy, ganglion, or another")
    add("--gain", type=int, choices=GAINS, metavar="N", help="of an SD-card file; default: 24")
    add("--stream", metavar="NAME", help="the EEG among an XDF file's streams")
    add("--label-column", metavar="NAME", help="a CSV's column of labels, or its number")
    if events:
        words = "a BIDS events.tsv or a CSV; once for each recording, in order"
        add("--events", type=Path, action="append", metavar="TABLE", help=words)


def add_tune_in(parser: ArgumentParser) -> None:
    add = parser.add_argument
    words = "first tune in on this: 30 s of rest or 20 trials, from the same sitting"
    add("--tune-in", type=Path, metavar="FILE", help=words)
    words = "the events of FILE, unless they lie in it or beside it"
    add("--tune-in-events", type=Path, metavar="TABLE", help=words)


def tune_in_file(arguments: Namespace) -> "RecordingFile | None":
    """It is from the same sitting, so all that the options say holds for it too, but --events."""
    from ...operations.recordings import RecordingFile

    if arguments.tune_in is None:
        if arguments.tune_in_events:
            raise InputError("--tune-in-events needs --tune-in.")
        return None
    facts = replace(_shared_facts(arguments), events=arguments.tune_in_events)
    return RecordingFile(arguments.tune_in, facts)


def _shared_facts(arguments: Namespace) -> Facts:
    return Facts(
        electrodes=tuple(arguments.electrodes or ()),
        rate_hz=arguments.rate,
        unit=arguments.unit,
        board=arguments.board,
        gain=arguments.gain,
        stream=arguments.stream,
        label_column=arguments.label_column,
    )


def _facts_for(arguments: Namespace, count: int) -> list[Facts]:
    """What the options say about each of `count` recordings."""
    tables = getattr(arguments, "events", None) or [None] * count
    if len(tables) != count:
        raise InputError(
            f"--events is given {len(tables)} time(s) for {count} recording(s). Give it once for "
            "each, in order, or put NAME_events.csv beside each NAME.edf."
        )
    return [replace(_shared_facts(arguments), events=table) for table in tables]


def file_facts(arguments: Namespace) -> Facts:
    return _facts_for(arguments, 1)[0]


def recording_files(arguments: Namespace) -> list["RecordingFile"]:
    from ...operations.recordings import RecordingFile

    paths = arguments.recordings
    return list(map(RecordingFile, paths, _facts_for(arguments, len(paths))))


def uncued_files(arguments: Namespace, paths: Sequence[Path]) -> list["RecordingFile"]:
    """Further files, of which the options say the same, but to which no --events belongs."""
    from ...operations.recordings import RecordingFile

    facts = replace(_facts_for(arguments, len(arguments.recordings))[0], events=None)
    return [RecordingFile(path, facts) for path in paths]


def _unit(text: str) -> str:
    if unit_key(text) not in UV_PER_UNIT:
        raise argparse.ArgumentTypeError(f"{text!r} is not V, mV, uV or nV")
    return unit_key(text)
