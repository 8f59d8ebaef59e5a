"""Sham therapy: made-up probabilities that fire the real trigger at a donor's times.

They take the place of the decoder's output and of nothing else, so every safety rule lies
downstream. Only + - * / and square roots are used, which are the same on every processor.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..schema import require
from .trials import TrialEnd, chance
from .trigger import REST, Trigger, TriggerSettings

LARGEST_LOGIT = 14.0
_NUDGE = 0.25  # of a logit
_MOST_NUDGES = round(2 * LARGEST_LOGIT / _NUDGE)
_LONGEST_CLIMB_TICKS = 200


@dataclass(frozen=True)
class Turn:
    """One of the donor's trials or, with no cues, one of their triggers."""

    tick: int | None  # from the go cue, or decoded ticks since the last trigger; None never fired
    side: int = 0  # how many sides on from the cued one, or else from the first


@dataclass(frozen=True)
class Script:
    attempts: tuple[Turn, ...]
    rests: tuple[Turn, ...]
    # How the donor's decoder wandered, as the log odds of an attempt.
    mean: float
    spread: float
    memory: float  # the correlation from one tick to the next

    def __post_init__(self) -> None:
        require(self.attempts, "a script needs an attempt")
        require(abs(self.mean) <= LARGEST_LOGIT, "the mean is out of range")
        require(0 <= self.spread <= LARGEST_LOGIT, "the spread is out of range")
        require(0 <= self.memory < 1, "the memory is out of range")


@dataclass(frozen=True)
class Blind:
    """Both groups play a script, so that their ticks take as long. Only a control's is used."""

    script: Script
    control: bool


class Sham:
    """Each decoded tick: `probabilities`, then `note`. It is never shown the EEG."""

    def __init__(
        self,
        script: Script,
        settings: TriggerSettings,
        classes: Sequence[str],
        sides: Sequence[str],
        seed: int,
    ) -> None:
        self._script, self._seed = script, seed
        self._classes, self._sides = classes, sides
        self._logits = {name: script.mean for name in classes if name != REST}
        self._attempts = self._rests = seed  # so that each day starts elsewhere in the script
        self._waited_ticks = 0
        self.aim_at(settings)

    def aim_at(self, settings: TriggerSettings) -> None:
        """Play against a trigger with these settings, as after tuning in."""
        self._settings = settings
        # Evidence takes this long to climb from nothing, under a fairly sure decoder.
        self._climb_ticks, sure, evidence = 4, (1 + settings.threshold) / 2, 0.0
        while evidence < settings.threshold and self._climb_ticks < _LONGEST_CLIMB_TICKS:
            evidence = sure + (evidence - sure) * settings.smoothing
            self._climb_ticks += 1

    def probabilities(
        self, tick: int, trigger: Trigger, trial: tuple[str, int] | None, *, free: bool, armed: bool
    ) -> tuple[float, ...]:
        """`trial` is the label and the go tick of the trial that is open, or about to be."""
        script, logits = self._script, self._logits
        kick = script.spread * math.sqrt(1 - script.memory * script.memory)
        for name, old in logits.items():
            noise = 2 * math.fsum(chance(self._seed, name, tick, n) - 0.5 for n in range(3))
            logits[name] = _bounded(
                script.mean + script.memory * (old - script.mean) + kick * noise
            )

        side, left_ticks = self._next(tick, trial, free)
        left_ticks = max(left_ticks, 0 if armed else 1)
        soon = left_ticks <= 3 * self._climb_ticks + self._settings.rest_ticks
        climbing = side if trigger.rested and left_ticks <= self._climb_ticks else None
        for _ in range(_MOST_NUDGES):
            if not climbing or self._arrives(trigger, climbing, left_ticks):
                break
            self._nudge(up=climbing)
        for _ in range(_MOST_NUDGES):
            found = self._softmax()
            if trigger.rested:
                fires = copy.copy(trigger).update(found)
                if fires is None or (fires == side and not left_ticks):
                    break
            elif not (side and soon) or self._calm(found):
                break
            self._nudge(up=None)
        return self._softmax()

    def note(self, fired: str | None, ended: TrialEnd | None, *, free: bool) -> None:
        """A trial lost to bad signal or a pause never comes here, so its turn is played again."""
        if free:
            self._waited_ticks = 0 if fired else self._waited_ticks + 1
            self._attempts += bool(fired)
        elif ended:
            self._rests += ended.label == REST
            self._attempts += ended.label != REST

    def _next(self, tick: int, trial: tuple[str, int] | None, free: bool) -> tuple[str | None, int]:
        """The side that is to fire next, if any, and in how many ticks."""
        label, start = (None, tick - self._waited_ticks - 1) if free else trial or (None, 0)
        turns = self._script.rests if label == REST else self._script.attempts
        if not (turns and self._sides and (free or trial)):
            return None, 0
        turn = turns[(self._rests if label == REST else self._attempts) % len(turns)]
        if turn.tick is None:
            return None, 0
        cued = self._sides.index(label) if label in self._sides else 0
        return self._sides[(cued + turn.side) % len(self._sides)], start + turn.tick - tick

    def _arrives(self, trigger: Trigger, side: str, left_ticks: int) -> bool:
        """Whether the evidence would reach the threshold in time, if nothing changed."""
        index = self._classes.index(side)
        level = self._softmax()[index]
        evidence = trigger.evidence[index] if trigger.evidence else level
        for _ in range(left_ticks + 1):
            evidence = level + (evidence - level) * self._settings.smoothing
        return evidence > self._settings.threshold and level > self._settings.rejection

    def _calm(self, found: Sequence[float]) -> bool:
        top = max(each for name, each in zip(self._classes, found, strict=True) if name != REST)
        return top < self._settings.release / 2 and max(found) > self._settings.rejection

    def _nudge(self, up: str | None) -> None:
        """Towards one side, or else towards rest."""
        for name, old in self._logits.items():
            self._logits[name] = _bounded(old + (_NUDGE if name == up else -_NUDGE))

    def _softmax(self) -> tuple[float, ...]:
        odds = [_exp(self._logits.get(name, 0.0)) for name in self._classes]
        total = math.fsum(odds)
        # Single precision, as a decoder gives.
        return tuple(float(np.float32(each / total)) for each in odds)


def _bounded(logit: float) -> float:
    return min(LARGEST_LOGIT, max(-LARGEST_LOGIT, logit))


def _exp(x: float) -> float:
    """Near enough. The C library's differs between machines, and a session must replay exactly."""
    value = 1 + x / 1024
    for _ in range(10):
        value *= value
    return value
