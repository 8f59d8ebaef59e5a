"""What the screen shows, as plain JSON. docs/reference/screen.md lists the keys."""

import math
import time
from dataclasses import asdict, dataclass, field
from typing import Any

from ...hw.electrodes import position
from ...hw.sources.base import is_live
from ...hw.sources.cyton_impedance import MOST_OHM
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision
from ..core.dose import Dose
from ..core.protocols import Mode
from ..core.tracing_task import path_points
from ..core.trials import Result
from ..device.admission import Offer
from ..device.order_checks import Blocked
from ..log.tally import above_chance
from ..orders.prescription import Prescription
from ..service.live import LiveSession
from ..service.service import Service
from ..service.visit import Stage, Task
from ..session.session import Session

View = dict[str, Any]

FIX_FIRST_S = 15.0  # in fitting, a bad electrode is only asked to be fixed for this long
_NEWS_TICKS = 3 * TICKS_PER_S
_TARGET_SHARE = 0.8
_SHOWN_DAYS = 14
_DAY_KEYS = ("date", "sessions", "attempts", "hits", "stimulations")


@dataclass
class Progress:
    """How far the page has come in a visit, kept here so that a reload loses nothing."""

    fitting_step: str = "cap"
    traces_refused: int = 0
    spare_since_s: float | None = None  # since when the bad electrodes could be done without
    last_live: View = field(default_factory=dict)  # shown while the session is opened anew


def view(service: Service, progress: Progress) -> View:
    visit, live = service.shown, service.live
    stage = visit.stage
    common = _about(service) | {"once": service.once, "strength": service.strength}
    if stage is Stage.HOME:
        return common | _home(service)
    if stage.idle:
        return common | _ending(service, progress)
    if live and live.decision and stage not in (Stage.MEASURING, Stage.SWITCH_DOWN):
        progress.last_live = _live(service, live, live.decision, progress)
        return common | progress.last_live
    if progress.last_live:
        held: View = {
            "stimulating": False,
            "stimulated": None,
            "strength": service.strength,
            "fitting_step": progress.fitting_step,
        }
        held["measuring"] = stage is Stage.MEASURING
        if stage is Stage.SWITCH_DOWN:
            held |= {"stage": "fitting", "stop_switch": "pressed", "tests_left": 0}
        return common | progress.last_live | held
    opening = {"stage": "opening", "wait_s": _wait_s(service), "measuring": service.measuring}
    return common | _home(service) | opening


def high_impedances(service: Service, progress: Progress) -> dict[str, float | None]:
    """Ohms at each electrode that needs mending, for as long as the cap is being fitted."""
    fitting = service.shown.stage is Stage.FITTING and progress.fitting_step == "cap"
    if not (fitting and service.live and service.impedances_ohm):
        return {}
    used = set(service.live.session.detector.chain.channels).difference(service.live.left_out)
    measured = service.impedances_ohm[-1].items()
    return {k: ohm for k, ohm in measured if k in used and (ohm is None or ohm >= MOST_OHM)}


def spare(service: Service, progress: Progress) -> list[str]:
    """The bad electrodes, if the session can go on without them all. Fitting first waits for
    them to be fixed, since the model does better with them."""
    live = service.live
    if live is None:
        return []
    bad = list(live.bad_electrodes)
    if not (bad and live.session.loop.step.can_spare(bad)):
        progress.spare_since_s = None if bad else progress.spare_since_s
        return []
    progress.spare_since_s = progress.spare_since_s or time.monotonic()
    waited = time.monotonic() - progress.spare_since_s >= FIX_FIRST_S
    return bad if waited or live.started_tick is not None else []


def _about(service: Service) -> View:
    """The session that is open or has just ended, or else the one on offer."""
    offer = service.offer
    mode: Mode | None
    if service.shown.stage is not Stage.HOME and (session := service.last_session):
        header, mode = session.header, session.mode
        about = _prescribed(session.prescription, header.dose) | {"protocol": header.protocol}
        source, stimulator = header.source, header.stimulator
    else:
        mode, prescription = _offered_mode(offer), offer.prescription
        about = _prescribed(prescription, prescription.dose if prescription else None)
        source = offer.settings.source if offer.settings else ""
        stimulator = offer.settings.stimulator if offer.settings else ""
    if service.shown.stage.idle and service.shown.mode:
        mode = service.shown.mode
    return about | {
        "mode": mode,
        "channels": about["channels"] if mode is Mode.THERAPY else [],
        "calibration": mode is Mode.CALIBRATION or (mode is Mode.REST and not about["channels"]),
        "simulated": bool(source) and (stimulator == "sim" or not is_live(source)),
    }


def _offered_mode(offer: Offer) -> Mode | None:
    if (prescription := offer.prescription) is None:
        return None
    decodes = not (offer.calibration or prescription.calibration_only)
    return Mode.of(prescription.adjusted_protocol(), decodes=decodes, dosed=True)


def _prescribed(prescription: Prescription | None, dose: Dose | None) -> View:
    trains = dose.trains if dose else {}
    return {
        "look": prescription.look if prescription else "calm",
        "protocol": prescription and prescription.protocol,
        "muscle": prescription and prescription.muscle,
        "side": prescription and prescription.affected_side,
        "channels": [{"label": name, "channel": each.channel} for name, each in trains.items()],
    }


def _home(service: Service) -> View:
    offer, blocker = service.offer, service.blocker
    blocked = blocker.kind if blocker else offer.blocked
    return {
        "stage": "home",
        "blocked": Blocked.OTHER if service.once else blocked,
        "reports": offer.complaints,
        "wait_s": max(1, _wait_s(service) or 0) if blocked is Blocked.RESTING else None,
        "minutes": offer.calibration and math.ceil(offer.calibration.usual_s / 60),
        "remaining": offer.remaining,
        "calendar": _calendar(service),
    }


def _wait_s(service: Service) -> int | None:
    return max(0, math.ceil(service.rested_s - time.monotonic())) or None


def _calendar(service: Service) -> list[View]:
    offer = service.offer
    return [
        {
            "date": day.date,
            "movements": day.stimulations - day.tests,
            "calibrations": day.calibrations,
            "feedback": day.feedback,
        }
        for day in (offer.history.calendar(offer.now_s, _SHOWN_DAYS) if offer.now_s else [])
    ]


def _ending(service: Service, progress: Progress) -> View:
    visit, offer = service.shown, service.offer
    counts, fault = visit.earlier, visit.fault
    days = [asdict(each) for each in offer.history.days if each.sessions][-_SHOWN_DAYS:]
    tracing = {"path": path_points(), "refused": progress.traces_refused}
    allowed = service.once or offer.blocked in (None, Blocked.RESTING)
    summary = {
        "attempts": counts.attempts + counts.recorded,
        "hits": counts.hits,
        "rest_trials": counts.rest_trials,
        "rest_fired": counts.rest_fired,
        "above_chance": above_chance(
            counts.hits, counts.attempts, counts.rest_fired, counts.rest_trials
        ),
        "stimulations": counts.trains,
        "tests": counts.tests,
        "movements": counts.trains - counts.tests,
        "started": counts.sessions > 0,
        "minutes": counts.lasted_s / 60,
        "stop_reason": visit.stop_reason,
        "remaining": offer.remaining if visit.mode is Mode.THERAPY else None,
        "asked": visit.asks,
        "answered": visit.answers.keys() >= {"pain", "tired"},
        "answers": visit.answers,
        "reports": visit.complaints,
        "suspended": bool(visit.complaints and service.device),
        "tracing": tracing if visit.offers_tracing else None,
        "traced": visit.tracing is Task.DONE,
        "days": [{key: day[key] for key in _DAY_KEYS} for day in days],
    }
    return {
        "stage": visit.stage,
        "fault": fault and fault.kind,
        "output_may_be_on": visit.output_may_be_on,
        "retry": visit.may_retry and allowed,
        "summary": summary,
        "best_streak": counts.best_streak,
        "calendar": _calendar(service),
    }


def _live(service: Service, live: LiveSession, decision: Decision, progress: Progress) -> View:
    session, cue = live.session, decision.cue
    assert cue
    step, board, dose = session.loop.step, session.loop.tally.board, session.header.dose
    if session.header.therapy.protocol.cued or session.mode is Mode.CALIBRATION:
        done, total = board.attempts.total() - board.attempts[Result.BAD_SIGNAL], step.attempts
        score = board.attempts[Result.DONE] if session.mode is Mode.CALIBRATION else board.score
    else:
        score = done = live.trains - step.tests
        total = dose.trials_per_session - step.tests if dose else 0
    pulses = decision.pulses if session.loop.stop_reason is None else None
    high = high_impedances(service, progress)
    names = session.detector.chain.channels
    return {
        "stage": "fitting" if live.started_tick is None else "running",
        "electrodes": [_electrode(live, name, high) for name in names],
        "signal_ok": live.signal_ok and not high,
        "radio_ok": live.radio_ok,
        "lead_problem": live.lead_problem,
        "tick": decision.tick,
        "phase": cue.phase,
        "label": cue.label,
        "activity": cue.activity,
        "since_tick": cue.since_tick,
        "until_tick": cue.until_tick,
        "evidence": _evidence(session, decision),
        "stimulating": pulses is not None,
        "stimulated": step.stimulated if pulses else None,
        "strength": step.strength,
        "can_weaken": session.can_weaken,
        "result": live.result,
        "score": score,
        "streak": board.streak,
        "best_streak": board.best_streak,
        "done": done,
        "total": total,
        "joint": _joint(live),
        "feedback": _feedback(live),
        "spare": spare(service, progress),
        **_tuning(live, decision),
        **_fitting(service, live, progress),
    }


def _tuning(live: LiveSession, decision: Decision) -> View:
    tune_in, opening = live.session.header.therapy.tune_in, live.session.loop.tally.opening
    news, news_tick = live.news or (None, 0)
    return {
        "tunes_in": tune_in is not None,
        "practice_left": decision.cue.tuning_left if decision.cue else 0,
        "practice_total": tune_in.trials if tune_in else 0,
        "model_failed": opening.model_failed,
        "news": news if decision.tick - news_tick < _NEWS_TICKS else None,
    }


def _fitting(service: Service, live: LiveSession, progress: Progress) -> View:
    session, step = live.session, live.session.loop.step
    dose = session.header.dose if session.mode is Mode.THERAPY else None
    blocked = None
    if step.rest_left_s:
        blocked = "resting"
    elif not live.signal_ok:
        blocked = "signal" if live.radio_ok else "radio"
    return {
        "fitting_step": progress.fitting_step,
        "measuring": False,
        "measurements": len(service.impedances_ohm),
        "stop_switch": service.shown.switch,
        "tested": step.tests > 0,
        "tests_left": step.tests_left,
        "test_next": step.next_test if dose else None,
        "test_blocked": blocked,
        "test_wait_s": math.ceil(step.rest_left_s) or None,
        "channels": [
            {"label": name, "channel": dose.trains[name].channel, "tested": number < step.tests}
            for number, name in enumerate(step.sides)
            if dose
        ],
    }


def _feedback(live: LiveSession) -> View | None:
    if (settings := live.session.header.therapy.protocol.connectivity) is None:
        return None
    return {
        "baseline_share": live.session.loop.tally.readings.baseline_s / settings.baseline_s,
        "volume": live.volume and round(live.volume, 3),
    }


def _electrode(live: LiveSession, name: str, high_ohm: dict[str, float | None]) -> View:
    x, y = position(name) or (None, None)
    problem, ohm = live.bad_electrodes.get(name), high_ohm.get(name)
    if name in high_ohm and problem in (None, "bridged"):
        problem = "impedance"
    return {
        "name": name,
        "x": x,
        "y": y,
        "problem": problem,
        "kohm": ohm and round(ohm / 1000),
        "left_out": name in live.left_out,
    }


def _evidence(session: Session, decision: Decision) -> float | None:
    if decision.evidence is None:
        return None
    detector, label = session.detector, decision.cue and decision.cue.label
    levels = dict(zip(detector.classes, decision.evidence, strict=True))
    names = [label] if label and label in detector.attempts else detector.attempts
    threshold = (session.loop.tally.opening.tuning or detector.trigger).threshold
    return round(min(1.0, max(levels[name] for name in names) / threshold), 3)


def _joint(live: LiveSession) -> View | None:
    joint, prescription = live.newest and live.newest.joint, live.session.prescription
    if not joint or not math.isfinite(joint.angle_deg + joint.velocity_deg_s):
        return None
    range_deg = prescription and prescription.joint_range_deg
    return asdict(joint) | {"target_deg": _TARGET_SHARE * range_deg if range_deg else None}
