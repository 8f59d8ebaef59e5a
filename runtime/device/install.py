"""Changes which order is in force. Each change is one atomic write of the state."""

import contextlib
import hashlib
import json
from dataclasses import asdict, dataclass, replace

from ...errors import InputError, VolitionError
from ...files import write_atomically
from ...hw.electrodes import pick
from ..bundle.format import parse_bundle
from ..orders.limits import caveats
from ..orders.signing import Signed, verify
from .clock import local
from .folder import Device, DeviceState
from .model_probe import probe
from .order_checks import (
    RefusedError,
    active_order,
    check_dates,
    check_limits,
    check_newest,
    check_origin,
    lowers,
)
from .reports import Unseen, refusal_text, suspension_reason, why_unseen
from .settings import Settings

KEPT_FOR_ROLLBACK = 3
_KEPT_RECEIPTS = 200
_KEPT_REFUSALS = 200


@dataclass(frozen=True)
class Receipt:
    """What became of a request, for the therapist."""

    outcome: str  # active, pending, suspended, rolled_back or refused
    message: str
    sha256: str | None  # of the file that was sent
    active_sha256: str | None
    suspended: str | None
    at: str
    format: int = 1

    @property
    def accepted(self) -> bool:
        return self.outcome != "refused"


def install(device: Device, data: bytes) -> Receipt:
    """Gives a receipt for a refusal too. Sending the same file again does no harm."""
    sha256 = hashlib.sha256(data).hexdigest()
    with device.lock("install", wait=True):
        try:
            outcome, message = _install(device, verify(data, "the file"), data)
        except (InputError, RefusedError) as refusal:
            outcome, message = "refused", str(refusal)
        _forget_unused(device)
        return issue_receipt(device, outcome, message, sha256)


def rollback(device: Device) -> Receipt:
    with device.lock("install", wait=True):
        try:
            outcome, message = "rolled_back", _roll_back(device)
        except (InputError, RefusedError) as refusal:
            outcome, message = "refused", str(refusal)
        return issue_receipt(device, outcome, message, None)


def settled(device: Device, state: DeviceState) -> DeviceState:
    """Makes a pending order the active one, unless a session is running. Call it while `locked`."""
    if state.pending is None or device.in_session():
        return state
    history = [each for each in (state.active, *state.history) if each and each != state.pending]
    kept = tuple(history[:KEPT_FOR_ROLLBACK])
    return replace(state, active=state.pending, pending=None, history=kept, not_after_s=None)


def issue_receipt(device: Device, outcome: str, message: str, sha256: str | None) -> Receipt:
    state = device.state()
    now_s = state.clock.wall_s
    receipt = Receipt(outcome, message, sha256, state.active, state.suspended, local(now_s))
    path = device.receipts / f"{now_s:.6f}.json"
    write_atomically(path, json.dumps(asdict(receipt), indent=1).encode(), private=True)
    for old in sorted(device.receipts.glob("*.json"))[:-_KEPT_RECEIPTS]:
        old.unlink(missing_ok=True)
    return receipt


def _install(device: Device, signed: Signed, data: bytes) -> tuple[str, str]:
    settings, order = device.settings(), signed.order
    with device.locked() as state, contextlib.suppress(VolitionError):
        device.save(state)  # keeps the time, so that a clock set back cannot undo an expiry
    check_origin(signed, settings, state)
    if signed.sha256 == state.active and not state.suspended and not state.pending:
        check_dates(signed, state)
        write_atomically(device.bundle_path(signed.sha256), data, private=True)  # may be damaged
        return "active", "it was active already."
    # Before the other checks: an order that failed only those could be sent again later.
    with device.locked() as state:
        _check_reports_seen(device, signed, state)
    check_newest(signed, state)
    if order.prescription is None:
        _suspend_by(device, signed, order.note or "the therapist suspended it")
        return "suspended", "stimulation is suspended until a new prescription comes."
    try:
        check_dates(signed, state)
        check_limits(signed, settings)
        notes = _try_model(signed, settings)
        write_atomically(device.bundle_path(signed.sha256), data, private=True)
    except VolitionError as refusal:
        if not _lowers_the_dose(device, signed):
            raise
        _suspend_by(device, signed, "a prescription for less stimulation could not be installed")
        raise RefusedError(
            f"{refusal} It asked for less stimulation, so the old dose is suspended."
        ) from None

    before = state.suspended
    with device.locked() as state:
        check_origin(signed, settings, state)  # its key may have been revoked meanwhile
        _check_reports_seen(device, signed, state)  # and the patient may have reported something
        # A suspension that came during the checks is newer than this order, and stays.
        lifts = state.suspended == before and not order.prescription.calibration_only
        clock = replace(state.clock, wall_s=max(state.clock.wall_s, order.signed_s))
        state = replace(_ranked(state, signed), pending=signed.sha256, clock=clock)
        if state.suspended != before:
            state = replace(state, newest=None)
        if lifts:
            state = replace(state, suspended=None, reports=())
        device.save(state := settled(device, state))
    device.keep_reserve()
    if settings.stimulator and order.prescription.dose.trains:
        notes = " Note: ".join([notes, *caveats(settings.wiring(), order.prescription.dose)])
    if state.suspended:
        notes += f" Stimulation is still suspended: {state.suspended}."
    if state.pending:
        return "pending", f"accepted; it becomes active when the running session ends. {notes}"
    return "active", f"it is now active. {notes}"


def _check_reports_seen(device: Device, signed: Signed, state: DeviceState) -> None:
    """Refuses, for good, a prescription whose signer may not have seen every open report.

    Call it while `locked`.
    """
    order = signed.order
    if order.prescription is None or order.prescription.calibration_only:
        return  # neither lifts a suspension
    causes = {
        each.name: cause
        for each in state.reports
        if (cause := why_unseen(each, order, state.clock))
    }
    if signed.sha256 in state.refused_unseen:
        if not state.reports:
            raise RefusedError(
                "refused before, since its signer may not have seen a report of the patient's. "
                "Prescribe again."
            )
        causes = causes or {state.reports[0].name: Unseen.REFUSED_BEFORE}
    elif causes:
        refused = (*state.refused_unseen, signed.sha256)[-_KEPT_REFUSALS:]
        device.save_urgently(replace(state, refused_unseen=refused))
    if causes:
        raise RefusedError(refusal_text(state.reports, causes))


def _try_model(signed: Signed, settings: Settings) -> str:
    """Refuses a model that cannot run on this device. Returns a sentence for the receipt."""
    if not signed.order.bundle:
        return "It only records calibrations, and nothing is stimulated."
    bundle = parse_bundle(signed.order.bundle, "the bundle")
    if not bundle.fit_for_therapy:
        raise RefusedError("the model is not fit for therapy. Train again.")
    prescription = signed.order.prescription
    if settings.electrodes and prescription and prescription.connectivity:
        prescription.connectivity.check_channels(settings.electrodes.split(","), "the device's cap")
    elif settings.electrodes:
        pick(bundle.detector.inputs, settings.electrodes.split(","), "the device's cap")
    return f"A tick takes {probe(signed.order.bundle):.1f} ms here."


def _lowers_the_dose(device: Device, signed: Signed) -> bool:
    state = device.state()
    try:
        return any(
            lowers(signed, device.order(old)) for old in (state.active, state.pending) if old
        )
    except InputError:  # what cannot be read cannot be compared, and cannot stimulate either
        return True


def _suspend_by(device: Device, signed: Signed, reason: str) -> None:
    with device.locked() as state:
        reason = suspension_reason(state.reports, reason)
        device.save_urgently(replace(_ranked(state, signed), suspended=reason))


def _ranked(state: DeviceState, signed: Signed) -> DeviceState:
    """Records this order as the newest, so that older ones are refused."""
    newest_s = state.newest_s | {signed.key: signed.order.signed_s}
    return replace(state, newest_s=newest_s, newest=signed.sha256)


def _roll_back(device: Device) -> str:
    settings = device.settings()
    with device.locked() as state:
        device.save(state := settled(device, state))
    if not state.history:
        raise RefusedError("there is no earlier bundle to go back to.")
    current, earlier = active_order(device, state), device.order(state.history[0])
    try:
        check_origin(earlier, settings, state)
        check_dates(earlier, state)
        check_limits(earlier, settings)
    except RefusedError as refusal:
        raise RefusedError(f"the earlier bundle is {refusal}") from None
    assert earlier.order.prescription
    assert current.order.prescription
    if more := earlier.order.prescription.exceeds(current.order.prescription):
        raise RefusedError(
            f"going back would raise the dose ({', '.join(more)}). "
            "Prescribe the earlier model again, with the dose that you want."
        )
    _try_model(earlier, settings)
    with device.locked() as state:
        if device.in_session() or state.pending:
            raise RefusedError("a session is running. Try again when it has ended.")
        not_after_s = min(current.order.lapses_s, state.not_after_s or current.order.lapses_s)
        # Otherwise the undone file, still on a stick, could come back with its higher dose.
        state = replace(state, newest=None)
        device.save(
            replace(
                state, active=earlier.sha256, history=state.history[1:], not_after_s=not_after_s
            )
        )
    restored = "bundle" if earlier.order.bundle else "calibration-only order"
    still = ", and still suspended" if state.suspended else ""
    return f"the earlier {restored} is active{still}."


def _forget_unused(device: Device) -> None:
    """Deletes the bundles that the state no longer names, and drafts left by a power cut."""
    state = device.state()
    for path in device.bundles.iterdir():
        if path.stem not in (state.active, state.pending, *state.history):
            with contextlib.suppress(OSError):
                path.unlink()
