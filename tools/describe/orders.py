"""Orders, receipts and a device's status, in words."""

from dataclasses import asdict
from typing import Any

from ...runtime.device.clock import local
from ...runtime.orders.signing import Order, Signed
from ..wording import table

_COMPLAINTS = {"pain": "strong pain", "skin": "sore skin"}


def order_figures(signed: Signed) -> dict[str, Any]:
    order = signed.order
    return {
        "sha256": signed.sha256,
        "key": signed.key,
        "patient": order.patient,
        "signed_at": local(order.signed_s),
        "lapses_at": order.prescription and local(order.lapses_s),
        "prescription": order.prescription and asdict(order.prescription),
        "seen": list(order.seen),
    }


def order_text(order: Order) -> str:
    if (prescription := order.prescription) is None:
        return f"Suspends all stimulation for {order.patient}. {order.note}".strip()
    dose, side = prescription.dose, prescription.affected_side
    purpose = "calibration only" if prescription.calibration_only else "therapy"
    facts = [
        f"{prescription.protocol} {purpose}",
        prescription.muscle,
        side and f"affected side {side}",
    ]
    lines = [f"For {order.patient}: {', '.join(filter(None, facts))}."]
    lines += [
        f"  On {name}: channel {train.channel} gives {train.current_ma:g} milliamps, in pulses of "
        f"{train.pulse_width_us} microseconds, {train.frequency_hz:g} a second,\n"
        f"    for {train.duration_s:g} s including a {train.ramp_s:g} s ramp, and then rests for "
        f"at least {train.min_rest_s:g} s."
        for name, train in dose.trains.items()
    ]
    days = prescription.calibrate_every_days
    sessions = f"{prescription.sessions_per_day} session(s) a day"
    if prescription.calibration_only:
        lines += [
            "  Nothing will be stimulated, and no suspension is lifted.",
            f"  It records {dose.trials_per_session} cued attempts, with rest trials between "
            f"them, in at most {sessions}.",
        ]
    elif fed_back := prescription.connectivity:
        lines += [
            f"  Nothing is stimulated. A sound follows {fed_back.measure} at "
            f"{fed_back.frequency_hz:g} Hz between {', '.join(fed_back.pairs)},",
            f"    for {fed_back.feedback_s} s after {fed_back.baseline_s} s of rest; {sessions}.",
        ]
    else:
        trains = dose.trials_per_session * prescription.sessions_per_day
        minutes = trains * max(train.duration_s for train in dose.trains.values()) / 60
        lines.append(
            f"  At most {dose.trials_per_session} trains a session and {sessions}: "
            f"{minutes:.1f} minutes of stimulation a day."
        )
    lines += [
        *(["  The tracing task is offered after each session."] * prescription.tracing),
        *(["  Help is on: an attempt that does not fire is stimulated too."] * prescription.help),
        *(f"  Each trial's {key} is {value:g}." for key, value in prescription.trial.items()),
        *([f"  A calibration is due every {days} day(s)."] if days else []),
        *(f"  The signer has seen {_report_by_name(name)}." for name in order.seen),
        f"  It lapses at {local(order.lapses_s)}.",
    ]
    return "\n".join(lines)


def _report_by_name(name: str) -> str:
    complaint = _COMPLAINTS.get(name.partition("-")[0], "a complaint")
    return f"the patient's report of {complaint} ({name}), and lifts that suspension"


def receipt_text(receipt: dict[str, Any]) -> str:
    return f"{'Refused' if receipt['outcome'] == 'refused' else 'Done'}: {receipt['message']}"


def _answer_text(answer: dict[str, Any]) -> str:
    words = {0: "none", 1: "a little", 2: "strong"}
    pain, tired = (words.get(answer[key], "not answered") for key in ("pain", "tired"))
    return f"{answer['at']}  pain: {pain}; tiredness: {tired}"


def status_text(status: dict[str, Any]) -> str:
    ready = "in a session" if status["in_session"] else "allowed"
    if status.get("feedback_only"):
        ready = f"none prescribed, only connectivity feedback: {ready}"
    receipt = status["last_receipt"]
    rows = [
        ("Patient", status["patient"]),
        ("Stimulation", ready if status["can_stimulate"] else f"not allowed: {status['why_not']}"),
        ("Active bundle", status["active_sha256"] or "none"),
        ("Waiting", status["pending_sha256"]),
        ("Lapses", status["lapses_at"]),
        ("Sessions", f"{status['sessions_today']} today, {status['sessions_stored']} stored"),
        *(("Patient said", _answer_text(each)) for each in status.get("answers", [])[-3:]),
        (
            "Calibration",
            "due" if status.get("calibration_due") else status.get("calibrated_at", ""),
        ),
        ("Current limit", f"{status['max_current_ma']:g} mA"),
        ("Trusted keys", ", ".join(status["trusted_keys"])),
        ("Last request", receipt and f"{receipt['at']}  {receipt_text(receipt)}"),
        (
            "Device",
            f"{status['clock']}, {status['free_mib']:,} MiB free, Volition {status['software']}",
        ),
    ]
    return table([row for row in rows if row[1]])
