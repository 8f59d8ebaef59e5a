"""The bundle: one file with all that a device needs. See docs/reference/bundle-format.md."""

import hashlib
import struct
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from ... import __version__
from ...arrays import Floats
from ...errors import InputError
from ...files import MIB, read_limited
from ..core.detector import Detector
from ..core.trigger import REST
from ..orders import signing
from ..schema import added, pack, require, unpack

MAGIC = b"VOLITION BUNDLE\n"
FORMAT_VERSION = 1
LARGEST_BYTES = 32 * MIB
_HEAD = struct.Struct(f"<{len(MAGIC)}sI")
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class HeldOutDay:
    """What a model that had not seen this day did on it, once it had tuned in."""

    name: str
    trials: int
    hit_rate: float | None
    false_trigger_rate: float | None


@dataclass(frozen=True)
class LongRest:
    """False triggers in long, uncued rest, each stretch of it held out in turn."""

    minutes: float  # that were decoded
    false_triggers: int
    false_triggers_per_minute: float
    limit_per_minute: float  # that the trigger was set for


@dataclass(frozen=True)
class Validation:
    """Figures from trials that neither the decoder nor the trigger settings had seen."""

    fit_for_therapy: bool
    reasons: tuple[str, ...]  # why it is not fit
    trials: dict[str, int]
    balanced_accuracy: float
    p_value: float
    hit_rate: float | None
    false_trigger_rate: float | None
    false_triggers_per_minute: float | None
    median_latency_s: float | None
    days: tuple[HeldOutDay, ...] = added(())  # none if stretches of time were held out instead
    long_rest: LongRest | None = added(None)  # None if there was none to validate on


@dataclass(frozen=True)
class Check:
    """Whether one confound may explain the model's output."""

    name: str  # eyes, muscle, cue or vision
    suspect: bool | None  # None where the montage or the task cannot show it
    finding: str  # in words, with its figure


@dataclass(frozen=True, eq=False)
class ConfoundAnalysis:
    """What explains the held-out output. It is for reports, and the device uses none of it."""

    trade: Floats  # (thresholds, 3): each with its hit rate and false-trigger rate; NaN if no rest
    patterns: dict[str, Floats]  # (attempt classes, channels): correlation with each EEG feature
    times_s: Floats  # (times,), from a trial's event
    responses: Floats  # (classes, times): mean output for any attempt, in each class's trials
    checks: tuple[Check, ...]

    def __post_init__(self) -> None:
        require(self.trade.shape[1:] == (3,), "the trade needs three columns")
        require(
            self.times_s.ndim == 1 and self.responses.shape[1:] == self.times_s.shape,
            "the responses do not fit their times",
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(check.finding for check in self.checks if check.suspect)


class Remedy(StrEnum):
    """What training did about a bad electrode."""

    LEFT_OUT = "left out"
    REBUILT = "rebuilt"  # from its neighbours
    KEPT = "kept"


@dataclass(frozen=True)
class PoorElectrode:
    name: str
    problem: str  # `noisy`, or as the signal checks name it
    remedy: Remedy

    @property
    def finding(self) -> str:
        if self.remedy is Remedy.KEPT:
            return f"{self.name} was {self.problem} in training, and the model still uses it"
        done = "left out" if self.remedy is Remedy.LEFT_OUT else "used its neighbours for"
        return f"{done} {self.name} ({self.problem}): too poor to train with"


@dataclass(frozen=True, eq=False)
class SelfTest:
    samples_uv: Floats  # (samples, channels), raw, at the chain's rate
    probabilities: Floats  # (classes,): the trained model's output after the last of them


@dataclass(frozen=True, eq=False)
class Streaming:
    """The same model in two ONNX graphs, between which results can be kept from tick to tick."""

    encoder: bytes  # `samples` and some `hops` of them, to a row for each
    head: bytes  # all the window's `rows` to `probabilities`
    hops: int  # in a window
    width: int  # of a row

    def __post_init__(self) -> None:
        require(self.hops >= 2 and self.width >= 1, "needs at least two rows, and a value in each")
        require(4 * self.hops * self.width <= LARGEST_BYTES, "its rows would take too much memory")


@dataclass(frozen=True, eq=False)
class Bundle:
    decoder: str
    class_spec: str  # which events were which class, as typed after --classes
    detector: Detector
    onnx: bytes
    self_test: SelfTest
    validation: Validation | None
    trained_on: tuple[str, ...]  # file names, for people
    seen: tuple[str, ...]  # fingerprints of all the EEG that it has learned from
    settings: dict[str, str] = field(default_factory=dict)  # as given with --set
    weights: dict[str, Floats] = field(default_factory=dict)  # for `train --from`
    trigger_record: Floats | None = None  # a cohort's trigger results, for `train --from`
    tflite: bytes | None = None
    software: str = __version__
    streaming: Streaming | None = None
    grounds: ConfoundAnalysis | None = None
    bad_electrodes: tuple[PoorElectrode, ...] = added(())  # in training

    def __post_init__(self) -> None:
        require(
            self.self_test.samples_uv.shape[1:] == (len(self.detector.chain.channels),)
            and self.self_test.probabilities.shape == (len(self.detector.classes),),
            "the self-test does not fit the channels and classes",
        )
        chain = self.detector.chain
        require(
            not self.streaming or self.streaming.hops * chain.hop_samples <= chain.window_samples,
            "the streaming model has more hops than the window",
        )
        if self.grounds:
            classes = self.detector.classes
            shape = (sum(name != REST for name in classes), len(chain.channels))
            require(
                len(self.grounds.responses) == len(classes)
                and all(each.shape == shape for each in self.grounds.patterns.values()),
                "the grounds do not fit the channels and classes",
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = self.grounds.warnings if self.grounds else ()
        return (*(each.finding for each in self.bad_electrodes), *doubts)

    @property
    def fit_for_therapy(self) -> bool:
        return self.validation is not None and self.validation.fit_for_therapy


def bundle_bytes(bundle: Bundle) -> bytes:
    content = _HEAD.pack(MAGIC, FORMAT_VERSION) + pack(bundle)
    return content + hashlib.sha256(content).digest()


def unsigned(data: bytes, where: str) -> bytes:
    """The bundle inside a signed one, or else the same bytes."""
    if not data.startswith(signing.MAGIC):
        return data
    order = signing.verify(data, where).order
    if order.bundle:
        return order.bundle
    if order.prescription:
        raise InputError(
            f"{where}: this is a calibration-only order, and holds no model. Send it with "
            "`push`; then `pull` the recording, and `train` on that."
        )
    raise InputError(f"{where}: this is a suspension, and holds no model. Send it with `push`.")


def parse_bundle(data: bytes, where: str) -> Bundle:
    data = unsigned(data, where)
    if not data.startswith(MAGIC):
        found = f"it starts with {data[:16]!r}" if data else "it is empty"
        raise InputError(
            f"{where}: not a Volition bundle, or a damaged one ({found}). "
            "Name a .vol file that `volition train` wrote."
        )
    content, digest = data[:-_DIGEST_BYTES], data[-_DIGEST_BYTES:]
    if len(content) < _HEAD.size or hashlib.sha256(content).digest() != digest:
        raise InputError(
            f"{where}: the bundle is damaged or cut short: its {len(data):,} bytes do not match "
            "their checksum. Copy it again, or train again."
        )
    _, version = _HEAD.unpack_from(content)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{where}: bundle format {version}, but this Volition reads {FORMAT_VERSION}. "
            "Upgrade Volition."
        )
    try:
        return unpack(Bundle, content[_HEAD.size :])
    except ValueError as error:
        raise InputError(f"{where}: the bundle is not valid ({error}). Train again.") from None


def read_bundle_bytes(path: Path) -> bytes:
    return read_limited(path, LARGEST_BYTES, "a bundle")


def read_bundle(path: Path) -> Bundle:
    return parse_bundle(read_bundle_bytes(path), str(path))
