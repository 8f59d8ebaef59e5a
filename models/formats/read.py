"""Opens any file that can serve as a recording. Its format is told from its first bytes."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import MIB, check_length, decode_text, open_input
from ...hw.sources.base import Event
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle import format as bundle
from ...runtime.core.decision import Notice
from ...runtime.core.protocols import Mode, Protocol, as_calibration
from ...runtime.core.trials import Cue, Phase, Result
from ...runtime.core.trigger import REST
from ...runtime.log import format as session
from ...runtime.orders import signing
from ..data.recording import Recording
from .assembly import assemble
from .brainvision import beside
from .clock import Clock
from .contents import MAX_FILE_MIB, Contents, true_date
from .edf import BYTES_PER_SAMPLE, read_edf
from .event_table import read_events
from .file_hints import Facts
from .mne_files import raw_contents, read_with_mne
from .text.delimited import lines
from .text.layout import HEAD_LINES, find_layout
from .text.openbci import is_brainflow, is_gui, read_brainflow, read_gui
from .text.openbci_sd import is_sd_card, read_sd_card
from .text.plain_csv import read_plain
from .xdf import read_xdf

_SETTLING_S = 3.0  # at the start of a long rest: for reading its cue, and for a movement to fade
_THROUGH_MNE = {b"GDF ": "GDF", b"MATLAB ": "EEGLAB", b"\0\0\0\x64\0\0\0\x1f": "FIF"}
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_PACKED = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"): "is compressed. Unpack it first",
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "is an archive or a workbook. Unpack it, or save it as CSV",
    (b"version https://git-lfs",): "is only a Git LFS pointer. Fetch the file itself",
}


def read_recording(path: Path, facts: Facts | None = None) -> Recording:
    """Read a recording or a session log, and refuse one that has no EEG."""
    recording = read_whatever(path, facts or Facts())
    recording.check_has_eeg()
    return recording


def raw_recording(raw: object, name: str, facts: Facts) -> Recording:
    """From an MNE `Raw`. It may have been cropped, so no table beside its file applies to it."""
    recording = assemble(Path(name), raw_contents(raw, Path(name)), facts, on_disk=False)
    recording.check_has_eeg()
    return recording


def read_whatever(path: Path, facts: Facts) -> Recording:
    """Like `read_recording`, but accept a file with no EEG, so that it can be described."""
    kind = file_kind(path)
    if kind == "bundle":
        raise InputError(f"{path}: this is a bundle, not EEG. Name a recording or a session.")
    if kind == "recording":
        path = header_of(path)
        return assemble(path, read_contents(path, facts), facts)
    return with_events(session_recording(session.SessionLog(path)), facts)


def file_kind(path: Path) -> str:
    """Tell whether the file is a `bundle`, a `session` or a `recording`."""
    with open_input(path) as file:
        start = file.read(32)
    if start.startswith(session.MAGIC):
        return "session"
    # By its name too, so that a bundle with a damaged start is called a damaged bundle.
    return (
        "bundle"
        if start.startswith((bundle.MAGIC, signing.MAGIC)) or path.suffix == ".vol"
        else "recording"
    )


def header_of(path: Path) -> Path:
    """The header file of a BrainVision or EEGLAB recording, given any of its files."""
    suffix = _HEADERS.get(path.suffix.casefold())
    return (beside(path, suffix) if suffix else None) or path


def read_contents(path: Path, facts: Facts) -> Contents:
    with open_input(path) as file:
        check_length(path, os.fstat(file.fileno()).st_size, MAX_FILE_MIB * MIB, "a recording")
        start = file.read(256)
    if not start:
        raise InputError(f"{path}: is empty. Copy or record it again.")
    if start[:8] in BYTES_PER_SAMPLE:
        return read_edf(path)
    if start.startswith(b"XDF:"):
        return read_xdf(path, facts)
    if re.match(r"Brain ?Vision.*Header File", decode_text(start)):
        return read_with_mne(path, "BrainVision")
    for magic, kind in _THROUGH_MNE.items():
        if start.startswith(magic):
            if kind == "EEGLAB" and path.suffix.casefold() == ".mat":
                raise InputError(f"{path}: is MATLAB's, with no set layout. Save it from EEGLAB.")
            return read_with_mne(path, kind)
    if start.startswith(b"\x1f\x8b") and path.name.endswith(".fif.gz"):
        return read_with_mne(path, "FIF")
    for magics, problem in _PACKED.items():
        if start.startswith(magics):
            raise InputError(f"{path}: {problem}.")
    if (header := _HEADERS.get(path.suffix.casefold())) and path.suffix.casefold() != ".dat":
        raise InputError(
            f"{path}: its header, {path.stem}{header}, is missing. Keep them together."
        )
    return _read_text(path, facts)


def _read_text(path: Path, facts: Facts) -> Contents:
    head = list(islice(lines(path), HEAD_LINES))
    if is_sd_card(head):
        return read_sd_card(path, facts)
    layout = find_layout(path, head)
    if is_gui(layout):
        return read_gui(path, layout, facts)
    every_column_named = len(facts.electrodes) == layout.width
    if (is_brainflow(layout) or (facts.board and layout.unnamed)) and not every_column_named:
        return read_brainflow(path, layout, facts)
    return read_plain(path, layout, facts)


# A session log as a recording


def with_events(logged: Recording, facts: Facts) -> Recording:
    """Replace a session's events with those of `--events`. No other hint applies to a log."""
    if facts.events is None:
        return logged
    notes = list(logged.warnings)
    events = read_events(facts.events, Clock.steady(), logged.rate_hz, logged.duration_s, notes)
    events.sort(key=lambda event: event.onset_s)
    return replace(logged, events=tuple(events), classes=None, warnings=tuple(notes))


def _is_long_rest(cue: Cue, protocol: Protocol) -> bool:
    resting = Mode.of(protocol, decodes=False, dosed=False) is Mode.REST
    return cue.phase is (Phase.FREE if resting else Phase.LONG_REST)


def session_recording(
    log: session.SessionLog, entries: Iterable[session.Entry] | None = None
) -> Recording:
    """The log's EEG, with its trials as events.

    A caller that also wants the log's entries can pass its own iterator of them as `entries`, so
    that the log is read only once.
    """
    header = log.header
    blocks = [np.empty((0, len(header.channels)), np.float32)]
    events: list[Event] = []
    played: list[Event] = []
    gaps_s: list[float] = []
    trains_s: dict[int, tuple[float, float]] = {}
    samples = made_up = 0
    opened_s = tuned_s = None
    resting_s: dict[int, tuple[float, float]] = {}  # by the tick at which each rest began
    for entry in log.entries() if entries is None else entries:
        start, samples = samples, samples + len(entry.samples_uv)
        blocks.append(entry.samples_uv)
        made_up += entry.made_up
        played += entry.events
        for decision in entry.decisions:
            if opened_s is None and decision.cue and decision.cue.phase is Phase.TUNING:
                opened_s = decision.time_s
            if tuned_s is None and decision.tuning:
                tuned_s = decision.time_s
            if (cue := decision.cue) and _is_long_rest(cue, header.therapy.protocol):
                from_s = cue.since_tick / TICKS_PER_S + _SETTLING_S
                resting_s[cue.since_tick] = (from_s, decision.time_s)
            if (ended := decision.ended) is None:
                continue
            # What follows a trigger is left out of rest and attempts alike, or the old decoder's
            # own opinion would tell the classes apart. A timed trial has a fixed span, so its
            # rest is hidden as if it had been stimulated; any other just ends there.
            if ended.acted_s > 0 and ended.result is not Result.BAD_SIGNAL:
                events.append(Event(ended.go_s, ended.acted_s + 1 / TICKS_PER_S, ended.label))
            timed = header.therapy.protocol.timed_s is not None
            if timed and decision.trigger and not decision.pulses and header.dose:
                train_s = max(each.duration_s for each in header.dose.trains.values())
                trains_s[-decision.tick] = (decision.time_s, decision.time_s + train_s)
        if Notice.GAP in entry.notices:  # its place is unknown, so mark every tick here
            every = int(header.rate_hz // TICKS_PER_S)
            spoiled = {*range(start, samples, every), max(start, samples - 1)}
            gaps_s += [sample / header.rate_hz for sample in sorted(spoiled)]
        last = entry.decisions[-1] if entry.decisions else None
        if entry.stimulated and last and last.pulses:
            start_s, _ = trains_s.get(last.pulses.train, (last.time_s, 0.0))
            trains_s[last.pulses.train] = (start_s, (last.tick + 1) / TICKS_PER_S)
    protocol, classes = header.therapy.protocol, header.classes
    if events and not protocol.cued:  # it cued trials to tune in, and perhaps a calibration
        sides = header.sides or sorted({each.label for each in events} - {REST})
        classes = as_calibration(protocol, len(sides) or 1).class_spec(sides)
    elif not protocol.cued:  # with cues of its own, it has no use for those of a file it played
        events = played
    return Recording(
        name=str(log.path),
        rate_hz=header.rate_hz,
        channels=header.channels,
        samples_uv=np.concatenate(blocks),
        events=tuple(sorted(events, key=lambda event: event.onset_s)),
        gaps_s=tuple(gaps_s),
        made_up=made_up,
        stimulated_s=tuple(sorted(trains_s.values())),
        resting_s=tuple(span_s for span_s in resting_s.values() if span_s[0] < span_s[1]),
        classes=classes,
        warnings=(log.damage,) if log.damage else (),
        recorded_on=_date_of(header.started_at),
        opening_s=(opened_s, tuned_s) if opened_s and tuned_s else None,
    ).muscles_apart(header.emg)


def _date_of(started_at: str) -> date | None:
    try:
        return true_date(date.fromisoformat(started_at[:10]))
    except ValueError:
        return None
