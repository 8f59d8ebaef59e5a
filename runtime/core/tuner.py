"""Tunes a window and a decoder in to the day's cap, and keeps them so.

All its work is cut into slices, one a tick, so when a result comes depends only on sample counts.
"""

import copy
from collections import Counter
from collections.abc import Collection, Generator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ..signal.alignment import align, band_levels, cap_pattern, gains_of, median
from ..signal.quality import at_levels
from ..signal.window import Window
from .decoder import Decoder
from .detector import Detector
from .opening import Part
from .opening_signal import OpeningSignal
from .operating_point import bounds_of, operating_point
from .second_look import SecondLook
from .tuning import Tuning

TOO_WEAK, TOO_STRONG = "too weak", "too strong"
LEAST_SOUND_S = 5
_MOST_VALUES = 8000  # spans times electrodes, which bounds the longest slice
_BAD_TICKS, _FORGIVEN = 60, 0.25  # to leave an electrode out; what a good tick takes off the count
_NO_FADING = 0.05


class Tuner:
    """Each tick, after the window has advanced: `hear` in the opening, `watch`, then `work`."""

    def __init__(self, detector: Detector, decoder: Decoder, rate_hz: float) -> None:
        chain, quality = detector.chain, detector.quality
        self.tuning: Tuning | None = None
        self.problems: dict[str, str] = {}  # electrodes whose gain is out of bounds
        self._detector, self._decoder, self._bounds = detector, decoder, bounds_of(detector)
        # Until the day's levels are known, the checks learn them from the stream. The bounds take
        # the place of the check for fading, which would object when a noisy electrode is put right.
        self._limits = replace(
            quality,
            usual_uv={},
            fading_one=_NO_FADING,
            fading_all=_NO_FADING,
            bridged_uv=quality.bridged_uv / 2,
            relative=True,
        )
        self.window = Window(chain, self._limits, rate_hz)
        self._again = Window(chain, self._limits, rate_hz)
        self._signal = OpeningSignal(rate_hz, self._within_bounds)
        self._cleaning = np.eye(len(chain.channels)) if chain.mixing is None else chain.mixing
        self._live: Ints = np.flatnonzero(self._cleaning.any(axis=0))
        self._usual_uv = _usual_levels(detector)
        self._left_out: tuple[str, ...] = ()
        self._bad_ticks: Counter[str] = Counter()
        self._job: Generator[None, None, Tuning] | None = None
        self._mixing: Floats = self._cleaning
        self._levels_uv: Floats = np.empty(0)
        self._step = 1.0  # the whole cap's gain, from the opening to the second look
        self._second_look: SecondLook | None = SecondLook(rate_hz, quality.fading_one)

    @property
    def busy(self) -> bool:
        """While it is, the decoder is taken."""
        return self._job is not None

    @property
    def left_out(self) -> tuple[str, ...]:
        return self._left_out

    @property
    def heard_enough(self) -> bool:
        return self._signal.sound_s >= LEAST_SOUND_S

    def copy(self) -> "Tuner":
        """Only while it is not busy. The copy shares the decoder, and what was heard."""
        shared = self._detector, self._decoder, self._signal
        return copy.deepcopy(self, {id(each): each for each in shared})

    def can_spare(self, names: Collection[str]) -> bool:
        wanted = {*names, *self._left_out}
        known = self._detector.training_day is not None
        return known and any(wanted <= set(each) for each in self._detector.spare)

    def hear(self, raw_uv: Floats, part: Part | None, *, broken: bool) -> None:
        """Take a tick of the opening. It is `broken` by a gap or a train."""
        window = self.window
        self._signal.add(
            raw_uv, part, sound=not window.problems, broken=broken or window.check.sure
        )

    def begin(self) -> None:
        """Take the day's levels from what has been heard, and start to decode it again."""
        if self._job is None and self.tuning is None and self.heard_enough:
            self._job = self._tune()

    def close(self) -> None:
        """The opening is over."""
        self._signal.close(passed=not self.problems)
        self.problems = {}
        self.begin()

    def watch(self, raw_uv: Floats, *, gap: bool, stimulated: bool) -> None:
        """Leave out electrodes that stay bad, if the model can spare them."""
        if self._second_look and self.tuning and not self._job:
            self._look_again(self._second_look, raw_uv, gap=gap)
            if stimulated or self._second_look.over:
                self._second_look = None
        bad = self.window.problems
        if stimulated or not (bad or self.problems or self._bad_ticks):
            return
        if self._signal.closed and not self.heard_enough:  # there is nothing to tune in on
            return
        names = {*bad, *self.problems}
        blamed = names if self.can_spare(names) else set()
        self._bad_ticks.update(blamed)
        for name in self._bad_ticks.keys() - names:
            self._bad_ticks[name] -= _FORGIVEN  # type: ignore[assignment]
        self._bad_ticks = +self._bad_ticks
        if lost := [name for name in blamed if self._bad_ticks[name] >= _BAD_TICKS]:
            self.leave_out(lost)

    def leave_out(self, names: Collection[str]) -> None:
        channels, gone = self._detector.chain.channels, {*names, *self._left_out}
        self._left_out = tuple(name for name in channels if name in gone)
        self._live = np.array([n for n in self._live if channels[n] not in gone])
        self.problems = {k: v for k, v in self.problems.items() if k not in gone}
        self._bad_ticks.clear()
        self.window.retune(
            np.diag([float(n in self._live) for n in range(len(channels))]), self._limits
        )
        if self._job or self.tuning:
            self._job = self._tune()
        if self.tuning:
            self._second_look = None

    def work(self) -> Tuning | None:
        """Do one slice. Gives the new tuning, on the tick at which it comes into force."""
        if self._job is None:
            return None
        if self.tuning:  # nothing is decided with a matrix that no longer holds
            self.window.restart()
        try:
            next(self._job)
        except StopIteration as done:
            self._job, self.tuning = None, done.value
        return None if self._job else self.tuning

    def _tune(self) -> Generator[None, None, Tuning]:
        detector, live = self._detector, self._live
        channels, day = detector.chain.channels, detector.training_day
        spans_uv = self._signal.spans(max(_MOST_VALUES // len(live), 100))[..., live]
        yield
        today = cap_pattern(spans_uv)
        yield
        usual_uv = today.levels_uv if self._usual_uv is None else self._usual_uv[:, live]
        gains = gains_of(today.levels_uv, usual_uv)
        matrix, moved = np.zeros((len(channels),) * 2), 0.0
        if day:
            matrix[:, live], moved = align(today, day.cap, live)
        else:
            matrix[live, live] = 1 / gains
        mixing = self._cleaning @ matrix
        self._again.retune(mixing, self._limits)
        yield
        heard = yield from self._signal.decode(self._again, self._decoder)
        found = operating_point(heard, detector)
        yield
        # Rest raises mu and beta. Judged by that, a strong attempt would look like a fade.
        self._mixing, self._levels_uv = mixing, np.minimum(today.levels_uv, usual_uv * gains)
        self._put_in_force()
        named = zip(self._names(), (gains * self._step).round(3).tolist(), strict=True)
        # The opening gave its verdict on the model once, and the session has acted on it.
        fit = self.tuning.fit if self.tuning else found.fit
        return replace(
            found, gains=dict(named), moved=round(moved, 3), left_out=self._left_out, fit=fit
        )

    def _put_in_force(self) -> None:
        levels_uv = map(tuple, (self._step * self._levels_uv).T.tolist())
        limits = at_levels(self._detector.quality, dict(zip(self._names(), levels_uv, strict=True)))
        self._limits = replace(limits, relative=True)
        self.window.retune(self._mixing / self._step, self._limits, scaled_as=self._again)

    def _names(self) -> list[str]:
        return [self._detector.chain.channels[n] for n in self._live]

    def _within_bounds(self, spans_uv: Floats) -> bool:
        self.problems = self._beyond_bounds(band_levels(spans_uv[..., self._live]))
        return not self.problems

    def _beyond_bounds(self, levels_uv: Floats) -> dict[str, str]:
        if self._usual_uv is None:
            return {}
        gains, bounds = gains_of(levels_uv, self._usual_uv[:, self._live]), self._bounds
        # With half of the cap dead, the others must not be blamed.
        cap = float(np.sort(gains)[len(gains) // 2])
        if not 1 / bounds.cap_gain <= cap <= bounds.cap_gain:
            cap, reach = 1.0, bounds.cap_gain
        else:
            reach = bounds.electrode_gain
        return {
            name: TOO_WEAK if gain < cap else TOO_STRONG
            for name, gain in zip(self._names(), gains.tolist(), strict=True)
            if not cap / reach <= gain <= cap * reach
        }

    def _look_again(self, look: SecondLook, raw_uv: Floats, *, gap: bool) -> None:
        levels_uv = look.add(raw_uv[:, self._live], self._levels_uv, gap=gap)
        if levels_uv is not None and not self._beyond_bounds(levels_uv):
            self._step = float(median(gains_of(levels_uv, self._levels_uv)))
            self._job = self._rescale()

    def _rescale(self) -> Generator[None, None, Tuning]:
        assert self.tuning
        yield
        self._put_in_force()
        gains = {name: round(gain * self._step, 3) for name, gain in self.tuning.gains.items()}
        return replace(self.tuning, gains=gains)


def _usual_levels(detector: Detector) -> Floats | None:
    """(bands, channels), or None for a model that knows nobody's levels."""
    if detector.training_day:
        return detector.training_day.cap.levels_uv
    usual_uv, channels = detector.quality.usual_uv, detector.chain.channels
    if not usual_uv.keys() >= set(channels):
        return None
    return np.array([usual_uv[name] for name in channels]).T
