"""From a muscle's raw samples to its level on each tick, and whether its lead can be trusted.

The level is a median, after a short filter that cannot ring. So a heartbeat, a pop of the electrode
or the moment at which mains sets in is too brief to move it.
"""

import enum
import functools
import math

import numpy as np

from ...arrays import Floats
from ..choices import MAINS_HZ
from .quality import QualityLimits

FILTER_S, LEVEL_S = 0.1, 0.3
_SLOW_TERMS = 5  # a polynomial with this many takes out all under about 20 Hz
_MEDIAN_SHARE = 0.6745  # of Gaussian noise's RMS
_SOUND_TICKS = (
    10  # a problem stands for this long after its last sign, since contact comes and goes
)
_FLAT_UV = 0.05  # peak to peak: two steps of a Cyton's converter


class LeadProblem(enum.StrEnum):
    MISSING = "not a number"
    RAILED = "railed"
    FLAT = "flat"
    MAINS = "mains"
    LOOSE = "loose"


class EmgLead:
    """`most_uv` is more than this muscle can give, as RMS or as a swing of the baseline."""

    def __init__(self, limits: QualityLimits, most_uv: float, rate_hz: float) -> None:
        self.problem: LeadProblem | None = None
        self._limits, self._most_uv = limits, most_uv
        self._kernel, self._probes = _design(rate_hz)
        self._recent_uv: Floats = np.empty(0)
        self._sound_ticks = 0

    def level_uv(self, raw_uv: Floats, *, gap: bool, stimulated: bool) -> float | None:
        """Take one tick's (samples,). Gives the RMS, or None while that cannot be known."""
        if gap or stimulated:  # pulses may rail the input, which is no fault of the lead
            self._recent_uv = self._recent_uv[:0]
            self.problem = None if stimulated else self.problem
            return None
        span = self._probes.shape[1]
        recent_uv = self._recent_uv = np.concatenate((self._recent_uv, raw_uv))[-span:]
        if len(recent_uv) < span:
            return None
        found = self._dead(recent_uv) or self._measure(recent_uv - recent_uv[0])
        if isinstance(found, LeadProblem):
            self.problem, self._sound_ticks = found, 0
            return None
        self._sound_ticks += 1
        if self._sound_ticks > _SOUND_TICKS:
            self.problem = None
        return None if self.problem else found

    def _dead(self, recent_uv: Floats) -> LeadProblem | None:
        largest_uv = float(np.abs(recent_uv).max())
        if not math.isfinite(largest_uv):
            return LeadProblem.MISSING
        if largest_uv >= self._limits.railed_uv:
            return LeadProblem.RAILED
        return LeadProblem.FLAT if np.ptp(recent_uv[-len(self._kernel) :]) < _FLAT_UV else None

    def _measure(self, recent_uv: Floats) -> float | LeadProblem:
        fast_uv = np.convolve(recent_uv, self._kernel, "valid")
        fast_rms_uv = math.sqrt(fast_uv.dot(fast_uv) / len(fast_uv))
        found_uv = self._probes.dot(recent_uv).tolist()
        mains_uv, means_uv = math.hypot(*found_uv[:4]), found_uv[4:]
        # A strong contraction has power at the mains frequencies too, but more beside them.
        if mains_uv > max(self._limits.mains_uv, 2 * fast_rms_uv):
            return LeadProblem.MAINS
        if max(fast_rms_uv, max(means_uv) - min(means_uv)) > self._most_uv:
            return LeadProblem.LOOSE
        return float(np.sort(np.abs(fast_uv))[len(fast_uv) // 2]) / _MEDIAN_SHARE


@functools.cache
def _design(rate_hz: float) -> tuple[Floats, Floats]:
    """The filter's (taps,), and (8, span) probes: two for each mains RMS, then four means in turn.

    The filter gives what a fit of slow waves and mains leaves of its middle sample.
    """
    reach = int(FILTER_S * rate_hz / 2)
    steps = np.arange(-reach, reach + 1)
    unwanted = np.column_stack(
        (
            np.vander(steps / reach, _SLOW_TERMS),
            np.cos(2 * np.pi * np.outer(steps / rate_hz, MAINS_HZ)),
        )
    )
    kernel = (steps == 0) - unwanted.dot(np.linalg.pinv(unwanted, 1e-9))[reach]

    samples = np.arange(2 * reach + round(LEVEL_S * rate_hz))
    taper = np.hanning(len(samples))
    phases = 2 * np.pi * np.outer(MAINS_HZ, samples / rate_hz)
    tones = np.vstack((np.cos(phases), np.sin(phases))) * taper * math.sqrt(2) / taper.sum()
    parts = samples * 4 // len(samples) == np.arange(4)[:, None]
    return kernel, np.vstack((tones, parts / parts.sum(axis=1, keepdims=True)))
