"""A coarse spectrum of the newest raw samples, as one matrix product."""

import functools

import numpy as np

from ...arrays import Floats
from ..choices import MAINS_HZ

SPAN_S = 0.25
# All lie under half the lowest rate, so a level taken at one rate holds at any other.
BANDS_HZ = ((4, 6), (8, 14), (16, 28), (30, 44))
MU = 1  # the band in which brain most outweighs noise
MUSCLE = len(BANDS_HZ) - 1  # the band in which muscle outweighs brain
WAVES = sum((high - low) // 2 + 1 for low, high in BANDS_HZ)


@functools.cache
def analysis(rate_hz: float) -> tuple[Floats, Floats]:
    """Return (rows, span) weights, and (bands + 1, rows) sums from squared rows to mean squares.

    The first WAVES rows are cosines 2 Hz apart, which ignore offset, drift and mains. The other
    rows, and the last sum, measure mains.
    """
    span = round(SPAN_S * rate_hz)
    place = (np.arange(span) + 0.5) / span
    phases = 2 * np.pi * np.outer(MAINS_HZ, np.arange(span) / rate_hz)
    hum = np.concatenate((np.cos(phases), np.sin(phases)))
    trend = _basis(np.array([np.ones(span), place]))
    # A sinusoid times a ramp absorbs mains that is a little off its nominal frequency.
    ignored = _basis(np.concatenate((trend, hum, hum * place)))
    mains = _basis(hum - hum @ trend.T @ trend)

    orders = [np.arange(low // 2, high // 2 + 1) for low, high in BANDS_HZ]
    waves = np.sqrt(2 / span) * np.cos(np.pi * np.outer(np.concatenate(orders), place))
    weights = np.concatenate((waves - waves @ ignored.T @ ignored, mains)) / np.sqrt(span)
    return weights, np.repeat(np.eye(len(orders) + 1), [*map(len, orders), len(mains)], axis=1)


def _basis(rows: Floats) -> Floats:
    """Orthonormal rows with the same span. At half the rate a sine vanishes, and is dropped."""
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(basis[sizes > 1e-6 * sizes[0]])
