"""What a session is asked to be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...hw.sources.base import BOARDS
from ...hw.sources.player import Tape
from ...hw.stimulators import Wiring
from ..core.neurofeedback import Connectivity
from ..core.step import MOST_TESTS
from ..core.tuning import TuneIn
from ..device.folder import Device


@dataclass(frozen=True)
class Playback:
    """A recording that stands in for a board."""

    tape: Tape
    name: str
    gaps_s: Sequence[float]
    classes: str | None  # which of its events are which class


@dataclass(frozen=True)
class SessionRequest:
    bundle: Path | None  # None stands for the device's active one
    source: str
    output: Path
    stimulator: str = "sim"
    protocol: str | None = None
    electrodes: Sequence[str] | None = None
    open_file: Callable[[Path], Playback] | None = None  # the readers are not part of the runtime
    fast: bool = False
    duration_s: float | None = None
    engine: str = "onnx"
    device: Device | None = None
    no_patient: bool = False
    joint: str | None = None
    lsl_out: str | None = None
    calibration: bool = False  # cues only: no decoder and no stimulation
    attempts: int | None = None  # without a prescription
    seed: int | None = None  # of the order of trials; by default, random for a person
    waits: bool = False  # for the patient's Start
    most_tests: int = MOST_TESTS  # test trains, while it waits
    connectivity: Connectivity | None = None  # for that protocol, without a prescription
    tracing: bool = False  # offer that task, whatever the prescription says
    tune_in: TuneIn | None = None  # without a prescription
    long_rests: bool = True  # between the trials of a calibration whose protocol is named


def with_settings(request: SessionRequest) -> tuple[SessionRequest, Wiring]:
    """The device's settings fill in what the request leaves open."""
    if request.device is None:
        return request, Wiring(request.stimulator)
    settings = request.device.settings()
    if settings.electrodes and request.source.partition(":")[0] in BOARDS:
        request = replace(request, electrodes=request.electrodes or settings.electrodes.split(","))
    joint, lsl_out = request.joint or settings.joint, request.lsl_out or settings.lsl_out
    return replace(request, joint=joint, lsl_out=lsl_out), settings.wiring(request.stimulator)
