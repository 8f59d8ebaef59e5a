"""The muscle's own flicker: the EEG opens a gate, and an onset in the EMG times the trigger.

See docs/reference/muscle.md.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ...arrays import Floats
from ..schema import require
from ..signal.emg_lead import EmgLead
from ..signal.quality import QualityLimits

OPEN_TICKS = 10  # the gate stays open for this long after the evidence was over its threshold
ONSET_RATIO = 2.0  # over the muscle's level just before
LEAST_UV = 0.5  # a floor is never under this
_LAG_TICKS = 10  # an onset must come within this long; what is slower is tone
_BEFORE_TICKS = (10, 30)  # the least and the most of the time before that, to compare with
_SHUT_TICKS = 4  # the person is at rest once the gate has been shut for this long
_REST_TICKS = (40, 2400)  # the least and the most of rest that give the day's floor
_NEARLY = 0.95


@dataclass(frozen=True)
class Muscle:
    """Levels are as `EmgLead` gives them."""

    channel: str
    floor_uv: float  # the level at rest
    rise_uv: float  # the least that an onset adds to the level
    most_uv: float  # more than this comes from a loose lead
    gate: float  # the evidence that opens it
    smoothing: float  # the share of that evidence that is kept from one tick to the next
    wait_ticks: int  # for how long after an onset the gate may still open

    def __post_init__(self) -> None:
        levels_uv = self.floor_uv, self.rise_uv, self.most_uv
        require(self.channel, "the muscle has no channel")
        require(all(0 < each < math.inf for each in levels_uv), "a muscle's level is not positive")
        require(0 < self.gate <= 1, "the gate must be over 0, up to 1")
        require(0 <= self.smoothing < 1, "smoothing must be at least 0 and under 1")
        require(0 <= self.wait_ticks <= 40, "an onset may wait for 0 to 40 ticks")


class Onsets:
    """Finds the ticks on which a muscle has just begun to contract.

    Each level is set against the highest of a moment before. Tone, clonus and a contraction that
    outlasts a train are in that moment too, so they raise the bar and never pass it.
    """

    def __init__(self, floor_uv: float, rise_uv: float, wait_ticks: int) -> None:
        self.floor_uv = floor_uv
        self.risen_uv = 0.0  # how far the level has just risen, if it has passed the ratio
        self._rise_uv, self._wait_ticks = rise_uv, wait_ticks
        self._levels_uv: deque[float] = deque(maxlen=_LAG_TICKS + _BEFORE_TICKS[1])
        self._bar_uv = math.inf  # that the present contraction passed
        self._ticks = 0  # since then

    def update(self, level_uv: float | None) -> bool:
        """Whether there is a fresh onset, and the muscle is still active."""
        self.risen_uv = 0.0
        if level_uv is None:
            self._levels_uv.clear()
            self._bar_uv = math.inf
            return False
        self._levels_uv.append(level_uv)
        earlier_uv = list(self._levels_uv)[:-_LAG_TICKS]
        if len(earlier_uv) < _BEFORE_TICKS[0]:
            return False
        before_uv = max(self.floor_uv, *earlier_uv)
        if level_uv >= ONSET_RATIO * before_uv:
            self.risen_uv = level_uv - before_uv
        self._ticks += 1
        if self._ticks > self._wait_ticks and self.risen_uv < self._rise_uv:
            self._bar_uv = math.inf
        elif self._bar_uv == math.inf and self.risen_uv >= self._rise_uv:
            self._bar_uv = max(ONSET_RATIO * before_uv, before_uv + self._rise_uv)
            self._ticks = 0
        return self._ticks <= self._wait_ticks and level_uv >= self._bar_uv


class MuscleWatch:
    """Follows the muscle on every tick, whatever the EEG and the trials are doing."""

    def __init__(self, muscle: Muscle, limits: QualityLimits, rate_hz: float) -> None:
        self.onset = False
        self.onsets = Onsets(muscle.floor_uv, muscle.rise_uv, muscle.wait_ticks)
        self._channel = muscle.channel
        self._lead = EmgLead(limits, muscle.most_uv, rate_hz)
        self._resting_uv: deque[float] = deque(maxlen=_REST_TICKS[1])

    @property
    def problems(self) -> dict[str, str]:
        return {self._channel: self._lead.problem.value} if self._lead.problem else {}

    @property
    def days_floor_uv(self) -> float:
        """The level in the ticks that were `resting` or, with too few, the floor in force."""
        if len(self._resting_uv) < _REST_TICKS[0]:
            return self.onsets.floor_uv
        return max(LEAST_UV, statistics.median(self._resting_uv))

    def advance(
        self, raw_uv: Floats, *, gap: bool = False, stimulated: bool = False, resting: bool = False
    ) -> None:
        """Take one tick's (samples,)."""
        level_uv = self._lead.level_uv(raw_uv, gap=gap, stimulated=stimulated)
        self.onset = self.onsets.update(level_uv)
        if resting and level_uv:
            self._resting_uv.append(level_uv)


class Gate:
    """Fires once on an onset that finds it open, and then not again until it has seen rest."""

    def __init__(self, threshold: float, smoothing: float) -> None:
        self._threshold, self._smoothing = threshold, smoothing
        self.reset()

    def reset(self) -> None:
        self._evidence: float | None = None
        self._shut_ticks = OPEN_TICKS + 1
        self._calm_ticks = 0

    @property
    def rested(self) -> bool:
        return self._calm_ticks >= _SHUT_TICKS

    def update(self, attempt: float, *, onset: bool) -> bool:
        """`attempt` is the decoder's probability of one."""
        old = attempt if self._evidence is None else self._evidence
        self._evidence = self._smoothing * old + (1 - self._smoothing) * attempt
        over = self._evidence >= self._threshold
        self._shut_ticks = 0 if over else self._shut_ticks + 1
        if not self.rested:
            self._calm_ticks = 0 if over or onset else self._calm_ticks + 1
            self._shut_ticks = OPEN_TICKS + 1  # what opened it before the rest is spent
        elif onset and self._shut_ticks <= OPEN_TICKS:
            self._calm_ticks = 0
            return True
        return False


def shown_evidence(
    evidence: Sequence[float], threshold: float, *, fired: bool
) -> tuple[float, ...]:
    """The (rest, attempt) evidence to show. It reaches the threshold only with a trigger.

    So the patient's bar means what it means without a muscle, and in a sham session.
    """
    attempt = max(evidence[1], threshold) if fired else min(evidence[1], _NEARLY * threshold)
    return 1 - attempt, attempt
