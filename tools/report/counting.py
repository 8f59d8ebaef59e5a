"""Counts a patient's sessions into the figures of their report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
from scipy import stats

from ...errors import Fault, FaultKind
from ...hw.sources.base import is_live
from ...models.evaluation.session_review import Review
from ...runtime.core.decision import StopReason
from ...runtime.core.trials import Result
from ...runtime.log.tally import luck
from ..describe.faults import what_went_wrong
from ..describe.models_and_sessions import strength_left
from .load import Digest
from .metrics import (
    COMPLETE,
    RECENT,
    Adherence,
    AnswerCounts,
    BadElectrode,
    DoseGiven,
    FailedOpening,
    JointMovement,
    ModelInUse,
    PatientMetrics,
    Quartiles,
    Rate,
    SessionFault,
    SessionMetrics,
    Totals,
    Triggering,
    UncuedTriggers,
)
from .parts import FITTING, WholeSession, day_of, done_in, kind_of, prescribed_for, whole_sessions
from .trends import trends

_LONGEST_DAYS = 3660


def patient_metrics(digests: Sequence[Digest], until: date | None) -> PatientMetrics:
    """With no `until`, the period ends with the last session."""
    reviews = [each.review for each in digests]
    whole = whole_sessions(reviews)
    part = {own: n for session in whole for n, own in enumerate(session.parts, 1)}
    logs = tuple(_session_metrics(each, part[each.review]) for each in digests)
    therapy = [each for each in whole if each.kind == "therapy"][-RECENT:]
    recent = whole[whole.index(therapy[0]) :] if therapy else whole[-RECENT:]
    asked_for = [
        each for each in reviews if each.kind in ("therapy", "connectivity") or each.model_failed
    ]
    lapses_s = next((each.lapses_s for each in reversed(asked_for) if each.lapses_s), None)
    # Sessions from before a retraining say nothing about the model that is now in use.
    model = therapy[-1].parts[-1].model_sha256 if therapy else None
    in_use = [[own for own in each.parts if own.model_sha256 == model] for each in therapy]
    return PatientMetrics(
        **vars(_totals(whole)),
        patient=reviews[0].header.patient,
        blinded=any(each.blinded for each in reviews),
        simulated_sessions=sum(each.simulated for each in logs),
        adherence=_adherence(asked_for, until),
        recent=_totals(recent),
        model_in_use=ModelInUse(
            **vars(_triggering([own for parts in in_use for own in parts])),
            sessions=sum(map(bool, in_use)),
        ),
        joint=_joint([each for digest in digests for each in digest.movements]),
        model_failures=_model_failures(reviews),
        lapses_on=datetime.fromtimestamp(lapses_s).date() if lapses_s else None,
        trends=trends(logs),
        sessions=logs,
    )


def _session_metrics(digest: Digest, part: int) -> SessionMetrics:
    own = digest.review
    header, validation = own.header, own.validation
    return SessionMetrics(
        **vars(_totals([WholeSession((own,))])),
        file=own.name,
        started_at=own.started_at.isoformat() if own.started_at else None,
        kind=kind_of(own),
        part=part,
        protocol=header.protocol,
        decoder=own.decoder,
        fit_for_therapy=bool(validation and validation.fit_for_therapy) if own.decoder else None,
        simulated=not is_live(header.source) or header.stimulator == "sim",
        minutes=own.active_s / 60,
        done=done_in(own),
        prescribed=0 if kind_of(own) == FITTING else prescribed_for(own),
        stop_reason=own.figures["stop_reason"],
        joint=_joint(digest.movements),
        eeg=digest.eeg,
        tracing=own.figures["tracing"],
        connectivity=own.figures["connectivity"],
        tuning=own.tuning,
        trained_threshold=own.trained_threshold if own.decoder else None,
    )


def _model_failures(reviews: Sequence[Review]) -> tuple[FailedOpening, ...]:
    """A later session of therapy, with this model or a new one, leaves them behind."""
    found: list[FailedOpening] = []
    for own in reviews:
        if kind_of(own) == "therapy":
            found = []
        elif own.model_failed:
            found.append(FailedOpening(own.name, own.header.started_at, calibrated=False))
        if own.kind == "calibration" and own.figures["stop_reason"] is StopReason.COMPLETED:
            found = [replace(each, calibrated=True) for each in found]
    return tuple(found)


def _adherence(asked_for: Sequence[Review], until: date | None) -> Adherence:
    """Each day is held against the newest prescription used so far, until that one lapses."""
    begun = [each for each in whole_sessions(asked_for) if each.done and each.kind != "calibration"]
    complete = sum(each.done >= COMPLETE * each.prescribed for each in begun)
    dated = [(day, each) for each in asked_for if (day := day_of(each))]
    if not dated:
        return Adherence(len(begun), complete)
    done = Counter(each.day for each in begun if each.day)
    last = max(until or date.min, *(day for day, _ in dated))
    first = max(min(day for day, _ in dated), last - timedelta(_LONGEST_DAYS))
    in_force = {day: each for day, each in dated if each.prescription}
    prescribed, newest = 0, None
    for day in (first + timedelta(n) for n in range((last - first).days + 1)):
        newest = in_force.get(day, newest)
        if not (newest and newest.prescription and newest.lapses_s):
            continue
        if day in in_force or day <= datetime.fromtimestamp(newest.lapses_s).date():
            asked = newest.prescription.sessions_per_day
            # The last day may not be over.
            prescribed += min(asked, done[day]) if day == last and last != first else asked
    return Adherence(
        sessions_done=len(begun),
        sessions_complete=complete,
        sessions_prescribed=prescribed if in_force else None,
        first_day=first,
        last_day=last,
        days_since_last=(last - max(done)).days if done else None,
    )


def _totals(sessions: Sequence[WholeSession]) -> Totals:
    reviews = [own for each in sessions for own in each.parts]
    active_s = sum(each.active_s for each in reviews)
    bad_s = sum(each.bad_signal_s for each in reviews)
    recorded_s = sum(each.figures["duration_s"] for each in reviews)
    bridged_s = sum(each.figures["bridged_share"] * each.figures["duration_s"] for each in reviews)
    therapy = [each for each in reviews if kind_of(each) == "therapy"]
    held_s = sum(each.held_back_s for each in therapy)
    due_s = held_s + sum(each.listened_s for each in therapy)
    return Totals(
        **vars(_triggering(therapy)),
        dose=_dose(sessions),
        answers=AnswerCounts(*(_answers(sessions, key) for key in ("pain", "tired", "skin"))),
        faults=tuple(
            SessionFault(own.name, own.header.started_at, f.message, f.kind, f.output_may_be_on)
            for own in reviews
            if (f := _fault(own))
        ),
        recorded_s=recorded_s,
        bridged_share=bridged_s / recorded_s if recorded_s else 0.0,
        bad_signal_share=bad_s / active_s if active_s else None,
        time_held_back=held_s / due_s if due_s else None,
        bad_electrodes=_bad_electrodes(reviews, active_s),
        missed_deadlines=sum(each.figures["missed_deadlines"] for each in reviews),
        ticks=sum(each.figures["ticks"] for each in reviews),
    )


def _triggering(therapy: Sequence[Review]) -> Triggering:
    trials = [trial for each in therapy for trial in each.trials if not trial.practice]
    attempts = [each for each in trials if each.judged and not each.is_rest]
    rests = [each for each in trials if each.judged and each.is_rest]
    hits, fired = (sum(each.fired for each in group) for group in (attempts, rests))
    latencies_s = [each.latency_s for each in attempts if each.latency_s is not None]
    quartiles_s = np.percentile(latencies_s, (25, 50, 75)).tolist() if latencies_s else []
    results = Counter(each.result for each in trials if not each.is_rest)
    return Triggering(
        hits=_rate(hits, len(attempts)),
        rest_trials_fired=_rate(fired, len(rests)),
        p_value=luck(hits, len(attempts), fired, len(rests)) if attempts and rests else None,
        early=results[Result.EARLY],
        helped=results[Result.HELPED],
        spoiled_trials=sum(each.result is Result.BAD_SIGNAL for each in trials),
        latency_s=Quartiles(*quartiles_s),
        uncued=_uncued([each for each in therapy if not each.header.therapy.protocol.cued]),
    )


def _rate(count: int, total: int) -> Rate:
    if not total:
        return Rate(0, 0, None, None)
    low, high = stats.binomtest(count, total).proportion_ci(method="wilson")
    return Rate(count, total, count / total, (low, high))


def _uncued(therapy: Sequence[Review]) -> UncuedTriggers | None:
    unmarked = [each for each in therapy if all(t.practice for t in each.trials) and each.decoded_s]
    if not unmarked:
        return None
    minutes = sum(each.decoded_s for each in unmarked) / 60
    validation = unmarked[-1].validation
    return UncuedTriggers(
        sessions=len(whole_sessions(unmarked)),
        per_minute=sum(len(each.triggers) for each in unmarked) / minutes,
        per_minute_at_rest=(validation and validation.false_triggers_per_minute) or 0.0,
    )


def _dose(sessions: Sequence[WholeSession]) -> DoseGiven:
    """Test trains and Weaker count even where the patient got no further than fitting."""
    dosed = [
        each.parts
        for each in sessions
        if each.kind in ("therapy", FITTING) or each.parts[0].model_failed
    ]
    reviews = [own for parts in dosed for own in parts]
    trains = [train for each in reviews for train in each.trains]
    peaks_ma = [each.peak_ma for each in trains if each.peak_ma is not None]
    gated = len(trains) - len(peaks_ma)
    doses = [each.header.dose for each in reviews if each.header.dose]
    strengths = [min(strength_left(own.header, own.weakened) for own in parts) for parts in dosed]
    return DoseGiven(
        sessions=sum(each.kind == "therapy" for each in sessions),
        minutes=sum(each.active_s for each in reviews) / 60,
        trains=len(trains),
        test_trains=sum(each.test for each in trains),
        stimulated_s=sum(each.end_s - each.start_s for each in trains),
        gated_trains=gated,
        charge_mc=None if gated else sum(each.charge_mc or 0.0 for each in trains),
        peak_ma=max(peaks_ma, default=None),
        prescribed_ma=max((t.current_ma for d in doses for t in d.trains.values()), default=None),
        sessions_turned_down=sum(each < 1 for each in strengths),
        lowest_strength=min(strengths, default=1.0),
    )


def _answers(sessions: Sequence[WholeSession], question: str) -> tuple[int, ...]:
    """If a session's parts were answered differently, the worst answer stands."""
    worst = [max(own.figures["answers"].get(question, -1) for own in s.parts) for s in sessions]
    return tuple(worst.count(level) for level in range(3))


def _bad_electrodes(reviews: Sequence[Review], active_s: float) -> tuple[BadElectrode, ...]:
    problems_s: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for each in reviews:
        for (name, problem), seconds in each.problems_s.items():
            problems_s[name][problem] += seconds
    found = (
        BadElectrode(name, max(own, key=own.__getitem__), sum(own.values()) / active_s)
        for name, own in problems_s.items()
    )
    return tuple(sorted(found, key=lambda each: -each.share))


def _fault(own: Review) -> Fault | None:
    figures, logged = own.figures, None
    if figures["fault"] is not None:
        logged = Fault(figures["fault_kind"], figures["fault"], figures["output_may_be_on"])
    found = what_went_wrong(figures["stop_reason"], logged)
    if own.damage:
        damaged = Fault(FaultKind.OTHER, f"the file is {own.damage}")
        return found.followed_by(damaged) if found else damaged
    if figures["stop_reason"] is StopReason.UNFINISHED:
        words = "the log ends without a close, as after a power cut or a crash"
        return Fault(FaultKind.OTHER, words)
    return found


def _joint(movements: Sequence[tuple[float, float]]) -> JointMovement | None:
    if not movements:
        return None
    return JointMovement(len(movements), *np.median(movements, axis=0).tolist())
