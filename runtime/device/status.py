"""What a therapist needs to know about a device, as plain JSON."""

import contextlib
import json
import shutil
from dataclasses import asdict
from typing import Any

from ... import __version__
from ...errors import VolitionError
from ...files import MIB
from .clock import local
from .folder import Device
from .history import read_history
from .install import settled
from .order_checks import active_order, check_use
from .permit import next_session, spent_today


def status(device: Device) -> dict[str, Any]:
    settings = device.settings()
    with device.locked() as state:
        running = device.in_session()
        state = settled(device, state)
        with contextlib.suppress(VolitionError):  # a full disk must not hide the status
            device.save(state)  # so that an expiry, once seen, is kept
    lapses_s = hindrance = None
    history, calibration_due, feedback_only = read_history(device), False, False
    try:
        signed = active_order(device, state)
        lapses_s = min(signed.order.lapses_s, state.not_after_s or signed.order.lapses_s)
        calibration_due = history.calibration_due(signed.order, state.clock.wall_s)
        feedback_only = bool(signed.order.prescription and signed.order.prescription.connectivity)
        check_use(signed, device, state)
        if signed.order.prescription and not running:
            next_session(signed.order.prescription, state)
    except VolitionError as refusal:
        hindrance = str(refusal)
    # Feedback spends no dose, so only the history counts its sessions.
    today = history.day(state.clock.wall_s).sessions if feedback_only else len(spent_today(state))
    receipts = sorted(device.receipts.glob("*.json"))
    return {
        "patient": settings.patient,
        "active_sha256": state.active,
        "pending_sha256": state.pending,
        "previous_sha256": next(iter(state.history), None),
        "lapses_at": lapses_s and local(lapses_s),
        "suspended": state.suspended,
        "can_stimulate": hindrance is None,
        "why_not": hindrance,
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
