"""One patient's figures, as plain JSON. docs/reference/reports.md defines each."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from scipy import stats

from ...hw.sources.base import is_live
from ...models.evaluation.session_review import Review, TrialRow
from ...runtime.core.trials import Result
from ...runtime.log.tally import luck
from .load import Digest
from .trends import trends

Figures = dict[str, Any]
RECENT = 5  # therapy sessions: advice is about how things stand now
COMPLETE = 0.8  # of the prescribed attempts
_LONGEST_DAYS = 3660


def patient_figures(digests: Sequence[Digest], until: date | None) -> Figures:
    """With no `until`, the period ends with the last session."""
    reviews = [each.review for each in digests]
    therapy = [each for each in reviews if each.kind == "therapy"]
    asked_for = [each for each in reviews if each.kind in ("therapy", "connectivity")]
    sessions = [session_figures(each) for each in digests]
    lapses_s = next((each.lapses_s for each in reversed(asked_for) if each.lapses_s), None)
    # Sessions from before a retraining say nothing about the model that is now in use.
    in_use = [each for each in therapy[-RECENT:] if each.model_sha256 == therapy[-1].model_sha256]
    return {
        "patient": reviews[0].header.patient,
        "blinded": any(each.blinded for each in reviews),
        "simulated_sessions": sum(each["simulated"] for each in sessions),
        "adherence": adherence(asked_for, until),
        **_totals(therapy, reviews),
        "recent": _totals(therapy[-RECENT:], reviews[reviews.index(therapy[-RECENT:][0]) :])
        if therapy
        else _totals([], reviews[-RECENT:]),
        "model_in_use": {"sessions": len(in_use), **_triggering(in_use)},
        "joint": _joint([each for digest in digests for each in digest.movements]),
        "lapses_on": datetime.fromtimestamp(lapses_s).date().isoformat() if lapses_s else None,
        "trends": trends(sessions),
        "sessions": sessions,
    }


def session_figures(digest: Digest) -> Figures:
    own = digest.review
    header, validation = own.header, own.validation
    return {
        "file": own.name,
        "started_at": own.started_at.isoformat() if own.started_at else None,
        "kind": own.kind,
        "protocol": header.protocol,
        "decoder": own.decoder,
        "fit_for_therapy": bool(validation and validation.fit_for_therapy) if own.decoder else None,
        "simulated": not is_live(header.source) or header.stimulator == "sim",
        "minutes": own.active_s / 60,
        "done": _done(own),
        "prescribed": _prescribed(own),
        "stop_reason": own.figures["stop_reason"],
        **_totals([own] if own.kind == "therapy" else [], [own]),
        "joint": _joint(digest.movements),
        "eeg": digest.eeg,
        **{key: own.figures.get(key) for key in ("tracing", "connectivity")},
    }


def adherence(therapy: Sequence[Review], until: date | None) -> Figures:
    """A day asks for what the newest prescription yet used asks for, until that lapses."""
    begun = [each for each in therapy if _done(each)]
    dated = [(each.started_at.date(), each) for each in therapy if each.started_at]
    found: Figures = {
        "sessions_done": len(begun),
        "sessions_complete": sum(_done(each) >= COMPLETE * _prescribed(each) for each in begun),
        **dict.fromkeys(("sessions_prescribed", "first_day", "last_day", "days_since_last")),
    }
    if not dated:
        return found
    done = Counter(day for day, each in dated if _done(each))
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
    return found | {
        "sessions_prescribed": prescribed if in_force else None,
        "first_day": first.isoformat(),
        "last_day": last.isoformat(),
        "days_since_last": (last - max(done)).days if done else None,
    }


def rate(count: int, total: int) -> Figures:
    """With Wilson's 95% interval."""
    if not total:
        return {"count": 0, "of": 0, "rate": None, "interval": None}
    low, high = stats.binomtest(count, total).proportion_ci(method="wilson")
    return {"count": count, "of": total, "rate": count / total, "interval": [low, high]}


def _totals(therapy: Sequence[Review], reviews: Sequence[Review]) -> Figures:
    return {
        **_triggering(therapy),
        "dose": _dose(therapy),
        "answers": {
            key: [sum(each.figures["answers"].get(key) == n for each in therapy) for n in range(3)]
            for key in ("pain", "tired")
        },
        "faults": [
            {"file": each.name, "started_at": each.header.started_at, "cause": cause}
            for each in reviews
            if (cause := _fault(each))
        ],
        **_signal(reviews),
    }


def _triggering(therapy: Sequence[Review]) -> Figures:
    return {
        **_detection([trial for each in therapy for trial in each.trials]),
        "uncued": _uncued([each for each in therapy if not each.header.therapy.protocol.cued]),
    }


def _detection(trials: Sequence[TrialRow]) -> Figures:
    attempts = [each for each in trials if each.judged and not each.is_rest]
    rests = [each for each in trials if each.judged and each.is_rest]
    hits, fired = (sum(each.fired for each in group) for group in (attempts, rests))
    latencies_s = [each.latency_s for each in attempts if each.latency_s is not None]
    quartiles = np.percentile(latencies_s, (25, 50, 75)).tolist() if latencies_s else [None] * 3
    results = Counter(each.result for each in trials if not each.is_rest)
    return {
        "hits": rate(hits, len(attempts)),
        "rest_trials_fired": rate(fired, len(rests)),
        "p_value": luck(hits, len(attempts), fired, len(rests)) if attempts and rests else None,
        "early": results[Result.EARLY],
        "helped": results[Result.HELPED],
        "spoiled_trials": sum(each.result is Result.BAD_SIGNAL for each in trials),
        "latency_s": dict(zip(("p25", "median", "p75"), quartiles, strict=True)),
    }


def _uncued(therapy: Sequence[Review]) -> Figures | None:
    """Where nobody knows when the patient tried, only the rate of triggers can be judged."""
    unmarked = [each for each in therapy if not each.trials and each.decoded_s]
    if not unmarked:
        return None
    minutes = sum(each.decoded_s for each in unmarked) / 60
    validation = unmarked[-1].validation
    return {
        "sessions": len(unmarked),
        "per_minute": sum(len(each.triggers) for each in unmarked) / minutes,
        "per_minute_at_rest": (validation and validation.false_triggers_per_minute) or 0.0,
    }


def _dose(therapy: Sequence[Review]) -> Figures:
    trains = [train for each in therapy for train in each.trains]
    peaks_ma = [each.peak_ma for each in trains if each.peak_ma is not None]
    gated = len(trains) - len(peaks_ma)
    doses = [each.header.dose for each in therapy if each.header.dose]
    return {
        "sessions": len(therapy),
        "minutes": sum(each.active_s for each in therapy) / 60,
        "trains": len(trains),
        "test_trains": sum(each.test for each in trains),
        "stimulated_s": sum(each.end_s - each.start_s for each in trains),
        "gated_trains": gated,
        "charge_mc": None if gated else sum(each.charge_mc or 0.0 for each in trains),
        "peak_ma": max(peaks_ma, default=None),
        "prescribed_ma": max(
            (t.current_ma for d in doses for t in d.trains.values()), default=None
        ),
        "sessions_turned_down": sum(bool(each.weakened) for each in therapy),
    }


def _signal(reviews: Sequence[Review]) -> Figures:
    total_s = sum(each.figures["duration_s"] for each in reviews)
    problems: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for each in reviews:
        for name, seconds in each.problems_s.items():
            problems[name[0]][name[1]] += seconds
    worst_first = sorted(problems.items(), key=lambda item: -sum(item[1].values()))
    active_s = sum(each.active_s for each in reviews)
    return {
        "recorded_s": total_s,
        "bad_signal_share": sum(each.bad_signal_s for each in reviews) / active_s
        if active_s
        else None,
        "bad_electrodes": [
            {
                "name": name,
                "problem": max(own, key=own.__getitem__),
                "share": sum(own.values()) / active_s,
            }
            for name, own in worst_first
        ],
        "missed_deadlines": sum(each.figures["missed_deadlines"] for each in reviews),
        "ticks": sum(each.figures["ticks"] for each in reviews),
    }


def _fault(own: Review) -> str | None:
    if own.damage:
        return f"the file is {own.damage}"
    reason = own.figures["stop_reason"]
    words = {
        "unfinished": "the log ends without a close, as after a power cut or a crash",
        "low_battery": "the battery ran low",
    }
    return own.figures["fault"] or words.get(reason)


def _joint(movements: Sequence[tuple[float, float]]) -> Figures | None:
    if not movements:
        return None
    range_deg, speed_deg_s = np.median(movements, axis=0).tolist()
    return {"movements": len(movements), "range_deg": range_deg, "speed_deg_s": speed_deg_s}


def _done(own: Review) -> int:
    """Attempts where they are cued, and otherwise trains, as a dose counts them.

    Feedback counts as one, once it has got past its baseline.
    """
    if own.kind == "connectivity":
        return int(own.figures["connectivity"] is not None)
    if own.header.therapy.protocol.cued:
        return sum(not each.is_rest and each.result is not Result.BAD_SIGNAL for each in own.trials)
    return sum(not each.test for each in own.trains)


def _prescribed(own: Review) -> int:
    if own.prescription and own.kind == "therapy":
        return own.prescription.dose.trials_per_session
    return own.header.therapy.protocol.attempts if own.kind in ("therapy", "calibration") else 0
