"""Tells a whole cap that is lower than in the opening from one that is fading.

Some people's EEG is far larger while they only rest, so that all that follows would be held back.
A fade takes time, and this does not: every electrode is lower from the first second, and stays so.
"""

import numpy as np

from ...arrays import Floats
from ..signal.alignment import band_levels, gains_of, median
from .opening_signal import Spans

_FIRST_SPANS, _ALL_SPANS = 4, 32  # 1 s and 8 s
# The largest ratios of gain that are still level: between the halves, and of the first second.
_HALVES, _FIRST = 1.3, 1.5


class SecondLook:
    def __init__(self, rate_hz: float, fading: float) -> None:
        """`fading` is the gain under which the signal checks would object."""
        self.over = False
        self._fading = fading
        self._cutter = Spans(rate_hz)
        self._spans: list[Floats] = []

    def add(self, raw_uv: Floats, opening_uv: Floats, *, gap: bool) -> Floats | None:
        """Take a tick, and the opening's (bands, channels) levels. Gives new ones, at most once."""
        if (span := self._cutter.add(raw_uv, sound=not gap)) is None:
            return None
        self._spans.append(span)
        if len(self._spans) not in (_FIRST_SPANS, _ALL_SPANS):
            return None
        spans = np.array(self._spans)

        def cap_gain(part: Floats) -> float:
            return float(median(gains_of(band_levels(part), opening_uv)))

        first = cap_gain(spans[:_FIRST_SPANS])
        self.over = len(spans) == _ALL_SPANS or first > self._fading**0.5
        if len(spans) < _ALL_SPANS:
            return None
        whole, (early, late) = cap_gain(spans), map(cap_gain, np.split(spans, 2))
        level = 1 / _HALVES < early / late < _HALVES and first < _FIRST * whole
        together = (gains_of(band_levels(spans), opening_uv) > self._fading * whole).all()
        return band_levels(spans) if whole < self._fading and level and together else None
