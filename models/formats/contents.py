"""The raw contents that every reader returns, and the size limits on every format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from ...arrays import Floats
from ...errors import InputError
from ...hw.sources.base import Event
from .clock import Clock

MAX_FILE_MIB = 1024
MAX_SIGNALS = 512
MAX_RATE_HZ = 20_000
MAX_VALUES = 2**29  # samples times channels: 2 GiB in memory
MAX_EVENTS = 200_000

# Volition's exports mark these with annotations. MNE leaves out whatever is labelled BAD.
GAP_LABEL = "BAD_gap"
STIMULATION_LABEL = "BAD_stimulation"
PADDING_LABEL = "BAD_padding"
BAD_SIGNAL_LABEL = "BAD_signal"  # for other programs; our own checks find it again

CUT = "the file was cut short or never closed"

EEG, EMG, TRIGGER, OTHER = "eeg", "emg", "trigger", "other"


@dataclass(frozen=True, eq=False)
class Signal:
    label: str
    rate_hz: float
    load: Callable[[], Floats]  # gives (samples,), in `unit`; only called if they are wanted
    unit: str = ""  # as `unit_key` gives it; empty if the file does not say
    kind: str = EEG  # as the file has it; its label may still say otherwise
    unfit: str = ""  # why it cannot be used


@dataclass(frozen=True, eq=False)
class Contents:
    signals: list[Signal]
    events: list[Event] = field(default_factory=list)  # timed by the samples kept
    clock: Clock = field(default_factory=Clock.steady)
    notes: list[str] = field(default_factory=list)
    made_up: int = 0  # how many of the samples bridge short gaps
    recorded_on: date | None = None


def true_date(stated: date | None) -> date | None:
    """None for the dates that stand for "not known": 1970, EDF's 1985, and MNE's 2000."""
    return None if stated is None or stated <= date(2000, 1, 1) else stated


def check_size(path: Path, signals: int, samples: int = 0) -> None:
    if signals > MAX_SIGNALS:
        raise InputError(
            f"{path}: has {signals} signals, over the limit of {MAX_SIGNALS}. Export fewer."
        )
    if signals * samples > MAX_VALUES:
        raise InputError(
            f"{path}: {signals} signals of {samples:,} samples are over the limit of "
            f"{MAX_VALUES:,} values. Export it in parts, or at a lower rate."
        )


def check_rate(path: Path, rate_hz: float) -> None:
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{path}: is sampled at {rate_hz:g} Hz, outside the limits of 1 to {MAX_RATE_HZ} Hz. "
            "Export it at the amplifier's usual rate, such as 250 Hz."
        )


def check_events(path: Path, count: int) -> None:
    if count > MAX_EVENTS:
        raise InputError(
            f"{path}: has more events than the limit of {MAX_EVENTS:,}. Export only the cues."
        )
