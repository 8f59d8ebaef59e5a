"""A patient's figures in plain words, in the order in which a therapist asks."""

from collections.abc import Iterator

from ..wording import percent
from .advice import FEWEST_TRIALS, above_chance
from .metrics import COMPLETE, Figures
from .trends import FEWEST_DAYS

_SHOWN = 3  # electrodes, and faults


def summary(figures: Figures) -> list[tuple[str, str]]:
    rows = [
        ("Was it done?", _attendance(figures)),
        ("On real attempts?", " ".join(_detection(figures))),
        ("Time to trigger", _latency(figures)),
        ("Dose", _dose(figures["dose"])),
        ("Pain and tiredness", _answers(figures)),
        ("Movement", _joint(figures["joint"])),
        ("Tracing", _tracing(figures)),
        ("Connectivity", _connectivity(figures)),
        ("Faults", _faults(figures)),
        ("Electrodes", _electrodes(figures)),
        ("Is it changing?", _change(figures)),
    ]
    return [(name, words) for name, words in rows if words]


def share(rate: Figures) -> str:
    """As in `80% (24 of 30)`."""
    return f"{percent(rate['rate'])} ({rate['count']} of {rate['of']})" if rate["of"] else "-"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _with_interval(rate: Figures, noun: str) -> str:
    low, high = rate["interval"]
    interval = f"95% interval {100 * low:.0f} to {high:.0%}"
    return f"{rate['count']:,} of {count(rate['of'], noun)} ({rate['rate']:.0%}; {interval})"


def _attendance(figures: Figures) -> str:
    kept, sessions = figures["adherence"], figures["sessions"]
    if len(sessions) == 1 and kept["first_day"] == kept["last_day"]:
        (only,) = sessions
        minutes = f"{only['minutes']:.1f} minutes"
        if not only["prescribed"]:
            return f"A {only['kind']} session of {minutes}."
        unit = "trains" if only["protocol"] == "self-paced" and only["decoder"] else "attempts"
        asked = "prescribed" if kept["sessions_prescribed"] else "planned"
        return f"{only['done']} of {only['prescribed']} {asked} {unit}, in {minutes}."
    done, asked_for = kept["sessions_done"], kept["sessions_prescribed"]
    words = f"{count(done, 'therapy session')}, with no prescription."
    if asked_for is not None:
        words = f"{done} of {count(asked_for, 'prescribed session')}, "
        words += f"from {kept['first_day']} to {kept['last_day']}."
    if done:
        words += f" {kept['sessions_complete']} reached {COMPLETE:.0%} of the dose."
    others = sum(each["kind"] not in ("therapy", "connectivity") for each in sessions)
    return words + (f" Also {count(others, 'recording')} with no stimulation." if others else "")


def _detection(figures: Figures) -> Iterator[str]:
    hits, rests = figures["hits"], figures["rest_trials_fired"]
    if hits["of"]:
        if above_chance(figures):
            yield "Yes."
        else:
            enough = min(hits["of"], rests["of"]) >= FEWEST_TRIALS
            yield "No better than chance." if enough else "Too early to tell."
        resting = _with_interval(rests, "rest trial") if rests["of"] else "no rest trial was given"
        joined = ", and on " if rests["of"] else "; "
        yield f"It fired on {_with_interval(hits, 'attempt')}{joined}{resting}."
    if figures["early"]:
        yield f"{count(figures['early'], 'hit')} came too soon, ahead of the cue."
    if figures["helped"]:
        yield f"{count(figures['helped'], 'missed attempt')} got help, and count as misses."
    if figures["spoiled_trials"]:
        yield f"Left out for want of clean signal: {count(figures['spoiled_trials'], 'trial')}."
    if uncued := figures["uncued"]:
        yield (
            f"{'For self-paced sessions' if hits['of'] else 'With no cues'}, this cannot be known. "
            f"It fired {uncued['per_minute']:.1f} times a minute while listening; in validation, "
            f"{uncued['per_minute_at_rest']:.1f} times a minute at rest."
        )
    elif not hits["of"] and figures["dose"]["sessions"]:
        yield "No attempt was decoded."


def _latency(figures: Figures) -> str:
    low, median, high = figures["latency_s"].values()
    if median is None:
        return ""
    return f"{median:.2f} s from the cue, as a median; half were from {low:.2f} to {high:.2f} s."


def _dose(dose: Figures) -> str:
    if not dose["trains"]:
        return "No stimulation."
    tests = f", {dose['test_trains']} of them tests" if dose["test_trains"] else ""
    words = f"{count(dose['trains'], 'train')}{tests}: {dose['stimulated_s'] / 60:.1f} minutes of "
    if dose["peak_ma"] is None:
        words += "stimulation."
    else:
        allowed = f"of {dose['prescribed_ma']:g} mA allowed"
        words += f"stimulation at up to {dose['peak_ma']:.3g} mA, {allowed}."
    if gated := dose["gated_trains"]:
        which = "The current" if gated == dose["trains"] else f"For {gated:,} of them the current"
        words += f" {which} was set on the stimulator's own dial, which Volition cannot see."
    if turned := dose["sessions_turned_down"]:
        words += f" The patient turned it down in {count(turned, 'session')}."
    return words


def _answers(figures: Figures) -> str:
    if not (sessions := figures["dose"]["sessions"]):
        return ""
    parts = []
    for key, title, levels in (
        ("pain", "Pain", ("none", "a little", "strong")),
        ("tired", "Tiredness", ("none", "a little", "strong")),
    ):
        counts = figures["answers"][key]
        named = [*zip(levels, counts, strict=True), ("not answered", sessions - sum(counts))]
        said = (level if sessions == 1 else f"{level} in {n}" for level, n in named if n)
        parts.append(f"{title}: {', '.join(said)}.")
    return " ".join(parts)


def _joint(joint: Figures | None) -> str:
    if not joint:
        return ""
    return (
        f"The joint moved {joint['range_deg']:.0f}°, at up to {joint['speed_deg_s']:.0f}°/s: "
        f"medians of {count(joint['movements'], 'movement')}, with any stimulation's help."
    )


def _newest(figures: Figures, key: str) -> Figures | None:
    return next((each[key] for each in reversed(figures["sessions"]) if each[key]), None)


def _tracing(figures: Figures) -> str:
    if not (last := _newest(figures, "tracing")):
        return ""
    return f"The last trace strayed by an area of {last['area']:.3g}, in {last['time_s']:.1f} s."


def _connectivity(figures: Figures) -> str:
    last = _newest(figures, "connectivity")
    if not last or last["share_above"] is None:
        return ""
    return (
        f"The index was last over its baseline for {last['share_above']:.0%} of a session. "
        "Chance gives about half."
    )


def _faults(figures: Figures) -> str:
    faults = figures["faults"]
    shown = [
        f"{each['started_at'][:10]}: {each['cause'].rstrip('.')}." for each in faults[-_SHOWN:]
    ]
    more = [f"And {len(faults) - _SHOWN} earlier."] * (len(faults) > _SHOWN)
    late = [f"{count(figures['missed_deadlines'], 'decision')} came too late to be used."]
    return " ".join([*(shown or ["None."]), *more, *late * bool(figures["missed_deadlines"])])


def _electrodes(figures: Figures) -> str:
    if (bad := figures["bad_signal_share"]) is None:
        return "Nothing was recorded."
    named = [each for each in figures["bad_electrodes"] if each["share"] >= 0.005]
    worst = [f"{each['name']} {each['problem']} ({each['share']:.0%})" for each in named[:_SHOWN]]
    more = f", and {len(named) - _SHOWN} more" if len(named) > _SHOWN else ""
    words = f"The signal was usable {1 - bad:.0%} of the time."
    return words + (f" Worst: {', '.join(worst)}{more}." if worst else "")


def _change(figures: Figures) -> str:
    trends = figures["trends"]
    if len(figures["sessions"]) == 1:
        return ""
    if all(each["change"] == "too few days" for each in trends):
        return f"Too early to tell: a trend needs {FEWEST_DAYS} days of the same measure."
    clear = [
        f"{each['measure']}: {_direction(each)} by about {_rounded(abs(each['per_week']))} a week."
        for each in trends
        if each["change"] in ("rising", "falling")
    ]
    return " ".join(clear) or "No measure shows a clear change."


def _direction(trend: Figures) -> str:
    """A dip that grows is a falling number, which would read as a loss."""
    if max(trend["values"]) < 0:
        return "deepening" if trend["change"] == "falling" else "growing shallower"
    return str(trend["change"])


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
