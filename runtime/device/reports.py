"""The patient's reports of strong pain and sore skin, which suspend stimulation."""

import secrets
from dataclasses import replace

from .folder import Complaint, Device, PatientReport

REASONS = {
    Complaint.PAIN: "the patient reported strong pain",
    Complaint.SKIN: "the patient reported sore skin",
}


def report(device: Device, complaint: Complaint) -> None:
    """Suspends stimulation. Reporting the same again renews the report, which must then be seen."""
    with device.locked() as state:
        new = PatientReport(f"{complaint}-{secrets.token_hex(3)}", complaint, state.clock.wall_s)
        reports = (*(each for each in state.reports if each.complaint is not complaint), new)
        reason = ", and ".join(REASONS[each.complaint] for each in reports)
        device.save_urgently(replace(state, reports=reports, suspended=reason, newest=None))
