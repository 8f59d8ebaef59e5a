"""The movement-related cortical potential: a slow negative wave round the start of an attempt."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ...arrays import Floats
from ..data.classes import Classes
from ..data.recording import Recording
from .epochs import attempt_names, clean_samples, samples_in, trials_of, without_dead
from .findings import MIN_TRIALS, NO_MOTOR_SITE, Finding, MeasuredValue, Omission, too_few
from .sites import motor_sites
from .spectra import MIN_RATE_HZ

SPAN_S = (-2.0, 2.0)  # from the cue, as are the next two
PEAK_S = (-1.0, 1.0)
CLEAN_UNTIL_S = -0.5  # at least, for a trial to count
BASELINE_S = 0.5  # the start of the span
LOW_PASS_HZ = 5.0
_DRIFT_OVER_S = 10.0


@dataclass(frozen=True, eq=False)
class Mrcp:
    """An average wave.

    Each array is (times,), and ends where under half of the trials are clean.
    """

    site: str
    times_s: Floats  # from the cue
    mean_uv: Floats
    sem_uv: Floats  # the standard error of that mean
    trials: int

    @property
    def peak(self) -> int | None:
        """The index of the most negative point. None if the wave shows no trough near the cue."""
        near = np.flatnonzero((PEAK_S[0] <= self.times_s) & (self.times_s <= PEAK_S[1]))
        lowest = int(near[self.mean_uv[near].argmin()])
        return lowest if near[0] < lowest < near[-1] and self.mean_uv[lowest] < 0 else None


def mrcp_average(
    recording: Recording, classes: Classes, name: str, site: str | None = None
) -> Mrcp | None:
    """By default at Cz. A trial counts up to its first unclean sample, and is filtered alone."""
    recording, _ = without_dead(recording)
    sites = [
        each for each in motor_sites(recording.channels) if site in (None, recording.channels[each])
    ]
    stretches = _clean_stretches(recording, classes, name)
    if not sites or len(stretches) < MIN_TRIALS or recording.rate_hz < MIN_RATE_HZ:
        return None
    length = sorted((count for _, count in stretches), reverse=True)[
        max(MIN_TRIALS, (len(stretches) + 1) // 2) - 1
    ]
    raw_uv = recording.samples_uv[:, sites[0]]
    drift_uv = _drift_uv_per_sample(recording, raw_uv) * np.arange(length)
    low_pass = butter(2, LOW_PASS_HZ, fs=recording.rate_hz, output="sos")
    baseline = samples_in(recording, BASELINE_S)
    waves_uv = np.full((len(stretches), length), np.nan)
    for wave_uv, (start, count) in zip(waves_uv, stretches, strict=True):
        own_uv = raw_uv[start : start + min(count, length)] - drift_uv[:count]
        own_uv -= own_uv[:baseline].mean()
        wave_uv[:count] = sosfiltfilt(low_pass, own_uv, padtype="even", padlen=baseline)
    counts = np.isfinite(waves_uv).sum(axis=0)
    return Mrcp(
        recording.channels[sites[0]],
        SPAN_S[0] + np.arange(length) / recording.rate_hz,
        np.nanmean(waves_uv, axis=0),
        np.nanstd(waves_uv, axis=0, ddof=1) / np.sqrt(counts),
        len(stretches),
    )


def findings(recording: Recording, classes: Classes, affected_side: str | None) -> list[Finding]:
    sites = [recording.channels[column] for column in motor_sites(recording.channels)]
    if not sites:
        return [Omission("mrcp", NO_MOTOR_SITE)]
    found: list[Finding] = []
    for name in attempt_names(classes):
        counts = [count for _, count in _clean_stretches(recording, classes, name)]
        for site in sites:
            if (wave := mrcp_average(recording, classes, name, site)) is None:
                reason = too_few(len(counts), len(trials_of(recording, classes, name)))
                found.append(Omission("mrcp", f"{name}: {reason}"))
                break
            if (peak := wave.peak) is None:
                reason = "the clean part of the average has no trough within 1 s of the cue"
                found.append(Omission("mrcp", f"{name}, {wave.site}: {reason}"))
                continue
            trials = sum(count > peak for count in counts)
            found += [
                MeasuredValue(measure, float(values[peak]), unit, name, wave.site, "", trials)
                for measure, values, unit in (
                    ("mrcp_peak", wave.mean_uv, "uV"),
                    ("mrcp_peak_sem", wave.sem_uv, "uV"),
                    ("mrcp_peak_time", wave.times_s, "s"),
                )
            ]
    return found


def _clean_stretches(recording: Recording, classes: Classes, name: str) -> list[tuple[int, int]]:
    """For each trial that counts, its first sample and how many are clean from there."""
    clean, length = clean_samples(recording), samples_in(recording, SPAN_S[1] - SPAN_S[0])
    found = []
    for trial in trials_of(recording, classes, name):
        start = round((trial.event_s + SPAN_S[0]) * recording.rate_hz)
        count = int(np.append(clean[start : start + length], False).argmin()) if start >= 0 else 0
        if count >= samples_in(recording, CLEAN_UNTIL_S - SPAN_S[0]):
            found.append((start, count))
    return found


def _drift_uv_per_sample(recording: Recording, raw_uv: Floats) -> float:
    """Estimate steady drift. It does not average out, and a high-pass would distort the wave."""
    clean, lag = clean_samples(recording), samples_in(recording, _DRIFT_OVER_S)
    firsts = np.flatnonzero(clean[:-lag] & clean[lag:])[::5]
    return float(np.median(raw_uv[firsts + lag] - raw_uv[firsts])) / lag if len(firsts) else 0.0
