"""One session as the patient lives it. All of it comes from the session's decisions."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision
from ..core.tracing_task import Tracing
from ..core.trials import Phase, Result
from ..device.history import Day
from ..log.format import Entry, Shown, frame
from ..session.session import Session

STRONG = 2
_CUES = (Phase.PREPARE, Phase.ACT)
_KEPT_CUES = 4
_BINARY = getattr(os, "O_BINARY", 0)


@dataclass
class Sitting:
    session: Session
    path: Path
    attended: bool  # it was begun at the screen, and waits for the patient's Start
    newest: Entry | None = None  # the last that held a decision
    started_tick: int | None = None
    trains: int = 0
    result: Result | None = None  # of the present trial
    problem_ticks: dict[str, tuple[str, int]] = field(default_factory=dict)  # each one's last
    ended_s: float | None = None
    fault: str | None = None
    days: tuple[Day, ...] = ()
    awaits_answers: bool = False
    suspended: bool = False
    fault_seen: bool = False
    dismissed: bool = False  # the patient has seen how it ended
    volume: float | None = None  # of the connectivity sound; None without a clean signal
    tracing_skipped: bool = False
    traces_refused: int = 0
    _cues_s: dict[int, float] = field(default_factory=dict)  # by tick, until they are shown

    @property
    def decision(self) -> Decision | None:
        return self.newest.decisions[-1] if self.newest else None

    @property
    def started(self) -> bool:
        return self.started_tick is not None

    @property
    def calibration(self) -> bool:
        header = self.session.header
        return header.dose is None and not header.therapy.protocol.connectivity

    @property
    def unused(self) -> bool:
        """Nothing happened but fitting, so its log is not worth keeping."""
        return self.attended and not (
            self.started or self.trains or self.session.loop.tally.stimulations
        )

    @property
    def awaits_tracing(self) -> bool:
        tally = self.session.loop.tally
        declined = self.tracing_skipped or tally.answers.get("pain") == STRONG
        return self.session.tracing and self.awaits_answers and not (declined or tally.tracing)

    @property
    def lasted_s(self) -> float:
        """From the patient's Start."""
        if self.started_tick is None or self.decision is None:
            return 0.0
        return (self.decision.tick - self.started_tick + 1) / TICKS_PER_S

    def watch(self, entry: Entry) -> None:
        for decision in entry.decisions:
            self.newest, cue = entry, decision.cue
            if decision.pulses:
                self.trains = decision.pulses.train
            for where, problem in decision.problems.items():
                self.problem_ticks[where] = problem, decision.tick
            if reading := decision.reading:
                self.volume = None if reading.index is None else reading.volume
            elif self.volume is not None and (decision.problems or not _free(decision)):
                self.volume = None  # at once, and not at the end of the second
            if cue is None or cue.phase is Phase.FITTING:
                continue
            self.started_tick = self.started_tick or decision.tick
            if decision.ended or cue.label is None:
                self.result = decision.ended.result if decision.ended else None
            if cue.phase in _CUES and cue.since_tick == decision.tick:
                behind_s = (entry.decisions[-1].tick - decision.tick) / TICKS_PER_S
                arrived_s = time.monotonic() - (entry.latency_ms or 0) / 1000 - behind_s
                kept = list(self._cues_s.items())[1 - _KEPT_CUES :]
                self._cues_s = dict([*kept, (decision.tick, arrived_s)])

    def note_shown(self, tick: int) -> None:
        """Once for each cue. The delay includes the page's reply, so it errs on the long side."""
        if (arrived_s := self._cues_s.pop(tick, None)) is not None:
            self.session.loop.note_shown(Shown(tick, 1000 * (time.monotonic() - arrived_s)))

    def counts(self) -> Day:
        loop = self.session.loop
        attempts, hits = loop.tally.board.figures()["attempts"], loop.tally.board.score
        return Day("", int(self.started), attempts, hits, self.trains, loop.step.tests)

    def log_answers(self, answers: dict[str, int], tracing: Tracing | None = None) -> None:
        """Blocks. A log that could not be written may end in half a record, and is left alone."""
        if str(self.path) in (self.fault or ""):
            return
        nothing = np.empty((0, len(self.session.header.channels)), np.float32)
        with open(os.open(self.path, os.O_WRONLY | os.O_APPEND | _BINARY), "ab") as file:
            file.write(frame(Entry(nothing, answers=answers, tracing=tracing)))
            file.flush()
            os.fsync(file.fileno())


def _free(decision: Decision) -> bool:
    return decision.cue is not None and decision.cue.phase is Phase.FREE
