"""The page for one patient's sessions, and the page for a caseload."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date
from pathlib import Path

from ...models.evaluation.session_review import review
from ...runtime.log.format import SessionLog
from ..html import Content, Html, facts, note, page, section, table, tag
from ..wording import amount, percent
from . import plots
from .advice import LEVELS, advise
from .eeg import eeg_section
from .load import Digest, affected_side, classes_in, shows_eeg
from .metrics import RECENT, Figures, patient_figures
from .style import drawing
from .words import count, share, summary

_NO_CODE = "No patient code"
_LEVEL_WORDS = {"urgent": "Now", "soon": "Soon", "fine": "Fine"}
_ENDINGS = {"dose_reached": "dose done", "end_of_recording": "file ended", "duration": "time up"}
_ANSWERS = ("none", "a little", "strong")


def patient_report(
    digests: Sequence[Digest], until: date | None, side: str | None, left_out: Sequence[str]
) -> tuple[bytes, Figures]:
    figures = _with_advice(patient_figures(digests, until))
    with drawing():
        details, figures["biomarkers"] = _details(digests, side)
        days = plots.over_days(figures)
    several = len(digests) > 1
    content = [
        tag("h1", _name(figures)),
        _overview(figures),
        section("Over the days", days) if days else None,
        details,
        section("Every session", _sessions(figures["sessions"])) if several else None,
        _left_out(left_out),
    ]
    return page(f"{_name(figures)}: report", content), figures


def caseload_report(
    patients: Sequence[Sequence[Digest]], until: date, left_out: Sequence[str]
) -> tuple[bytes, Figures]:
    everyone = sorted((_with_advice(patient_figures(own, until)) for own in patients), key=_need)
    head = ("Patient", "When", "What to do", "Sessions", "Last", "Hits", "Rest fired")
    rows = [_caseload_row(number, each) for number, each in enumerate(everyone)]
    with drawing():
        parts = [
            tag(
                "section",
                tag("h1", _name(each)),
                _overview(each),
                plots.over_days(each, brief=True),
                kind="patient",
                id=f"patient-{number}",
            )
            for number, each in enumerate(everyone)
        ]
    about = (
        f"{count(len(everyone), 'patient')} up to {until}; those who need attention come first. "
        f"Rates and advice are from each one's last {RECENT} therapy sessions. "
        "For a patient's timeline and EEG, make a report of their sessions alone."
    )
    top: list[Content] = [tag("h1", "Caseload"), note(about)]
    if simulated := sum(bool(each["simulated_sessions"]) for each in everyone):
        top.append(_simulated(f"Sessions of {count(simulated, 'patient')}"))
    content = [top, table(head, rows), _left_out(left_out), parts]
    return page("Caseload", content), {"patients": everyone}


def _simulated(which: str) -> Html:
    words = f"{which} used a file, a simulated patient or a simulated stimulator."
    return tag("p", tag("b", "Not real therapy. "), words, kind="banner")


def _with_advice(figures: Figures) -> Figures:
    return figures | {"advice": [asdict(each) for each in advise(figures)]}


def _need(figures: Figures) -> tuple[object, ...]:
    """A person in pain comes before any machine."""
    advice = figures["advice"]
    pain = bool(figures["recent"]["answers"]["pain"][2])
    return not pain, LEVELS.index(advice[0]["level"]), -len(advice), _name(figures)


def _name(figures: Figures) -> str:
    return str(figures["patient"] or _NO_CODE)


def _caseload_row(number: int, figures: Figures) -> list[Content]:
    kept, recent, level = figures["adherence"], figures["recent"], figures["advice"][0]["level"]
    asked = "" if kept["sessions_prescribed"] is None else f" of {kept['sessions_prescribed']}"
    return [
        tag("a", _name(figures), href=f"#patient-{number}"),
        tag("b", _LEVEL_WORDS[level], kind=level),
        "; ".join(each["title"] for each in figures["advice"]),
        f"{kept['sessions_done']}{asked}",
        _when(figures["sessions"][-1])[:10],
        share(recent["hits"]),
        share(recent["rest_trials_fired"]),
    ]


def _overview(figures: Figures) -> Iterator[Html]:
    sessions, advice = figures["sessions"], figures["advice"]
    first, last = sessions[0], sessions[-1]
    if len(sessions) == 1:
        about = (last["kind"].capitalize(), _when(last), last["protocol"], last["decoder"])
        yield note(" · ".join(each for each in (*about, Path(last["file"]).name) if each))
    else:
        yield note(f"{len(sessions)} sessions, from {_when(first)[:10]} to {_when(last)[:10]}")
    if simulated := figures["simulated_sessions"]:
        every = "This session" if len(sessions) == 1 else "Every session"
        which = every if simulated == len(sessions) else count(simulated, "session")
        yield _simulated(which)
    if figures["blinded"]:
        words = "Hits may describe played-back triggers, and EEG from therapy is not shown."
        yield tag("p", tag("b", "Blinded study. "), words, kind="banner")
    steps = (tag("li", tag("b", each["title"] + ". "), each["reason"]) for each in advice)
    kind = f"advice {advice[0]['level']}"
    yield tag("div", tag("h2", "What to do next"), tag("ul", steps), kind=kind)
    yield facts(summary(figures))


def _details(digests: Sequence[Digest], side: str | None) -> tuple[list[Html], Figures]:
    """The newest session's own plots; and the EEG of the newest with trials, and at rest."""
    used = [each.review for each in digests if each.review.active_s] or [digests[-1].review]
    newest = ([each for each in used if each.kind == "therapy"] or used)[-1]
    shown = [each for each in used if shows_eeg(each)]
    with_trials = [each for each in shown if any(t.result != "bad signal" for t in each.trials)]
    resting = [each for each in shown if each.kind == "rest"]
    for_eeg = (with_trials[-1:] + resting[-1:]) or shown[-1:]
    sides = [affected_side(each.review, side) for each in digests]
    side = next((each for each in reversed(sides) if each), None)
    parts, biomarkers = [], {}
    for brief in dict.fromkeys((newest, *for_eeg)):
        own, recording = review(SessionLog(Path(brief.name)))
        when = f": {own.kind} on {own.header.started_at[:10]}" if len(digests) > 1 else ""
        if brief is newest and (drawn := plots.timeline(own)):
            parts.append(section(f"The session{when}", drawn, plots.joint(own)))
        if brief in for_eeg:
            content, biomarkers[own.name] = eeg_section(recording, classes_in(recording), side)
            parts.append(section(f"EEG{when}", content))
    return parts, biomarkers


def _sessions(sessions: Sequence[Figures]) -> Html:
    def answer(session: Figures, key: str) -> str:
        return next((_ANSWERS[n] for n, said in enumerate(session["answers"][key]) if said), "-")

    head = "Started|Kind|Minutes|Done|Hits|Rest fired|Trains|Pain|Tired|Bad signal|Ended"
    rows = (
        (
            _when(each),
            each["kind"],
            amount(each["minutes"], "", 0),
            f"{each['done']} of {each['prescribed']}" if each["prescribed"] else "-",
            share(each["hits"]),
            share(each["rest_trials_fired"]),
            str(each["dose"]["trains"]),
            answer(each, "pain"),
            answer(each, "tired"),
            percent(each["bad_signal_share"]),
            _ENDINGS.get(each["stop_reason"], each["stop_reason"].replace("_", " ")),
        )
        for each in reversed(sessions)
    )
    return table(head.split("|"), rows)


def _when(session: Figures) -> str:
    return str(session["started_at"] or "no date")[:16].replace("T", " ")


def _left_out(reasons: Sequence[str]) -> Html | None:
    items = tag("ul", (tag("li", each) for each in reasons))
    return section("Files left out", items) if reasons else None
