"""What a session is to be, and the pairings of source and stimulator that are refused outright."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import InputError
from ...hw.stimulators import Wiring
from ...models.formats.file_hints import Facts
from ..core.neurofeedback import Connectivity
from ..device.folder import Device
from .arming import check_arming
from .sources import is_live


@dataclass(frozen=True)
class SessionRequest:
    bundle: Path | None  # None stands for the device's active one
    source: str
    output: Path
    stimulator: str = "sim"
    protocol: str | None = None
    electrodes: Sequence[str] | None = None
    facts: Facts = field(default_factory=Facts)  # about a file source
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
    connectivity: Connectivity | None = None  # for that protocol, without a prescription
    tracing: bool = False  # offer that task, whatever the prescription says


def with_settings(plan: SessionRequest) -> tuple[SessionRequest, Wiring]:
    """The device's settings fill in what the plan leaves open."""
    if plan.device is None:
        return plan, Wiring(plan.stimulator)
    settings = plan.device.settings()
    if settings.electrodes and plan.source.startswith(("cyton:", "brainflow:", "lsl:")):
        plan = replace(plan, electrodes=plan.electrodes or settings.electrodes.split(","))
    plan = replace(
        plan, joint=plan.joint or settings.joint, lsl_out=plan.lsl_out or settings.lsl_out
    )
    return plan, settings.wiring(plan.stimulator)


def check_pairing(plan: SessionRequest, wiring: Wiring) -> None:
    if wiring.traits and wiring.kind == "sim":
        return
    real = f"{wiring.stimulator} is a real stimulator, so"
    if plan.device is None:
        raise InputError(f"{real} it needs a signed bundle, and --root for the device's limits.")
    if plan.fast:
        raise InputError(f"{real} it never goes with --fast.")
    if not is_live(plan.source) and not plan.no_patient:
        raise InputError(
            f"{real} a recording or a simulation may drive it only with nobody connected. "
            "If that is so, use `run` with --no-patient."
        )
    check_arming(wiring, person=is_live(plan.source))
