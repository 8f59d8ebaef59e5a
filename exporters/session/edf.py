"""A recording as EDF+, which `models.formats` reads back."""

import math
import re
from fractions import Fraction

import edfio
import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.sources.base import Event
from ...models.data.recording import Recording
from ...models.formats.contents import PADDING_LABEL
from .contents import JOINT_CHANNEL, marks

# Marks a file as an export, which `-o` may replace. An amplifier's file must never be replaced.
SIGNATURE = b"0".ljust(8) + b"X X X X".ljust(80) + b"Startdate X X X Volition"
_LONGEST_RECORD_S = 1000
_MOST_SHORT_RECORDS = 100_000  # each takes room for the longest list of annotations
_CONTROL = re.compile(r"[\x00-\x1f]")  # these separate annotations in the file


def edf_bytes(recording: Recording, joint_deg: Floats | None = None) -> bytes:
    """EDF+ with the events, gaps and trains as annotations. It names no person and no date."""
    if not recording.samples_uv.size:
        raise InputError(f"{recording.name}: has no samples, so there is nothing to export.")
    recording = recording.as_inputs()
    rate, record = _rate(recording), _record_samples(recording)
    events = [*recording.events, *marks(recording)]
    if padding := padding_samples(recording):
        events.append(Event(recording.duration_s, padding / recording.rate_hz, PADDING_LABEL))
    columns = [
        (name, "uV", column)
        for name, column in zip(recording.channels, recording.samples_uv.T, strict=True)
    ]
    if joint_deg is not None:
        columns.append((JOINT_CHANNEL, "deg", joint_deg))
    try:
        return edfio.Edf(
            [_signal(*column, float(rate), padding) for column in columns],
            recording=edfio.Recording(equipment_code="Volition"),
            data_record_duration=float(record / rate),
            annotations=[
                edfio.EdfAnnotation(e.onset_s, e.duration_s or None, _CONTROL.sub(" ", e.label))
                for e in events
            ],
        ).to_bytes()
    except ValueError as problem:
        raise InputError(
            f"{recording.name}: does not fit EDF ({problem}). EDF takes channel names of up to "
            "16 ASCII characters, and samples under 10 V."
        ) from None


def steps_uv(recording: Recording) -> dict[str, float]:
    """Each channel's resolution in the file. No sample moves by more than half of it."""
    ranges = (_range(column) for column in recording.samples_uv.T)
    return {
        name: (high - low) / (2**16 - 1)
        for name, (low, high) in zip(recording.channels, ranges, strict=True)
    }


def padding_samples(recording: Recording) -> int:
    """The samples to add at the end, since a file must be a whole number of records."""
    return -len(recording.samples_uv) % _record_samples(recording)


def _rate(recording: Recording) -> Fraction:
    return Fraction(recording.rate_hz).limit_denominator(_LONGEST_RECORD_S)


def _record_samples(recording: Recording) -> int:
    """The length of a record: whole seconds, unless a shorter one avoids padding the end."""
    rate, samples = _rate(recording), len(recording.samples_uv)
    if samples % rate.numerator and rate.denominator == 1:
        for record in range(rate.numerator, (samples - 1) // _MOST_SHORT_RECORDS, -1):
            # The header has eight characters for its length, and readers divide by that.
            record_s = record / rate
            exact = (record_s * 10**6).denominator == 1 and record / float(record_s) == rate
            if exact and not samples % record:
                return record
    return rate.numerator


def _range(values: Floats) -> tuple[int, int]:
    """The channel's physical range.

    Its 16 bits span only that, so an offset costs no resolution.
    """
    known = values[np.isfinite(values)]
    return (math.floor(known.min()), math.floor(known.max()) + 1) if known.size else (0, 1)


def _signal(name: str, unit: str, values: Floats, rate_hz: float, padding: int) -> edfio.EdfSignal:
    values = np.pad(values.astype(np.float64), (0, padding), mode="edge")
    if not (finite := np.isfinite(values)).all():  # EDF has no NaN
        values[~finite] = np.median(values[finite]) if finite.any() else 0
    return edfio.EdfSignal(
        values, rate_hz, label=name, physical_dimension=unit, physical_range=_range(values)
    )
