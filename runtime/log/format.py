"""The session log's records, and reading them back. See docs/reference/session-format.md."""

import os
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ... import __version__
from ...arrays import Floats
from ...errors import Fault, FaultKind, InputError
from ...files import MIB, open_input
from ...hw.joint import Joint
from ...hw.sources.base import Event
from ..bundle.format import LARGEST_BYTES
from ..core.decision import Decision, Notice, StopReason
from ..core.dose import Dose
from ..core.protocols import Mode
from ..core.step import Therapy
from ..core.tracing_task import Tracing
from ..schema import added, pack, require, unpack
from ..signal.chain import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from ..signal.quality import QualityLimits

MAGIC = b"VOLITION SESSION"
FORMAT_VERSION = 1
PREAMBLE = MAGIC + struct.pack("<I", FORMAT_VERSION)
_FRAME = struct.Struct("<III")  # the body's length, the CRC of that length, the CRC of the body
_LARGEST_RECORD_BYTES = LARGEST_BYTES + MIB


@dataclass(frozen=True)
class Header:
    started_at: str  # ISO 8601, from the wall clock; nothing is timed by it
    source: str
    channels: tuple[str, ...]  # all of the source's, not only the model's
    rate_hz: float
    stimulator: str
    protocol: str
    dose: Dose | None  # None for a calibration, and for connectivity feedback
    bundle: bytes  # the whole file; empty with neither a dose nor prescribed feedback
    classes: str | None  # which of its events are which class, as typed after --classes
    patient: str | None = None  # from the prescription
    therapy: Therapy = field(default_factory=Therapy)
    sides: tuple[str, ...] = ()  # what a calibration cues
    quality: QualityLimits | None = None  # a calibration's limits
    software: str = __version__
    allocation: bytes = b""  # in a study, for both groups alike; see sealed.py
    emg: tuple[str, ...] = added(())  # which of the channels are muscles

    def __post_init__(self) -> None:
        require(LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ, "the rate is out of range")
        apart = not self.emg or set(self.emg) < set(self.channels)
        require(apart, "a muscle is not among the channels, or no EEG is left")

    @property
    def eeg(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if name not in self.emg)

    @property
    def mode(self) -> Mode:
        return Mode.of(self.therapy.protocol, decodes=bool(self.bundle), dosed=bool(self.dose))


@dataclass(frozen=True)
class Shown:
    """How long after its tick a cue was on the screen. Cue times become training labels."""

    tick: int
    delay_ms: float


@dataclass(frozen=True, eq=False)
class Entry:
    """One call of the step: what went in, what came out, and what became of it."""

    samples_uv: Floats  # (samples, channels), float32
    notices: tuple[Notice, ...] = ()
    events: tuple[Event, ...] = ()
    decisions: tuple[Decision, ...] = ()
    latency_ms: float | None = None  # of the newest decision
    stimulated: bool = False  # whether its pulses went to the stimulator
    stop_reason: StopReason | None = None  # on the session's last entry only
    fault: str | None = None  # in words; see `cause`
    joint: Joint | None = None
    shown: tuple[Shown, ...] = ()
    answers: dict[str, int] = field(default_factory=dict)  # the patient's, after the end
    tracing: Tracing | None = None  # likewise
    fault_kind: FaultKind | None = added(None)
    output_may_be_on: bool = added(False)
    made_up: int = added(0)  # how many of the samples bridge short gaps

    @property
    def cause(self) -> Fault | None:
        """The fault, typed. An older log has only its words, and the stop reason."""
        if self.fault is None:
            return None
        usual = FaultKind.WITHDRAWN if self.stop_reason is StopReason.WITHDRAWN else FaultKind.OTHER
        return Fault(self.fault_kind or usual, self.fault, self.output_may_be_on)


def ending(
    no_samples: Floats, reason: StopReason | None, fault: Fault | None, notices: tuple[Notice, ...]
) -> Entry:
    """The entry that says why a session ended."""
    return Entry(
        no_samples,
        notices,
        stop_reason=reason,
        fault=fault.message if fault else None,
        fault_kind=fault.kind if fault else None,
        output_may_be_on=bool(fault and fault.output_may_be_on),
    )


def frame(record: Header | Entry) -> bytes:
    body = pack(record)
    return _FRAME.pack(len(body), _length_crc(len(body)), zlib.crc32(body)) + body


def _length_crc(length: int) -> int:
    """Without it, a damaged length would pass for a file that was cut short."""
    return zlib.crc32(length.to_bytes(4, "little"))


class SessionLog:
    """A session file. Entries are read one at a time, so memory does not grow with its length."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: str | None = None  # known once `entries` has been read to its end
        with open_input(path) as file:
            preamble = file.read(len(PREAMBLE))
            if not preamble.startswith(MAGIC) or len(preamble) < len(PREAMBLE):
                raise InputError(
                    f"{path}: not a Volition session. Name a file that `volition run` wrote."
                )
            if preamble != PREAMBLE:
                version = int.from_bytes(preamble[len(MAGIC) :], "little")
                raise InputError(
                    f"{path}: session format {version}, but this Volition reads "
                    f"{FORMAT_VERSION}. Upgrade Volition."
                )
            try:
                body = _read_frame(file)
                require(body is not None, "it is cut short")
                self.header = unpack(Header, body or b"")
            except ValueError as error:
                raise InputError(
                    f"{path}: the session's header is damaged ({error}). Copy the file again."
                ) from None
            self.entries_at = file.tell()

    def entries(self) -> Iterator[Entry]:
        """Every entry up to the end of the file, a torn last write, or damage."""
        with open_input(self.path) as file:
            at = file.seek(self.entries_at)
            try:
                while (body := _read_frame(file)) is not None:
                    entry = unpack(Entry, body)
                    columns = entry.samples_uv.shape[1:]
                    require(columns == (len(self.header.channels),), "wrong number of channels")
                    yield entry
                    at = file.tell()
            except ValueError as error:
                lost = self.path.stat().st_size - at
                self.damage = f"damaged at byte {at:,} ({error}); {lost:,} bytes cannot be read"


def _read_frame(file: BinaryIO) -> bytes | None:
    """The next record's bytes; None at the end, or at a write that a crash left unfinished."""
    last = file.read(_FRAME.size)
    if len(last) < _FRAME.size:
        return None
    length, length_crc, crc = _FRAME.unpack(last)
    if length_crc == _length_crc(length) and 0 < length <= _LARGEST_RECORD_BYTES:
        last = file.read(length)
        if len(last) < length:
            return None
        if zlib.crc32(last) == crc:
            return last
    # After a power cut, some file systems show zeros where the last writes should be.
    if last.endswith(b"\0") and not any(
        block.strip(b"\0") for block in iter(lambda: file.read(MIB), b"")
    ):
        return None
    raise ValueError("a checksum does not match")


def append(path: Path, entry: Callable[[Floats], Entry]) -> None:
    """Add an entry to a closed log, in place of any half record that a crash left at its end.

    `entry` is given an empty array of samples with the log's channels.
    """
    log = SessionLog(path)
    with path.open("r+b") as file:
        end = file.seek(log.entries_at)
        try:
            while _read_frame(file) is not None:
                end = file.tell()
        except ValueError as error:  # what follows the damage may still be saved by hand
            raise InputError(f"{path}: damaged at byte {end:,} ({error}).") from None
        file.truncate(file.seek(end))
        file.write(frame(entry(np.empty((0, len(log.header.channels)), np.float32))))
        file.flush()
        os.fsync(file.fileno())
