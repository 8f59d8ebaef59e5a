"""The page for one patient's sessions, and the page for a caseload."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

from ...models.evaluation.session_review import Review, review
from ...runtime.core.decision import StopReason
from ...runtime.log.format import SessionLog
from ..describe.models_and_sessions import ANSWERS, SKIN_ANSWERS
from ..describe.tuning import FITS, cap_words, level_words
from ..html import Content, Html, facts, note, page, section, table, tag
from ..wording import amount, percent
from . import plots
from .advice import LEVELS, Advice, advise, suspended_by_patient
from .counting import patient_metrics
from .eeg import EegFindings, eeg_section
from .load import Digest, affected_side, classes_in, shows_eeg
from .metrics import RECENT, PatientMetrics, SessionMetrics
from .parts import FITTING, kind_of
from .style import drawing
from .words import count, share, summary

_NO_CODE = "No patient code"
_LEVEL_WORDS = {"urgent": "Now", "soon": "Soon", "fine": "Fine"}
_ENDINGS = {
    StopReason.DOSE_REACHED: "dose done",
    StopReason.END_OF_RECORDING: "file ended",
    StopReason.DURATION: "time up",
    StopReason.WITHDRAWN: "order changed",
}


@dataclass(frozen=True)
class AdvisedPatient:
    metrics: PatientMetrics
    advice: tuple[Advice, ...]  # the most pressing first

    @property
    def name(self) -> str:
        return self.metrics.patient or _NO_CODE

    def figures(self) -> dict[str, Any]:
        return self.metrics.figures() | {"advice": [asdict(each) for each in self.advice]}


@dataclass(frozen=True)
class SessionsReport:
    page: bytes
    patient: AdvisedPatient
    biomarkers: dict[str, EegFindings]  # by file
    left_out: tuple[str, ...]  # each file that could not be used, with the reason

    @property
    def patients(self) -> tuple[AdvisedPatient, ...]:
        return (self.patient,)

    def figures(self) -> dict[str, Any]:
        biomarkers = {file: asdict(each) for file, each in self.biomarkers.items()}
        own = self.patient.figures()
        return {"kind": "patient", **own, "biomarkers": biomarkers, "left_out": self.left_out}


@dataclass(frozen=True)
class CaseloadReport:
    page: bytes
    patients: tuple[AdvisedPatient, ...]  # those who need attention first
    left_out: tuple[str, ...]

    def figures(self) -> dict[str, Any]:
        patients = [each.figures() for each in self.patients]
        return {"kind": "caseload", "patients": patients, "left_out": self.left_out}


def patient_report(
    digests: Sequence[Digest], until: date | None, side: str | None, left_out: Sequence[str]
) -> SessionsReport:
    patient = _advised(digests, until)
    with drawing():
        details, biomarkers = _details(digests, side)
        days = plots.over_days(patient.metrics)
    several = len(digests) > 1
    content = [
        tag("h1", patient.name),
        _overview(patient),
        section("Over the days", days) if days else None,
        _tunings(patient.metrics.sessions),
        details,
        section("Every session", _sessions(patient.metrics.sessions)) if several else None,
        _left_out(left_out),
    ]
    made = page(f"{patient.name}: report", content)
    return SessionsReport(made, patient, biomarkers, tuple(left_out))


def caseload_report(
    patients: Sequence[Sequence[Digest]], until: date, left_out: Sequence[str]
) -> CaseloadReport:
    everyone = sorted((_advised(own, until) for own in patients), key=_need)
    head = ("Patient", "When", "What to do", "Sessions", "Last", "Hits", "Rest fired")
    rows = [_caseload_row(number, each) for number, each in enumerate(everyone)]
    with drawing():
        parts = [
            tag(
                "section",
                tag("h1", each.name),
                _overview(each),
                plots.over_days(each.metrics, brief=True),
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
    if simulated := sum(bool(each.metrics.simulated_sessions) for each in everyone):
        top.append(_simulated(f"Sessions of {count(simulated, 'patient')}"))
    content = [top, table(head, rows), _left_out(left_out), parts]
    return CaseloadReport(page("Caseload", content), tuple(everyone), tuple(left_out))


def _simulated(which: str) -> Html:
    words = f"{which} used a file, a simulated patient or a simulated stimulator."
    return tag("p", tag("b", "Not real therapy. "), words, kind="banner")


def _advised(digests: Sequence[Digest], until: date | None) -> AdvisedPatient:
    metrics = patient_metrics(digests, until)
    return AdvisedPatient(metrics, tuple(advise(metrics)))


def _need(patient: AdvisedPatient) -> tuple[object, ...]:
    """First a stimulator that may be on, then a person in pain, then everything else."""
    metrics, advice = patient.metrics, patient.advice
    hurt = suspended_by_patient(metrics.recent)
    return not metrics.left_on, not hurt, LEVELS.index(advice[0].level), -len(advice), patient.name


def _caseload_row(number: int, patient: AdvisedPatient) -> list[Content]:
    metrics, level = patient.metrics, patient.advice[0].level
    kept = metrics.adherence
    asked = "" if kept.sessions_prescribed is None else f" of {kept.sessions_prescribed}"
    return [
        tag("a", patient.name, href=f"#patient-{number}"),
        tag("b", _LEVEL_WORDS[level], kind=level),
        "; ".join(each.title for each in patient.advice),
        f"{kept.sessions_done}{asked}",
        _when(metrics.sessions[-1])[:10],
        share(metrics.recent.hits),
        share(metrics.recent.rest_trials_fired),
    ]


def _overview(patient: AdvisedPatient) -> Iterator[Html]:
    metrics, advice = patient.metrics, patient.advice
    sessions = metrics.sessions
    first, last = sessions[0], sessions[-1]
    if len(sessions) == 1:
        about = (last.kind.capitalize(), _when(last), last.protocol, last.decoder)
        yield note(" · ".join(each for each in (*about, Path(last.file).name) if each))
    else:
        whole = count(sum(each.part == 1 and each.kind != FITTING for each in sessions), "session")
        yield note(f"{whole}, from {_when(first)[:10]} to {_when(last)[:10]}")
    if simulated := metrics.simulated_sessions:
        every = "This session" if len(sessions) == 1 else "Every session"
        which = every if simulated == len(sessions) else count(simulated, "session")
        yield _simulated(which)
    if metrics.blinded:
        words = "Hits may describe played-back triggers, and EEG from therapy is not shown."
        yield tag("p", tag("b", "Blinded study. "), words, kind="banner")
    steps = (tag("li", tag("b", each.title + ". "), each.reason) for each in advice)
    kind = f"advice {advice[0].level}"
    yield tag("div", tag("h2", "What to do next"), tag("ul", steps), kind=kind)
    yield facts(summary(metrics))


def _details(
    digests: Sequence[Digest], side: str | None
) -> tuple[list[Html], dict[str, EegFindings]]:
    """Plots of the newest session, and the EEG of the newest cued and newest resting ones."""
    used = [each.review for each in digests if _has_begun(each.review)] or [digests[-1].review]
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


def _has_begun(own: Review) -> bool:
    return bool(own.active_s) and kind_of(own) != FITTING


def _sessions(sessions: Sequence[SessionMetrics]) -> Html:
    def answer(counts: Sequence[int], words: Sequence[str] = ANSWERS) -> str:
        return next((words[n] for n, said in enumerate(counts) if said), "-")

    head = (
        "Started|Kind|Minutes|Done|Hits|Rest fired|Trains|Strength|Pain|Skin|Tired|Bad signal|Ended"
    )
    rows = (
        (
            _when(each),
            each.kind if each.part == 1 else f"part {each.part}",
            amount(each.minutes, "", 0),
            f"{each.done} of {each.prescribed}" if each.prescribed else "-",
            share(each.hits),
            share(each.rest_trials_fired),
            str(each.dose.trains),
            percent(each.dose.lowest_strength if each.dose.trains else None),
            answer(each.answers.pain),
            answer(each.answers.skin, SKIN_ANSWERS),
            answer(each.answers.tired),
            percent(each.bad_signal_share),
            _ENDINGS.get(each.stop_reason, each.stop_reason.replace("_", " ")),
        )
        for each in reversed(sessions)
    )
    return table(head.split("|"), rows)


def _tunings(sessions: Sequence[SessionMetrics]) -> Html | None:
    head = ("Started", "Cap", "Levels", "Left out", "Threshold", "Model's test", "Held back")
    rows = [
        (
            _when(each),
            f"{cap_words(tuning)} ({tuning.moved:.2f})",
            level_words(tuning),
            ", ".join(tuning.left_out) or "-",
            f"{tuning.threshold:.2f} (trained {each.trained_threshold:.2f})",
            FITS[tuning.fit],
            percent(each.time_held_back),
        )
        for each in reversed(sessions)
        if (tuning := each.tuning)
    ]
    about = (
        "Cap is how much the pattern over the electrodes differs from training's, as it does when "
        "the cap sits elsewhere. Levels are the EEG's size against training's. A higher threshold "
        "asks for a clearer attempt. Held back is the share of therapy in which a poor signal "
        "kept the device from deciding."
    )
    return section("Tuning in", table(head, rows), note(about)) if rows else None


def _when(session: SessionMetrics) -> str:
    return (session.started_at or "no date")[:16].replace("T", " ")


def _left_out(reasons: Sequence[str]) -> Html | None:
    items = tag("ul", (tag("li", each) for each in reasons))
    return section("Files left out", items) if reasons else None
