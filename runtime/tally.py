"""A session's running totals, the same whether it is live or read from its log."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..hw.ticks import TICKS_PER_S
from .connectivity import Readings
from .scoreboard import Scoreboard
from .session import Entry
from .spread import Spread
from .step import State
from .tracing import Tracing

BUDGET_MS = 50.0


@dataclass
class Tally:
    ticks: int = 0
    missed_deadlines: int = 0  # decided late, or skipped to catch up
    stimulations: int = 0
    bad_signal_ticks: int = 0
    problems: Counter[str] = field(default_factory=Counter)  # ticks, by "C3 railed" and the like
    stop_reason: str = "unfinished"  # until the last entry says otherwise
    fault: str | None = None
    board: Scoreboard = field(default_factory=Scoreboard)
    cue_delays: Spread = field(default_factory=Spread)
    answers: dict[str, int] = field(default_factory=dict)
    tracing: Tracing | None = None
    readings: Readings = field(default_factory=Readings)
    _latencies: Spread = field(default_factory=Spread)
    _last_train: int = 0

    def add(self, entry: Entry) -> None:
        self.ticks += len(entry.decisions)
        for shown in entry.shown:
            self.cue_delays.add(shown.delay_ms)
        self.answers |= entry.answers
        self.tracing = entry.tracing or self.tracing
        for decision in entry.decisions:
            if decision.reading:
                self.readings.add(decision.reading)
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
            self.stop_reason, self.fault = entry.stop_reason, entry.fault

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
            "bad_signal_s": self.bad_signal_ticks / TICKS_PER_S,
            "problems_s": {name: ticks / TICKS_PER_S for name, ticks in self.problems.items()},
            "stop_reason": self.stop_reason,
            "fault": self.fault,
        }
