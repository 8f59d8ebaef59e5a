"""Opens all the parts of one session. What can be refused is refused before its file is created."""

import contextlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from ...errors import FaultError, FaultKind, InputError
from ...hw.electrodes import is_emg, only_eeg, pick
from ...hw.sources import cyton_impedance
from ...hw.sources.base import is_live
from ...hw.stimulators import Wiring
from ...hw.stimulators.lease import SimStimulator
from ...hw.ticks import TICKS_PER_S
from ..bundle.engine import load_decoder
from ..bundle.format import Bundle, parse_bundle, read_bundle_bytes
from ..core.decoder import Decoder
from ..core.detector import calibration_limits, without_model
from ..core.dose import Dose, practice_dose
from ..core.protocols import PROTOCOLS, Protocol, calibration, feeding_back
from ..core.step import MOST_TESTS, Step, Therapy
from ..core.tuning import TuneIn
from ..device.order_checks import active_order, check_use
from ..device.permit import Permit, check_can_give, permit
from ..device.study import for_therapy
from ..guard.client import Guarded
from ..log.format import Header
from ..log.writer import LogWriter
from ..orders import signing
from ..orders.limits import caveats, check_graded
from ..orders.prescription import Prescription
from .arming import check_pairing, open_stimulator
from .loop import Loop
from .request import SessionRequest, with_settings
from .session import Session
from .sources import open_source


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
    tune_in: TuneIn | None = None


@contextlib.contextmanager
def open_session(request: SessionRequest) -> Iterator[Session]:
    request, wiring = with_settings(
        replace(request, stimulator="sim") if request.calibration else request
    )
    check_pairing(request, wiring)
    with contextlib.ExitStack() as held:
        content = (
            _without_model(request, held)
            if request.calibration
            else _with_model(request, wiring, held)
        )
        protocol, bundle = content.protocol, content.bundle
        blind, allocation = None, b""
        if request.device and content.dose:
            blind, allocation = for_therapy(request.device, protocol.name)
        opened = open_source(
            request,
            bundle,
            lambda: stimulator.output(),
            protocol,
            content.sides,
            tunes_in=content.tune_in is not None,
        )
        source = held.enter_context(contextlib.closing(opened.source))
        if bundle and content.decoder:
            detector = bundle.detector
        else:
            watched = only_eeg(source.channels)
            if fed_back := protocol.connectivity:
                fed_back.check_channels(source.channels, opened.name)
                watched = fed_back.electrodes  # one that is in no pair must not silence the sound
            try:
                limits = calibration_limits(watched)
                detector = without_model(watched, source.rate_hz, content.sides, limits)
            except ValueError as problem:
                raise InputError(f"{opened.name}: cannot be recorded: {problem}.") from None
        columns = pick(detector.inputs, source.channels, opened.name)
        detector.chain.check_rate(source.rate_hz, opened.name)

        read_joint, watchers = None, [opened.watch] if opened.watch else []
        if request.joint:
            from ...hw.joint import open_joint

            read_joint = held.enter_context(contextlib.closing(open_joint(request.joint))).read
        if request.lsl_out:
            from .lsl_out import Outlets

            outlets = Outlets(request.lsl_out, detector.classes)
            watchers.append(held.enter_context(contextlib.closing(outlets)).send)
        stimulator: Guarded | SimStimulator = SimStimulator()
        if content.dose:
            # Without pacing, a lease must run out in samples, as everything else does.
            clock = (lambda: step.tick / TICKS_PER_S) if request.fast else None
            stimulator = held.enter_context(
                open_stimulator(wiring, content.dose, request.device, clock)
            )

        therapy = _therapy_of(request, content)
        step: Step = Step(detector, content.decoder, source.rate_hz, content.dose, therapy, blind)
        header = Header(
            started_at=datetime.now().astimezone().isoformat(timespec="seconds"),
            source=request.source,
            channels=source.channels,
            rate_hz=source.rate_hz,
            stimulator=request.stimulator if content.dose else "none",
            protocol=protocol.name,
            dose=content.dose,
            bundle=content.file,
            classes=protocol.class_spec(content.sides) if protocol.cued else opened.classes,
            patient=content.patient,
            therapy=therapy,
            sides=content.sides,
            quality=None if content.decoder else detector.quality,
            allocation=allocation,
            emg=tuple(n for n in source.channels if is_emg(n) and n not in detector.chain.channels),
        )
        if content.permit and not request.waits:  # one that waits is counted at its Start
            content.permit.reserve(content.permit.dose.trials_per_session)
        loop = Loop(
            step, source, columns, stimulator, LogWriter(request.output, header), read_joint
        )
        loop.watchers += watchers
        prescription = content.prescription
        tracing = request.tracing or bool(
            prescription and prescription.tracing and not request.calibration
        )
        warnings = caveats(wiring, content.dose) if content.dose else []
        if bundle and content.decoder and not bundle.fit_for_therapy:
            warnings.append(
                f"{request.bundle} is not fit for therapy; its triggers may mean nothing"
            )
        yield Session(
            loop,
            header,
            detector,
            wiring,
            prescription,
            content.permit,
            paced=not request.fast,
            tracing=tracing,
            warnings=tuple(warnings),
        )


def measure_impedance(request: SessionRequest) -> dict[str, float | None]:
    """Ohms at each electrode; empty where the board cannot tell. It blocks for a few seconds."""
    kind, _, port = request.source.partition(":")
    if kind != "cyton":
        return {}
    request, _ = with_settings(replace(request, stimulator="sim"))
    try:
        return cyton_impedance.measure_impedance(port, request.electrodes)
    except FaultError as error:
        if error.fault.kind is not FaultKind.RADIO:  # of which fitting will tell
            raise
        return {}


def _therapy_of(request: SessionRequest, content: _Content) -> Therapy:
    # A person must not be able to learn the order of the trials.
    seed = secrets.randbits(32) if is_live(request.source) or request.waits else 0
    # Each stimulated side can be tested, and the tests leave at least one train for therapy.
    trains = content.dose.trials_per_session if content.dose else 1
    most_tests = min(request.most_tests, max(MOST_TESTS, len(content.sides)), trains - 1)
    return Therapy(
        content.protocol,
        seed if request.seed is None else request.seed,
        request.waits,
        content.permit.strength if content.permit else 1.0,
        most_tests if request.waits else MOST_TESTS,
        counts_given=content.dose is not None,
        tune_in=content.tune_in,
    )


def _with_model(request: SessionRequest, wiring: Wiring, held: contextlib.ExitStack) -> _Content:
    where, signed, given = str(request.bundle or "the active bundle"), None, None
    if request.bundle is None:
        assert request.device
        given = held.enter_context(permit(request.device))
        signed, file = (
            given.signed,
            read_bundle_bytes(request.device.bundle_path(given.signed.sha256)),
        )
    else:
        file = read_bundle_bytes(request.bundle)
        if request.device or file.startswith(signing.MAGIC):
            signed = signing.verify(file, where)
        if request.device:
            given = held.enter_context(permit(request.device, signed))
    bundle = parse_bundle(file, where)
    prescription = signed.order.prescription if signed else None
    if prescription is None:
        protocol, dose = (
            PROTOCOLS[request.protocol or "self-paced"],
            practice_dose(bundle.detector.classes),
        )
        protocol = feeding_back(request.connectivity) if request.connectivity else protocol
        dose = replace(dose, trials_per_session=request.attempts or dose.trials_per_session)
    elif (
        request.protocol not in (None, prescription.protocol)
        or request.attempts
        or request.connectivity
    ):
        raise InputError(
            f"the prescription fixes the protocol ({prescription.protocol}) and the dose. "
            "Leave out --protocol, its options and --attempts."
        )
    else:
        protocol, dose = (
            prescription.adjusted_protocol(),
            given.dose if given else prescription.dose,
        )
    tune_in = _tune_in_of(request, prescription, protocol)
    patient = signed.order.patient if signed else None
    if protocol.connectivity:  # with no dose, no stimulator is opened
        kept = file if prescription else b""  # so that a report knows what was prescribed
        return _Content(protocol, protocol.sides, None, prescription, patient, kept, permit=given)
    if given:
        check_can_give(given.strength, wiring)
    decoder = load_decoder(bundle, where, request.engine)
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
        given,
        tune_in,
    )


def _tune_in_of(
    request: SessionRequest, prescription: Prescription | None, protocol: Protocol
) -> TuneIn | None:
    """Tuning in moves the threshold, so nothing unsigned may add it to an order, or change it."""
    asked = request.tune_in
    if asked and protocol.lasts_s:
        raise InputError(f"{protocol.name} never stimulates. Leave out --tune-in-s.")
    if prescription is None:
        return asked
    fixed = prescription.tune_in
    if asked and asked.rest_s != (fixed and fixed.rest_s):
        opening = f"{fixed.rest_s:g} s of rest" if fixed else "it has no [tune_in] table"
        raise InputError(
            f"the prescription fixes how a session opens ({opening}). Leave out --tune-in-s."
        )
    return fixed


def _without_model(request: SessionRequest, held: contextlib.ExitStack) -> _Content:
    """With no protocol named, it is the one that the device's prescription schedules."""
    patient = None
    if request.device:
        if not held.enter_context(request.device.lock("session")):
            raise InputError(f"{request.device.root}: a session is running already.")
        patient = request.device.settings().patient
    if request.protocol:
        protocol = calibration(request.protocol, request.attempts, long_rests=request.long_rests)
        protocol = feeding_back(request.connectivity) if request.connectivity else protocol
        return _Content(protocol, protocol.sides, patient=patient)
    assert request.device
    state = request.device.state()
    check_use(signed := active_order(request.device, state), request.device, state)
    prescription = signed.order.prescription
    assert prescription
    if prescription.calibration_only:
        if request.attempts:
            raise InputError(
                "the order fixes the attempts. Leave out --attempts, or give --protocol."
            )
        protocol = prescription.adjusted_protocol()
        return _Content(protocol, protocol.sides, None, prescription, patient)
    bundle = parse_bundle(signed.order.bundle, "the active bundle")
    protocol = calibration(prescription.protocol, request.attempts)
    return _Content(protocol, bundle.detector.attempts, bundle, prescription, patient)
