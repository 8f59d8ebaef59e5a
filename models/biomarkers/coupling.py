"""Five measures of phase coupling between two electrodes, within one epoch.

They equal mne-connectivity's `spectral_connectivity_time`, but take all pairs at once. That
function loops over the pairs, which is too slow for a report.
"""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints

Waves = NDArray[np.complex64]

MEASURES = ("coherence", "plv", "imaginary_coherence", "pli", "wpli")
POINTS = 40  # of a narrow-band wave in a second: its amplitude and phase change slowly
_ROUNDING = 1e-4  # a smaller lag, in radians, is rounding error, whose sign must not count
_TINY = 1e-30


def pairs(channels: int) -> tuple[Ints, Ints]:
    """The two ends of each pair, in the order of every `pairs` axis."""
    first, second = np.triu_indices(channels, 1)
    return first, second


def coupling(waves: Waves) -> Floats:
    """(MEASURES, ..., pairs), each from 0 to 1, of complex waves (..., channels, times)."""
    first, second = pairs(waves.shape[-2])
    size = np.abs(waves)
    waves = waves / np.maximum(np.sqrt(np.mean(size**2, axis=-1, keepdims=True)), _TINY)
    phases = waves / np.maximum(np.abs(waves), _TINY)
    coherency, locking = (
        (each @ each.conj().swapaxes(-1, -2))[..., first, second] / waves.shape[-1]
        for each in (waves, phases)
    )
    real, imaginary = np.ascontiguousarray(waves.real), np.ascontiguousarray(waves.imag)
    lead = imaginary[..., first, :] * real[..., second, :]
    lead -= real[..., first, :] * imaginary[..., second, :]
    lead *= np.abs(lead) > _ROUNDING
    pli = np.sign(lead).mean(axis=-1)
    wpli = lead.sum(axis=-1) / np.maximum(np.abs(lead).sum(axis=-1), _TINY)
    return np.stack([np.abs(each) for each in (coherency, locking, coherency.imag, pli, wpli)])
