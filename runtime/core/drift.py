"""Applies the day's offsets to the decoder's output, and lets them follow slow drift in rest.

Only the offsets move. The levels stay as the opening left them, so the signal checks see a fade
just as they would with no following.
"""

import math
from collections import deque

from ...hw.ticks import TICKS_PER_S
from .detector import Detector
from .operating_point import bounds_of
from .trigger import REST

_EVERY_TICKS = 10
_CLEAR_TICKS = 4 * TICKS_PER_S  # between a trigger and anything that counts as rest
# All three are in spreads of the decoder's usual output.
_A_MINUTE = 0.25
_MOST_TOWARDS_ATTEMPT, _MOST_TOWARDS_REST = 0.5, 2.0


class Drift:
    """It steers the median of rest to where training had it, by steps of one size. No single
    output can move it further, however wild."""

    def __init__(self, detector: Detector) -> None:
        classes, day = detector.classes, detector.training_day
        self.drifts = [0.0] * len(classes)  # in log odds, on top of the day's offsets
        self._most_offset = bounds_of(detector).most_offset
        self._usual = day.output if day and REST in classes else None
        self._rest = classes.index(REST) if REST in classes else 0
        self._waiting: deque[tuple[int, tuple[float, ...]]] = deque()
        self._clear_from = 0
        self.start_from((0.0,) * len(classes))

    def start_from(self, offsets: tuple[float, ...]) -> None:
        self._offsets = offsets
        self._waiting.clear()
        self._weigh()

    def shifted(self, probabilities: tuple[float, ...]) -> tuple[float, ...]:
        weighed = [each * weight for each, weight in zip(probabilities, self._weights, strict=True)]
        total = sum(weighed) or math.nan
        return tuple([each / total for each in weighed])

    def note(self, tick: int, shifted: tuple[float, ...], *, resting: bool, fired: bool) -> None:
        """`resting` is whether no attempt is asked for. Output that leads to a trigger is not
        rest, so each waits before it counts."""
        if fired:
            self._waiting.clear()
            self._clear_from = tick + _CLEAR_TICKS
        elif tick % _EVERY_TICKS == 0:
            if resting and tick >= self._clear_from:
                self._waiting.append((tick, shifted))
            if self._waiting and self._waiting[0][0] + _CLEAR_TICKS <= tick:
                self._follow(self._waiting.popleft()[1])

    def _follow(self, shifted: tuple[float, ...]) -> None:
        if self._usual is None:
            return
        spread, centre = self._usual.spread, self._usual.centres[self._rest].tolist()
        step = spread * _A_MINUTE * _EVERY_TICKS / (60 * TICKS_PER_S)
        for index, each in enumerate(shifted):
            if index != self._rest:
                high = each > shifted[self._rest] * math.exp(centre[index] - centre[self._rest])
                most = min(_MOST_TOWARDS_ATTEMPT * spread, self._most_offset - self._offsets[index])
                moved = self.drifts[index] + (-step if high else step)
                self.drifts[index] = min(max(moved, -_MOST_TOWARDS_REST * spread), most)
        self._weigh()

    def _weigh(self) -> None:
        both = zip(self._offsets, self.drifts, strict=True)
        self._weights = [math.exp(min(a + b, self._most_offset)) for a, b in both]
