"""What happened in one session, from a single pass over its log.

Nothing is decoded again: the figures are those of the decisions that the patient lived through, and
in a blinded study any others would give the group away.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.stimulators import TRAITS, Wiring
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.format import Validation, parse_bundle, unsigned
from ...runtime.core.decision import Decision, Notice, State
from ...runtime.core.trials import Phase, Result, TrialEnd
from ...runtime.core.trigger import REST
from ...runtime.core.tuning import Fit, Tuning
from ...runtime.log.format import Entry, Header, SessionLog
from ...runtime.log.tally import Tally
from ...runtime.orders import signing
from ...runtime.orders.prescription import Prescription
from ..data.classes import parse_classes
from ..data.labelled_trials import find_trials, ticks_between
from ..data.recording import Recording
from ..formats.read import session_recording

_FIRED = (Result.HIT, Result.EARLY)
_SETTLING_S = 1.0  # a joint goes on moving after its cue or its train
_LEAST_WATCHED = 0.25  # a marked trial with less of it decoded is not scored


@dataclass(frozen=True)
class TrainRow:
    start_s: float
    end_s: float
    channel: int
    test: bool  # a test train, given during fitting
    # As commanded. Behind a relay or a pin the stimulator's own dials set them, so none is known.
    peak_ma: float | None = None
    pulse_width_us: int | None = None
    frequency_hz: float | None = None
    charge_mc: float | None = None  # in one phase of the pulses


@dataclass(frozen=True)
class TrialRow:
    go_s: float
    end_s: float
    label: str
    result: Result
    latency_s: float | None  # from the go cue to the trigger
    train: TrainRow | None = None
    joint_range_deg: float | None = None
    joint_speed_deg_s: float | None = None  # the peak
    practice: bool = False  # part of tuning in, so neither stimulated nor scored

    @property
    def is_rest(self) -> bool:
        return self.label == REST

    @property
    def fired(self) -> bool:
        return self.result in _FIRED

    @property
    def judged(self) -> bool:
        return self.result not in (Result.BAD_SIGNAL, Result.DONE)


@dataclass(frozen=True, eq=False)
class Trace:
    """A session's course. Each array is (ticks,), with NaN where there was no value."""

    evidence: Floats  # for the leading attempt, as a share of the threshold then in force
    bad_signal: Floats  # 0 or 1
    joint_deg: Floats
    joint_deg_s: Floats


@dataclass(frozen=True, eq=False)
class Review:
    name: str
    header: Header  # without its bundle
    started_at: datetime | None
    blinded: bool
    prescription: Prescription | None
    lapses_s: float | None
    decoder: str | None
    model_sha256: str | None  # the same under every prescription
    validation: Validation | None
    figures: dict[str, Any]  # from Tally.figures
    active_s: float  # from the patient's Start
    decoded_s: float  # of the active time; the rest is trains, wash-out, pauses and bad signal
    bad_signal_s: float  # of the active time
    problems_s: dict[tuple[str, str], float]  # the same, by electrode and problem
    trials: tuple[TrialRow, ...]  # cued, or else marked in the file or simulation that was played
    trains: tuple[TrainRow, ...]
    triggers: tuple[tuple[float, str], ...]
    weakened: int  # how often the patient turned the strength down
    trace: Trace | None
    damage: str | None
    opening_s: tuple[float, float] | None  # from its start to its end, if it began to tune in
    tunings: tuple[tuple[float, Tuning], ...]  # each with the time from which it was in force
    trained_threshold: float | None
    held_back_s: float  # as in Tally's `listening`, and so is the next
    listened_s: float

    @property
    def tuning(self) -> Tuning | None:
        return self.tunings[-1][1] if self.tunings else None

    @property
    def model_failed(self) -> bool:
        return self.tuning is not None and self.tuning.fit is Fit.FAILS

    @property
    def cued(self) -> bool:
        """After any opening. A session whose model failed goes on as a cued calibration."""
        return self.header.therapy.protocol.cued or self.model_failed

    @property
    def kind(self) -> str:
        """`therapy`, `calibration`, or the name of a protocol that stimulates nobody."""
        protocol = self.header.therapy.protocol
        if protocol.lasts_s is not None:
            return protocol.name
        return "therapy" if self.header.dose and not self.model_failed else "calibration"


def review(session: SessionLog) -> tuple[Review, Recording]:
    header, where = session.header, str(session.path)
    order = None
    if header.bundle.startswith(signing.MAGIC):
        order = signing.verify(header.bundle, f"the bundle in {where}").order
    bundle = parse_bundle(header.bundle, f"the bundle in {where}") if header.bundle else None
    traits = TRAITS.get(Wiring(header.stimulator).kind)
    seen = _Pass(
        [n for n, name in enumerate(bundle.detector.classes) if name != REST] if bundle else [],
        bundle.detector.trigger.threshold if bundle else 1.0,
        pulsed=traits is not None and traits.pulsed,
    )
    recording = session_recording(session, seen.watch(session.entries()))
    trace, trains = Trace(*np.array(seen.rows, np.float32).reshape(-1, 4).T), seen.trains
    trials, opening, listening = seen.trials, seen.tally.opening, seen.tally.listening
    opened_s = opening.ticks / TICKS_PER_S
    if bundle and not (header.therapy.protocol.cued or opening.model_failed or header.allocation):
        marked = _marked(recording, trace, seen.triggers)
        trials += [each for each in marked if each.go_s >= opened_s]
    found = Review(
        name=where,
        header=replace(header, bundle=b"", allocation=b""),
        started_at=_started_at(header),
        blinded=bool(header.allocation),
        prescription=order.prescription if order else None,
        lapses_s=order.lapses_s if order else None,
        decoder=bundle.decoder if bundle and header.dose else None,
        model_sha256=hashlib.sha256(unsigned(header.bundle, where)).hexdigest() if bundle else None,
        validation=bundle.validation if bundle else None,
        figures=seen.tally.figures(),
        active_s=seen.active_ticks / TICKS_PER_S,
        decoded_s=int(np.isfinite(trace.evidence).sum()) / TICKS_PER_S,
        bad_signal_s=seen.bad_ticks / TICKS_PER_S,
        problems_s={key: ticks / TICKS_PER_S for key, ticks in seen.problems.items()},
        trials=tuple(_with_effects(each, trains, trace) for each in trials),
        trains=tuple(trains),
        triggers=tuple(seen.triggers),
        weakened=seen.weakened,
        trace=trace,
        damage=session.damage,
        opening_s=(seen.started_s, opened_s) if opened_s else None,
        tunings=tuple(seen.tunings),
        trained_threshold=bundle.detector.trigger.threshold if bundle else None,
        held_back_s=listening.held_back / TICKS_PER_S,
        listened_s=listening.decided / TICKS_PER_S,
    )
    return found, recording


def movement(trace: Trace, start_s: float, end_s: float) -> tuple[float, float] | None:
    """The joint's range in degrees and its peak speed, if it was measured for most of the time."""
    span = ticks_between(start_s, end_s + _SETTLING_S)
    angles_deg, speeds = trace.joint_deg[span], trace.joint_deg_s[span]
    known = np.isfinite(angles_deg + speeds)
    if 2 * known.sum() <= len(known):
        return None
    return float(np.ptp(angles_deg[known])), float(np.abs(speeds[known]).max())


class _Pass:
    """Collects everything for a review while the log's entries stream past."""

    def __init__(self, attempts: Sequence[int], threshold: float, *, pulsed: bool) -> None:
        self.tally = Tally()
        self.rows: list[tuple[float, float, float, float]] = []  # as in Trace
        self.trials: list[TrialRow] = []  # that were cued
        self.tunings: list[tuple[float, Tuning]] = []
        self.started_s = 0.0
        self.triggers: list[tuple[float, str]] = []
        self.trains: list[TrainRow] = []
        self.problems: Counter[tuple[str, str]] = Counter()
        self.active_ticks = self.bad_ticks = self.weakened = 0
        self._attempts, self._threshold, self._pulsed = attempts, threshold, pulsed
        self._train = 0

    def watch(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        for entry in entries:
            self.tally.add(entry)
            self.weakened += entry.notices.count(Notice.WEAKER)
            joint = (entry.joint.angle_deg, entry.joint.velocity_deg_s) if entry.joint else None
            for decision in entry.decisions:
                self._note(decision, joint or (np.nan, np.nan))
            if entry.stimulated and entry.decisions:
                self._note_pulses(entry.decisions[-1])
            yield entry

    def _note(self, decision: Decision, joint: tuple[float, float]) -> None:
        if decision.tuning:
            self.tunings.append((decision.time_s, decision.tuning))
            self._threshold = decision.tuning.threshold
        level = np.nan
        if decision.evidence and len(decision.evidence) > max(self._attempts, default=99):
            level = max(decision.evidence[n] for n in self._attempts) / self._threshold
        self.rows.append((level, decision.state is State.BAD_SIGNAL, *joint))
        if _fitting(decision):  # while the cap goes on, every electrode is bad
            self.started_s = decision.time_s
        else:
            self.active_ticks += 1
            if decision.problems:
                self.bad_ticks += 1
                self.problems.update(decision.problems.items())
        if decision.ended:
            practice = decision.tick <= self.tally.opening.ticks
            self.trials.append(replace(_cued(decision.ended), practice=practice))
        if decision.trigger:
            self.triggers.append((decision.time_s, decision.trigger))

    def _note_pulses(self, decision: Decision) -> None:
        if (pulses := decision.pulses) is None:
            return
        if pulses.train != self._train or not self.trains:
            self._train, now_s = pulses.train, decision.time_s
            self.trains.append(TrainRow(now_s, now_s, pulses.channel, _fitting(decision)))
        train = replace(self.trains[-1], end_s=(decision.tick + 1) / TICKS_PER_S)
        if self._pulsed:
            flowing = pulses.pulse_width_us * 1e-6 * pulses.frequency_hz  # a share of the time
            train = replace(
                train,
                peak_ma=max(train.peak_ma or 0.0, pulses.current_ma),
                pulse_width_us=pulses.pulse_width_us,
                frequency_hz=pulses.frequency_hz,
                charge_mc=(train.charge_mc or 0.0) + pulses.current_ma * flowing / TICKS_PER_S,
            )
        self.trains[-1] = train


def _fitting(decision: Decision) -> bool:
    return decision.cue is not None and decision.cue.phase is Phase.FITTING


def _started_at(header: Header) -> datetime | None:
    try:
        found = datetime.fromisoformat(header.started_at)
    except ValueError:
        return None
    return found if found.tzinfo else found.astimezone()


def _cued(ended: TrialEnd) -> TrialRow:
    # A trigger on the wrong side ends a trial, but is no answer to its cue.
    latency_s = ended.trigger_s if ended.result in _FIRED else None
    end_s = ended.go_s + ended.acted_s
    return TrialRow(ended.go_s, end_s, ended.label, ended.result, latency_s)


def _marked(
    recording: Recording, trace: Trace, triggers: Sequence[tuple[float, str]]
) -> list[TrialRow]:
    """Score the trials marked in a file or simulation that was played.

    A live self-paced session has no marks, since nobody knows when the patient tried.
    """
    if not (recording.classes and recording.events):
        return []
    try:
        classes = parse_classes(recording.classes)
        marked = find_trials(recording, classes)
    except InputError:  # the file that was played has other events than the model's
        return []
    rows = []
    times_s = np.array([time_s for time_s, _ in triggers])
    for trial in marked:
        label = classes.names[trial.label]
        within = triggers[slice(*np.searchsorted(times_s, (trial.start_s, trial.end_s)))]
        fired_s = [at_s - trial.event_s for at_s, name in within if label in (name, REST)]
        watched = np.isfinite(trace.evidence[ticks_between(trial.start_s, trial.end_s)])
        result = Result.HIT if fired_s else Result.MISS
        if not fired_s and watched.sum() <= _LEAST_WATCHED * len(watched):
            result = Result.BAD_SIGNAL
        latency_s = round(fired_s[0], 6) if fired_s else None
        rows.append(TrialRow(trial.event_s, trial.end_s, label, result, latency_s))
    return rows


def _with_effects(trial: TrialRow, trains: Sequence[TrainRow], trace: Trace) -> TrialRow:
    """Add the pulse train that the trial triggered, and how the joint moved."""
    train = None
    if trial.fired or trial.result is Result.HELPED:
        first_s = trial.go_s + (trial.latency_s or 0) - 1e-3
        last_s = first_s + 2e-3 if trial.fired else trial.end_s + _SETTLING_S
        train = next((each for each in trains if first_s <= each.start_s <= last_s), None)
    start_s = min(trial.go_s, train.start_s) if train else trial.go_s
    moved = movement(trace, start_s, max(trial.end_s, train.end_s if train else 0))
    range_deg, speed_deg_s = moved or (None, None)
    return replace(trial, train=train, joint_range_deg=range_deg, joint_speed_deg_s=speed_deg_s)
