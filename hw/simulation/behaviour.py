"""When a simulated patient rests and tries to move."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..sources.base import Event

REST_S = (5.0, 7.0)
ATTEMPT_S = 4.0
LEAD_S = 1.5  # the brain prepares an attempt for this long
REACTION_S = 0.25  # to a cue
TRAIL_S = 1.5  # and has recovered this long after it


@dataclass(frozen=True)
class Attempt:
    onset_s: float
    end_s: float
    label: str
    vigour: float  # 1 is this patient's usual effort
    brisk: bool = False  # timed to a cue


class Timeline:
    """Rest and attempts in turn, for ever, with every label used before any is used again.
    A `cued` patient rests until told otherwise."""

    def __init__(self, labels: Sequence[str], rng: np.random.Generator, cued: bool = False) -> None:
        self._labels = labels
        self._rng = rng
        self._unused: list[str] = []
        self._attempts: deque[Attempt] = deque()
        self._events: deque[Event] = deque()
        self._planned_s = math.inf if cued else 0.0
        self.activity: str | None = None  # what else they are doing now; see everyday.py

    def cue(self, label: str, go_s: float, lasts_s: float, *, timed: bool) -> None:
        """Plan an attempt. A timed one begins on the go cue, and any other in reaction to it."""
        onset_s = go_s + (self._rng.normal(0, 0.1) if timed else self._rng.normal(REACTION_S, 0.05))
        vigour = self._rng.uniform(0.6, 1.4)
        self._attempts.append(Attempt(onset_s, go_s + lasts_s, label, vigour, brisk=timed))
        self._events.append(Event(onset_s, lasts_s, label))

    def go_on_alone(self, now_s: float) -> None:
        """From here on, a cued patient chooses when to try."""
        if self._planned_s == math.inf:
            self._planned_s = now_s

    def relax(self, now_s: float) -> None:
        """Give up the present attempt, or the one that is being prepared."""
        if self._attempts and (last := self._attempts[-1]).end_s > now_s + REACTION_S:
            self._attempts.pop()
            self._events = deque([Event(now_s, 0.0, "rest")])
            if last.onset_s < now_s:
                self._attempts.append(replace(last, end_s=now_s + REACTION_S))

    def attempts_near(self, start_s: float, end_s: float) -> list[Attempt]:
        """Those that can show in the EEG between these times, which never go back."""
        self._plan(end_s + LEAD_S)
        while self._attempts and self._attempts[0].end_s + TRAIL_S < start_s:
            self._attempts.popleft()
        return [attempt for attempt in self._attempts if attempt.onset_s - LEAD_S <= end_s]

    def events_before(self, time_s: float) -> tuple[Event, ...]:
        """Those that have begun since the last call."""
        self._plan(time_s)
        begun = []
        while self._events and self._events[0].onset_s < time_s:
            begun.append(self._events.popleft())
        return tuple(begun)

    def _plan(self, until_s: float) -> None:
        while self._planned_s <= until_s:
            if not self._unused:
                self._unused = list(self._labels)
                self._rng.shuffle(self._unused)
            label = self._unused.pop()
            rest = Event(self._planned_s, self._rng.uniform(*REST_S), "rest")
            onset_s = rest.onset_s + rest.duration_s
            self._planned_s = onset_s + ATTEMPT_S
            vigour = self._rng.uniform(0.6, 1.4)
            self._attempts.append(Attempt(onset_s, self._planned_s, label, vigour))
            self._events += (rest, Event(onset_s, ATTEMPT_S, label))


@dataclass(frozen=True)
class SeenCue:
    """What a patient can tell from the screen at one moment."""

    attempt: str | None = None  # the movement asked for, while preparing and acting
    go_in_s: float = 0.0  # until the go cue; 0 once it has come
    lasts_s: float = ATTEMPT_S  # from the go cue, unless the screen moves on sooner
    timed: bool = False  # the movement is to begin on the go cue
    stimulating: bool = False
    activity: str | None = None  # asked for in a long rest


class CueFollower:
    """Does as the screen says, and keeps trying for as long as a train helps."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._attempt: str | None = None

    def see(self, cue: SeenCue, now_s: float) -> None:
        """Call as often as the screen changes, or more often. Time is the timeline's."""
        if cue.attempt is None and not cue.stimulating:
            self._timeline.relax(now_s)
        elif cue.attempt is not None and cue.attempt != self._attempt:
            self._timeline.cue(cue.attempt, now_s + cue.go_in_s, cue.lasts_s, timed=cue.timed)
        self._attempt, self._timeline.activity = cue.attempt, cue.activity
