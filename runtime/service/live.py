"""What the open session is doing now, for the screen. It all comes from the session's entries."""

import enum
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from ...errors import Fault, FaultKind
from ...hw.sources.base import is_live
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision, Notice, StopReason
from ..core.step import BAD_FOR_TICKS, LEASE_TICKS
from ..core.trials import Phase, Result
from ..core.tuning import Fit, Tuning
from ..device.history import Counts
from ..log.format import Entry, Shown
from ..session.session import Session

_CUES = (Phase.PREPARE, Phase.ACT)
_KEPT_CUES = 4
_CLEAN_TICKS = 2 * TICKS_PER_S
_RADIO_TICKS = 4 * TICKS_PER_S  # two unbridged breaks within this are a poor radio link
_RADIO = Fault(FaultKind.RADIO, "the EEG came with gaps or in bursts. Bring the dongle nearer.")
_SIGNAL = Fault(FaultKind.SIGNAL, "the EEG did not pass the signal checks. Fit the cap again.")


class News(enum.StrEnum):
    THERAPY = "therapy"  # tuning in is over
    LEFT_OUT = "left_out"  # therapy goes on without an electrode


@dataclass
class LiveSession:
    session: Session
    newest: Entry | None = None  # the last that held a decision
    started_tick: int | None = None
    trains: int = 0
    result: Result | None = None  # of the present trial
    problem_ticks: dict[str, tuple[str, int]] = field(default_factory=dict)  # each one's last
    news: tuple[News, int] | None = None  # the last, and its tick
    _tuning: Tuning | None = None
    volume: float | None = None  # of the neurofeedback sound; None without a clean signal
    _break_ticks: deque[int] = field(default_factory=lambda: deque(maxlen=2))
    _cues_s: dict[int, float] = field(default_factory=dict)  # by tick, until they are shown

    @property
    def decision(self) -> Decision | None:
        return self.newest.decisions[-1] if self.newest else None

    @property
    def tick(self) -> int:
        return self.session.loop.step.tick

    @property
    def lasted_s(self) -> float:
        """From the patient's Start."""
        started_tick = self.started_tick
        return 0.0 if started_tick is None else (self.tick - started_tick + 1) / TICKS_PER_S

    @property
    def radio_ok(self) -> bool:
        return len(self._break_ticks) < 2 or self.tick - self._break_ticks[0] > _RADIO_TICKS

    @property
    def left_out(self) -> Collection[str]:
        return self.session.loop.step.left_out

    @property
    def bad_electrodes(self) -> dict[str, str]:
        """Each one's problem, which stays for a moment, or the map would flicker."""
        used = set(self.session.detector.chain.channels).difference(self.left_out)
        return {
            name: problem
            for name, (problem, tick) in self.problem_ticks.items()
            if name in used and self.tick - tick < BAD_FOR_TICKS
        }

    @property
    def lead_problem(self) -> str | None:
        """What is wrong with the muscle's lead, if the model needs one."""
        muscle = self.session.loop.step.muscle
        return next(iter(muscle.problems.values()), None) if muscle else None

    @property
    def signal_ok(self) -> bool:
        left_out, problems = self.left_out, self.problem_ticks.items()
        last = max((tick for name, (_, tick) in problems if name not in left_out), default=0)
        return self.radio_ok and self.tick - last >= _CLEAN_TICKS

    def watch(self, entry: Entry) -> bool:
        """Whether the counts have changed."""
        before, ended = (self.trains, self.started_tick), False
        burst = len(entry.decisions) >= LEASE_TICKS
        if (burst or Notice.GAP in entry.notices) and is_live(self.session.header.source):
            self._break_ticks.append(self.tick)
        for decision in entry.decisions:
            self.newest, cue = entry, decision.cue
            ended |= decision.ended is not None
            if decision.tuning:
                self._note_tuning(decision.tuning, decision.tick)
            if decision.pulses:
                self.trains = decision.pulses.train
            for where, problem in decision.problems.items():
                self.problem_ticks[where] = problem, decision.tick
            if reading := decision.reading:
                self.volume = None if reading.index is None else reading.volume
            elif decision.problems or not (cue and cue.phase is Phase.FREE):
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
        return ended or before != (self.trains, self.started_tick)

    def _note_tuning(self, tuning: Tuning, tick: int) -> None:
        before, self._tuning = self._tuning, tuning
        if tuning.fit is not Fit.FAILS and (before is None or before.left_out != tuning.left_out):
            self.news = News.LEFT_OUT if before else News.THERAPY, tick

    def note_shown(self, tick: int) -> None:
        """Once for each cue. The delay includes the page's reply, so it errs on the long side."""
        if (arrived_s := self._cues_s.pop(tick, None)) is not None:
            self.session.loop.note_shown(Shown(tick, 1000 * (time.monotonic() - arrived_s)))

    def counts(self) -> Counts:
        board = self.session.loop.tally.board
        figures = board.figures()
        return Counts(
            sessions=int(self.started_tick is not None),
            attempts=figures["attempts"],
            hits=board.score,
            rest_trials=figures["rest_trials"],
            rest_fired=figures["rest_fired"],
            recorded=board.attempts[Result.DONE],
            trains=self.trains,
            tests=self.session.loop.step.tests,
            lasted_s=self.lasted_s,
            best_streak=board.best_streak,
        )

    def cause(self) -> Fault | None:
        """What the patient must be told of, once the session has ended."""
        tally = self.session.loop.tally
        reason = tally.stop_reason
        if reason is StopReason.LOW_BATTERY:
            first = Fault(FaultKind.BATTERY, "the battery ran low.")
        elif reason is StopReason.WITHDRAWN and not tally.fault:
            first = Fault(FaultKind.WITHDRAWN, "a new prescription has come.")
        elif reason is StopReason.POOR_SIGNAL or (
            reason is StopReason.ABANDONED and not self.signal_ok
        ):
            first = _SIGNAL if self.radio_ok else _RADIO
        else:
            return tally.fault
        return first.followed_by(tally.fault) if tally.fault else first
