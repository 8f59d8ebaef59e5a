"""What the device can offer the patient now. The permit decides; this only foretells it."""

from dataclasses import dataclass

from ...errors import VolitionError
from ..core.step import MOST_TESTS
from ..orders.prescription import Prescription
from .folder import Device
from .history import date_of, read_history
from .install import settled
from .order_checks import RefusedError, active_order, check_use
from .permit import next_session


@dataclass(frozen=True)
class Offer:
    blocked: str | None = None
    prescription: Prescription | None = None
    calibration: bool = False
    tests_left: int = MOST_TESTS  # today
    source: str = ""
    stimulator: str = ""


def read_offer(device: Device) -> Offer:
    """Blocks."""
    try:
        return _offer(device)
    except (VolitionError, OSError):
        return Offer("other", tests_left=0)


def _offer(device: Device) -> Offer:
    settings = device.settings()
    with device.locked() as state:
        state = settled(device, state)
    if state.active is None:
        return Offer("suspended" if state.suspended else "no_prescription")
    signed, now_s = active_order(device, state), state.clock.wall_s
    order, history = signed.order, read_history(device)
    if (prescription := order.prescription) is None or state.suspended:
        return Offer("suspended", prescription)
    if now_s >= min(order.lapses_s, state.not_after_s or order.lapses_s):
        return Offer("expired", prescription)
    check_use(signed, device, state)

    blocked = None
    try:
        next_session(prescription, state)
    except RefusedError:
        blocked = "dose_done"
    rest_s = max((train.min_rest_s for train in prescription.dose.trains.values()), default=0)
    if state.spent and state.clock.since(state.spent[-1].ended or state.spent[-1].at) < rest_s:
        blocked = blocked or "resting"
    # One that was given up comes back tomorrow, and does not stand in the way of today's therapy.
    due = history.calibration_due(order, now_s) and history.calibration_tried != date_of(now_s)
    ready = settings.source and settings.stimulator
    tests_left = MOST_TESTS * (prescription.sessions_per_day + 1) - history.day(now_s).tests
    return Offer(
        (None if due else blocked) if ready else "not_set_up",
        prescription,
        due,
        max(0, tests_left),
        settings.source,
        settings.stimulator,
    )
