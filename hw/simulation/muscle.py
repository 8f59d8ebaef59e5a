"""The simulated patient's muscle, as a bipolar pair of electrodes records it."""

import math

import numpy as np

from ..stimulators.lease import Pulses
from .behaviour import Timeline
from .eeg import Doubles, Spikes

STRONG_UV = 200.0  # RMS, in a usual attempt of a strong muscle
NOISE_UV = 2.0
_RISE_S, _FALL_S = 0.15, 0.3
_MAINS_UV = 15.0
_SPIKE_GAIN = 20.0  # the pair lies between the stimulator's pads
_EVOKED_UV, _EVOKED_FADE_S = 400.0, 0.4  # a stimulated contraction, and its time constant after


class SimulatedMuscle:
    """It moves with attempts of one `label`, and any train contracts it.

    `strength` and `tone` are shares of a strong attempt.
    """

    def __init__(
        self,
        timeline: Timeline,
        label: str,
        rate_hz: float,
        rng: np.random.Generator,
        *,
        strength: float,
        tone: float,
        artefact: float,
        mains_hz: float,
    ) -> None:
        self._timeline, self._label, self._rate_hz, self._rng = timeline, label, rate_hz, rng
        self._strength, self._tone = strength, tone
        self._artefact, self._mains_hz = artefact, mains_hz
        self._offset_uv = rng.uniform(-5000, 5000)
        self._spikes = Spikes(rate_hz)
        self._driven_s = -math.inf  # when a train last flowed

    def voluntary_uv(self, times_s: Doubles) -> Doubles:
        """The (samples,) RMS that the patient's attempts give. Times never go back."""
        drive = np.zeros(len(times_s))
        for attempt in self._timeline.attempts_near(times_s[0], times_s[-1]):
            if attempt.label == self._label:
                rising = np.clip((times_s - attempt.onset_s) / _RISE_S, 0, 1)
                falling = np.clip(1 - (times_s - attempt.end_s) / _FALL_S, 0, 1)
                drive += attempt.vigour * rising * falling
        return STRONG_UV * self._strength * drive

    def take(self, first: int, voluntary_uv: Doubles, pulses: Pulses | None) -> Doubles:
        """(samples,) microvolts, from the sample with the number `first`."""
        count = len(voluntary_uv)
        times_s = np.arange(first, first + count) / self._rate_hz
        if pulses is not None and count:
            self._driven_s = float(times_s[-1])
        evoked_uv = _EVOKED_UV * np.exp(-np.maximum(times_s - self._driven_s, 0) / _EVOKED_FADE_S)
        steady_uv = math.hypot(NOISE_UV, STRONG_UV * self._tone)
        level_uv = np.sqrt(steady_uv**2 + voluntary_uv**2 + evoked_uv**2)
        mains_uv = _MAINS_UV * np.sin(2 * np.pi * self._mains_hz * times_s)
        artefact_uv = self._artefact * (mains_uv + _SPIKE_GAIN * self._spikes.take(count, pulses))
        samples_uv: Doubles = level_uv * self._rng.standard_normal(count) + artefact_uv
        return samples_uv + self._offset_uv
