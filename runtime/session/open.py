"""Opens all the parts of one session. What can be refused is refused before its file is created."""

import contextlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from ...errors import InputError
from ...hw.electrodes import pick
from ...hw.stimulators import Wiring
from ...hw.stimulators.lease import SimStimulator
from ...hw.ticks import TICKS_PER_S
from ...tools.cli.console import warn
from ..bundle.engine import load_decoder
from ..bundle.format import Bundle, parse_bundle, read_bundle_bytes
from ..core.decoder import Decoder
from ..core.detector import without_model
from ..core.dose import Dose, practice_dose
from ..core.protocols import PROTOCOLS, Protocol, calibration, feeding_back
from ..core.step import Step, Therapy
from ..device.order_checks import active_order
from ..device.permit import Permit, permit
from ..device.study import for_therapy
from ..guard.client import Guarded
from ..log.format import Header
from ..log.writer import LogWriter
from ..orders import signing
from ..orders.limits import check_graded
from ..orders.prescription import Prescription
from .arming import open_stimulator
from .loop import Loop
from .request import SessionRequest, check_pairing, with_settings
from .session import Session
from .sources import is_live, open_source


@dataclass(frozen=True)
class _Content:
    """What is to be done, before any device is opened."""

    protocol: Protocol
    sides: tuple[str, ...]
    bundle: Bundle | None = None  # a calibration at home has one, but does not run it
    prescription: Prescription | None = None
    patient: str | None = None
    file: bytes = b""
    decoder: Decoder | None = None
    dose: Dose | None = None
    permit: Permit | None = None


@contextlib.contextmanager
def open_session(plan: SessionRequest) -> Iterator[Session]:
    plan, wiring = with_settings(replace(plan, stimulator="sim") if plan.calibration else plan)
    check_pairing(plan, wiring)
    with contextlib.ExitStack() as held:
        content = _calibration(plan, held) if plan.calibration else _therapy(plan, wiring, held)
        protocol, bundle = content.protocol, content.bundle
        blind, allocation = None, b""
        if plan.device and content.dose:
            blind, allocation = for_therapy(plan.device, protocol.name)
        opened = open_source(
            plan.source,
            bundle,
            lambda: stimulator.output(),
            protocol=protocol,
            sides=content.sides,
            calibration=plan.calibration,
            fast=plan.fast,
            electrodes=plan.electrodes,
            facts=plan.facts,
        )
        source = held.enter_context(contextlib.closing(opened.source))
        if bundle and content.decoder:
            detector = bundle.detector
        else:
            watched = source.channels
            if fed_back := protocol.connectivity:
                fed_back.check_channels(source.channels, opened.name)
                watched = fed_back.electrodes  # one that is in no pair must not silence the sound
            try:
                detector = without_model(watched, source.rate_hz, content.sides, None)
            except ValueError as problem:
                raise InputError(f"{opened.name}: cannot be recorded: {problem}.") from None
        columns = pick(detector.chain.channels, source.channels, opened.name)
        detector.chain.check_rate(source.rate_hz, opened.name)

        read_joint, watchers = None, [opened.watch] if opened.watch else []
        if plan.joint:
            from ...hw.joint import open_joint

            read_joint = held.enter_context(contextlib.closing(open_joint(plan.joint))).read
        if plan.lsl_out:
            from .lsl_out import Outlets

            outlets = Outlets(plan.lsl_out, detector.classes)
            watchers.append(held.enter_context(contextlib.closing(outlets)).send)
        stimulator: Guarded | SimStimulator = SimStimulator()
        if content.dose:
            # Without pacing, a lease must run out in samples, as everything else does.
            clock = (lambda: step.tick / TICKS_PER_S) if plan.fast else None
            stimulator = held.enter_context(
                open_stimulator(wiring, content.dose, plan.device, clock)
            )

        # A person must not be able to learn the order of the trials.
        seed = secrets.randbits(32) if is_live(plan.source) or plan.waits else 0
        therapy = Therapy(protocol, seed if plan.seed is None else plan.seed, plan.waits)
        step: Step = Step(detector, content.decoder, source.rate_hz, content.dose, therapy, blind)
        header = Header(
            started_at=datetime.now().astimezone().isoformat(timespec="seconds"),
            source=plan.source,
            channels=source.channels,
            rate_hz=source.rate_hz,
            stimulator=plan.stimulator if content.dose else "none",
            protocol=protocol.name,
            dose=content.dose,
            bundle=content.file,
            classes=protocol.class_spec(content.sides) if protocol.cued else opened.classes,
            patient=content.patient,
            therapy=therapy,
            sides=content.sides,
            quality=None if content.decoder else detector.quality,
            allocation=allocation,
        )
        loop = Loop(step, source, columns, stimulator, LogWriter(plan.output, header), read_joint)
        loop.watchers += watchers
        prescription = content.prescription
        tracing = plan.tracing or bool(
            prescription and prescription.tracing and not plan.calibration
        )
        yield Session(
            loop, header, detector, wiring, prescription, content.permit, not plan.fast, tracing
        )


def _therapy(plan: SessionRequest, wiring: Wiring, held: contextlib.ExitStack) -> _Content:
    where, signed, leave = str(plan.bundle or "the active bundle"), None, None
    if plan.bundle is None:
        assert plan.device
        leave = held.enter_context(permit(plan.device))
        signed, file = leave.signed, read_bundle_bytes(plan.device.bundle_path(leave.signed.sha256))
    else:
        file = read_bundle_bytes(plan.bundle)
        if plan.device or file.startswith(signing.MAGIC):
            signed = signing.verify(file, where)
        if plan.device:
            leave = held.enter_context(permit(plan.device, signed))
    bundle = parse_bundle(file, where)
    prescription = signed.order.prescription if signed else None
    if prescription is None:
        protocol, dose = (
            PROTOCOLS[plan.protocol or "self-paced"],
            practice_dose(bundle.detector.classes),
        )
        protocol = feeding_back(plan.connectivity) if plan.connectivity else protocol
        dose = replace(dose, trials_per_session=plan.attempts or dose.trials_per_session)
    elif plan.protocol not in (None, prescription.protocol) or plan.attempts or plan.connectivity:
        raise InputError(
            f"the prescription fixes the protocol ({prescription.protocol}) and the dose. "
            "Leave out --protocol, its options and --attempts."
        )
    else:
        protocol, dose = (
            prescription.adjusted_protocol(),
            leave.dose if leave else prescription.dose,
        )
    patient = signed.order.patient if signed else None
    if protocol.connectivity:  # with no dose, no stimulator is opened
        kept = file if prescription else b""  # so that a report knows what was prescribed
        return _Content(protocol, protocol.sides, None, prescription, patient, kept, permit=leave)
    decoder = load_decoder(bundle, where, plan.engine)
    if not bundle.fit_for_therapy:
        warn([f"{where} is not fit for therapy; its triggers may mean nothing"])
    if problem := check_graded(wiring, protocol):
        raise InputError(f"{problem}.")
    return _Content(
        replace(protocol, attempts=dose.trials_per_session),
        tuple(name for name in bundle.detector.attempts if name in dose.trains),
        bundle,
        prescription,
        patient,
        file,
        decoder,
        dose,
        leave,
    )


def _calibration(plan: SessionRequest, held: contextlib.ExitStack) -> _Content:
    """With no protocol named, it is the one that the device's prescription schedules."""
    patient = None
    if plan.device:
        if not held.enter_context(plan.device.lock("session")):
            raise InputError(f"{plan.device.root}: a session is running already.")
        patient = plan.device.settings().patient
    if plan.protocol:
        protocol = calibration(plan.protocol, plan.attempts)
        protocol = feeding_back(plan.connectivity) if plan.connectivity else protocol
        return _Content(protocol, protocol.sides, patient=patient)
    assert plan.device
    order = active_order(plan.device, plan.device.state()).order
    assert order.prescription
    bundle = parse_bundle(order.bundle, "the active bundle")
    protocol = calibration(order.prescription.protocol, plan.attempts)
    return _Content(protocol, bundle.detector.attempts, bundle, order.prescription, patient)
