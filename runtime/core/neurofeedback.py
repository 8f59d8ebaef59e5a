"""How closely pairs of electrodes keep in step, and the volume that this earns each second."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...errors import InputError
from ...hw.electrodes import electrode_name, pick
from ...hw.ticks import TICKS_PER_S
from ..schema import require

Complexes = NDArray[np.complex128]

RANGES = {"frequency_hz": (4, 45), "baseline_s": (10, 300), "feedback_s": (10, 3600)}
MOST_PAIRS = 16
CYCLES = 5
_FULL_VOLUME_SDS = 2.0  # above the baseline's mean
_LEAST_SPAN = 0.02  # of the index from silence to full volume, however steady the baseline was
_NO_LAG = 1e-9  # radians; the sign of anything less is rounding


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(top / np.maximum(bottom, 1e-30))


# Each takes the cross-spectrum (pairs, samples) and the pairs' geometric mean power (pairs,).
MEASURES: dict[str, Callable[[Complexes, Floats], Floats]] = {
    "wpli": lambda cross, _: _ratio(abs(cross.imag.mean(1)), abs(cross.imag).mean(1)),
    "pli": lambda cross, _: abs(np.sign(cross.imag).mean(1)),
    "imcoh": lambda cross, power: _ratio(abs(cross.imag.mean(1)), power),
    "plv": lambda cross, _: abs((cross / np.maximum(abs(cross), 1e-30)).mean(1)),
    "coh": lambda cross, power: _ratio(abs(cross.mean(1)), power),
}


@dataclass(frozen=True)
class Connectivity:
    """Which index is fed back, and for how long."""

    pairs: tuple[str, ...] = ("FC3-CP3", "FC4-CP4", "C3-C4")
    frequency_hz: float = 11.0
    measure: str = "wpli"
    baseline_s: int = 60  # of clean signal
    feedback_s: int = 600

    def __post_init__(self) -> None:
        for key, (low, high) in RANGES.items():
            value = getattr(self, key)
            require(low <= value <= high, f"{key} is {value:g}, but must be {low} to {high}")
        require(
            self.measure in MEASURES,
            f"measure is {self.measure!r:.40}, but must be one of {', '.join(MEASURES)}",
        )
        require(1 <= len(self.pairs) <= MOST_PAIRS, f"there must be 1 to {MOST_PAIRS} pairs")
        seen = []
        for pair, ends in zip(self.pairs, self.ends, strict=True):
            names = {name.casefold() for name in ends}
            require(
                len(ends) == len(names) == 2 and all(ends) and pair.isprintable(),
                f"the pair {pair!r:.40} must be two different electrodes, as in C3-C4",
            )
            require(names not in seen, f"the pair {pair!r:.40} is given twice")
            seen.append(names)

    @property
    def ends(self) -> list[tuple[str, ...]]:
        return [tuple(map(electrode_name, pair.split("-"))) for pair in self.pairs]

    @property
    def electrodes(self) -> tuple[str, ...]:
        return tuple({name.casefold(): name for ends in self.ends for name in ends}.values())

    def check_channels(self, channels: Sequence[str], where: str) -> None:
        found = {electrode_name(name).casefold() for name in channels}
        if missing := [name for name in self.electrodes if name.casefold() not in found]:
            raise InputError(
                f"{where}: has no channel {', '.join(missing)}. Found: {', '.join(channels)}. "
                "Choose pairs of these, with --pairs or in the prescription's [connectivity] table."
            )


@dataclass(frozen=True)
class Reading:
    """One second's."""

    index: float | None  # 0 to 1; None when the signal was bad
    baseline: float | None  # None while it is being measured
    volume: float = 0.0  # 0 to 1


class Feedback:
    """Turns ticks into a reading each second. Its first clean seconds are the baseline."""

    def __init__(self, settings: Connectivity, channels: Sequence[str], rate_hz: float) -> None:
        self._settings = settings
        self._firsts, self._seconds = (
            pick(names, channels, "the source") for names in zip(*settings.ends, strict=True)
        )
        self._wavelet = _morlet(settings.frequency_hz, rate_hz)
        # One second in which the wavelet lies wholly on real samples, so that no edge counts.
        self.needed_samples = round(rate_hz) + len(self._wavelet) - 1
        self._clean_uv: Floats = np.empty((0, len(channels)))
        self._ticks = 0
        self._resting: list[float] = []
        self._baseline: float | None = None
        self._span = 1.0

    def advance(self, raw_uv: Floats, *, running: bool, clean: bool) -> Reading | None:
        """Take one tick's (samples, channels)."""
        if running and clean:
            self._clean_uv = np.concatenate((self._clean_uv, raw_uv))[-self.needed_samples :]
        else:
            self._clean_uv = self._clean_uv[:0]
        self._ticks += running
        if not running or self._ticks % TICKS_PER_S:
            return None
        if len(self._clean_uv) < self.needed_samples:
            return Reading(None, self._baseline)
        index = self.index(self._clean_uv)
        if self._baseline is not None:
            volume = min(1.0, max(0.0, (index - self._baseline) / self._span))
            return Reading(index, self._baseline, volume)
        self._resting.append(index)
        if len(self._resting) == self._settings.baseline_s:
            self._baseline = statistics.fmean(self._resting)
            # An index cannot pass 1, and full volume must stay within reach.
            span = min(_FULL_VOLUME_SDS * statistics.stdev(self._resting), 1 - self._baseline)
            self._span = max(_LEAST_SPAN, span)
        return Reading(index, None)

    def index(self, samples_uv: Floats) -> float:
        """The measure over (`needed_samples`, channels), averaged over the pairs."""
        rows = (samples_uv - samples_uv.mean(axis=0)).T
        # By FFT, since a direct convolution would take most of a tick at 2 kHz and 4 Hz.
        size = 1 << (len(samples_uv) - 1).bit_length()
        spectra = np.fft.fft(rows, size) * np.fft.fft(self._wavelet, size)
        waves = np.fft.ifft(spectra)[:, len(self._wavelet) - 1 : len(samples_uv)]
        cross = waves[self._firsts] * waves[self._seconds].conj()
        cross.imag[abs(cross.imag) < _NO_LAG * abs(cross)] = 0
        power = (abs(waves) ** 2).mean(axis=1)
        both = np.sqrt(power[self._firsts] * power[self._seconds])
        return float(MEASURES[self._settings.measure](cross, both).mean())


def _morlet(frequency_hz: float, rate_hz: float) -> Complexes:
    sigma_s = CYCLES / (2 * math.pi * frequency_hz)
    half = math.ceil(5 * sigma_s * rate_hz) - 1
    times_s = np.arange(-half, half + 1) / rate_hz
    # Less its mean, so that an electrode's drift does not pass for a rhythm.
    wave = np.exp(2j * math.pi * frequency_hz * times_s) - math.exp(-(CYCLES**2) / 2)
    return np.asarray(wave * np.exp(-0.5 * (times_s / sigma_s) ** 2))


@dataclass
class Readings:
    """A session's, in brief."""

    last: Reading | None = None
    baseline_s: int = 0  # clean seconds so far
    _indices: list[float] = field(default_factory=list)  # one for each clean second of feedback

    def add(self, reading: Reading) -> None:
        self.last = reading
        if reading.index is not None and reading.baseline is None:
            self.baseline_s += 1
        elif reading.index is not None:
            self._indices.append(reading.index)

    def figures(self) -> dict[str, float] | None:
        """None until there has been a clean second of feedback."""
        if not self._indices or self.last is None or (baseline := self.last.baseline) is None:
            return None
        return {
            "baseline": baseline,
            "mean": statistics.fmean(self._indices),
            "share_above": statistics.fmean(index > baseline for index in self._indices),
        }
