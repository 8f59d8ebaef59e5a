"""Opens a source from its name on the command line."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError
from ...hw.electrodes import electrode_name, is_emg
from ...hw.simulation.behaviour import CueFollower, SeenCue, Timeline
from ...hw.simulation.patient import MONTAGE_16, Patient, PatientTape, parse_patient
from ...hw.sources.base import BOARDS, Source
from ...hw.sources.boards import UNUSED
from ...hw.sources.player import Player
from ...hw.stimulators.lease import Pulses
from ..bundle.format import Bundle
from ..choices import SOURCES
from ..core.protocols import Protocol, calibration
from ..core.trials import Phase
from ..core.trigger import REST
from ..log.format import Entry
from .request import SessionRequest


@dataclass(frozen=True)
class OpenSource:
    source: Source
    name: str  # for messages
    classes: str | None  # which of its events are which class
    watch: Callable[[Entry], None] | None = None  # how a simulated patient sees the cues


def open_source(
    request: SessionRequest,
    bundle: Bundle | None,
    felt: Callable[[], Pulses | None],
    protocol: Protocol,
    sides: tuple[str, ...],
    *,
    tunes_in: bool,
) -> OpenSource:
    """`felt` gives what is being stimulated, which a simulated patient's EEG shows."""
    spec, electrodes, fast = request.source, request.electrodes, request.fast
    kind, _, detail = spec.partition(":")
    if kind == "sim" and electrodes:
        raise InputError(f"--electrodes names a board's inputs, and {spec} has its own names.")
    if kind == "file" and detail and request.open_file:
        played = request.open_file(Path(detail).expanduser())
        player = Player(played.tape, fast=fast, gaps_s=played.gaps_s)
        usual = bundle.class_spec if bundle else None
        return OpenSource(player, played.name, played.classes or usual)
    if kind == "sim":
        # Day 0 is for calibration, so a model is never run on the EEG that it was trained on.
        patient = parse_patient(detail, Patient(day=int(not request.calibration), attempts=sides))
        channels, rate_hz = _simulated_cap(request, bundle)
        if (patient.muscle is not None or patient.tone) and not any(map(is_emg, channels)):
            channels = (*channels, "EMG")
        told = protocol.cued or protocol.lasts_s is not None
        brain = PatientTape(patient, channels, rate_hz, felt, cued=told or tunes_in)
        classes = None if told else ",".join((REST, *patient.attempts))
        watch = _Watcher(brain.timeline, protocol).see if protocol.cued or tunes_in else None
        return OpenSource(Player(brain, fast=fast), spec, classes, watch)
    if kind in BOARDS and detail:
        if fast:
            raise InputError(f"--fast needs a file or sim source: {spec} keeps its own pace.")
        # Imported only now, since each but the Cyton needs an extra.
        module = importlib.import_module(f"...hw.sources.{kind}", __package__)
        return OpenSource(getattr(module, f"open_{kind}")(detail, electrodes), spec, None)
    remedy = f" For a recording, write file:{spec}." if Path(spec).suffix else ""
    raise InputError(f"--source {spec!r} is not one of {SOURCES}.{remedy}")


def _simulated_cap(request: SessionRequest, bundle: Bundle | None) -> tuple[tuple[str, ...], float]:
    """Its electrodes and rate. A calibration has all of the device's, as on the real board."""
    chain = bundle.detector.chain if bundle else None
    channels = bundle.detector.inputs if bundle else MONTAGE_16
    rate_hz = chain.rate_hz if chain else 250.0
    if request.device and (request.calibration or not chain):
        names = map(electrode_name, request.device.settings().electrodes.split(","))
        channels = tuple(name for name in names if name and name != UNUSED) or channels
    return channels, rate_hz


class _Watcher:
    """Shows a simulated patient the screen. In a self-paced session, that is only its opening."""

    def __init__(self, timeline: Timeline, protocol: Protocol) -> None:
        self._timeline, self._patient = timeline, CueFollower(timeline)
        self._protocol = protocol if protocol.cued else calibration(protocol.name)
        self._alone = False

    def see(self, entry: Entry) -> None:
        protocol = self._protocol
        for decision in entry.decisions:
            cue, timed = decision.cue, protocol.timed_s is not None
            self._alone |= cue is not None and cue.phase is Phase.FREE
            if self._alone:
                self._timeline.go_on_alone(decision.time_s)
                continue
            asked = cue.label if cue and cue.phase in (Phase.PREPARE, Phase.ACT) else None
            attempt, stimulating = None if asked == REST else asked, decision.pulses is not None
            seen = SeenCue(attempt, protocol.prepare_s, protocol.act_s, timed, stimulating)
            self._patient.see(
                replace(seen, activity=cue.activity if cue else None), decision.time_s
            )
