"""Orders, receipts and a device's status, in words."""

from dataclasses import asdict
from typing import Any

from ...runtime.core.tuning import TuneIn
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
    if prescription.tune_in:
        lines.append(_opening_text(prescription.tune_in))
    lines += [
        *(["  The tracing task is offered after each session."] * prescription.tracing),
        *(["  Help is on: an attempt that does not fire is stimulated too."] * prescription.help),
        *(f"  Each trial's {key} is {value:g}." for key, value in prescription.trial.items()),
        *([f"  A calibration is due every {days} day(s)."] if days else []),
        *(f"  The signer has seen {_report_by_name(name)}." for name in order.seen),
        f"  It lapses at {local(order.lapses_s)}.",
    ]
    return "\n".join(lines)


def _opening_text(tune_in: TuneIn) -> str:
    trials = f", then {tune_in.trials} practice trial(s)" if tune_in.trials else ""
    return (
        f"  Each session first tunes in to the day's cap, with no stimulation: "
        f"{tune_in.rest_s:g} s of rest{trials}."
    )


def _report_by_name(name: str) -> str:
    complaint = _COMPLAINTS.get(name.partition("-")[0], "a complaint")
    return f"the patient's report of {complaint} ({name}), and lifts that suspension"


def receipt_text(receipt: dict[str, Any]) -> str:
    return f"{'Refused' if receipt['outcome'] == 'refused' else 'Done'}: {receipt['message']}"


def urgent_lines(status: dict[str, Any]) -> list[str]:
    """What a therapist must act on: an output that may be stuck on, and the patient's reports."""
    patient, fault, lines = status["patient"], status.get("last_fault"), []
    if fault and fault["output_may_be_on"]:
        lines.append(
            f"! {patient}'s stimulator could not be told to stop at {fault['at']}, and may still "
            "be on.\n  Have it switched off and the pads taken off."
        )
    reports = status.get("reports", ())
    for each in reports:
        complaint = _COMPLAINTS.get(each["complaint"], each["complaint"])
        lines.append(f"! {patient} reported {complaint} at {each['at']} (report {each['name']}).")
    if reports:
        options = " ".join(f"--seen {each['name']}" for each in reports)
        lines.append(
            "  Stimulation is suspended. Speak to the patient; then, to lift it, prescribe again "
            f"with `{options}`."
        )
    return lines


def _model_failure_lines(status: dict[str, Any]) -> list[str]:
    if not (failure := status.get("model_failure")):
        return []
    step = "A calibration was recorded instead: pull it"
    if not failure["calibrated"]:
        step = "No calibration has been finished since: ask the patient for one, pull it"
    return [
        f"! {status['patient']}'s model failed at {failure['at']}: in the practice trials it was "
        "no better than chance,\n  and clearly worse than when it was validated, so therapy was "
        f"withheld that day.\n  {step}, train on it, and prescribe the new model."
    ]


def _answer_text(answer: dict[str, Any]) -> str:
    words = {0: "none", 1: "a little", 2: "strong"}
    pain, tired = (words.get(answer[key], "not answered") for key in ("pain", "tired"))
    parts = [f"pain: {pain}", f"tiredness: {tired}"]
    if answer.get("skin") is not None:
        parts.append(f"skin: {'sore' if answer['skin'] else 'fine'}")
    if (answer.get("strength") or 1.0) < 1:
        parts.append(f"turned down to {answer['strength']:.0%}")
    return f"{answer['at']}  {'; '.join(parts)}"


def _stimulation_text(status: dict[str, Any]) -> str:
    # `why_not` puts the code in `blocked` into words, unless that is only a short wait.
    blocked = status.get("blocked")
    if status.get("calibration_only"):
        now = "in a session" if status["in_session"] else "allowed"
        if blocked not in (None, "busy", "resting"):
            now = f"not now: {status['why_not']}"
        return f"none prescribed, only calibration: {now}"
    if not status["can_stimulate"]:
        return f"not allowed: {status['why_not']}"
    ready = "in a session" if status["in_session"] else "allowed"
    if blocked and not status["in_session"]:
        ready += f", after a short wait ({blocked})"
    if status.get("feedback_only"):
        return f"none prescribed, only connectivity feedback: {ready}"
    return ready


def status_text(status: dict[str, Any]) -> str:
    """Keys that came after the first release are optional, since the device may be older."""
    strength, fault = status.get("strength", 1.0), status.get("last_fault")
    remaining = status.get("remaining")
    receipt = status["last_receipt"]
    rows = [
        ("Patient", status["patient"]),
        ("Stimulation", _stimulation_text(status)),
        ("Strength", strength < 1 and f"turned down to {strength:.0%} by the patient today"),
        ("Last fault", fault and f"{fault['at']}  {fault['kind']}: {fault['message']}"),
        ("Active bundle", status["active_sha256"] or "none"),
        ("Waiting", status["pending_sha256"]),
        ("Lapses", status["lapses_at"]),
        ("Sessions", f"{status['sessions_today']} today, {status['sessions_stored']} stored"),
        ("Remaining", remaining and f"{remaining} attempt(s) of today's unfinished session"),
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
    notes = [*urgent_lines(status), *_model_failure_lines(status)]
    return "\n".join([*notes, table([(k, v) for k, v in rows if v])])
