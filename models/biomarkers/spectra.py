"""Power and wavelet amplitude, from clean samples only."""

import numpy as np
from scipy.signal import periodogram

from ...arrays import Floats, Ints
from ..data.recording import Recording
from .epochs import clean_samples, cut, stretches

MIN_RATE_HZ = 100.0  # the bands reach 45 Hz
MIN_REST_S = 10.0
CYCLES = 5
_REACH = 3.0  # of a wavelet, in standard deviations of its envelope
_BATCH_SAMPLES = 2**20


def band_powers(
    recording: Recording,
    starts: Ints,
    length: int,
    bands_hz: list[tuple[float, float]],
    columns: list[int] | None = None,
) -> Floats:
    """(windows, channels, bands) in uV², from Hann periodograms.

    A bin on the edge of a band gives it the share that lies within, so neighbours add up.
    """
    samples_uv = recording.samples_uv if columns is None else recording.samples_uv[:, columns]
    bins_hz, width_hz = np.fft.rfftfreq(length, 1 / recording.rate_hz), recording.rate_hz / length
    low, high = np.array(bands_hz).T
    edges_hz = np.clip(np.add.outer([-width_hz / 2, width_hz / 2], bins_hz)[..., None], low, high)
    within_hz = edges_hz[1] - edges_hz[0]  # (bins, bands)
    powers = np.empty((len(starts), samples_uv.shape[1], len(bands_hz)))
    batch = max(1, _BATCH_SAMPLES // (length * max(1, samples_uv.shape[1])))
    for first in range(0, len(starts), batch):
        windows = cut(samples_uv, starts[first : first + batch], length)
        _, density = periodogram(windows, recording.rate_hz, "hann", detrend=False)
        powers[first : first + batch] = density @ within_hz
    return powers


def wavelet_amplitudes(
    recording: Recording, column: int, starts: Ints, length: int, freqs_hz: Floats, every: int
) -> Floats:
    """(pieces, frequencies, every nth sample) from Morlet wavelets of five cycles.

    Unclean samples are blanked first, and wherever a wavelet would reach them is NaN.
    """
    from mne.time_frequency import tfr_array_morlet  # slow to import, and trends do without it

    sigmas = CYCLES / (2 * np.pi * freqs_hz) * recording.rate_hz  # in samples
    pad = int(np.ceil(5 * sigmas.max()))  # MNE's wavelets are this long on each side
    where = starts[:, None] + np.arange(-pad, length + pad)
    inside = np.clip(where, 0, len(recording.samples_uv) - 1)
    clean = clean_samples(recording)[inside] & (where == inside)
    pieces = np.zeros(where.shape)
    distances = np.zeros(where.shape)  # to the nearest unclean sample, or the end of the piece
    for row, usable in enumerate(clean):
        for first, last in stretches(usable):
            raw_uv = recording.samples_uv[inside[row, first:last], column].astype(float)
            # Both ends are brought to zero, or an electrode's offset would make a step there.
            pieces[row, first:last] = raw_uv - np.linspace(raw_uv[0], raw_uv[-1], len(raw_uv))
            steps = np.arange(1, last - first + 1)
            distances[row, first:last] = np.minimum(steps, steps[::-1])
    kept = slice(pad, pad + length, every)
    power = tfr_array_morlet(
        pieces[:, None],
        recording.rate_hz,
        freqs_hz,
        n_cycles=CYCLES,
        zero_mean=True,
        decim=kept,
        output="power",
        verbose="error",
    )[:, 0]
    return np.where(distances[:, None, kept] > _REACH * sigmas[:, None], np.sqrt(power), np.nan)
