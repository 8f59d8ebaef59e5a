"""A patient's figures in plain words, in the order in which a therapist asks."""

from collections.abc import Iterator
from dataclasses import astuple

from ...runtime.core.tuning import Fit
from ..describe.models_and_sessions import ANSWERS
from ..describe.tuning import FITS, cap_words
from ..wording import bridged, percent
from .advice import FEWEST_TRIALS
from .metrics import COMPLETE, DoseGiven, JointMovement, PatientMetrics, Rate, Trend
from .parts import FITTING
from .trends import FEWEST_DAYS

_SHOWN = 3  # electrodes, and faults


def summary(metrics: PatientMetrics) -> list[tuple[str, str]]:
    rows = [
        ("Was it done?", _attendance(metrics)),
        ("On real attempts?", " ".join(_detection(metrics))),
        ("Time to trigger", _latency(metrics)),
        ("Dose", _dose(metrics.dose)),
        ("Pain and tiredness", _answers(metrics)),
        ("Skin", _skin(metrics)),
        ("Weaker", _weaker(metrics.dose)),
        ("Movement", _joint(metrics.joint)),
        ("Tracing", _tracing(metrics)),
        ("Connectivity", _connectivity(metrics)),
        ("Faults", _faults(metrics)),
        ("Electrodes", _electrodes(metrics)),
        ("Tuning in", _tuning(metrics)),
        ("Is it changing?", _change(metrics)),
    ]
    return [(name, words) for name, words in rows if words]


def share(rate: Rate) -> str:
    """As in `80% (24 of 30)`."""
    return f"{percent(rate.rate)} ({rate.count} of {rate.of})" if rate.of else "-"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _with_interval(rate: Rate, noun: str) -> str:
    low, high = rate.interval or (0, 1)
    interval = f"95% interval {100 * low:.0f} to {high:.0%}"
    return f"{rate.count:,} of {count(rate.of, noun)} ({rate.rate:.0%}; {interval})"


def _attendance(metrics: PatientMetrics) -> str:
    kept, sessions = metrics.adherence, metrics.sessions
    if len(sessions) == 1 and kept.first_day == kept.last_day:
        (only,) = sessions
        minutes = f"{only.minutes:.1f} minutes"
        if only.kind == FITTING:
            return "No: it ended during fitting or tuning in, before any therapy."
        if metrics.model_failures:
            recorded = f"{only.done} of {only.prescribed} attempts"
            return f"No: the model failed, and a calibration was recorded instead ({recorded})."
        if not only.prescribed:
            return f"A {only.kind} session of {minutes}."
        unit = "trains" if only.protocol == "self-paced" and only.decoder else "attempts"
        asked = "prescribed" if kept.sessions_prescribed else "planned"
        return f"{only.done} of {only.prescribed} {asked} {unit}, in {minutes}."
    done, asked_for = kept.sessions_done, kept.sessions_prescribed
    words = f"{count(done, 'therapy session')}, with no prescription."
    if asked_for is not None:
        words = f"{done} of {count(asked_for, 'prescribed session')}, "
        words += f"from {kept.first_day} to {kept.last_day}."
    if done:
        words += f" {kept.sessions_complete} reached {COMPLETE:.0%} of the dose."
    if resumed := sum(each.part == 2 for each in sessions):
        words += f" {resumed} stopped early and went on later that day; the parts count as one."
    if fittings := sum(each.kind == FITTING for each in sessions):
        words += f" {count(fittings, 'more start')} got no further than fitting or tuning in."
    others = sum(each.kind not in ("therapy", "connectivity", FITTING) for each in sessions)
    return words + (f" Also {count(others, 'recording')} with no stimulation." if others else "")


def _detection(metrics: PatientMetrics) -> Iterator[str]:
    hits, rests = metrics.hits, metrics.rest_trials_fired
    if hits.of:
        if metrics.above_chance:
            yield "Yes."
        else:
            enough = min(hits.of, rests.of) >= FEWEST_TRIALS
            yield "No better than chance." if enough else "Too early to tell."
        resting = _with_interval(rests, "rest trial") if rests.of else "no rest trial was given"
        joined = ", and on " if rests.of else "; "
        yield f"It fired on {_with_interval(hits, 'attempt')}{joined}{resting}."
    if metrics.early:
        yield f"{count(metrics.early, 'hit')} came too soon, ahead of the cue."
    if metrics.helped:
        yield f"{count(metrics.helped, 'missed attempt')} got help, and count as misses."
    if metrics.spoiled_trials:
        yield f"Left out for want of clean signal: {count(metrics.spoiled_trials, 'trial')}."
    if uncued := metrics.uncued:
        yield (
            f"{'For self-paced sessions' if hits.of else 'With no cues'}, this cannot be known. "
            f"It fired {uncued.per_minute:.1f} times a minute while listening; in validation, "
            f"{uncued.per_minute_at_rest:.1f} times a minute at rest."
        )
    elif not hits.of and metrics.dose.sessions:
        yield "No attempt was decoded."


def _latency(metrics: PatientMetrics) -> str:
    low, median, high = astuple(metrics.latency_s)
    if median is None:
        return ""
    return f"{median:.2f} s from the cue, as a median; half were from {low:.2f} to {high:.2f} s."


def _dose(dose: DoseGiven) -> str:
    if not dose.trains:
        return "No stimulation."
    tests = f", {dose.test_trains} of them tests" if dose.test_trains else ""
    words = f"{count(dose.trains, 'train')}{tests}: {dose.stimulated_s / 60:.1f} minutes of "
    if dose.peak_ma is None:
        words += "stimulation."
    else:
        allowed = f"of {dose.prescribed_ma:g} mA allowed"
        words += f"stimulation at up to {dose.peak_ma:.3g} mA, {allowed}."
    if gated := dose.gated_trains:
        which = "The current" if gated == dose.trains else f"For {gated:,} of them the current"
        words += f" {which} was set on the stimulator's own dial, which Volition cannot see."
    return words


def _answers(metrics: PatientMetrics) -> str:
    answers = metrics.answers
    if not (sessions := max(metrics.dose.sessions, sum(answers.pain), sum(answers.tired))):
        return ""
    parts = []
    for title, counts in (("Pain", answers.pain), ("Tiredness", answers.tired)):
        named = [*zip(ANSWERS, counts, strict=True), ("not answered", sessions - sum(counts))]
        said = (level if sessions == 1 else f"{level} in {n}" for level, n in named if n)
        parts.append(f"{title}: {', '.join(said)}.")
    return " ".join(parts)


def _skin(metrics: PatientMetrics) -> str:
    sore = [each for each in metrics.sessions if each.answers.sore_skin]
    if days := dict.fromkeys((each.started_at or "no date")[:10] for each in sore):
        return f"Reported sore on {', '.join(days)}."
    return "Reported fine." if any(metrics.answers.skin) else ""


def _weaker(dose: DoseGiven) -> str:
    if not dose.sessions_turned_down:
        return ""
    return (
        f"The patient turned it down in {count(dose.sessions_turned_down, 'session')}, "
        f"as far as {dose.lowest_strength:.0%} of the prescribed current."
    )


def _joint(joint: JointMovement | None) -> str:
    if not joint:
        return ""
    return (
        f"The joint moved {joint.range_deg:.0f}°, at up to {joint.speed_deg_s:.0f}°/s: "
        f"medians of {count(joint.movements, 'movement')}, with any stimulation's help."
    )


def _tracing(metrics: PatientMetrics) -> str:
    if not (last := next((s.tracing for s in reversed(metrics.sessions) if s.tracing), None)):
        return ""
    return f"The last trace strayed by an area of {last['area']:.3g}, in {last['time_s']:.1f} s."


def _connectivity(metrics: PatientMetrics) -> str:
    last = next((s.connectivity for s in reversed(metrics.sessions) if s.connectivity), None)
    if not last:
        return ""
    return (
        f"The index was last over its baseline for {last['share_above']:.0%} of a session. "
        "Chance gives about half."
    )


def _faults(metrics: PatientMetrics) -> str:
    others = [each for each in metrics.faults if not each.output_may_be_on]
    shown = [
        f"{each.started_at[:10]}: {'The output may have stayed on: ' * each.output_may_be_on}"
        f"{each.cause.rstrip('.')}."
        for each in (*metrics.left_on[-_SHOWN:], *others[-_SHOWN:])
    ]
    hidden = len(metrics.faults) - len(shown)
    more = [f"And {hidden} earlier."] * bool(hidden)
    late = [f"{count(metrics.missed_deadlines, 'decision')} came too late to be used."]
    return " ".join([*(shown or ["None."]), *more, *late * bool(metrics.missed_deadlines)])


def _electrodes(metrics: PatientMetrics) -> str:
    if (bad := metrics.bad_signal_share) is None:
        return "" if metrics.recorded_s else "Nothing was recorded."
    named = [each for each in metrics.bad_electrodes if each.share >= 0.005]
    worst = [f"{each.name} {each.problem} ({each.share:.0%})" for each in named[:_SHOWN]]
    more = f", and {len(named) - _SHOWN} more" if len(named) > _SHOWN else ""
    words = f"The signal was usable {1 - bad:.0%} of the time."
    if (held := metrics.time_held_back) is not None and held >= 0.005:
        words += f" With the wait after each break in it, {held:.0%} of therapy was held back."
    words += f" Worst: {', '.join(worst)}{more}." if worst else ""
    return words + (
        f" On the radio, {bridged(metrics.bridged_share)}." if metrics.bridged_share else ""
    )


def _tuning(metrics: PatientMetrics) -> str:
    if not (tunings := [each.tuning for each in metrics.sessions if each.tuning]):
        return ""
    last, several = tunings[-1], len(metrics.sessions) > 1
    words = f"{'Last time, the' if several else 'The'} cap was {cap_words(last)}"
    words += f", and it went on without {', '.join(last.left_out)}." if last.left_out else "."
    tested = [each.fit for each in tunings if each.fit is not Fit.UNTESTED]
    if tested and several:
        passed = f"{tested.count(Fit.HOLDS)} of {count(len(tested), 'session')}"
        return f"{words} The model passed its practice trials in {passed}."
    return f"{words} The model {FITS[last.fit]} its practice trials." if tested else words


def _change(metrics: PatientMetrics) -> str:
    trends = metrics.trends
    if len(metrics.sessions) == 1:
        return ""
    if all(each.change == "too few days" for each in trends):
        return f"Too early to tell: a trend needs {FEWEST_DAYS} days of the same measure."
    clear = [
        f"{each.measure}: {_direction(each)} by about {_rounded(abs(slope))} a week."
        for each in trends
        if (slope := each.clear_slope)
    ]
    return " ".join(clear) or "No measure shows a clear change."


def _direction(trend: Trend) -> str:
    """For a negative measure such as ERD, "falling" would wrongly read as getting worse."""
    if max(trend.values) < 0:
        return "deepening" if trend.change == "falling" else "growing shallower"
    return trend.change


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
