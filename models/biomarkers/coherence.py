"""Corticomuscular coherence between the cortex's beta rhythm and a muscle's EMG."""

import numpy as np
from scipy.signal import butter, resample, sosfiltfilt

from ...arrays import Floats, Ints
from ..data.classes import Classes
from ..data.recording import Emg, Recording
from .epochs import attempt_names, class_starts, cut, trials_of
from .erd import BANDS_HZ, EARLY_BETA, EARLY_S
from .findings import MIN_TRIALS, NO_MOTOR_SITE, Finding, MeasuredValue, Omission, too_few
from .sites import motor_sites
from .spectra import MIN_RATE_HZ

HIGH_PASS_HZ = 10.0
BANDWIDTH_HZ = 4.0
TAPERS = 3  # what that bandwidth gives over one second
_FLAT_UV = 0.1


def band_coherence(eeg_uv: Floats, muscle_uv: Floats, rate_hz: float) -> Floats:
    """(channels,): squared multitaper coherence, as a mean over the band, of
    (trials, channels, samples) with (trials, samples)."""
    from mne_connectivity import spectral_connectivity_epochs  # slow to import, and seldom needed

    count, (low_hz, high_hz) = eeg_uv.shape[1], BANDS_HZ[EARLY_BETA]
    found = spectral_connectivity_epochs(
        np.concatenate([eeg_uv, muscle_uv[:, None]], axis=1),
        method="coh",
        indices=(np.arange(count), np.full(count, count)),
        sfreq=rate_hz,
        mode="multitaper",
        fmin=low_hz,
        fmax=high_hz,
        mt_bandwidth=BANDWIDTH_HZ,
        verbose="error",
    )
    return np.asarray((found.get_data() ** 2).mean(axis=1))


def chance_limit(trials: int) -> float:
    """Unrelated signals stay under this 95% of the time at one frequency; over a band, more so."""
    return float(1 - 0.05 ** (1 / (TAPERS * trials - 1)))


def findings(recording: Recording, classes: Classes, affected_side: str | None) -> list[Finding]:
    sites = motor_sites(recording.channels)
    muscles = [each for each in recording.emg if each.rate_hz >= MIN_RATE_HZ]
    if not muscles:
        reason = f"needs a channel with EMG in its name, sampled at {MIN_RATE_HZ:g} Hz or more"
        return [Omission("coherence", reason)]
    if not sites:
        return [Omission("coherence", NO_MOTOR_SITE)]
    found: list[Finding] = []
    for name in attempt_names(classes):
        starts, length = class_starts(recording, classes, name, *EARLY_S)
        for muscle in muscles:
            kept, rectified_uv = _rectified(muscle, starts, length, recording.rate_hz)
            if len(kept) < MIN_TRIALS:
                reason = too_few(len(kept), len(trials_of(recording, classes, name)))
                found.append(Omission("coherence", f"{name}, {muscle.name}: {reason}"))
                continue
            eeg_uv = cut(recording.samples_uv[:, sites], kept, length)
            values = band_coherence(eeg_uv, np.array(rectified_uv), recording.rate_hz)
            rows = [
                ("coherence", float(value), f"{recording.channels[column]}-{muscle.name}")
                for column, value in zip(sites, values, strict=True)
            ]
            rows.append(("coherence_chance_limit", chance_limit(len(kept)), muscle.name))
            found += [
                MeasuredValue(measure, value, "", name, site, EARLY_BETA, len(kept))
                for measure, value, site in rows
            ]
    return found


def _rectified(
    muscle: Emg, starts: Ints, length: int, rate_hz: float
) -> tuple[list[int], list[Floats]]:
    """The starts at which the EMG is sound, and each one's piece at the EEG's rate.

    Rectifying comes first, since most of a fast channel's power lies above the EEG's range.
    """
    high_pass = butter(4, HIGH_PASS_HZ, "highpass", fs=muscle.rate_hz, output="sos")
    scale = muscle.rate_hz / rate_hz
    kept, pieces, count = [], [], round(length * scale)
    for start in starts.tolist():
        raw_uv = muscle.samples_uv[round(start * scale) :][:count].astype(float)
        if len(raw_uv) == count and np.isfinite(raw_uv).all() and np.ptp(raw_uv) >= _FLAT_UV:
            rectified_uv = np.abs(sosfiltfilt(high_pass, raw_uv))
            kept.append(start)
            pieces.append(resample(rectified_uv - rectified_uv.mean(), length))
    return kept, pieces
