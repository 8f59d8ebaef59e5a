"""A calibration recording of the simulated patient."""

from collections.abc import Sequence

from ..hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from .recording import Recording


def simulate_recording(
    patient: Patient, duration_s: float, channels: Sequence[str] = MONTAGE_16, rate_hz: float = 250
) -> Recording:
    samples_uv, events = PatientTape(patient, channels, rate_hz).take(round(duration_s * rate_hz))
    return Recording("the simulated patient", float(rate_hz), tuple(channels), samples_uv, events)
