"""Leave to stimulate for one session, counted against the day's dose before it is given."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...errors import VolitionError
from ..core.dose import Dose
from ..orders.prescription import Prescription
from ..orders.signing import Signed
from .clock import same_day
from .folder import Device, DeviceState, Spent
from .install import settled
from .order_checks import RefusedError, active_order, check_use

_KEPT_SESSIONS = 30


@dataclass
class Permit:
    """On the disk all of it counts as given until it is handed back: after a crash nobody knows."""

    device: Device
    signed: Signed
    dose: Dose
    trains_given: int = 0
    cut_short: bool = False


def spent_today(state: DeviceState) -> list[Spent]:
    return [each for each in state.spent if same_day(each.at, state.clock)]


def next_session(prescription: Prescription, state: DeviceState) -> tuple[int, bool]:
    """The trains that the next session may give, and whether it finishes one that was cut short."""
    today, each_session = spent_today(state), prescription.dose.trials_per_session
    if not prescription.dose.trains:  # there is no dose to use up
        return each_session, False
    left_today = prescription.sessions_per_day * each_session - sum(each.trains for each in today)
    last = state.spent[-1] if state.spent else None
    resumes = last is not None and last in today and last.resumable and last.trains < each_session
    if left_today <= 0 or len(today) - resumes >= prescription.sessions_per_day:
        raise RefusedError(f"today's dose has been given, in {len(today)} session(s).")
    return min(left_today, each_session - (today[-1].trains if resumes else 0)), resumes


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
                raise RefusedError("a session is running already.")
            trains, resumes = next_session(prescription, state)
            state = _with_crash_noted(device, state)
            before, earlier = state.spent, state.spent[-1].trains if resumes else 0
            others = before[-_KEPT_SESSIONS : -1 if resumes else None]
            if prescription.dose.trains:  # or else not even a crash may touch the count
                _check_rested(prescription.dose, state)
                device.save(replace(state, spent=(*others, Spent(state.clock, earlier + trains))))

        given = Permit(device, signed, replace(prescription.dose, trials_per_session=trains))
        try:
            yield given
        finally:
            # On a full disk this cannot be written, and the whole session stays counted.
            with contextlib.suppress(VolitionError), device.locked() as state:
                held.close()
                spent = Spent(
                    state.clock, earlier + given.trains_given, given.cut_short, state.clock
                )
                state = replace(state, spent=(*others, spent) if given.trains_given else before)
                device.save(settled(device, state))


def _with_crash_noted(device: Device, state: DeviceState) -> DeviceState:
    """A crashed session's last train may have ended just now. After a reboot, uptime tells."""
    if state.spent and not (last := state.spent[-1]).ended and last.at.boot == state.clock.boot:
        state = replace(state, spent=(*state.spent[:-1], replace(last, ended=state.clock)))
        device.save(state)
    return state


def _check_rested(dose: Dose, state: DeviceState) -> None:
    """Stopping and starting must not shorten the rest between two trains."""
    if state.spent:
        rest_s = max(train.min_rest_s for train in dose.trains.values())
        last = state.spent[-1]
        if (wait_s := rest_s - state.clock.since(last.ended or last.at)) > 0:
            raise RefusedError(f"the muscle is still resting. Start in {math.ceil(wait_s)} s.")
