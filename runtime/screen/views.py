"""The parts of a view, as plain JSON. docs/reference/screen.md lists the keys."""

import math
import re
from dataclasses import asdict
from typing import Any

from ...hw.electrodes import position
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision
from ..core.tracing_task import path_points
from ..core.trials import Result
from ..orders.prescription import Prescription
from ..service.sitting import Sitting
from ..session.session import Session

View = dict[str, Any]

_CLEAN_TICKS = 2 * TICKS_PER_S
_MARKED_TICKS = TICKS_PER_S  # a problem stays on the map for this long, or it would flicker
_TARGET_SHARE = 0.8
_SHOWN_DAYS = 14
# A fault reaches us as a sentence, some from another process. The first match wins.
_FAULTS = {
    "stop_switch": "stop switch (is|was) pressed",
    "pads": "electrode error",
    "disk": "the disk|cannot be written",
    "withdrawn": "prescription|suspended",
    "headset": "EEG|dongle|Cyton|[Bb]oard|sender|stream",
    "stimulator": "RehaStim|RehaMove|stimulator|guard|relay|GPIO",
}
_ENDINGS = {"low_battery": "battery", "withdrawn": "withdrawn"}


def fault_kind(fault: str, stimulator: str = "", source: str = "") -> str:
    # A port may have any name, such as relay-board, which must not be read as a cause.
    said = fault.replace(f"{stimulator.partition(':')[2]}: ", " ")
    for kind, words in _FAULTS.items():
        if re.search(words, said):
            return kind
    for kind, spec in (("stimulator", stimulator), ("headset", source)):
        if (port := spec.partition(":")[2]) and port in fault:
            return kind
    return "other"


def ending_fault(sitting: Sitting) -> str | None:
    header, reason = sitting.session.header, sitting.session.loop.tally.stop_reason
    if reason in _ENDINGS:
        return _ENDINGS[reason]
    if reason == "abandoned" and not _signal_ok(sitting):
        return "signal"
    return fault_kind(sitting.fault, header.stimulator, header.source) if sitting.fault else None


def can_weaken(session: Session) -> bool:
    return session.header.dose is not None and session.wiring.traits.pulsed


def prescribed(prescription: Prescription | None) -> View:
    return {
        "look": prescription.look if prescription else "calm",
        "protocol": prescription and prescription.protocol,
        "muscle": prescription and prescription.muscle,
        "side": prescription and prescription.affected_side,
    }


def live(sitting: Sitting, decision: Decision) -> View:
    session, cue = sitting.session, decision.cue
    assert cue
    step, board, protocol = (
        session.loop.step,
        session.loop.tally.board,
        session.header.therapy.protocol,
    )
    if protocol.cued:
        score, done = board.score, board.attempts.total()
        total = protocol.attempts
    else:
        score = done = sitting.trains - step.tests
        dose = session.header.dose
        total = dose.trials_per_session - step.tests if dose else 0
    return {
        "electrodes": [
            _electrode(sitting, name, decision) for name in session.detector.chain.channels
        ],
        "signal_ok": _signal_ok(sitting),
        "tested": step.tests > 0,
        "tick": decision.tick,
        "phase": cue.phase,
        "label": cue.label,
        "since_tick": cue.since_tick,
        "until_tick": cue.until_tick,
        "evidence": _evidence(session, decision),
        "stimulating": decision.pulses is not None
        and session.loop.tally.stop_reason == "unfinished",
        "strength": step.strength,
        "can_weaken": can_weaken(session),
        "result": sitting.result,
        "score": board.attempts[Result.DONE] if sitting.calibration else score,
        "streak": board.streak,
        "best_streak": board.best_streak,
        "done": done,
        "total": total,
        "joint": _joint(sitting),
        "feedback": _feedback(sitting),
    }


def summary(sitting: Sitting) -> View:
    tally = sitting.session.loop.tally
    figures = tally.board.figures()
    days = [asdict(each) for each in sitting.days if each.sessions][-_SHOWN_DAYS:]
    return {
        **{key: figures[key] for key in ("rest_trials", "rest_fired", "above_chance")},
        "attempts": figures["attempts"] + tally.board.attempts[Result.DONE],
        "hits": tally.board.score,
        "stimulations": sitting.trains,
        "minutes": sitting.lasted_s / 60,
        "stop_reason": tally.stop_reason,
        "asked": sitting.awaits_answers,
        "answered": tally.answers.keys() >= {"pain", "tired"},
        "suspended": sitting.suspended,
        "tracing": _tracing(sitting),
        "traced": tally.tracing is not None,
        "days": [{key: day[key] for key in day if key != "tests"} for day in days],
    }


def _tracing(sitting: Sitting) -> View | None:
    if not sitting.awaits_tracing:
        return None
    return {"path": path_points(), "refused": sitting.traces_refused}


def _feedback(sitting: Sitting) -> View | None:
    if (settings := sitting.session.header.therapy.protocol.connectivity) is None:
        return None
    return {
        "baseline_share": sitting.session.loop.tally.readings.baseline_s / settings.baseline_s,
        "volume": sitting.volume and round(sitting.volume, 3),
    }


def _signal_ok(sitting: Sitting) -> bool:
    last = max((tick for _, tick in sitting.problem_ticks.values()), default=0)
    return sitting.decision is not None and sitting.decision.tick - last >= _CLEAN_TICKS


def _electrode(sitting: Sitting, name: str, decision: Decision) -> View:
    x, y = position(name) or (None, None)
    problem, tick = sitting.problem_ticks.get(name, (None, 0))
    fresh = decision.tick - tick < _MARKED_TICKS
    return {"name": name, "x": x, "y": y, "problem": problem if fresh else None}


def _evidence(session: Session, decision: Decision) -> float | None:
    if decision.evidence is None:
        return None
    detector, label = session.detector, decision.cue and decision.cue.label
    levels = dict(zip(detector.classes, decision.evidence, strict=True))
    names = [label] if label and label in detector.attempts else detector.attempts
    return round(min(1.0, max(levels[name] for name in names) / detector.trigger.threshold), 3)


def _joint(sitting: Sitting) -> View | None:
    joint, prescription = sitting.newest and sitting.newest.joint, sitting.session.prescription
    if not joint or not math.isfinite(joint.angle_deg + joint.velocity_deg_s):
        return None
    range_deg = prescription and prescription.joint_range_deg
    return asdict(joint) | {"target_deg": _TARGET_SHARE * range_deg if range_deg else None}
