"""Why a signed order may not stimulate on this device. Each reason has its own words."""

import enum

from ...errors import FaultError, FaultKind, InputError
from ..orders.limits import beyond, check_graded
from ..orders.signing import Signed
from .clock import local, synchronised
from .folder import Device, DeviceState
from .settings import Settings

# How far ahead of the device's clock an order may be dated. An offline Pi's clock stands still
# while it is off, so it may be far behind.
_AHEAD_SYNCHRONISED_S, _AHEAD_OFFLINE_S = 3600, 366 * 86400


class Blocked(enum.StrEnum):
    """Why the device says no. The home screen has words for each."""

    NO_PRESCRIPTION = "no_prescription"
    SUSPENDED = "suspended"
    EXPIRED = "expired"
    REPLACED = "replaced"  # by an order for less, which waits for this session to end
    NOT_SET_UP = "not_set_up"
    BUSY = "busy"
    DOSE_DONE = "dose_done"
    RESTING = "resting"
    MODEL_FAILED = "model_failed"  # when today's session tuned in
    OTHER = "other"


class RefusedError(FaultError):
    """The device says no."""

    def __init__(self, message: str, blocked: Blocked = Blocked.OTHER, wait_s: float = 0.0) -> None:
        """`wait_s` is how long the muscle must still rest."""
        super().__init__(message, FaultKind.WITHDRAWN)
        self.blocked, self.wait_s = blocked, wait_s


def check_origin(signed: Signed, settings: Settings, state: DeviceState) -> None:
    if signed.key in state.revoked:
        raise RefusedError(f"signed with a revoked key ({signed.key}). Prescribe with another.")
    if signed.key not in state.trusted:
        raise RefusedError(
            f"signed with an unknown key ({signed.key}). On the device, add it with "
            "`volition setup --trust KEY.pub`."
        )
    if signed.order.patient != settings.patient:
        raise RefusedError(
            f"for another patient: {signed.order.patient}, and this device is {settings.patient}'s."
        )


def check_newest(signed: Signed, state: DeviceState) -> None:
    if signed.sha256 == state.newest:
        return
    newest_s = max(state.newest_s.values(), default=0.0)
    if signed.order.signed_s == newest_s:
        raise RefusedError("no longer in force: it was rolled back or suspended. Prescribe again.")
    if signed.order.signed_s < newest_s:
        raise RefusedError(
            f"older than the order in force: signed {local(signed.order.signed_s)}, and that one "
            f"{local(newest_s)}. Check the workstation's clock, and prescribe again."
        )


def check_dates(signed: Signed, state: DeviceState) -> None:
    order, now_s = signed.order, state.clock.wall_s
    clocks = f"the device's clock says {local(now_s)}"
    if order.signed_s > now_s + (_AHEAD_SYNCHRONISED_S if synchronised() else _AHEAD_OFFLINE_S):
        raise RefusedError(f"dated {local(order.signed_s)}, but {clocks}. Check both clocks.")
    if now_s >= order.lapses_s:
        raise RefusedError(
            f"expired {local(order.lapses_s)}; {clocks}. Prescribe again.", Blocked.EXPIRED
        )


def check_limits(signed: Signed, settings: Settings) -> None:
    prescription = signed.order.prescription
    if prescription is None or not prescription.dose.trains:
        return
    excesses = settings.excesses(prescription.dose)
    if settings.stimulator:
        excesses += beyond(settings.wiring(), prescription.dose)
        if problem := check_graded(settings.wiring(), prescription.adjusted_protocol()):
            raise RefusedError(f"not for this stimulator: {problem}. Prescribe another protocol.")
    if excesses:
        raise RefusedError(
            f"over the device's limit: {'; '.join(excesses)}. Prescribe less, or raise the limit "
            "on the device with `volition setup`."
        )


def check_use(signed: Signed, device: Device, state: DeviceState) -> None:
    """All that must hold for this order to stimulate now, apart from the day's dose."""
    if not _records_despite_suspension(signed, state):
        check_not_suspended(state)
    settings = device.settings()
    try:
        check_origin(signed, settings, state)
        if signed.sha256 != state.active:
            check_newest(signed, state)
        check_dates(signed, state)
        check_limits(signed, settings)
    except RefusedError as refusal:
        raise RefusedError(f"the prescription is {refusal}", refusal.blocked) from None
    if state.clock.wall_s >= (state.not_after_s or signed.order.lapses_s):
        raise RefusedError(
            "the prescription that was rolled back has expired. Prescribe again.", Blocked.EXPIRED
        )
    if state.pending and lowers(device.order(state.pending), signed):
        raise RefusedError("a prescription for less stimulation has come.", Blocked.REPLACED)


def check_not_suspended(state: DeviceState) -> None:
    if state.suspended or state.reports:
        why = state.suspended or "the patient has made a report"
        raise RefusedError(
            f"stimulation is suspended: {why}. It needs a new prescription.", Blocked.SUSPENDED
        )


def _records_despite_suspension(signed: Signed, state: DeviceState) -> bool:
    """An order for calibration alone lifts nothing. But one that is newer than the suspension may
    record, or a patient who has no model yet could never go on."""
    prescription = signed.order.prescription
    newest = signed.order.signed_s >= max(state.newest_s.values(), default=0.0)
    return bool(prescription and prescription.calibration_only) and newest and not state.reports


def lowers(new: Signed, old: Signed) -> bool:
    """Whether `new` asks for less than `old` in any way."""
    before, after = old.order.prescription, new.order.prescription
    return before is not None and (after is None or bool(before.exceeds(after)))


def active_order(device: Device, state: DeviceState) -> Signed:
    if state.active is None:
        check_not_suspended(state)
        raise RefusedError(
            "there is no prescription. Push one with `volition push`.", Blocked.NO_PRESCRIPTION
        )
    try:
        return device.order(state.active)
    except InputError as error:
        raise RefusedError(str(error)) from None
