"""Finds out what a recording, a bundle or a session holds."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import file_kind, read_whatever, session_recording, with_events
from ...models.training.preflight import preflight
from ...runtime.bundle.format import Bundle, parse_bundle, read_bundle_bytes
from ...runtime.core.decision import Notice
from ...runtime.log.format import Header, SessionLog
from ...runtime.log.tally import Tally
from ...runtime.orders import signing


@dataclass(frozen=True, eq=False)
class InspectedRecording:
    recording: Recording
    trials: dict[str, int] | None  # of each class, if the classes are known
    warnings: tuple[str, ...]  # including whatever `train` would refuse


@dataclass(frozen=True, eq=False)
class InspectedBundle:
    sha256: str
    bundle: Bundle | None  # None for an order that holds no model
    signed: signing.Signed | None


@dataclass(frozen=True, eq=False)
class InspectedSession:
    header: Header
    tally: Tally
    weakened: int  # how often the patient turned the strength down
    eeg: InspectedRecording


def inspect(
    path: Path, classes: str | None = None, facts: Facts | None = None
) -> InspectedRecording | InspectedBundle | InspectedSession:
    kind, facts = file_kind(path), facts or Facts()
    if kind == "bundle":
        return _bundle(path)
    if kind == "session":
        return _session(SessionLog(path), classes, facts)
    return _recording(read_whatever(path, facts), classes)


def _bundle(path: Path) -> InspectedBundle:
    data = read_bundle_bytes(path)
    signed = signing.verify(data, str(path)) if data.startswith(signing.MAGIC) else None
    bundle = parse_bundle(data, str(path)) if signed is None or signed.order.bundle else None
    return InspectedBundle(hashlib.sha256(data).hexdigest(), bundle, signed)


def _session(log: SessionLog, classes: str | None, facts: Facts) -> InspectedSession:
    tally, weakened = Tally(), 0
    for entry in log.entries():
        tally.add(entry)
        weakened += entry.notices.count(Notice.WEAKER)
    eeg = _recording(with_events(session_recording(log), facts), classes)
    return InspectedSession(log.header, tally, weakened, eeg)


def _recording(recording: Recording, classes: str | None) -> InspectedRecording:
    trials, warnings = preflight(recording, classes or recording.classes)
    return InspectedRecording(recording, trials, tuple(warnings))
