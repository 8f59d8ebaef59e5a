"""One session's share of the day's dose, which is counted on the disk before it is given."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...errors import VolitionError
from ...hw.stimulators import Wiring
from ..core.dose import Dose
from ..orders.prescription import Prescription
from ..orders.signing import Signed
from .clock import Moment, same_day
from .folder import DayStrength, Device, DeviceState, Spent
from .history import read_history
from .install import settled
from .order_checks import Blocked, RefusedError, active_order, check_use

_KEPT_SESSIONS = 30


@dataclass(frozen=True)
class TrainsAllowed:
    trains: int  # that the next session may give
    resumes: bool  # it finishes a session that ended early


@dataclass
class Permit:
    """What is reserved counts as given until the permit is handed back, so also after a crash."""

    device: Device
    signed: Signed
    dose: Dose
    strength: float
    _others: tuple[Spent, ...]
    _earlier: Spent  # the part of this session that came before, if any
    reserved: int = 0
    trains_given: int | None = 0  # None while it is unknown
    misses: int = 0
    finished: bool = False
    model_failed: bool = False  # and that is on the disk

    def reserve(self, trains: int) -> None:
        """Blocks. Until this returns, so many trains may not be given."""
        trains = min(trains, self.dose.trials_per_session)
        if self.dose.trains and trains > self.reserved:
            with self.device.locked() as state:
                self.device.save(self._counted(state, trains, None))
            self.reserved = trains

    def _counted(self, state: DeviceState, trains: int, ended: Moment | None) -> DeviceState:
        earlier = self._earlier
        spent = Spent(
            state.clock,
            earlier.trains + trains,
            resumable=not self.finished,
            ended=ended,
            misses=earlier.misses + self.misses,
        )
        return replace(state, spent=(*self._others, spent))


def spent_today(state: DeviceState) -> list[Spent]:
    return [each for each in state.spent if same_day(each.at, state.clock)]


def strength_today(state: DeviceState) -> float:
    weaker = state.weaker
    return weaker.strength if weaker and same_day(weaker.at, state.clock) else 1.0


def keep_strength(device: Device, strength: float) -> None:
    """The patient's Weaker. Nothing but the next day raises it."""
    with device.locked() as state:
        weaker = DayStrength(state.clock, min(strength, strength_today(state)))
        device.save_urgently(replace(state, weaker=weaker))


def check_can_give(strength: float, wiring: Wiring) -> None:
    """A gate cannot set a current, so it would give all of it."""
    if strength < 1 and not wiring.traits.pulsed:
        raise RefusedError("the patient asked for less today, and this stimulator cannot give it.")


def check_model_holds(signed: Signed, device: Device, state: DeviceState) -> None:
    """A model that failed gets no second test that day, since one of several would pass by luck."""
    if read_history(device).failed_today(signed.sha256, state.clock):
        raise RefusedError(
            "the model did not work when today's session tuned in, so it gives no therapy until "
            "tomorrow. Train a new one on today's calibration, and prescribe again.",
            Blocked.MODEL_FAILED,
        )


def allowance(prescription: Prescription, state: DeviceState) -> TrainsAllowed:
    """Raises RefusedError once the day's sessions, or the day's trains, are used up."""
    today, each_session = spent_today(state), prescription.dose.trials_per_session
    if not prescription.dose.trains:  # there is no dose to use up
        return TrainsAllowed(each_session, resumes=False)
    left_today = prescription.sessions_per_day * each_session - sum(each.trains for each in today)
    last = state.spent[-1] if state.spent else None
    remainder = each_session - last.trains - last.misses if last and last in today else 0
    resumes = last is not None and last.resumable and remainder > 0
    if left_today <= 0 or len(today) - resumes >= prescription.sessions_per_day:
        raise RefusedError(
            f"today's dose has been given, in {len(today)} session(s).", Blocked.DOSE_DONE
        )
    return TrainsAllowed(min(left_today, remainder if resumes else each_session), resumes)


@contextlib.contextmanager
def permit(device: Device, signed: Signed | None = None) -> Iterator[Permit]:
    """For this order, or else the active one. While it is held, no bundle becomes active."""
    with contextlib.ExitStack() as held:
        with device.locked() as state:
            device.save(state := settled(device, state))  # so that an expiry, once seen, is kept
            signed = signed or active_order(device, state)
            check_use(signed, device, state)
            if (prescription := signed.order.prescription) is None:
                raise RefusedError("this is a suspension, not a prescription.")
            if not held.enter_context(device.lock("session")):
                raise RefusedError("a session is running already.", Blocked.BUSY)
            check_model_holds(signed, device, state)
            allowed = allowance(prescription, state)
            state = _with_crash_noted(device, state)
            check_rested(prescription.dose, state)

        before = state.spent
        given = Permit(
            device,
            signed,
            replace(prescription.dose, trials_per_session=allowed.trains),
            strength_today(state),
            before[-_KEPT_SESSIONS : -1 if allowed.resumes else None],
            before[-1] if allowed.resumes else Spent(state.clock, 0),
        )
        try:
            yield given
        finally:
            # On a full disk this cannot be written, and all that was reserved stays counted.
            with contextlib.suppress(VolitionError), device.locked() as state:
                held.close()
                trains = given.reserved if given.trains_given is None else given.trains_given
                # A session that gave no train is not counted, however many attempts it took.
                if trains or (allowed.resumes and given.misses):
                    state = given._counted(state, trains, state.clock)
                else:
                    state = replace(state, spent=before)
                device.save(settled(device, state))


def _with_crash_noted(device: Device, state: DeviceState) -> DeviceState:
    """A crashed session's last train may have ended just now. After a reboot, uptime tells."""
    if state.spent and not (last := state.spent[-1]).ended and last.at.boot == state.clock.boot:
        state = replace(state, spent=(*state.spent[:-1], replace(last, ended=state.clock)))
        device.save(state)
    return state


def check_rested(dose: Dose, state: DeviceState) -> None:
    """Stopping and starting must not shorten the rest between two trains."""
    if state.spent and dose.trains:
        rest_s = max(train.min_rest_s for train in dose.trains.values())
        last = state.spent[-1]
        if (wait_s := rest_s - state.clock.since(last.ended or last.at)) > 0:
            message = f"the muscle is still resting. Start in {math.ceil(wait_s)} s."
            raise RefusedError(message, Blocked.RESTING, wait_s)
