"""What to do next, from the recent sessions. docs/reference/reports.md lists these rules."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from .metrics import Figures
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


def advise(figures: Figures) -> list[Advice]:
    """The most pressing first. There is always at least one."""
    recent = figures["recent"]
    found = [*_comfort(recent), *_equipment(recent), *_model(figures), *_attendance(figures)]
    if not recent["recorded_s"]:
        found.append(Advice(SOON, "repeat", "Repeat the session", "Nothing was recorded."))
    return sorted(found, key=lambda each: LEVELS.index(each.level)) or [_nothing(figures)]


def _comfort(recent: Figures) -> Iterator[Advice]:
    (_, mild, strong), (*_, tired) = recent["answers"]["pain"], recent["answers"]["tired"]
    sessions, weaker = recent["dose"]["sessions"], recent["dose"]["sessions_turned_down"]
    if strong:
        reason = "They reported strong pain, which suspends stimulation until a new prescription."
        yield Advice(URGENT, "call", "Call the patient", reason)
    for count, what, title in (
        (mild, "reported a little pain", "Check the pads, the skin and the current"),
        (weaker, "turned the strength down", "Review the current"),
        (tired, "were very tired", "Review the length of a session"),
    ):
        if count and 2 * count >= sessions:
            yield Advice(SOON, "review_dose", title, f"They {what} {_in(count, sessions)}.")


def _equipment(recent: Figures) -> Iterator[Advice]:
    if faults := recent["faults"]:
        level = URGENT if len(faults) > 1 else SOON
        cause = faults[-1]["cause"].rstrip(".")
        count = "A session" if len(faults) == 1 else f"{len(faults)} sessions"
        reason = f"{count} ended in a fault. The last: {cause}."
        yield Advice(level, "check_device", "Look into the fault", reason)
    bad = [each for each in recent["bad_electrodes"] if each["share"] >= BAD_ELECTRODE_SHARE]
    if electrodes := [each for each in bad if each["name"] not in _NO_ELECTRODE]:
        worst = electrodes[0]
        names = ", ".join(each["name"] for each in electrodes)
        title = f"Refit {names}" if len(electrodes) <= _MOST_NAMED else "Refit the cap"
        reason = f"{worst['name']} was {worst['problem']} for {worst['share']:.0%} of the time."
        if len(electrodes) > _MOST_NAMED:
            reason += f" {len(electrodes)} electrodes are affected, so check the reference too."
        yield Advice(URGENT if worst["share"] > 0.5 else SOON, "refit", title, reason)
    if lost := [each for each in bad if each["name"] == "stream"]:
        reason = f"Samples were lost for {lost[0]['share']:.0%} of the time."
        yield Advice(SOON, "check_device", "Move the dongle nearer the headset", reason)
    if recent["missed_deadlines"] > _LATE_SHARE * recent["ticks"]:
        reason = f"{recent['missed_deadlines'] / recent['ticks']:.0%} of decisions came too late."
        yield Advice(SOON, "check_device", "Run volition doctor on the device", reason)


def _model(figures: Figures) -> Iterator[Advice]:
    in_use = figures["model_in_use"]
    hits, rests = in_use["hits"], in_use["rest_trials_fired"]
    retrained = in_use["sessions"] < figures["recent"]["dose"]["sessions"]
    therapy = [each for each in figures["sessions"] if each["kind"] == "therapy"]
    falling = any(t["measure"] == HITS and t["change"] == "falling" for t in figures["trends"])
    enough = hits["of"] >= FEWEST_TRIALS, rests["of"] >= FEWEST_TRIALS
    level, reason = SOON, None
    if therapy and not therapy[-1]["fit_for_therapy"]:
        level, reason = URGENT, "The model in use is not fit for therapy."
    elif all(enough) and not above_chance(in_use):
        level = URGENT
        reason = (
            f"It fired on {hits['rate']:.0%} of attempts and {rests['rate']:.0%} of rest trials, "
            "which could be chance."
        )
    elif enough[1] and rests["rate"] > _HIGH_FALSE:
        reason = f"It fired on {rests['rate']:.0%} of rest trials."
    elif enough[0] and hits["rate"] < _LOW_HITS:
        reason = f"It caught only {hits['rate']:.0%} of attempts."
    elif falling and not retrained:
        reason = "The hit rate is falling from day to day."
    if reason:
        yield Advice(level, "retrain", "Retrain the model", reason)
    elif enough[0] and not above_chance(in_use):
        reason = "There are too few rest trials yet to show that it fires on real attempts."
        yield Advice(SOON, "check_model", "Check again after another session", reason)
    elif (uncued := in_use["uncued"]) and uncued["per_minute"] <= uncued["per_minute_at_rest"]:
        reason = "It fires no more often than it did at rest when it was validated."
        yield Advice(SOON, "check_model", "Record a calibration, and evaluate the model", reason)


def above_chance(totals: Figures) -> bool:
    return totals["p_value"] is not None and totals["p_value"] < 0.05


def _nothing(figures: Figures) -> Advice:
    reason = "No check found a problem."
    if figures["recent"]["dose"]["trains"] and not above_chance(figures["model_in_use"]):
        reason += " But these sessions cannot show that it fires on real attempts."
    return Advice(FINE, "nothing", "Nothing to change", reason)


def _attendance(figures: Figures) -> Iterator[Advice]:
    kept = figures["adherence"]
    done, asked, silent_days = (
        kept["sessions_done"],
        kept["sessions_prescribed"],
        kept["days_since_last"],
    )
    several_days = kept["first_day"] != kept["last_day"]
    if figures["recent"]["answers"]["pain"][2]:  # the call is advised already
        asked = None
    if asked and silent_days and silent_days >= _SILENT_DAYS:
        reason = f"There is no session for the last {silent_days} days, or none has been pulled."
        yield Advice(SOON, "call", "Ask how it is going", reason)
    elif asked and several_days and done < _LOW_ADHERENCE * asked:
        yield Advice(SOON, "call", "Ask how it is going", f"{done} of {asked} sessions were done.")
    elif asked and 2 * kept["sessions_complete"] < max(done, 1):
        short = f"{done - kept['sessions_complete']} of {done}" if done > 1 else "It"
        yield Advice(SOON, "call", "Ask why sessions end early", f"{short} fell short of the dose.")
    if figures["lapses_on"] and kept["last_day"]:
        left = (
            date.fromisoformat(figures["lapses_on"]) - date.fromisoformat(kept["last_day"])
        ).days
        if left <= _RENEW_DAYS:
            reason = (
                f"The last one used {'lapsed' if left < 0 else 'lapses'} on {figures['lapses_on']}."
            )
            yield Advice(SOON, "renew", "Renew the prescription", reason)


def _in(count: int, sessions: int) -> str:
    return "in this session" if sessions == 1 else f"in {count} of the last {sessions} sessions"
