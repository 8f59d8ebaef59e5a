"""The causal signal chain: resample, then filter into bands. Its coefficients are designed on the
workstation, so the device needs only numpy."""

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ..schema import added, require

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 100, 2048
MOST_CHANNELS = 128
LONGEST_WINDOW_S = 10


@dataclass(frozen=True, eq=False)
class Band:
    low_hz: float
    high_hz: float
    sections: Floats  # (sections, 6): b0 b1 b2 1 a1 a2, mains notches included

    def __post_init__(self) -> None:
        shape = self.sections.shape
        require(len(shape) == 2 and 1 <= shape[0] <= 16 and shape[1] == 6, "bad filter shape")
        require(np.isfinite(self.sections).all(), "a filter coefficient is not finite")


@dataclass(frozen=True, eq=False)
class Resampler:
    source_rate_hz: int
    phases: Floats  # (up, taps): a polyphase FIR, newest sample first

    def __post_init__(self) -> None:
        require(LOWEST_RATE_HZ <= self.source_rate_hz <= HIGHEST_RATE_HZ, "bad source rate")
        require(self.phases.ndim == 2 and 2 <= self.phases.shape[1] <= 1024, "bad resampler shape")
        require(np.isfinite(self.phases).all(), "a resampler coefficient is not finite")


@dataclass(frozen=True, eq=False)
class Chain:
    channels: tuple[str, ...]
    rate_hz: float
    bands: tuple[Band, ...]
    window_samples: int
    settle_samples: int  # thrown away after each start, while the filters ring
    resamplers: tuple[Resampler, ...] = ()
    mixing: Floats | None = None  # (channels, channels), from cleaning: new = mixing @ old
    standardise_s: float | None = None  # the time constant of a running standardisation
    hop_samples: int = 1  # the window moves by multiples of this, so that a decoder can stream
    # With this the window grows: it is decoded once it holds so many, and the rest of it is zero.
    least_samples: int | None = added(None)

    def __post_init__(self) -> None:
        require(1 <= len(self.channels) <= MOST_CHANNELS, f"needs 1 to {MOST_CHANNELS} channels")
        require(LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ, "the rate is out of range")
        require(1 <= len(self.bands) <= 16, "needs 1 to 16 bands")
        longest = LONGEST_WINDOW_S * self.rate_hz
        require(1 <= self.window_samples <= longest, "the window is out of range")
        require(0 <= self.settle_samples <= longest, "the settling time is out of range")
        least = self.least_samples
        require(least is None or 1 <= least <= self.window_samples, "bad least window")
        most_hop = min(self.window_samples, self.rate_hz / TICKS_PER_S + 3)
        require(1 <= self.hop_samples <= most_hop, "the hop is out of range")
        if self.mixing is not None:
            square = self.mixing.shape == (len(self.channels),) * 2
            require(square and np.isfinite(self.mixing).all(), "bad mixing matrix")
        require(self.standardise_s is None or self.standardise_s >= 0.1, "bad standardisation")
        for resampler in self.resamplers:
            up, _ = resampling_ratio(resampler.source_rate_hz, self.rate_hz)
            require(len(resampler.phases) == up, "a resampler does not fit its rates")

    @property
    def window_shape(self) -> tuple[int, int, int]:
        return len(self.bands), len(self.channels), self.window_samples

    @property
    def warm_up_samples(self) -> int:
        """How many clean samples must follow a start before anything is decoded."""
        return self.settle_samples + (self.least_samples or self.window_samples)

    @property
    def rates_hz(self) -> list[float]:
        """The source rates that it can take."""
        return sorted([self.rate_hz, *(each.source_rate_hz for each in self.resamplers)])

    def check_rate(self, rate_hz: float, where: str) -> None:
        if rate_hz not in self.rates_hz:
            raise InputError(
                f"{where}: sampled at {rate_hz:g} Hz, but the model works at {self.rate_hz:g} Hz "
                f"and can take only {', '.join(f'{rate:g}' for rate in self.rates_hz)} Hz. "
                "Record at one of those rates, or train a model at this one."
            )


def resampling_ratio(source_rate_hz: int, rate_hz: float) -> tuple[int, int]:
    """(up, down) in lowest terms."""
    common = math.gcd(source_rate_hz, round(rate_hz))
    return round(rate_hz) // common, source_rate_hz // common


class Filters:
    """Applies a chain to a stream, keeping the filters' state between ticks."""

    def __init__(self, chain: Chain, source_rate_hz: float) -> None:
        self._chain = chain
        self._order = 2 * sum(len(band.sections) for band in chain.bands)
        # Made in advance, since each takes milliseconds. With a resampler, other counts can occur.
        usual = math.floor(chain.rate_hz / TICKS_PER_S), math.ceil(chain.rate_hz / TICKS_PER_S)
        self._matrices = {n: _block_matrix(chain.bands, self._order, n) for n in set(usual)}
        self._resampler = next(
            (each for each in chain.resamplers if each.source_rate_hz == source_rate_hz), None
        )
        # This survives a restart, since a fresh scale would hide the change that is looked for.
        self._running: RunningScale | None = None
        self.remix(chain.mixing)

    def remix(self, mixing: Floats | None, scaled_as: "Filters | None" = None) -> None:
        """Start afresh with another matrix. A running scale starts anew, or from that of filters
        which have already run with this matrix."""
        chain, self._mixing = self._chain, mixing
        if scaled_as:
            self._running = copy.copy(scaled_as._running)
        elif chain.standardise_s:
            rows = len(chain.bands) * len(chain.channels)
            self._running = RunningScale(chain.standardise_s * chain.rate_hz, rows)
        self.restart()

    def restart(self) -> None:
        channels = len(self._chain.channels)
        taps = self._resampler.phases.shape[1] if self._resampler else 1
        self._offset_uv: Floats | None = None
        self._state: Floats = np.zeros((self._order, channels))
        self._history: Floats = np.zeros((taps - 1, channels))
        self._samples_in = 0

    def apply(self, raw_uv: Floats) -> Floats:
        """(samples, channels) at the source's rate to (bands, channels, samples) at the chain's."""
        if self._offset_uv is None:
            # To a filter, an electrode's offset of tens of millivolts would be a huge step.
            self._offset_uv = raw_uv[0].astype(np.float64)
        signal = raw_uv - self._offset_uv
        if self._mixing is not None:
            signal = signal.dot(self._mixing.T)
        if self._resampler:
            signal = self._resample(self._resampler, signal)
        count = len(signal)
        if count not in self._matrices:
            self._matrices[count] = _block_matrix(self._chain.bands, self._order, count)
        given = np.empty((self._order + count, signal.shape[1]))
        given[: self._order], given[self._order :] = self._state, signal
        result = self._matrices[count].dot(given)
        self._state = result[: self._order]
        bands = result[self._order :].reshape(len(self._chain.bands), count, -1).transpose(0, 2, 1)
        return self._running.apply(bands) if self._running else bands

    def _resample(self, resampler: Resampler, signal: Floats) -> Floats:
        up, down = resampling_ratio(resampler.source_rate_hz, self._chain.rate_hz)
        taps = resampler.phases.shape[1]
        before, self._samples_in = self._samples_in, self._samples_in + len(signal)
        # Output j falls at input j * down / up, and uses only inputs at or before that.
        outputs = np.arange(-(-before * up // down), -(-self._samples_in * up // down))
        newest, phase = np.divmod(outputs * down, up)
        known = np.concatenate((self._history, signal))
        self._history = known[len(signal) :]
        spans = known[(newest - before + taps - 1)[:, None] - np.arange(taps)]
        return np.asarray(resampler.phases[phase][:, None, :] @ spans)[:, 0]


class RunningScale:
    """Exponential running standardisation. Its first samples are scaled by those seen so far."""

    def __init__(self, samples: float, rows: int) -> None:
        self._keep = 1 - 1 / samples
        self._weight = 0.0
        self._sum: Floats = np.zeros((rows, 1))
        self._squares: Floats = np.zeros((rows, 1))  # of the errors

    def apply(self, signal: Floats) -> Floats:
        """(..., samples)"""
        rows = signal.reshape(-1, signal.shape[-1])
        decay, summing, added = _decays(self._keep, rows.shape[1])
        weight = self._weight * decay[0] + added
        sums = self._sum.dot(decay) + rows.dot(summing)
        error = rows - sums / weight
        squares = self._squares.dot(decay) + (error * error).dot(summing)
        self._weight, self._sum, self._squares = weight[-1], sums[:, -1:], squares[:, -1:]
        return np.asarray(error / np.maximum(np.sqrt(squares / weight), 1e-4)).reshape(signal.shape)


@functools.lru_cache(32)
def _decays(keep: float, count: int) -> tuple[Floats, Floats, Floats]:
    """How much weight is left at each sample of a block.

    Returns that of the past (1, count), of each sample in the block (count, count), and of the
    block so far (count,).
    """
    ages = np.arange(count) - np.arange(count)[:, None]
    summing = np.triu(keep ** np.abs(ages))
    return keep ** np.arange(1.0, count + 1)[None], summing, summing.sum(axis=0)


def _block_matrix(bands: tuple[Band, ...], order: int, count: int) -> Floats:
    """The matrix that takes (state, `count` samples) to (next state, each band's output).

    The filters are linear, so running them once on unit vectors gives the whole map, and a tick
    then costs one product in place of a Python loop over samples and sections.
    """
    units = np.eye(order + count)
    delays = units[:order].copy().reshape(-1, 2, order + count)
    outputs = []
    first = 0
    for band in bands:
        own = delays[first : first + len(band.sections)]
        first += len(band.sections)
        for value in units[order:]:
            for (b0, b1, b2, _, a1, a2), delay in zip(band.sections, own, strict=True):
                result = b0 * value + delay[0]
                delay[0] = b1 * value - a1 * result + delay[1]
                delay[1] = b2 * value - a2 * result
                value = result
            outputs.append(value)
    return np.concatenate((delays.reshape(order, -1), outputs))
