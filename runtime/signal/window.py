"""From raw ticks to the window that a decoder sees. Training and the device both use this."""

import numpy as np

from ...arrays import Floats
from .chain import Chain, Filters
from .quality import QualityCheck, QualityLimits


class Window:
    """The newest filtered samples, and whether all of them can be trusted."""

    def __init__(self, chain: Chain, limits: QualityLimits, source_rate_hz: float) -> None:
        chain.check_rate(source_rate_hz, "the source")
        self.signal: Floats = np.zeros(chain.window_shape, np.float32)
        self.newest: Floats = self.signal[..., :0]  # what the last tick added
        self.problems: dict[str, str] = {}  # the last tick's bad electrodes
        self._channels, self._rate_hz = chain.channels, source_rate_hz
        self._watch(chain.mixing, limits)
        self._filters = Filters(chain, source_rate_hz)
        self._hop_samples = chain.hop_samples
        self._needed_samples = chain.warm_up_samples
        self._grows_until = (
            chain.settle_samples + chain.window_samples if chain.least_samples else 0
        )
        self._clean_samples = 0  # that have entered the signal
        self._held: Floats = self.newest
        self._flat = self.signal.reshape(-1)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._flat = self.signal.reshape(-1)  # a copy's must be a view of its own signal

    def retune(
        self, mixing: Floats, limits: QualityLimits, scaled_as: "Window | None" = None
    ) -> None:
        """Start afresh with the day's matrix and limits. See `Filters.remix` for `scaled_as`."""
        self._watch(mixing, limits)
        self._filters.remix(mixing, scaled_as._filters if scaled_as else None)
        self.restart()

    def _watch(self, mixing: Floats | None, limits: QualityLimits) -> None:
        # An electrode that the matrix replaces feeds nothing, so its faults do not count.
        feeds = np.eye(len(self._channels)) if mixing is None else mixing
        self._used = np.flatnonzero(feeds.any(axis=0))
        names = tuple(self._channels[n] for n in self._used)
        self.check = QualityCheck(limits, names, self._rate_hz)

    @property
    def held_back(self) -> int:
        """How many of the newest samples are waiting for a whole hop."""
        return int(self._held.shape[-1])

    @property
    def empty_samples(self) -> int:
        """How many of a growing window's oldest samples are zero, for want of settled signal."""
        return min(max(0, self._grows_until - self._clean_samples), int(self.signal.shape[-1]))

    @property
    def filled(self) -> bool:
        return self._clean_samples >= self._needed_samples

    @property
    def clean(self) -> bool:
        return self.filled and not self.problems

    def advance(self, raw_uv: Floats, *, gap: bool = False, stimulated: bool = False) -> None:
        """Take one tick's (samples, channels)."""
        used_uv = raw_uv if len(self._used) == raw_uv.shape[1] else raw_uv[:, self._used]
        self.problems = self.check.problems(used_uv, expect_jumps=gap or stimulated)
        # A suspect tick is held back without a restart. That is cheap, so its limit can be tight.
        if self.check.sure or gap or stimulated:
            self.restart()
        else:
            self.push(raw_uv)

    def push(self, raw_uv: Floats) -> None:
        """Take (samples, channels) that are known to be good."""
        if len(self._used) < raw_uv.shape[1]:  # zero times NaN would still be NaN
            used_uv, raw_uv = raw_uv[:, self._used], np.zeros_like(raw_uv)
            raw_uv[:, self._used] = used_uv
        entering = self.newest = self._filters.apply(raw_uv)
        if self._hop_samples > 1:
            waiting = np.concatenate((self._held, entering), axis=-1)
            whole = waiting.shape[-1] - waiting.shape[-1] % self._hop_samples
            entering, self._held = waiting[..., :whole], waiting[..., whole:]
        self._clean_samples += entering.shape[-1]
        if count := min(entering.shape[-1], self.signal.shape[-1]):
            # One move shifts every row. What it carries over from the next row is overwritten.
            self._flat[:-count] = self._flat[count:]
            self.signal[..., -count:] = entering[..., -count:]
        if self._clean_samples < self._grows_until:
            self.signal[..., : self.empty_samples] = 0

    def restart(self) -> None:
        """Start afresh. Bad samples never enter the filters, so they cannot make them ring."""
        self._filters.restart()
        self._clean_samples = 0
        self.newest = self._held = self.signal[..., :0]
