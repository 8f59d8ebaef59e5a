"""Whether a session may begin, and of which kind.

`read_offer` is the one list of refusals. `admit` reads it for the screen, the button and
`volition start` alike, and `status` and the home screen read it too. Opening a session repeats the
checks on the order and the dose under the device's lock; see permit.py.
"""

import enum
from dataclasses import dataclass, field, replace

from ...errors import Fault, FaultError, VolitionError
from ...hw.sources.base import is_live
from ..core.protocols import Protocol, calibration
from ..core.step import MOST_TESTS
from ..orders.prescription import Prescription
from ..orders.signing import Signed
from .folder import Complaint, Device, DeviceState
from .history import History, date_of, read_history
from .install import settled
from .order_checks import Blocked, RefusedError, active_order, check_use
from .permit import allowance, check_can_give, check_model_holds, check_rested, strength_today
from .settings import Settings
from .study import for_therapy


class Origin(enum.StrEnum):
    """Who asks for a session."""

    SCREEN = "screen"
    BUTTON = "button"
    COMMAND = "command"


@dataclass(frozen=True)
class Offer:
    """What the device can do now."""

    refusal: RefusedError | None = None  # of the session that is prescribed
    prescription: Prescription | None = None
    calibration: Protocol | None = None  # one that is due, and may begin
    remaining: int | None = None  # attempts, of a session that ended early
    tests_left: int = 0  # today
    strength: float = 1.0
    complaints: tuple[Complaint, ...] = ()
    settings: Settings | None = None
    history: History = field(default_factory=History)
    now_s: float = 0.0

    @property
    def blocked(self) -> Blocked | None:
        """Why the screen offers no Begin."""
        return self.refusal.blocked if self.refusal and not self.calibration else None


@dataclass(frozen=True)
class Admission:
    calibration: bool
    waits: bool  # in fitting, for the patient's Start at the screen
    most_tests: int


def admit(offer: Offer, origin: Origin, blocker: Fault | None, *, has_screen: bool) -> Admission:
    """Raises RefusedError, or FaultError for a `blocker` such as a low battery."""
    if blocker:
        raise FaultError(blocker.message, blocker.kind)
    prescription, settings = offer.prescription, offer.settings
    # A calibration that is merely due waits for the patient to come to the screen.
    only = prescription is not None and prescription.calibration_only
    calibrates = offer.calibration is not None and (origin is Origin.SCREEN or only)
    if offer.refusal and not calibrates:
        raise offer.refusal
    assert prescription
    assert settings
    protocol = prescription.adjusted_protocol()
    practises = prescription.tune_in is not None and prescription.tune_in.trials > 0
    cued = protocol.cued or practises
    if origin is Origin.BUTTON and (cued or protocol.lasts_s) and not has_screen:
        raise RefusedError(f"{prescription.protocol} needs the screen, for its cues or its sound.")
    # A person cannot follow cues that nobody shows, though the simulated patient can.
    person = origin is Origin.BUTTON or is_live(settings.source)
    waits = origin is Origin.SCREEN or (cued and person)
    return Admission(calibrates, waits, offer.tests_left)


def read_offer(device: Device) -> Offer:
    """Blocks. Whatever goes wrong is a refusal."""
    offer = Offer()
    try:
        with device.locked() as state:
            state, busy = settled(device, state), device.in_session()
        offer = Offer(
            strength=strength_today(state),
            complaints=tuple(each.complaint for each in state.reports),
            settings=device.settings(),
            history=read_history(device),
            now_s=state.clock.wall_s,
        )
        signed = active_order(device, state)
        offer = replace(offer, prescription=signed.order.prescription)
        check_use(signed, device, state)
        offer = _with_calibration(offer, signed, state)
        if busy:
            refusal = RefusedError("a session is running already.", Blocked.BUSY)
            return replace(offer, refusal=refusal, calibration=None)
        check_model_holds(signed, device, state)
        return _with_dose(offer, device, state)
    except RefusedError as error:
        return replace(offer, refusal=error)
    except (VolitionError, OSError) as error:
        return replace(offer, refusal=RefusedError(str(error)))


def _with_calibration(offer: Offer, signed: Signed, state: DeviceState) -> Offer:
    prescription, settings, history = offer.prescription, offer.settings, offer.history
    assert prescription
    assert settings
    if not settings.source or not (settings.stimulator or prescription.calibration_only):
        raise RefusedError(  # nothing falls back to a simulation
            "the device's settings name no source or no stimulator. "
            "Give both with `volition setup --source S --stim T`.",
            Blocked.NOT_SET_UP,
        )
    if prescription.calibration_only:
        if history.day(offer.now_s).calibrations >= prescription.sessions_per_day:
            raise RefusedError("today's calibration has been recorded.", Blocked.DOSE_DONE)
        return replace(offer, calibration=prescription.adjusted_protocol())
    # One that was given up comes back tomorrow, and does not stand in the way of today's therapy.
    tried = history.calibration_tried == date_of(offer.now_s)
    due = history.calibration_due(signed.order, offer.now_s) and not tried
    if history.failed_today(signed.sha256, state.clock):  # a new model needs a whole calibration
        due = not history.calibrated_since_failure
    return replace(offer, calibration=calibration(prescription.protocol) if due else None)


def _with_dose(offer: Offer, device: Device, state: DeviceState) -> Offer:
    prescription, settings = offer.prescription, offer.settings
    assert prescription
    assert settings
    if not prescription.dose.trains:
        return offer
    check_can_give(offer.strength, settings.wiring())
    for_therapy(device, prescription.protocol)
    allowed = allowance(prescription, state)
    tests_a_day = MOST_TESTS * (prescription.sessions_per_day + 1)
    offer = replace(
        offer,
        remaining=allowed.trains if allowed.resumes else None,
        tests_left=max(0, tests_a_day - offer.history.day(offer.now_s).tests),
    )
    try:
        check_rested(prescription.dose, state)
    except RefusedError as refusal:
        return replace(offer, refusal=refusal)
    return offer
