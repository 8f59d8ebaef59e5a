"""Keeps the sound EEG of an opening, and decodes it again once the day's matrix is known."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...hw.ticks import TICKS_PER_S
from ..signal.spectrum import WAVES, analysis
from ..signal.window import Window
from .decoder import Decoder
from .opening import SPEED, Part
from .operating_point import FEWEST_TRIALS, STRIDE_TICKS, Heard

BLOCK_SPANS = 8  # 2 s, over which the gains are held against their bounds
_JUDGED_AFTER_S, _JUDGED_AFTER_SHARE = 1.5, 0.375  # as in validation


class Spans:
    """Cuts sound ticks into the quarter seconds whose spectra give levels."""

    def __init__(self, rate_hz: float) -> None:
        self._weights = analysis(rate_hz)[0][:WAVES]
        self._ticks: list[Floats] = []

    def add(self, raw_uv: Floats, *, sound: bool) -> Floats | None:
        """The (WAVES, channels) spectrum that this tick completes, if any."""
        self._ticks = [*self._ticks, raw_uv] if sound else []
        length = self._weights.shape[1]
        if sum(map(len, self._ticks)) < length:
            return None
        joined_uv, self._ticks = np.concatenate(self._ticks)[-length:], []
        # An electrode that has been left out may give anything.
        return np.asarray(self._weights.dot(np.where(np.isfinite(joined_uv), joined_uv, 0)))


@dataclass(frozen=True, eq=False)
class _Kept:
    raw_uv: Floats  # (samples, channels)
    part: Part
    sound: bool  # a suspect tick enters the filters, as it does live, but is not decoded
    follows_on: bool  # from the tick before it


class OpeningSignal:
    """Ticks wait in a block until its levels have passed."""

    def __init__(self, rate_hz: float, passes: Callable[[Floats], bool]) -> None:
        """`passes` judges a block's (spans, WAVES, channels)."""
        self.closed = False
        self._passes = passes
        self._cutter = Spans(rate_hz)
        self._ticks: list[_Kept] = []
        self._spans: list[tuple[Floats, Part]] = []
        self._waiting_ticks: list[_Kept] = []
        self._waiting_spans: list[tuple[Floats, Part | None]] = []
        self._trials: set[Part] = set()
        self._unbroken = False

    @property
    def sound_s(self) -> float:
        return len(self._spans) / 4

    def add(self, raw_uv: Floats, part: Part | None, *, sound: bool, broken: bool) -> None:
        """With no `part` the levels are judged, but nothing is kept."""
        if self.closed:
            return
        if part and not broken:
            self._waiting_ticks.append(_Kept(raw_uv.copy(), part, sound, self._unbroken))
        self._unbroken = part is not None and not broken
        if (span := self._cutter.add(raw_uv, sound=sound and not broken)) is not None:
            self._waiting_spans.append((span, part))
        if len(self._waiting_spans) == BLOCK_SPANS:
            self._end_block(self._passes(np.array([each for each, _ in self._waiting_spans])))

    def close(self, *, passed: bool) -> None:
        """The last block is too short to judge, so it goes as the one before it did."""
        self._end_block(passed)
        self.closed = True

    def _end_block(self, passed: bool) -> None:
        if passed and self._waiting_ticks:
            self._ticks += self._waiting_ticks
            self._spans += [(span, part) for span, part in self._waiting_spans if part]
            self._trials |= {each.part for each in self._waiting_ticks if each.part.label}
        self._unbroken &= passed
        self._waiting_ticks, self._waiting_spans = [], []

    def spans(self, most: int) -> Floats:
        """(spans, WAVES, channels), evenly chosen. Trials are more like a calibration than long
        rest is, so with enough of them the rest is not used."""
        cued = [span for span, part in self._spans if part.cued]
        enough = len(self._trials) >= FEWEST_TRIALS and len(cued) >= BLOCK_SPANS
        spans = cued if enough else [span for span, _ in self._spans]
        return np.array(spans[:: -(-len(spans) // most)])

    def decode(self, window: Window, decoder: Decoder) -> Generator[None, None, list[Heard]]:
        """Yields after each live tick's share of the work, and while it waits for more signal."""
        outputs: dict[Part, list[Floats]] = {}
        index = 0
        while index < len(self._ticks) or not self.closed:
            if index == len(self._ticks):
                yield
                continue
            tick, index = self._ticks[index], index + 1
            if not tick.follows_on:
                window.restart()
            window.push(tick.raw_uv)
            wanted = tick.sound and (tick.part.label or not tick.part.cued)
            if wanted and window.filled and index % STRIDE_TICKS == 0:
                found = decoder(window.signal)
                if np.isfinite(found).all():
                    outputs.setdefault(tick.part, []).append(found)
            if index % SPEED == 0:
                yield
        return [heard_in(part, np.array(found, float)) for part, found in outputs.items()]


def heard_in(part: Part, probabilities: Floats) -> Heard:
    """Where outputs are missing they are taken to be the first, which a refilling window loses."""
    length = len(part.ticks)
    judged = length - min(_JUDGED_AFTER_S * TICKS_PER_S, _JUDGED_AFTER_SHARE * length)
    first = len(probabilities) - round(judged / STRIDE_TICKS) if part.label else 0
    return Heard(part.label, probabilities, max(0, first))
