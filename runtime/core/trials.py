"""The one trial state machine. It counts ticks, and its randomness comes from a seed in the log."""

import enum
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...hw.ticks import TICKS_PER_S
from ..schema import added
from .protocols import Activity, Protocol
from .trigger import REST

MOST_SPOILED_IN_A_ROW = 5
_EXPLAINING_S = 30.0
_LATEST_HELP_S = 0.25  # after a trial's time is up


class Phase(enum.StrEnum):
    FITTING = "fitting"  # before the start
    TUNING = "tuning"  # the opening rest
    FREE = "free"  # a protocol with no cues
    RELAX = "relax"
    PREPARE = "prepare"
    ACT = "act"
    FEEDBACK = "feedback"
    LONG_REST = "long-rest"  # in a calibration
    BREAK = "break"
    PAUSED = "paused"
    DONE = "done"


class Result(enum.StrEnum):
    """In a rest trial, a hit or an early one is a false trigger, and a miss is right."""

    HIT = "hit"
    EARLY = "early"
    MISS = "miss"
    HELPED = "helped"
    BAD_SIGNAL = "bad signal"
    DONE = "done"  # in a calibration, where nothing is decoded


@dataclass(frozen=True)
class Cue:
    """What the patient is shown on this tick. It never reaches a decoder."""

    phase: Phase
    label: str | None = None  # the class asked for, from prepare to feedback
    since_tick: int = 0  # when this phase began
    until_tick: int | None = None  # when it ends at the latest, if that is known
    attempts_left: int = 0
    tuning_left: int = added(0)  # trials of the opening, this one included; none is stimulated
    activity: Activity | None = added(None)  # in a long rest


@dataclass(frozen=True)
class TrialEnd:
    label: str
    result: Result
    go_s: float
    acted_s: float  # how long the cue to act stood before the result
    trigger_s: float | None = None  # from the go cue


def ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_S)


class Trials:
    """Each tick: `advance`, then `armed_for` and `judge`, then `cue`."""

    def __init__(
        self, protocol: Protocol, sides: Sequence[str], seed: int, *, decoding: bool, repeats: bool
    ) -> None:
        """With `repeats`, a trial that bad signal spoiled is given again."""
        self._sides, self._repeats = sides, repeats
        self._spoiled = self._spoiled_in_a_row = 0
        self._protocol, self._seed, self._decoding = protocol, seed, decoding
        self._blocks = _deal(protocol, sides, seed) if protocol.cued else []
        self._phase, self._since = Phase.FITTING, 0
        self._until: int | None = None
        self._label: str | None = None
        self._go = 0
        self._armed_ticks = [ticks(each) for each in protocol.armed_s]
        self._open = False  # the trial has begun, and has no result yet
        self._break_due = False
        self._free_ticks = 0
        self._interludes = list(protocol.interludes)  # still to come, the present one included
        self._cue: Cue | None = None  # kept until a phase or a trial ends

    @property
    def phase(self) -> Phase:
        return self._phase

    @property
    def attempts(self) -> int:
        return self._protocol.attempts

    @property
    def resting(self) -> bool:
        """Whether no attempt is being asked for, nor has just been."""
        return self._label in (None, REST) and self._phase is not Phase.BREAK

    @property
    def too_often_spoiled(self) -> bool:
        in_all = self._spoiled >= max(2 * MOST_SPOILED_IN_A_ROW, self._protocol.attempts)
        return in_all or self._spoiled_in_a_row >= MOST_SPOILED_IN_A_ROW

    def drop_attempt(self) -> None:
        """Only before the start."""
        if self._protocol.cued and self.attempts > 1:
            self._protocol = replace(self._protocol, attempts=self.attempts - 1)
            self._blocks, self._cue = _deal(self._protocol, self._sides, self._seed), None

    def cue(self) -> Cue:
        if self._cue is None:
            activity = self._interludes[0].activity if self._phase is Phase.LONG_REST else None
            left = self._attempts_left()
            self._cue = Cue(self._phase, self._label, self._since, self._until, left, 0, activity)
        return self._cue

    def waited_s(self, tick: int) -> float:
        """For how long it has been waiting, for a person or for a clean signal."""
        if self._phase in (Phase.FITTING, Phase.TUNING, Phase.PAUSED, Phase.RELAX):
            return (tick - self._since) / TICKS_PER_S
        return 0.0

    def start(self, tick: int) -> None:
        """Also resumes after a pause, and cuts a break short."""
        if self._phase in (Phase.FITTING, Phase.PAUSED, Phase.BREAK):
            self._break_due = False
            self._next_trial(tick)

    def start_with_break(self, tick: int) -> None:
        """For trials that the patient did not expect, so that the screen can say why."""
        self._enter(Phase.BREAK, tick, _EXPLAINING_S)

    def pause(self, tick: int) -> None:
        """A trial with no result yet is given again, and so is a long rest."""
        if self._phase not in (Phase.FITTING, Phase.DONE):
            self._open, self._label = False, None
            self._enter(Phase.PAUSED, tick, None)

    def advance(self, tick: int, *, ready: bool, stimulating: bool) -> None:
        """`ready` is whether a trigger could count now: the signal is clean, the muscle rested."""
        protocol = self._protocol
        if self._phase is Phase.FREE:
            self._free_ticks += 1
            if protocol.lasts_s is not None and self._free_ticks > ticks(protocol.lasts_s):
                self._enter(Phase.DONE, tick, None)
        if self._until is None or tick < self._until:
            return
        if self._phase is Phase.RELAX and ready:
            self._label, self._open = self._blocks[0][0], True
            self._go = tick + ticks(protocol.prepare_s)
            self._enter(Phase.PREPARE, tick, protocol.prepare_s)
        elif self._phase is Phase.PREPARE:
            self._enter(Phase.ACT, tick, protocol.act_s)
        elif self._phase is Phase.ACT and not self._open:
            self._enter(Phase.FEEDBACK, tick, protocol.feedback_s)
        elif self._phase is Phase.LONG_REST:
            self._interludes.pop(0)
            self._next_trial(tick)
        elif self._phase is Phase.BREAK or (self._phase is Phase.FEEDBACK and not stimulating):
            self._next_trial(tick)

    def coming(self, tick: int) -> tuple[str, int] | None:
        """The label and go tick of the open trial or, while relaxing, the next at its earliest."""
        if self._phase is Phase.RELAX and self._until is not None:
            return self._blocks[0][0], max(self._until, tick + 1) + ticks(self._protocol.prepare_s)
        return (self._label, self._go) if self._open and self._label else None

    def armed_for(self, tick: int) -> str | None:
        """The class asked for, while a trigger counts. A rest trial is armed in the same way."""
        first, last = self._armed_ticks
        return self._label if self._open and first < tick - self._go <= last else None

    def judge(self, tick: int, fired: str | None, *, spoiled: bool) -> TrialEnd | None:
        """The trial's end, if this tick brings it."""
        protocol, label = self._protocol, self._label
        if not self._open or label is None:
            return None
        since_s = (tick - self._go) / TICKS_PER_S
        if spoiled and self._decoding:
            result = Result.BAD_SIGNAL
        elif fired:
            early = since_s <= -(protocol.timed_s or 0)
            result = Result.EARLY if early else Result.HIT
            if label not in (fired, REST):  # the wrong side has no second guess
                result = Result.MISS
        elif since_s < (protocol.armed_s[1] if self._decoding else protocol.act_s):
            return None
        elif not self._decoding:
            result = Result.DONE
        elif since_s > protocol.armed_s[1] + _LATEST_HELP_S:
            result = Result.BAD_SIGNAL  # doubtful ticks hid its end, and the attempt is long over
        else:
            result = Result.HELPED if protocol.help and label != REST else Result.MISS

        self._open, self._cue = False, None
        if result is Result.BAD_SIGNAL and self._repeats:
            self._spoiled += 1
            self._spoiled_in_a_row += 1
        else:
            self._spoiled_in_a_row = 0
            self._blocks[0].pop(0)
        if not self._blocks[0]:
            self._blocks.pop(0)
            self._break_due = True
        # A timed movement is held to its end, whatever was decided.
        held = protocol.timed_s is not None and result is not Result.BAD_SIGNAL
        if not held:
            self._enter(Phase.FEEDBACK, tick, protocol.feedback_s)
        acted_s = protocol.act_s if held else max(0.0, since_s)
        return TrialEnd(label, result, self._go / TICKS_PER_S, acted_s, since_s if fired else None)

    def _attempts_left(self) -> int:
        return sum(label != REST for block in self._blocks for label in block)

    def _attempts_done(self) -> int:
        return self.attempts - self._attempts_left()

    def _next_trial(self, tick: int) -> None:
        protocol, self._label = self._protocol, None
        if not protocol.cued:
            left_s = protocol.lasts_s and protocol.lasts_s - self._free_ticks / TICKS_PER_S
            self._enter(Phase.FREE, tick, left_s)
        elif not self._blocks:
            self._enter(Phase.DONE, tick, None)
        elif self._break_due and protocol.break_s:
            self._break_due = False
            self._enter(Phase.BREAK, tick, protocol.break_s)
        elif self._interludes and self._interludes[0].after_attempts <= self._attempts_done():
            self._enter(Phase.LONG_REST, tick, self._interludes[0].lasts_s)
        else:
            jitter_s = protocol.jitter_s * chance(self._seed, "relax", tick)
            self._enter(Phase.RELAX, tick, protocol.relax_s + jitter_s)

    def _enter(self, phase: Phase, tick: int, lasts_s: float | None) -> None:
        self._phase, self._since, self._cue = phase, tick, None
        self._until = None if lasts_s is None else tick + ticks(lasts_s)


def _deal(protocol: Protocol, sides: Sequence[str], seed: int) -> list[list[str]]:
    """Each block's labels, shuffled a few at a time so that no class comes in a long run."""
    blocks: list[list[str]] = []
    for first in range(0, protocol.attempts, protocol.block_attempts):
        labels = []
        for number in range(first, min(first + protocol.block_attempts, protocol.attempts)):
            due = [
                math.ceil(round(n * protocol.rests_per_attempt, 6)) for n in (number, number + 1)
            ]
            labels += [sides[number % len(sides)]] + [REST] * (due[1] - due[0])
        order = sorted(range(len(labels)), key=lambda n: n + 6 * chance(seed, first, n))
        blocks.append([labels[n] for n in order])
    return blocks


def chance(*key: object) -> float:
    """From 0 to 1. A hash, since a library's generator may change and old sessions must replay."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]) / 2**48
