"""Reads EDF, EDF+ and BDF, on the plain install.

edfio reads the signals. The annotations are read here, because edfio refuses text that is not
UTF-8 and does not tell when each record starts, which is what places a gap.
"""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import edfio
import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...files import MIB, read_limited
from ...hw.sources.base import Event
from .clock import Clock
from .contents import MAX_FILE_MIB, Contents, Signal, check_events, check_size
from .file_hints import unit_key

BYTES_PER_SAMPLE = {b"0       ": 2, b"\xffBIOSEMI": 3}  # by the file's first bytes
_BLOCK = 256  # bytes of header for the file, and as many again for each signal
_ANNOTATION_LABELS = (b"EDF Annotations", b"BDF Annotations")
_ANNOTATION = re.compile(rb"([+-]\d{1,12}\.?\d*)(?:\x15(\d{0,12}\.?\d*))?\x14(.*)", re.DOTALL)

_Signal = edfio.EdfSignal | edfio.BdfSignal


@dataclass(frozen=True)
class _EdfLayout:
    """Where things are in the file."""

    is_bdf: bool
    discontinuous: bool
    record_s: float
    promised_records: int  # -1 if the recorder never closed the file
    records: range  # the offset of each whole record
    annotations: tuple[tuple[int, int], ...]  # byte ranges within a record


def read_edf(path: Path) -> Contents:
    content = read_limited(path, MAX_FILE_MIB * MIB, "a recording")
    notes: list[str] = []
    try:
        layout = _layout(content, path)
        signals = _signals(content, layout)
    except (ValueError, ArithmeticError) as problem:
        raise InputError(
            f"{path}: the header is damaged ({problem}). Copy or export the recording again."
        ) from None
    _note_truncation(layout, len(content), notes)
    starts_s, events = _annotations(content, layout, path, notes)
    clock = _clock(starts_s, layout, max(signal.rate_hz for signal in signals), path)
    events = clock.retime(events, notes)
    if clock.gaps_s:
        notes.append(f"recording paused {len(clock.gaps_s)} time(s); times leave out the pauses")
    return Contents(signals, events, clock, notes, recorded_on=_start_date(content))


# The file


def _start_date(content: bytes) -> date | None:
    try:
        day, month, year = map(int, content[168:176].split(b"."))
        return date(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        return None


def _layout(content: bytes, path: Path) -> _EdfLayout:
    width = BYTES_PER_SAMPLE[content[:8]]
    if len(content) < _BLOCK or len(content) < int(content[184:192]):
        raise ValueError("the file ends inside it")
    count, header_bytes = int(content[252:256]), int(content[184:192])
    if count < 1 or header_bytes != _BLOCK * (count + 1):
        raise ValueError(f"{count} signals do not take {header_bytes} bytes")
    check_size(path, count)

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
    return _EdfLayout(
        is_bdf=width == 3,
        discontinuous=content[195:197] == b"+D",
        record_s=record_s,
        promised_records=int(content[236:244]),
        records=records,
        annotations=tuple(span for span, wanted in zip(spans, annotated, strict=True) if wanted),
    )


def _note_truncation(layout: _EdfLayout, size: int, notes: list[str]) -> None:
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


def _signals(content: bytes, layout: _EdfLayout) -> list[Signal]:
    read = edfio.read_bdf if layout.is_bdf else edfio.read_edf
    with warnings.catch_warnings(action="ignore"):  # of truncation, which is noted in plain words
        signals = read(content, header_encoding="latin-1").signals
    return [
        Signal(
            label=_decode(signal.label.encode("latin-1")),
            # Rounded, or 35 samples in 0.14 s would make 249.99999999999997 Hz.
            rate_hz=round(signal.sampling_frequency, 6),
            load=partial(_values, signal),
            unit=unit_key(_decode(signal.physical_dimension.encode("latin-1"))),
            unfit="" if _has_scale(signal) else "no valid scale in the header",
        )
        for signal in signals
        if signal.label.encode() not in _ANNOTATION_LABELS
    ]


def _values(signal: _Signal) -> Floats:
    is_status = isinstance(signal, edfio.BdfSignal) and signal.label.strip() == "Status"
    if not is_status or signal.physical_min >= 0:
        return signal.data
    codes = signal.digital & 0xFFFF  # BioSemi keeps the amplifier's own state in the bits above
    if np.all(codes >= 0xFF00):  # inputs with nothing wired to them read high
        codes &= 0xFF
    return codes.astype(np.float32)


def _has_scale(signal: _Signal) -> bool:
    try:
        low, high = signal.physical_range
        return signal.digital_min < signal.digital_max and 0 < abs(high - low) < 1e12
    except ValueError:
        return False


# Events and gaps


def _annotations(
    content: bytes, layout: _EdfLayout, path: Path, notes: list[str]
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
        check_events(path, len(events))
    if damaged:
        notes.append(f"left out {damaged} damaged annotation(s)")
    if misspelt:
        notes.append(f"{misspelt} annotation(s) are not UTF-8: read as Windows-1252")
    return starts_s, events


def _clock(starts_s: Sequence[float], layout: _EdfLayout, rate_hz: float, path: Path) -> Clock:
    pauses_s = np.diff(starts_s) - layout.record_s
    rounding_s = max(0.5 / max(rate_hz, 1), 0.001)
    if len(starts_s) == len(layout.records) and not np.any(pauses_s < -rounding_s):
        paused = np.flatnonzero(pauses_s > rounding_s)
        return Clock.paused((paused + 1) * layout.record_s, pauses_s[paused], starts_s[0])
    if layout.discontinuous:
        raise InputError(
            f"{path}: has pauses (EDF+D), but its records' times are missing or out of order, "
            "so its events cannot be placed. Export it again as continuous EDF+."
        )
    # The first sample of a continuous file is always within a second of the clock's zero.
    return Clock.steady(starts_s[0] if starts_s and 0 <= starts_s[0] < 1 else 0.0)
