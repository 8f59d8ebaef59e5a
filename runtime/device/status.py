"""What a therapist needs to know about a device, as plain JSON."""

import contextlib
import json
import shutil
from dataclasses import asdict
from typing import Any

from ... import __version__
from ...errors import VolitionError
from ...files import MIB
from .admission import read_offer
from .clock import local
from .folder import Device
from .history import History, read_history
from .install import settled
from .order_checks import Blocked, active_order
from .permit import spent_today

_PASSING = (Blocked.BUSY, Blocked.RESTING)  # these need nothing from the therapist


def status(device: Device) -> dict[str, Any]:
    settings = device.settings()
    with device.locked() as state:
        running = device.in_session()
        state = settled(device, state)
        with contextlib.suppress(VolitionError):  # a full disk must not hide the status
            device.save(state)  # so that an expiry, once seen, is kept
    offer, lapses_s, calibration_due = read_offer(device), None, False
    history, prescription = read_history(device), offer.prescription
    with contextlib.suppress(VolitionError):
        order = active_order(device, state).order
        lapses_s = min(order.lapses_s, state.not_after_s or order.lapses_s)
        calibration_due = history.calibration_due(order, state.clock.wall_s)
    feedback_only = bool(prescription and prescription.connectivity)
    calibration_only = bool(prescription and prescription.calibration_only)
    why_not = None
    if offer.refusal and offer.refusal.blocked not in _PASSING:
        why_not = str(offer.refusal)
    elif calibration_only:
        why_not = "the order in force only records calibrations."
    # Feedback spends no dose, so only the history counts its sessions.
    today = history.day(state.clock.wall_s).sessions if feedback_only else len(spent_today(state))
    if calibration_only:
        today += history.day(state.clock.wall_s).calibrations
    receipts = sorted(device.receipts.glob("*.json"))
    return {
        "patient": settings.patient,
        "active_sha256": state.active,
        "pending_sha256": state.pending,
        "previous_sha256": next(iter(state.history), None),
        "lapses_at": lapses_s and local(lapses_s),
        "suspended": state.suspended,
        "reports": [
            {
                "name": each.name,
                "complaint": each.complaint,
                "at": local(each.at_s),
                "shown": each.shown_s and local(each.shown_s),
            }
            for each in state.reports
        ],
        "can_stimulate": why_not is None,
        "why_not": why_not,
        "blocked": offer.blocked,
        "remaining": offer.remaining,
        "strength": offer.strength,
        "last_fault": history.last_fault and asdict(history.last_fault),
        "model_failure": _model_failure(history, state.active),
        "calibration_only": calibration_only,
        "feedback_only": feedback_only,
        "in_session": running,
        "sessions_today": today,
        "sessions_stored": len(list(device.sessions.glob("*.session"))),
        "answers": [asdict(each) for each in history.answers],
        "calibrated_at": history.calibrated_s and local(history.calibrated_s),
        "calibration_due": calibration_due,
        "max_current_ma": settings.max_current_ma,
        "trusted_keys": state.trusted,
        "last_receipt": json.loads(receipts[-1].read_bytes()) if receipts else None,
        "free_mib": shutil.disk_usage(device.root).free // MIB,
        "clock": local(state.clock.wall_s),
        "software": __version__,
    }


def _model_failure(history: History, active: str | None) -> dict[str, Any] | None:
    """The last one, for as long as that bundle is in force."""
    if (failure := history.model_failure) is None or failure.sha256 != active:
        return None
    return {"at": local(failure.at.wall_s), "calibrated": history.calibrated_since_failure}
