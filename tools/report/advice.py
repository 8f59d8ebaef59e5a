"""What to do next, from the recent sessions. docs/reference/reports.md lists these rules."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...errors import FaultKind
from ..describe.faults import OUTPUT_ON_REMEDY, remedy
from ..describe.tuning import MODEL_FAILED, cap_has_moved
from .metrics import RECENT, PatientMetrics, Totals
from .trends import HITS

URGENT, SOON, FINE = LEVELS = ("urgent", "soon", "fine")
BAD_ELECTRODE_SHARE = 0.05
FEWEST_TRIALS = 10  # of attempts, and of rest trials, before a rate is judged
_LOW_HITS, _HIGH_FALSE = 0.5, 0.25
_LOW_ADHERENCE, _SILENT_DAYS, _RENEW_DAYS = 0.5, 4, 7
_LATE_SHARE = 0.01
_MOST_NAMED = 4
_NO_ELECTRODE = ("stream", "decoder")


@dataclass(frozen=True)
class Advice:
    level: str
    action: str  # one word, for programs
    title: str
    reason: str


def advise(metrics: PatientMetrics) -> list[Advice]:
    """The most pressing first. There is always at least one."""
    recent = metrics.recent
    found = [
        *_left_on(metrics),
        *_comfort(recent),
        *_faults(recent),
        *_equipment(recent),
        *_model_failed(metrics),
        *_model(metrics),
        *_cap(metrics),
        *_attendance(metrics),
    ]
    if not (recent.recorded_s or suspended_by_patient(recent)):
        found.append(Advice(SOON, "repeat", "Repeat the session", "Nothing was recorded."))
    by_title: dict[str, Advice] = {}
    for each in sorted(found, key=lambda each: LEVELS.index(each.level)):
        if first := by_title.get(each.title):  # the same step, for a second reason
            by_title[each.title] = replace(first, reason=f"{first.reason} {each.reason}")
        else:
            by_title[each.title] = each
    return list(by_title.values()) or [_nothing(metrics)]


def suspended_by_patient(recent: Totals) -> bool:
    return bool(recent.answers.strong_pain or recent.answers.sore_skin)


def _left_on(metrics: PatientMetrics) -> Iterator[Advice]:
    """From the whole period, so that a few good sessions afterwards do not hide it."""
    if faults := metrics.left_on:
        last = faults[-1]
        reason = (
            f"On {last.started_at[:10]} it could not be told to stop, and may have stayed on. "
            f"{OUTPUT_ON_REMEDY}"
        )
        yield Advice(URGENT, "switch_off", "Make sure that the stimulator is off", reason)


def _comfort(recent: Totals) -> Iterator[Advice]:
    answers, dose = recent.answers, recent.dose
    reports = {"strong pain": answers.strong_pain, "sore skin": answers.sore_skin}
    if said := " and ".join(name for name, count in reports.items() if count):
        reason = f"They reported {said}, which suspends stimulation until a new prescription."
        yield Advice(URGENT, "call", "Call the patient", reason)
    weaker = f"turned the strength down, as far as {dose.lowest_strength:.0%},"
    for count, what, title in (
        (answers.pain[1], "reported a little pain", "Check the pads, the skin and the current"),
        (dose.sessions_turned_down, weaker, "Review the current"),
        (answers.tired[2], "were very tired", "Review the length of a session"),
    ):
        if count and 2 * count >= dose.sessions:
            reason = f"They {what} {_in(count, max(count, dose.sessions))}."
            yield Advice(SOON, "review_dose", title, reason)


def _faults(recent: Totals) -> Iterator[Advice]:
    """One step for each kind of fault. An output that may have stayed on has its own."""
    level = URGENT if len(recent.faults) > 1 else SOON
    faults = [each for each in recent.faults if not each.output_may_be_on]
    for kind in dict.fromkeys(each.kind for each in reversed(faults)):
        *earlier, last = (each for each in faults if each.kind is kind)
        title, detail = remedy(kind)
        count = f"{len(earlier) + 1} sessions" if earlier else "A session"
        reason = f"{count} ended in a fault. The last: {last.cause.rstrip('.')}. {detail}"
        action = "refit" if kind is FaultKind.SIGNAL else "check_device"
        yield Advice(level, action, title, reason.rstrip())


def _equipment(recent: Totals) -> Iterator[Advice]:
    bad = [each for each in recent.bad_electrodes if each.share >= BAD_ELECTRODE_SHARE]
    if electrodes := [each for each in bad if each.name not in _NO_ELECTRODE]:
        worst = electrodes[0]
        names = ", ".join(each.name for each in electrodes)
        title = f"Refit {names}" if len(electrodes) <= _MOST_NAMED else "Refit the cap"
        reason = f"{worst.name} was {worst.problem} for {worst.share:.0%} of the time."
        if len(electrodes) > _MOST_NAMED:
            reason += f" {len(electrodes)} electrodes are affected, so check the reference too."
        yield Advice(URGENT if worst.share > 0.5 else SOON, "refit", title, reason)
    if lost := [each for each in bad if each.name == "stream"]:
        reason = f"Samples were lost for {lost[0].share:.0%} of the time."
        yield Advice(SOON, "check_device", remedy(FaultKind.RADIO)[0], reason)
    if recent.missed_deadlines > _LATE_SHARE * recent.ticks:
        reason = f"{recent.missed_deadlines / recent.ticks:.0%} of decisions came too late."
        yield Advice(SOON, "check_device", "Run volition doctor on the device", reason)


def _model_failed(metrics: PatientMetrics) -> Iterator[Advice]:
    if not (failures := metrics.model_failures):
        return
    last = failures[-1]
    days = f" It has failed {len(failures)} times in a row." if len(failures) > 1 else ""
    step = "Train on the calibration that was recorded instead, and prescribe the new model."
    if not last.calibrated:
        step = "The calibration that followed was not finished: ask for one, and train on it."
    reason = (
        f"In the practice trials on {last.started_at[:10]} it was {MODEL_FAILED}, so no therapy "
        f"was given that day.{days} {step}"
    )
    yield Advice(URGENT, "retrain", "Retrain the model", reason)


def _cap(metrics: PatientMetrics) -> Iterator[Advice]:
    """What tuning in made up for no longer shows as bad signal, but is still worth mending."""
    tunings = [each.tuning for each in metrics.sessions if each.tuning][-RECENT:]
    left_out = Counter(name for each in tunings for name in each.left_out)
    if often := [name for name, times in left_out.most_common() if 2 * times >= len(tunings)]:
        reason = f"{often[0]} was left out {_in(left_out[often[0]], len(tunings))}."
        yield Advice(SOON, "refit", f"Refit {', '.join(often)}", reason)
    if (moved := sum(map(cap_has_moved, tunings))) and 2 * moved >= len(tunings):
        reason = f"Its signals differed clearly from those in training {_in(moved, len(tunings))}."
        yield Advice(SOON, "refit", "Check how the cap is put on", reason)


def _model(metrics: PatientMetrics) -> Iterator[Advice]:
    in_use = metrics.model_in_use
    hits, rests = in_use.hits, in_use.rest_trials_fired
    retrained = in_use.sessions < metrics.recent.dose.sessions
    therapy = [each for each in metrics.sessions if each.kind == "therapy"]
    falling = any(t.measure == HITS and t.change == "falling" for t in metrics.trends)
    enough = hits.of >= FEWEST_TRIALS, rests.of >= FEWEST_TRIALS
    level, reason = SOON, None
    if therapy and not therapy[-1].fit_for_therapy:
        level, reason = URGENT, "The model in use is not fit for therapy."
    elif all(enough) and not in_use.above_chance:
        level = URGENT
        reason = (
            f"It fired on {hits.rate:.0%} of attempts and {rests.rate:.0%} of rest trials, "
            "which could be chance."
        )
    elif enough[1] and rests.count > _HIGH_FALSE * rests.of:
        reason = f"It fired on {rests.rate:.0%} of rest trials."
    elif enough[0] and hits.count < _LOW_HITS * hits.of:
        reason = f"It caught only {hits.rate:.0%} of attempts."
    elif falling and not retrained:
        reason = "The hit rate is falling from day to day."
    if reason:
        yield Advice(level, "retrain", "Retrain the model", reason)
    elif enough[0] and not in_use.above_chance:
        reason = "There are too few rest trials yet to show that it fires on real attempts."
        yield Advice(SOON, "check_model", "Check again after another session", reason)
    elif (uncued := in_use.uncued) and uncued.per_minute <= uncued.per_minute_at_rest:
        reason = "It fires no more often than it did at rest when it was validated."
        yield Advice(SOON, "check_model", "Record a calibration, and evaluate the model", reason)


def _nothing(metrics: PatientMetrics) -> Advice:
    reason = "No check found a problem."
    if metrics.recent.dose.trains and not metrics.model_in_use.above_chance:
        reason += " But these sessions cannot show that it fires on real attempts."
    return Advice(FINE, "nothing", "Nothing to change", reason)


def _attendance(metrics: PatientMetrics) -> Iterator[Advice]:
    kept = metrics.adherence
    done, asked, silent_days = kept.sessions_done, kept.sessions_prescribed, kept.days_since_last
    several_days = kept.first_day != kept.last_day
    if suspended_by_patient(metrics.recent) or metrics.model_failures:  # the cause is known
        asked = None
    if asked and silent_days and silent_days >= _SILENT_DAYS:
        reason = f"There is no session for the last {silent_days} days, or none has been pulled."
        yield Advice(SOON, "call", "Ask how it is going", reason)
    elif asked and several_days and done < _LOW_ADHERENCE * asked:
        yield Advice(SOON, "call", "Ask how it is going", f"{done} of {asked} sessions were done.")
    elif asked and 2 * kept.sessions_complete < max(done, 1):
        short = f"{done - kept.sessions_complete} of {done}" if done > 1 else "It"
        yield Advice(SOON, "call", "Ask why sessions end early", f"{short} fell short of the dose.")
    if metrics.lapses_on and kept.last_day:
        left = (metrics.lapses_on - kept.last_day).days
        if left <= _RENEW_DAYS:
            reason = (
                f"The last one used {'lapsed' if left < 0 else 'lapses'} on {metrics.lapses_on}."
            )
            yield Advice(SOON, "renew", "Renew the prescription", reason)


def _in(count: int, sessions: int) -> str:
    return "in this session" if sessions == 1 else f"in {count} of the last {sessions} sessions"
