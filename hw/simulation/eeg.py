"""The parts of simulated EEG: noise of a chosen spectrum, and the two marks of stimulation on it.

Those are the spike of each pulse, and the drop in the motor rhythms while a muscle contracts.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..stimulators.lease import Pulses

Doubles = NDArray[np.float64]

FREQUENCIES_HZ: Doubles = np.arange(0.0, 100.0, 0.5)
BLOCKS_PER_S = 8

LARGEST_SPIKE_UV = 2000.0
SPIKE_KNEE_MA = 30.0  # spikes grow with the current, and level off past this
BUILD_S = 0.3  # the drop in the rhythms takes this long to reach its depth
LINGER_S = 0.4  # the drop outlasts the train by this much, then fades
FADE_S = 0.4
_TAPS = 3


def spectrum(shape: Doubles, rms: float) -> Doubles:
    """Amplitudes at FREQUENCIES_HZ in proportion to `shape`, for noise of size `rms`."""
    return shape * (rms / float(np.linalg.norm(shape)))


def peak(centre_hz: float, width_hz: float, rms: float) -> Doubles:
    """The spectrum of a rhythm."""
    return spectrum(np.exp(-0.5 * ((FREQUENCIES_HZ - centre_hz) / width_hz) ** 2), rms)


class Noise:
    """Endless Gaussian noise, which is the same function of time at any sample rate.

    Each second, a column fades from one random sum of sinusoids into the next.

    A column has its own generator, so it does not depend on which others are there. Sinusoids
    that the rate cannot carry are left out, as an amplifier's filter would leave them out.
    """

    def __init__(
        self, columns: Sequence[tuple[Doubles, np.random.Generator]], rate_hz: float
    ) -> None:
        self._columns = columns
        self._rate_hz = rate_hz
        self._frequencies_hz = FREQUENCIES_HZ[: math.ceil(rate_hz)]  # those below half the rate
        offsets_s = np.arange(math.ceil(rate_hz / BLOCKS_PER_S) + 1) / rate_hz
        phases = 2 * np.pi * np.outer(offsets_s, self._frequencies_hz)
        self._waves = np.exp(1j * phases).astype(np.complex64)
        self._block = 0
        self._fading = self._rising = self._draw()

    def next_block(self) -> tuple[Doubles, Doubles]:
        """The next eighth of a second: (samples,) times and (samples, columns) values."""
        second, part = divmod(self._block, BLOCKS_PER_S)
        if part == 0:
            self._fading, self._rising = self._rising, self._draw()
        start = math.ceil(self._block * self._rate_hz / BLOCKS_PER_S)
        self._block += 1
        end = math.ceil(self._block * self._rate_hz / BLOCKS_PER_S)
        times_s = np.arange(start, end, dtype=np.float64) / self._rate_hz

        turn = np.exp(2j * np.pi * self._frequencies_hz * times_s[0]).astype(np.complex64)
        waves = (self._waves[: len(times_s)] * turn).view(np.float32)  # cos, sin, cos, sin…
        fade = np.pi / 2 * (times_s - second)[:, None]  # cos² + sin² keeps the power steady
        values = np.cos(fade) * (waves @ self._fading) + np.sin(fade) * (waves @ self._rising)
        return times_s, values

    def _draw(self) -> NDArray[np.float32]:
        """(2 * frequencies, columns) weights of the cosines and sines."""
        weights = [
            np.repeat(amplitudes, 2) * rng.standard_normal(2 * len(amplitudes))
            for amplitudes, rng in self._columns
        ]
        return np.array(weights, np.float32)[:, : 2 * len(self._frequencies_hz)].T


class Spikes:
    """One spike a pulse, through the third-order sinc filter of a sigma-delta amplifier.

    That filter is three samples long and lets harmonics of the pulse rate fold into the EEG bands.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._train: tuple[int, float] | None = None
        self._into_train = 0  # samples
        self._fired = 0
        self._tail_uv: Doubles = np.zeros(_TAPS)

    def take(self, count: int, pulses: Pulses | None) -> Doubles:
        """(count,) microvolts at the worst electrode."""
        spikes_uv = np.concatenate([self._tail_uv, np.zeros(count)])
        if pulses is None:
            self._train = None
        else:
            self._fire(spikes_uv, count, pulses)
        self._tail_uv = spikes_uv[count:]
        return spikes_uv[:count]

    def _fire(self, spikes_uv: Doubles, count: int, pulses: Pulses) -> None:
        if self._train != (pulses.train, pulses.frequency_hz):
            self._train, self._into_train, self._fired = (pulses.train, pulses.frequency_hz), 0, 0
        height_uv = LARGEST_SPIKE_UV * math.tanh(pulses.current_ma / SPIKE_KNEE_MA)
        spacing = self._rate_hz / pulses.frequency_hz
        while (due := self._fired * spacing) < self._into_train + count:
            first = math.floor(due) + 1 - self._into_train
            late = 1 - due % 1  # from the pulse to the first sample that sees it
            taps = np.array([late**2 / 2, 0.75 - (late - 0.5) ** 2, (1 - late) ** 2 / 2])
            spikes_uv[first : first + _TAPS] += height_uv / 0.75 * taps
            self._fired += 1
        self._into_train += count


class DrivenDrop:
    """How far, from 0 to 1, a stimulated contraction suppresses one motor area's rhythms."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._driven = False
        self._since = 0  # samples since the drive changed
        self._from = 0.0  # the level when it changed

    def take(self, count: int, driven: bool) -> Doubles:
        """(count,) levels."""
        if driven != self._driven:
            self._from, self._since, self._driven = float(self._levels(1)[0]), 0, driven
        levels = self._levels(count)
        self._since += count
        return levels

    def _levels(self, count: int) -> Doubles:
        if not self._driven and self._from == 0:
            return np.zeros(count)
        since_s = np.arange(self._since, self._since + count) / self._rate_hz
        change = since_s / BUILD_S if self._driven else np.minimum(LINGER_S - since_s, 0) / FADE_S
        levels: Doubles = np.clip(self._from + change, 0.0, 1.0)
        return levels
