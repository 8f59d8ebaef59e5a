"""Reads GDF, BrainVision, EEGLAB and FIF through MNE."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, require_extra
from ...hw.sources.base import Event
from .brainvision import check_whole, true_header
from .contents import (
    CUT,
    EEG,
    EMG,
    GAP_LABEL,
    OTHER,
    PADDING_LABEL,
    STIMULATION_LABEL,
    TRIGGER,
    Contents,
    Signal,
    check_events,
    check_rate,
    check_size,
)
from .edf import read_edf
from .gdf import NEW_RUN, blank_missing, stated_units, whole_records
from .text.events import whole_label

_SUFFIXES = {"GDF": ".gdf", "BrainVision": ".vhdr", "EEGLAB": ".set", "FIF": ".fif"}
_KINDS = {"eeg": EEG, "emg": EMG, "stim": TRIGGER}
_BLOCK_VALUES = 2**22
_SEAM = re.compile(r"New Segment/.*|(BAD |EDGE )?boundary|BAD_ACQ_SKIP", re.IGNORECASE)
_SEAM_CODES = {"GDF": NEW_RUN, "EEGLAB": "-99"}
_MENDED = {"GDF": whole_records, "BrainVision": true_header}
_OWN = {f"Comment/{label}": label for label in (GAP_LABEL, PADDING_LABEL, STIMULATION_LABEL)}
# What MNE warns of that matters here. The rest is about file names, filters and head shapes.
_WARNINGS = {
    r"Omitted (\d+) annotation": r"left out \1 event(s) outside the recording",
    r"Invalid tag with only|FIF tag directory missing": CUT,
    r"MarkerFile.* not found": "its .vmrk file of markers is missing",
    r"Channel names are not unique": "channels that share a name have a number added",
}


def read_with_mne(path: Path, kind: str) -> Contents:
    require_extra("train", "mne")
    if path.suffix.casefold() != _SUFFIXES[kind] and kind != "FIF":
        raise InputError(f"{path}: this is {kind}, whose name must end in {_SUFFIXES[kind]}.")
    notes: list[str] = []
    whole = _MENDED[kind](path, notes) if kind in _MENDED else contextlib.nullcontext(path)
    with _explained(path, kind, notes), whole as readable:
        raw = _open(readable, kind)
        rate_hz = round(float(raw.info["sfreq"]), 6)
        if kind == "FIF":  # its rate is a float32
            rate_hz = round(rate_hz, 3)
        check_rate(path, rate_hz)
        check_size(path, len(raw.ch_names), raw.n_times)
        check_events(path, len(raw.annotations))
        if kind == "BrainVision":
            check_whole(path, raw.n_times)
        values = _whole_samples(raw)
        units = _gdf_units(path, raw) if kind == "GDF" else {}
        cut = values.shape[1] < raw.n_times or _ends_mid_sample(raw, kind)
    if cut or CUT in notes:
        notes = [note for note in notes if note != CUT]
        notes.append(f"{CUT}; read the {values.shape[1] / rate_hz:g} s that are whole")
    if kind == "GDF":
        blank_missing(values)
    return _contents(raw, kind, rate_hz, values, units, notes)


def raw_contents(raw: Any, name: Path) -> Contents:
    """What an MNE `Raw` in memory holds. The `Raw` is left as it is."""
    rate_hz = float(raw.info["sfreq"])
    # A rate that has been through a FIF file is a float32.
    rate_hz = round(rate_hz, 3 if float(np.float32(rate_hz)) == rate_hz else 6)
    check_rate(name, rate_hz)
    check_size(name, len(raw.ch_names), raw.n_times)
    check_events(name, len(raw.annotations))
    notes: list[str] = []
    with _explained(name, "EEG", notes):
        values = np.array(raw.get_data(), np.float64)  # a copy, since gaps are blanked in it
    found = _contents(raw, "Raw", rate_hz, values, {}, notes)
    if len(raw.filenames) == 1 and name.suffix.casefold() in (".edf", ".bdf"):
        return replace(found, events=_unclipped(found.events, raw, name))
    return found


def _unclipped(events: list[Event], raw: Any, path: Path) -> list[Event]:
    """MNE clips annotations to the data, so that the stub of a trial looks like a whole one.

    An event at either edge is given the times that it has in the file, if that is still there.
    """
    near_s, length_s = 2 / raw.info["sfreq"], raw.n_times / raw.info["sfreq"]
    first_s = float(raw.first_time)
    try:
        in_file = [replace(e, onset_s=e.onset_s - first_s) for e in read_edf(path).events]
    except (InputError, KeyError):  # it has gone, or is no longer EDF
        return events
    overhanging = [e for e in in_file if e.onset_s < 0 or e.onset_s + e.duration_s > length_s]

    def whole(event: Event) -> Event:
        for other in overhanging:
            start_s, end_s = max(other.onset_s, 0), min(other.onset_s + other.duration_s, length_s)
            off_s = abs(start_s - event.onset_s) + abs(end_s - start_s - event.duration_s)
            if other.label == event.label and off_s < near_s:
                return other
        return event

    return list(map(whole, events))


def _contents(
    raw: Any, kind: str, rate_hz: float, values: Floats, units: dict[int, str], notes: list[str]
) -> Contents:
    """`values` is (channels, samples), in volts except for the channels in `units`."""
    events = [e for e in _events(raw, kind, rate_hz) if e.onset_s < values.shape[1] / rate_hz]
    for skip in (each for each in raw.annotations if each["description"] == "BAD_ACQ_SKIP"):
        first = max(0, round((skip["onset"] - raw.first_time) * rate_hz))
        values[:, first : first + round(skip["duration"] * rate_hz)] = np.nan  # MNE gives zeros
    why_bad = 'listed in info["bads"]' if kind == "Raw" else "marked bad in the file"
    signals = [
        Signal(
            name,
            rate_hz,
            values[at].view,
            units.get(at, "v"),
            _KINDS.get(channel_type, OTHER),
            why_bad if name in raw.info["bads"] else "",
        )
        for at, (name, channel_type) in enumerate(
            zip(raw.ch_names, raw.get_channel_types(), strict=True)
        )
    ]
    began = raw.info["meas_date"]
    notes = list(dict.fromkeys(notes))
    return Contents(signals, events, notes=notes, recorded_on=began.date() if began else None)


@contextlib.contextmanager
def _explained(path: Path, kind: str, notes: list[str]) -> Iterator[None]:
    import mne

    try:
        # MNE logs to standard output, which would spoil --json.
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            mne.use_log_level("warning"),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            yield
    except InputError:
        raise
    except FileNotFoundError as problem:
        raise InputError(
            f"{path}: a file that goes with it is missing ({problem.filename or problem}). "
            "Keep a recording's files together, under their first names."
        ) from None
    except Exception as problem:  # a damaged file can make a reader raise nearly anything
        cause = " ".join(str(problem).split())[:200] or type(problem).__name__
        raise InputError(
            f"{path}: cannot be read as continuous {kind} ({cause}). Copy or export it again."
        ) from None
    for warning in caught or ():
        for pattern, words in _WARNINGS.items():
            if match := re.search(pattern, str(warning.message)):
                notes.append(match.expand(words))


def _open(path: Path, kind: str) -> Any:
    import mne

    if kind == "GDF":
        return mne.io.read_raw_gdf(path)
    if kind == "BrainVision":
        return mne.io.read_raw_brainvision(path)
    return mne.io.read_raw_eeglab(path) if kind == "EEGLAB" else mne.io.read_raw_fif(path)


def _whole_samples(raw: Any) -> Floats:
    """Load (channels, samples) as float32. In a cut file, read up to the last whole sample."""
    values = np.empty((len(raw.ch_names), raw.n_times), np.float32)
    done, block = 0, max(1, _BLOCK_VALUES // len(values))
    while done < raw.n_times and block:
        end = min(done + block, raw.n_times)
        try:
            values[:, done:end] = raw.get_data(start=done, stop=end)
            done = end
        except (ValueError, RuntimeError, AssertionError, AttributeError, EOFError):
            block = (end - done) // 2
    return values[:, :done]


def _ends_mid_sample(raw: Any, kind: str) -> bool:
    """BrainVision's header need not say how long the recording is."""
    if kind != "BrainVision" or raw.orig_format not in ("short", "int", "single"):
        return False
    sample_bytes = len(raw.ch_names) * (2 if raw.orig_format == "short" else 4)
    size = Path(raw.filenames[0]).stat().st_size
    return bool(0 < size - raw.n_times * sample_bytes < sample_bytes)


def _gdf_units(path: Path, raw: Any) -> dict[int, str]:
    """MNE leaves a channel unscaled if it does not know the unit, yet calls the result volts."""
    scales = raw._raw_extras[0]["units"]
    return {at: unit for at, unit in enumerate(stated_units(path)) if scales[at] == 1}


def _events(raw: Any, kind: str, rate_hz: float) -> Iterator[Event]:
    found = raw.annotations
    for onset_s, duration_s, label in zip(
        found.onset - raw.first_time, found.duration, map(str, found.description), strict=True
    ):
        onset_s, label = round(float(onset_s), 9), whole_label(label)
        if _SEAM.fullmatch(label) or label == _SEAM_CODES.get(kind):
            yield from [Event(onset_s, 0.0, GAP_LABEL)] if onset_s * rate_hz > 1 else []
        else:  # a marker is one sample long, where the format has no shorter
            held = duration_s * rate_hz > 1.5
            yield Event(
                onset_s, round(float(duration_s), 9) if held else 0.0, _OWN.get(label, label)
            )
