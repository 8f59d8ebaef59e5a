"""A session's running totals, the same whether it is live or read from its log."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

from ...errors import Fault
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Decision, State, StopReason
from ..core.neurofeedback import Readings
from ..core.tracing_task import Tracing
from ..core.trials import Phase, Result, TrialEnd
from ..core.trigger import REST
from ..core.tuning import Fit, Tuning
from .format import Entry

_FIRED = (Result.HIT, Result.EARLY)
_FEW = 5
_BLINDED = (State.BAD_SIGNAL, State.SKIPPED)
_NOT_LISTENING = (Phase.FITTING, Phase.PAUSED, Phase.BREAK, Phase.DONE)


@dataclass
class Scoreboard:
    attempts: Counter[Result] = field(default_factory=Counter)
    rests: Counter[Result] = field(default_factory=Counter)
    streak: int = 0
    best_streak: int = 0

    def add(self, ended: TrialEnd) -> None:
        if ended.label == REST:
            self.rests[ended.result] += 1
            return
        self.attempts[ended.result] += 1
        if ended.result is not Result.BAD_SIGNAL:  # that is not the patient's doing
            self.streak = self.streak + 1 if ended.result in _FIRED else 0
            self.best_streak = max(self.best_streak, self.streak)

    @property
    def score(self) -> int:
        return sum(self.attempts[each] for each in _FIRED)

    def figures(self) -> dict[str, Any]:
        """`attempts` and `rest_trials` count only those that were decoded to their end."""
        attempts, rests = (
            counts.total() - counts[Result.BAD_SIGNAL] - counts[Result.DONE]
            for counts in (self.attempts, self.rests)
        )
        rest_fired = sum(self.rests[each] for each in _FIRED)
        p_value = luck(self.score, attempts, rest_fired, rests) if attempts and rests else None
        both = self.attempts + self.rests
        return {
            "attempts": attempts,
            **{each.value: self.attempts[each] for each in (*_FIRED, Result.MISS, Result.HELPED)},
            "bad_signal": both[Result.BAD_SIGNAL],
            "done": both[Result.DONE],
            "rest_trials": rests,
            "rest_fired": rest_fired,
            "p_value": p_value,
            "above_chance": above_chance(self.score, attempts, rest_fired, rests),
        }


def above_chance(hits: int, attempts: int, rest_fired: int, rests: int) -> bool | None:
    """None if there were too few trials to tell."""
    if not (attempts and rests):
        return None
    if luck(hits, attempts, rest_fired, rests) < 0.05:
        return True
    looks_good = hits > attempts * (rest_fired / rests + 0.5)
    return None if looks_good and rests < _FEW else False


def luck(hits: int, attempts: int, rest_fired: int, rests: int) -> float:
    """Fisher's one-sided p, by hand since the device has no scipy."""
    fired = hits + rest_fired
    ways = sum(math.comb(attempts, n) * math.comb(rests, fired - n) for n in range(hits, fired + 1))
    return ways / math.comb(attempts + rests, fired)


class Spread:
    """Times are kept to the microsecond, and to three figures. The largest is kept whole."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()  # by microseconds
        self._largest_ms = -math.inf

    def add(self, time_ms: float) -> None:
        if math.isfinite(time_ms):
            time_us = round(1000 * time_ms)
            self._counts[time_us if time_us < 1000 else round(time_us, 3 - len(str(time_us)))] += 1
            self._largest_ms = max(self._largest_ms, time_ms)

    def figures(self) -> dict[str, float | None]:
        if not self._counts:
            return dict.fromkeys(("p50", "p99", "max"))
        return {"p50": self._at(0.5), "p99": self._at(0.99), "max": round(self._largest_ms, 3)}

    def _at(self, share: float) -> float:
        left = share * self._counts.total()
        for time_us in sorted(self._counts):
            if (left := left - self._counts[time_us]) <= 0:
                break
        return min(time_us / 1000, round(self._largest_ms, 3))


@dataclass
class OpeningTally:
    """Tuning in. Its trials are practice, and count in no score."""

    under_way: bool = False  # a pause does not end it
    ticks: int = 0  # of the session, when it was last under way
    trials: int = 0
    tuning: Tuning | None = None  # the one in force

    @property
    def model_failed(self) -> bool:
        return self.tuning is not None and self.tuning.fit is Fit.FAILS

    def takes(self, decision: Decision) -> bool:
        """Whether this tick, and any trial that ends on it, belongs to the opening."""
        cue, before = decision.cue, self.under_way
        self.tuning = decision.tuning or self.tuning
        if cue and cue.phase is not Phase.PAUSED:
            self.under_way = cue.phase is Phase.TUNING or cue.tuning_left > 0
        if not (before or self.under_way):
            return False
        self.ticks = decision.tick
        self.trials += bool(decision.ended and decision.ended.result is Result.DONE)
        return True

    def figures(self) -> dict[str, Any] | None:
        return asdict(self.tuning) | {"trials": self.trials} if self.tuning else None


@dataclass
class Listening:
    """How much of therapy had no decision, for bad signal or a stall and the refill after it.
    A train and its wash-out are meant to have none, so they count on neither side."""

    decided: int = 0
    held_back: int = 0
    _blinded: bool = False
    _only_watched: bool = False  # a clean signal, with no decoder

    def add(self, decision: Decision) -> None:
        if decision.state is not State.WARMING_UP:
            self._blinded = decision.state in _BLINDED
        if not (decision.cue and decision.cue.phase in _NOT_LISTENING):
            self.decided += decision.probabilities is not None
            self.held_back += self._blinded
            self._only_watched |= decision.state is State.WATCHING

    @property
    def share_held_back(self) -> float | None:
        """None for a session that was not meant to decide, such as a calibration."""
        due = self.held_back + self.decided
        return self.held_back / due if due and (self.decided or not self._only_watched) else None


BUDGET_MS = 50.0


@dataclass
class Tally:
    ticks: int = 0
    missed_deadlines: int = 0  # decided late, or skipped to catch up
    stimulations: int = 0
    bad_signal_ticks: int = 0
    samples: int = 0
    made_up: int = 0  # of the samples, to bridge short gaps
    problems: Counter[str] = field(default_factory=Counter)  # ticks, by "C3 railed" and the like
    stop_reason: StopReason = StopReason.UNFINISHED  # until the last entry says otherwise
    fault: Fault | None = None
    board: Scoreboard = field(default_factory=Scoreboard)
    cue_delays: Spread = field(default_factory=Spread)
    answers: dict[str, int] = field(default_factory=dict)
    tracing: Tracing | None = None
    readings: Readings = field(default_factory=Readings)
    opening: OpeningTally = field(default_factory=OpeningTally)
    listening: Listening = field(default_factory=Listening)
    _latencies: Spread = field(default_factory=Spread)
    _last_train: int = 0

    def add(self, entry: Entry) -> None:
        self.ticks += len(entry.decisions)
        self.samples += len(entry.samples_uv)
        self.made_up += entry.made_up
        for shown in entry.shown:
            self.cue_delays.add(shown.delay_ms)
        self.answers |= entry.answers
        self.tracing = entry.tracing or self.tracing
        for decision in entry.decisions:
            if decision.reading:
                self.readings.add(decision.reading)
            if not self.opening.takes(decision):
                self.listening.add(decision)
                if decision.ended:
                    self.board.add(decision.ended)
            self.bad_signal_ticks += decision.state is State.BAD_SIGNAL
            for where, problem in decision.problems.items():
                self.problems[f"{where} {problem}"] += 1
        if entry.decisions and entry.latency_ms is not None:
            self._latencies.add(entry.latency_ms)
            self.missed_deadlines += len(entry.decisions) - 1 + (entry.latency_ms > BUDGET_MS)
            pulses = entry.decisions[-1].pulses
            if entry.stimulated and pulses and pulses.train != self._last_train:
                self._last_train = pulses.train
                self.stimulations += 1
        if entry.stop_reason:
            self.stop_reason, self.fault = entry.stop_reason, entry.cause

    def figures(self) -> dict[str, Any]:
        return {
            "ticks": self.ticks,
            "duration_s": self.ticks / TICKS_PER_S,
            "missed_deadlines": self.missed_deadlines,
            "latency_ms": self._latencies.figures(),
            "stimulations": self.stimulations,
            "trial_results": self.board.figures(),
            "cue_delay_ms": self.cue_delays.figures(),
            "answers": self.answers,
            "tracing": self.tracing.figures() if self.tracing else None,
            "connectivity": self.readings.figures(),
            "tuning": self.opening.figures(),
            "time_held_back": self.listening.share_held_back,
            "bad_signal_s": self.bad_signal_ticks / TICKS_PER_S,
            "bridged_share": self.made_up / max(1, self.samples),
            "problems_s": {name: ticks / TICKS_PER_S for name, ticks in self.problems.items()},
            "stop_reason": self.stop_reason,
            "fault": self.fault and self.fault.message,
            "fault_kind": self.fault and self.fault.kind,
            "output_may_be_on": bool(self.fault and self.fault.output_may_be_on),
        }
