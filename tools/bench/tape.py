"""Simulated EEG that is made beforehand, so that making it is not charged to the runtime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...hw.sources.base import Event

_LONGEST_S, _SEAM_S = 30, 1
_DRIFT_UV = 0.2  # several steps of the board's converter


def endless_eeg(channels: Sequence[str], rate_hz: float) -> Floats:
    """(samples, channels) whose end runs on into its start, with no jump for the checks to find."""
    from ...hw.simulation.patient import Patient, PatientTape

    length, seam = round(_LONGEST_S * rate_hz), round(_SEAM_S * rate_hz)
    samples_uv, _ = PatientTape(Patient(day=1), channels, rate_hz).take(length + seam)
    rise = np.linspace(0, 1, seam)[:, None]
    samples_uv[:seam] = rise * samples_uv[:seam] + (1 - rise) * samples_uv[length:]
    return samples_uv[:length]


@dataclass
class LoopedTape:
    samples_uv: Floats  # (samples, channels)
    channels: tuple[str, ...]
    rate_hz: float
    _at: int = 0

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        start, end = self._at, self._at + count
        self._at = end % len(self.samples_uv)
        if end <= len(self.samples_uv):
            return self.samples_uv[start:end], ()
        return self.samples_uv.take(np.arange(start, end), axis=0, mode="wrap"), ()


class DriftingTape(LoopedTape):
    """Adds a small offset on each pass, since the Cyton's driver takes a repeat for a fault."""

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        self._at += count
        return self.at(np.arange(self._at - count, self._at)), ()

    def at(self, numbers: Ints) -> Floats:
        """(samples, channels), by their numbers from the start."""
        rounds, within = np.divmod(numbers, len(self.samples_uv))
        samples_uv: Floats = self.samples_uv[within] + _DRIFT_UV * rounds[:, None]
        return samples_uv
