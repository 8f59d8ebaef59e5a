"""Reads EDF, EDF+ and BDF, on the plain install.

edfio reads the signals. The annotations are read here, because edfio refuses text that is not
UTF-8 and does not tell when each record starts, which is what places a gap.
"""

import math
import re
import warnings
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import edfio
import numpy as np

from ..errors import InputError
from ..files import MIB, read_limited
from ..hw.electrodes import electrode_name, position
from ..hw.source import Event
from .recording import Emg, Recording

MAX_FILE_MIB = 1024
MAX_SIGNALS = 512
MAX_RATE_HZ = 20_000

# How Volition's own files say what EDF has no field for. MNE leaves out whatever is marked BAD.
GAP_LABEL = "BAD_gap"
STIMULATION_LABEL = "BAD_stimulation"
PADDING_LABEL = "BAD_padding"

_BLOCK = 256  # bytes of header for the file, and as many again for each signal
_BYTES_PER_SAMPLE = {b"0       ": 2, b"\xffBIOSEMI": 3}
_ANNOTATION_LABELS = (b"EDF Annotations", b"BDF Annotations")
_ANNOTATION = re.compile(rb"([+-]\d{1,12}\.?\d*)(?:\x15(\d{0,12}\.?\d*))?\x14(.*)", re.DOTALL)

# Keys are case-folded, which also turns the micro sign into the Greek letter.
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "\N{GREEK SMALL LETTER MU}v": 1.0, "mv": 1e3, "v": 1e6}
_NOT_EEG = re.compile(
    r"E[MOCKR]G|(?<![A-Z])(ACC|AUX|ANALOG|BATTERY|CHIN|COUNTER|DC|EDA|EVENT|GSR|GYRO|LOC|MARK|"
    r"PHOTIC|PLETH|PPG|PULSE|RESP|ROC|SAO2|SPO2|STATUS|STI|TEMP|TIME|TRIG)",
    re.IGNORECASE,
)
# Beyond the 10-10 sites: a declared type, the ears and mastoids, 10-05 sites and bipolar pairs.
_ALSO_EEG = re.compile(r"EEG.*|[AM][12]|[ACFINOPT]{1,3}(Z|\d+H?)(-\w+)?", re.IGNORECASE)

_Signal = edfio.EdfSignal | edfio.BdfSignal


@dataclass(frozen=True)
class _Layout:
    """Where things are in the file."""

    is_bdf: bool
    discontinuous: bool
    record_s: float
    promised_records: int  # -1 if the recorder never closed the file
    records: range  # the offset of each whole record
    annotations: tuple[tuple[int, int], ...]  # byte ranges within a record


def read_edf(path: Path) -> Recording:
    """The format is told from the content, whatever the file's suffix."""
    content = read_limited(path, MAX_FILE_MIB * MIB, "a recording")
    notes: list[str] = []
    try:
        layout = _layout(content, path)
        signals = _signals(content, layout)
        eeg = _choose_eeg(signals, path, notes)
    except (ValueError, ArithmeticError) as problem:
        raise InputError(
            f"{path}: the header is damaged ({problem}). Copy or export the recording again."
        ) from None
    _note_truncation(layout, len(content), notes)

    # Rounded, or 35 samples in 0.14 s would make 249.99999999999997 Hz.
    rate_hz = round(eeg[0].sampling_frequency, 6)
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{path}: is sampled at {rate_hz:g} Hz, outside the limits of 1 to {MAX_RATE_HZ} Hz. "
            "Export it at the amplifier's usual rate, such as 250 Hz."
        )
    starts_s, events = _annotations(content, layout, notes)
    stretches = _stretches(starts_s, layout, rate_hz, path)
    events = _retime(events, stretches, notes)
    own = {
        label: [event for event in events if event.label == label]
        for label in (GAP_LABEL, STIMULATION_LABEL, PADDING_LABEL)
    }
    if len(stretches) > 1:
        notes.append(f"recording paused {len(stretches) - 1} time(s); times leave out the pauses")

    length = len(layout.records) * eeg[0].samples_per_data_record
    for padding in own[PADDING_LABEL]:
        if 0 < padding.onset_s * rate_hz < length <= round(_end_s(padding) * rate_hz):
            length = round(padding.onset_s * rate_hz)
    samples_uv = np.empty((length, len(eeg)), np.float32)
    for column, signal in enumerate(eeg):
        samples_uv[:, column] = signal.data[:length] * _UV_PER_UNIT[_unit(signal) or "uv"]

    gaps_s = [stretch.kept_s for stretch in stretches[1:]] + [g.onset_s for g in own[GAP_LABEL]]
    return Recording(
        name=str(path),
        rate_hz=rate_hz,
        channels=tuple(_name(signal) for signal in eeg),
        samples_uv=samples_uv,
        events=tuple(event for event in events if event.label not in own),
        gaps_s=tuple(sorted(gaps_s)),
        stimulated_s=tuple((train.onset_s, _end_s(train)) for train in own[STIMULATION_LABEL]),
        other_channels=tuple(_label(s) for s in signals if not any(s is kept for kept in eeg)),
        warnings=tuple(notes),
        emg=tuple(_emg(signal) for signal in signals if _is_emg(signal)),
    )


# The file


def _layout(content: bytes, path: Path) -> _Layout:
    width = _BYTES_PER_SAMPLE.get(content[:8])
    if width is None:
        cause = "is not an EDF or BDF file" if content else "is empty"
        raise InputError(f"{path}: {cause}. Export the recording as EDF+.")
    if len(content) < _BLOCK or len(content) < int(content[184:192]):
        raise ValueError("the file ends inside it")
    count, header_bytes = int(content[252:256]), int(content[184:192])
    if count < 1 or header_bytes != _BLOCK * (count + 1):
        raise ValueError(f"{count} signals do not take {header_bytes} bytes")
    if count > MAX_SIGNALS:
        raise InputError(
            f"{path}: has {count} signals, over the limit of {MAX_SIGNALS}. Export fewer channels."
        )

    def field(offset: int, size: int) -> list[bytes]:
        first = _BLOCK + offset * count
        return [content[at : at + size].strip() for at in range(first, first + size * count, size)]

    annotated = [label in _ANNOTATION_LABELS for label in field(0, 16)]
    if all(annotated):
        raise InputError(f"{path}: holds only annotations. Give the file that has the EEG.")
    sizes = [int(samples) * width for samples in field(216, 8)]
    record_s = float(content[244:252])
    if min(sizes) < 1 or not 0 < record_s < math.inf:
        raise ValueError("a record has no samples or no duration")
    records = range(header_bytes, len(content) - sum(sizes) + 1, sum(sizes))
    if not records:
        raise InputError(f"{path}: ends before its first samples. Copy or record it again.")
    spans = pairwise(accumulate(sizes, initial=0))
    return _Layout(
        is_bdf=width == 3,
        discontinuous=content[195:197] == b"+D",
        record_s=record_s,
        promised_records=int(content[236:244]),
        records=records,
        annotations=tuple(span for span, wanted in zip(spans, annotated, strict=True) if wanted),
    )


def _note_truncation(layout: _Layout, size: int, notes: list[str]) -> None:
    found, promised = len(layout.records), layout.promised_records
    if found != promised or size > layout.records[-1] + layout.records.step:
        cause = "was cut short or never closed"
        if 0 <= promised <= found:
            cause = "is longer than its header says"
        notes.append(f"the file {cause}; read the {found * layout.record_s:g} s that are whole")


def _decode(raw: bytes) -> str:
    """The standard asks for ASCII or UTF-8, but recorders also write their Windows code page."""
    try:
        return raw.decode().strip(" \t\r\n\0")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace").strip(" \t\r\n\0")


# Signals


def _signals(content: bytes, layout: _Layout) -> list[_Signal]:
    read = edfio.read_bdf if layout.is_bdf else edfio.read_edf
    with warnings.catch_warnings(action="ignore"):  # of truncation, which is noted in plain words
        signals = read(content, header_encoding="latin-1").signals
    return [signal for signal in signals if signal.label.encode() not in _ANNOTATION_LABELS]


def _label(signal: _Signal) -> str:
    return _decode(signal.label.encode("latin-1"))


def _name(signal: _Signal) -> str:
    return electrode_name(_label(signal))


def _unit(signal: _Signal) -> str:
    unit = _decode(signal.physical_dimension.encode("latin-1")).casefold()
    return re.sub("volts?$", "v", unit).replace("micro", "u").replace("milli", "m")


def _is_named_eeg(signal: _Signal) -> bool:
    return position(_name(signal)) is not None or bool(_ALSO_EEG.fullmatch(_name(signal)))


def _has_scale(signal: _Signal) -> bool:
    try:
        low, high = signal.physical_range
        return signal.digital_min < signal.digital_max and 0 < abs(high - low) < 1e12
    except ValueError:
        return False


def _is_emg(signal: _Signal) -> bool:
    known_unit = _unit(signal) in ("", *_UV_PER_UNIT)
    return "EMG" in _label(signal).upper() and known_unit and _has_scale(signal)


def _emg(signal: _Signal) -> Emg:
    samples_uv = (signal.data * _UV_PER_UNIT[_unit(signal) or "uv"]).astype(np.float32)
    return Emg(_label(signal), round(signal.sampling_frequency, 6), samples_uv)


def _choose_eeg(signals: Sequence[_Signal], path: Path, notes: list[str]) -> list[_Signal]:
    """The signals that are EEG, in a known unit, at one rate."""
    eeg = [signal for signal in signals if not _NOT_EEG.search(_label(signal))]

    def leave_out(unfit: Sequence[_Signal], why: str) -> None:
        if unfit:
            notes.append(f"left out {', '.join(map(_name, unfit))}: {why}")
            eeg[:] = [signal for signal in eeg if not any(signal is other for other in unfit)]

    # Beside named electrodes, `Biceps` is a muscle, and a decoder would learn to read it.
    unnamed = [signal for signal in eeg if not _is_named_eeg(signal)]
    if len(unnamed) <= len(eeg) / 2:
        leave_out(unnamed, "not the name of an electrode")
    for unit in sorted({_unit(signal) for signal in eeg} - {"", *_UV_PER_UNIT}):
        leave_out([s for s in eeg if _unit(s) == unit], f"the unit {unit!r} is not V, mV, uV or nV")
    leave_out([signal for signal in eeg if not _has_scale(signal)], "no valid scale in the header")
    if not eeg:
        raise InputError(
            f"{path}: has no usable EEG channel{''.join(f'; {note}' for note in notes)}. "
            f"Found: {', '.join(map(_label, signals))}. Export the EEG channels, in uV."
        )
    rates_hz = Counter(signal.sampling_frequency for signal in eeg)
    rate_hz = max(rates_hz, key=lambda rate: (rates_hz[rate], rate))
    leave_out([s for s in eeg if s.sampling_frequency != rate_hz], f"not sampled at {rate_hz:g} Hz")

    if blank := [_name(signal) for signal in eeg if not _unit(signal)]:
        notes.append(
            f"no unit is given for {', '.join(blank)}: read as uV, so check the amplitudes"
        )
    if repeated := [name for name, count in Counter(map(_name, eeg)).items() if count > 1]:
        notes.append(f"more than one channel is named {', '.join(repeated)}: these cannot be used")
    return eeg


# Events and gaps


@dataclass(frozen=True)
class _Stretch:
    """Records with no gap between them."""

    clock_s: float  # its start on the file's clock, which runs on through gaps
    kept_s: float  # its start, counting only the samples kept


def _annotations(
    content: bytes, layout: _Layout, notes: list[str]
) -> tuple[list[float], list[Event]]:
    """The start of each record that tells it, and the events, both on the file's clock."""
    starts_s, events, damaged, misspelt = [], [], 0, 0
    for record in layout.records:
        raw = b"\0".join(
            content[record + start : record + end] for start, end in layout.annotations
        )
        for index, entry in enumerate(filter(None, raw.split(b"\0"))):
            match = _ANNOTATION.fullmatch(entry)
            if match is None:
                damaged += 1
                continue
            onset_s, duration_s = float(match[1]), float(b"0" + (match[2] or b""))
            texts = match[3].split(b"\x14")
            if index == 0 and not texts[0]:
                starts_s.append(onset_s)
            events += [Event(onset_s, duration_s, text) for text in map(_decode, texts) if text]
            misspelt += entry.decode(errors="ignore").encode() != entry
    if damaged:
        notes.append(f"left out {damaged} damaged annotation(s)")
    if misspelt:
        notes.append(f"{misspelt} annotation(s) are not UTF-8: read as Windows-1252")
    return starts_s, events


def _stretches(
    starts_s: Sequence[float], layout: _Layout, rate_hz: float, path: Path
) -> list[_Stretch]:
    pauses_s = np.diff(starts_s) - layout.record_s
    rounding_s = max(0.5 / rate_hz, 0.001)
    if len(starts_s) == len(layout.records) and not np.any(pauses_s < -rounding_s):
        firsts = [0, *(np.flatnonzero(pauses_s > rounding_s) + 1).tolist()]
        return [_Stretch(starts_s[first], round(first * layout.record_s, 9)) for first in firsts]
    if layout.discontinuous:
        raise InputError(
            f"{path}: has pauses (EDF+D), but its records' times are missing or out of order, "
            "so its events cannot be placed. Export it again as continuous EDF+."
        )
    # The first sample of a continuous file is always within a second of the clock's zero.
    return [_Stretch(starts_s[0] if starts_s and 0 <= starts_s[0] < 1 else 0.0, 0.0)]


def _retime(
    events: Sequence[Event], stretches: Sequence[_Stretch], notes: list[str]
) -> list[Event]:
    """Time events from the first sample with the gaps closed up, in order of onset."""

    def place(clock_s: float) -> tuple[float, bool]:
        """The new time, and whether the moment fell in a gap."""
        index = max(0, bisect_right(stretches, clock_s, key=lambda stretch: stretch.clock_s) - 1)
        kept_s = round(stretches[index].kept_s + clock_s - stretches[index].clock_s, 9)
        end_s = stretches[index + 1].kept_s if index + 1 < len(stretches) else math.inf
        return min(kept_s, end_s), kept_s >= end_s

    kept = []
    for event in events:
        (start_s, in_gap), (end_s, _) = place(event.onset_s), place(_end_s(event))
        if end_s > start_s or not in_gap:
            kept.append(Event(start_s, round(end_s - start_s, 9), event.label))
    if len(kept) < len(events):
        notes.append(f"left out {len(events) - len(kept)} event(s) that fell within a pause")
    return sorted(kept, key=lambda event: event.onset_s)


def _end_s(event: Event) -> float:
    return round(event.onset_s + event.duration_s, 9)
