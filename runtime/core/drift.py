"""Applies the day's offsets to the decoder's output, and lets them follow slow drift in rest.

Only the offsets move. The levels stay as the opening left them, so the signal checks see a fade
just as they would with no following.
"""

import math
from collections import deque

from ...hw.ticks import TICKS_PER_S
from .detector import Detector
from .operating_point import bounds_of, long_rest_rise
from .trigger import REST

_EVERY_TICKS = 10
_CLEAR_TICKS = 4 * TICKS_PER_S  # between a trigger and anything that counts as rest
_BLOCK = 30  # outputs, so 15 s of rest, from which one step is taken
# All three are in spreads of the decoder's usual output.
_A_MINUTE = 0.25
_MOST_TOWARDS_ATTEMPT, _MOST_TOWARDS_REST = 0.5, 2.0


class Drift:
    """It steps when most of a block of rest lies outside the usual range: from a calibration's
    rest to long rest. Steps are of one size, so no output can move it further, however wild."""

    def __init__(self, detector: Detector) -> None:
        classes, day = detector.classes, detector.training_day
        self.drifts = [0.0] * len(classes)  # in log odds, on top of the day's offsets
        self._most_offset = bounds_of(detector).most_offset
        self._usual = day.output if day and REST in classes else None
        self._rest = classes.index(REST) if REST in classes else 0
        self._waiting: deque[tuple[int, tuple[float, ...]]] = deque()
        self._block: list[tuple[float, ...]] = []
        self._clear_from = 0
        self.start_from((0.0,) * len(classes))

    def start_from(self, offsets: tuple[float, ...]) -> None:
        self._offsets, self._block = offsets, []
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
                self._block.append(self._waiting.popleft()[1])
            if len(self._block) == _BLOCK:
                self._follow()
                self._block = []

    def _follow(self) -> None:
        usual, rest = self._usual, self._rest
        if usual is None:
            return
        step = usual.spread * _A_MINUTE * _BLOCK * _EVERY_TICKS / (60 * TICKS_PER_S)
        lowest = usual.centres[rest] - usual.centres[rest, rest]
        highest = lowest + long_rest_rise(usual, rest)
        for index in set(range(len(lowest))) - {rest}:
            low, high = math.exp(lowest[index]), math.exp(highest[index])
            under = sum(each[index] < low * each[rest] for each in self._block) > _BLOCK / 2
            over = sum(each[index] > high * each[rest] for each in self._block) > _BLOCK / 2
            moved = self.drifts[index] + step * (under - over)
            most = min(
                _MOST_TOWARDS_ATTEMPT * usual.spread, self._most_offset - self._offsets[index]
            )
            self.drifts[index] = min(max(moved, -_MOST_TOWARDS_REST * usual.spread), most)
        self._weigh()

    def _weigh(self) -> None:
        both = zip(self._offsets, self.drifts, strict=True)
        self._weights = [math.exp(min(a + b, self._most_offset)) for a, b in both]
