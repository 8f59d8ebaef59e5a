"""Long-range temporal correlation in a rhythm's amplitude, as its Hurst exponent."""

import numpy as np
from scipy.signal import detrend

from ...arrays import Floats
from ...runtime.core.trigger import REST
from ..data.classes import Classes
from ..data.recording import Recording
from .epochs import attempt_names, resting_spans, samples_in, tiles, trials_of
from .erd import acting_span
from .findings import NO_MOTOR_SITE, Finding, MeasuredValue, Omission, too_few
from .sites import motor_sites
from .spectra import wavelet_amplitudes

FREQS_HZ = np.arange(9.0, 31.0)
TRIALS = 20
LONGEST_TRIAL_S = 8.0
REST_EPOCH_S, MOST_REST_EPOCHS = 2.0, 60
SHORTEST_WINDOW_S = 1.0  # under this, the wavelet's own smoothing looks like correlation
FEWEST_WINDOWS = 8  # of the longest
MIN_JOINED_S = 3 * SHORTEST_WINDOW_S * FEWEST_WINDOWS
_AMPLITUDE_RATE_HZ = 50
_WINDOW_SIZES = 10


def dfa_windows(shortest: int, samples: int) -> list[int]:
    sizes = np.geomspace(shortest, samples // FEWEST_WINDOWS, _WINDOW_SIZES)
    return sorted({round(size) for size in sizes})


def hurst_exponent(series: Floats, windows: list[int]) -> float:
    """By first-order detrended fluctuation analysis of (samples,): 0.5 for no memory."""
    profile = np.cumsum(series - series.mean())
    fluctuations = []
    for size in windows:
        whole = len(profile) // size * size
        # From both ends, so that the remainder counts too.
        pieces = np.concatenate([profile[:whole], profile[-whole:]]).reshape(-1, size)
        fluctuations.append(max(np.sqrt(np.mean(detrend(pieces) ** 2)), 1e-12))
    return float(np.polyfit(np.log(windows), np.log(fluctuations), 1)[0])


def findings(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> list[Finding]:
    if not motor_sites(recording.channels):
        return [Omission("hurst", NO_MOTOR_SITE)]
    length = samples_in(recording, REST_EPOCH_S)
    starts, _ = tiles(recording, resting_spans(recording, classes), length, length)
    found: list[Finding] = []
    if len(starts) >= TRIALS:
        found += _joined(recording, REST, [(at, length) for at in starts[:MOST_REST_EPOCHS]])
    else:
        reason = f"needs {TRIALS} clean {REST_EPOCH_S:g} s epochs, and has {len(starts)}"
        found.append(Omission("hurst", f"{REST}: {reason}"))
    if classes is None:
        return found
    for name in attempt_names(classes):
        spans_s = [acting_span(each, classes) for each in trials_of(recording, classes, name)]
        second = samples_in(recording, 1.0)
        counted = np.unique(tiles(recording, spans_s, second, second)[1])
        if len(counted) < TRIALS:
            found.append(
                Omission("hurst", f"{name}: {too_few(len(counted), len(spans_s), TRIALS)}")
            )
            continue
        longest = samples_in(recording, LONGEST_TRIAL_S)
        pieces = [
            (
                round(start_s * recording.rate_hz),
                min(longest, samples_in(recording, end_s - start_s)),
            )
            for start_s, end_s in (spans_s[index] for index in counted[:TRIALS])
        ]
        found += _joined(recording, name, pieces)
    return found


def _joined(recording: Recording, condition: str, pieces: list[tuple[int, int]]) -> list[Finding]:
    """Join the pieces' amplitudes and measure them.

    Joining raw samples would ring in every band.
    """
    starts, lengths = np.array(pieces).T
    every = round(recording.rate_hz / _AMPLITUDE_RATE_HZ)
    rate_hz = recording.rate_hz / every
    own = np.arange(0, lengths.max(), every) < lengths[:, None]
    found: list[Finding] = []
    for column in motor_sites(recording.channels):
        amplitudes = wavelet_amplitudes(recording, column, starts, lengths.max(), FREQS_HZ, every)
        joined = amplitudes.transpose(1, 0, 2)[:, own & np.isfinite(amplitudes).all(axis=1)]
        if (joined_s := joined.shape[1] / rate_hz) < MIN_JOINED_S:
            reason = f"needs {MIN_JOINED_S:g} s of clean trials, and has {int(joined_s)} s"
            return [Omission("hurst", f"{condition}: {reason}")]
        windows = dfa_windows(round(SHORTEST_WINDOW_S * rate_hz), joined.shape[1])
        site = recording.channels[column]
        for freq_hz, series in zip(FREQS_HZ, joined, strict=True):
            value = hurst_exponent(series, windows)
            found.append(
                MeasuredValue("hurst", value, "", condition, site, f"{freq_hz:g} Hz", len(pieces))
            )
    return found
