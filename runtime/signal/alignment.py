"""The matrix that makes today's cap look like the training day's.

Each electrode is first divided by its own gain, and all else is found from what is left. So a
change of gains alone gives exactly the same signal.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ..schema import require
from .spectrum import BANDS_HZ, WAVES

_BAND_OF_WAVE = np.repeat(np.arange(len(BANDS_HZ)), [(b - a) // 2 + 1 for a, b in BANDS_HZ])
_SUMS = (np.arange(len(BANDS_HZ))[:, None] == _BAND_OF_WAVE).astype(float)  # (bands, WAVES)
_TINY_UV = 1e-6
_RIDGE = 0.003  # of the mean power, so that a direction with next to none is left alone
_MOST_STRETCH = 2.0  # of any direction: more would only raise noise


@dataclass(frozen=True, eq=False)
class CapPattern:
    """How large each electrode's signal is, and how the electrodes vary together."""

    levels_uv: Floats  # (bands, channels)
    covariances: Floats  # (bands, channels, channels)

    def __post_init__(self) -> None:
        levels, covariances = self.levels_uv, self.covariances
        require(levels.ndim == 2 and len(levels) == len(BANDS_HZ), "bad shape of levels")
        require(covariances.shape == (*levels.shape, levels.shape[1]), "bad shape of covariances")
        require(np.isfinite(levels).all() and (levels > 0).all(), "a level is not positive")
        require(np.isfinite(covariances).all(), "a covariance is not finite")
        require((covariances.diagonal(axis1=1, axis2=2) > 0).all(), "a variance is not positive")

    def among(self, columns: Ints) -> "CapPattern":
        covariances = self.covariances[:, columns[:, None], columns]
        return CapPattern(self.levels_uv[:, columns], covariances)


def band_levels(spans_uv: Floats) -> Floats:
    """(spans, WAVES, channels), from `spectrum.analysis`, to (bands, channels) median levels."""
    return np.asarray(np.maximum(np.sqrt(median(_SUMS @ spans_uv**2)), _TINY_UV))


def median(values: Floats) -> Floats:
    """Along the first axis. numpy's own imports a module when first called, which stalls a tick."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2)


def cap_pattern(spans_uv: Floats) -> CapPattern:
    """From (spans, WAVES, channels). A loud span, such as a blink, counts as a usual one."""
    assert spans_uv.shape[1] == WAVES
    levels_uv, covariances = band_levels(spans_uv), []
    for band, usual_uv in enumerate(levels_uv):
        waves_uv = spans_uv[:, band == _BAND_OF_WAVE]
        loudness = ((waves_uv / usual_uv) ** 2).sum(axis=1).mean(axis=1)
        rows = (waves_uv / np.sqrt(np.maximum(loudness, 1))[:, None, None]).reshape(
            -1, len(usual_uv)
        )
        covariances.append(rows.T @ rows / len(spans_uv) + _TINY_UV**2 * np.eye(len(usual_uv)))
    return CapPattern(levels_uv, np.array(covariances))


def gains_of(levels_uv: Floats, usual_uv: Floats) -> Floats:
    """Each electrode's gain, from (bands, channels) levels.

    It is the median over bands, since eyes raise the lowest, rest raises mu and muscle the highest.
    """
    return np.asarray(np.exp(median(np.log(levels_uv / usual_uv))))


def align(today: CapPattern, trained: CapPattern, live: Ints) -> tuple[Floats, float]:
    """The (channels, live) matrix from today's `live` electrodes to all of the training day's, and
    how far the pattern has changed apart from its gains: 0 is not at all.

    An electrode that is not live is replaced by what the others predicted of it in training.
    """
    usual = trained.among(live)
    gains = gains_of(today.levels_uv, usual.levels_uv)
    shape = _shape(today.covariances / np.outer(gains, gains))
    # Of all matrices that give the usual covariance, this one moves the signal least.
    root, inverse = _power(shape, 0.5), _power(shape, -0.5)
    sizes, axes = np.linalg.eigh(
        inverse @ _power(root @ _shape(usual.covariances) @ root, 0.5) @ inverse
    )
    sizes = np.clip(sizes, 1 / _MOST_STRETCH, _MOST_STRETCH)
    matrix = (axes * sizes) @ axes.T / gains

    # Moving must not change the size of the whole, which the medians have set.
    before = today.covariances.diagonal(axis1=1, axis2=2) / gains**2
    after = ((matrix @ today.covariances) * matrix).sum(axis=2)
    matrix *= np.exp(np.log(before / after).mean() / 2)

    whole = _shape(trained.covariances, ridge=_RIDGE / 100)
    predicted = np.linalg.solve(whole[np.ix_(live, live)], whole[live]).T
    return predicted @ matrix, float(np.log(sizes).std())


def _shape(covariances: Floats, ridge: float = _RIDGE) -> Floats:
    """One (channels, channels) matrix with a mean power of 1, in which every band counts alike."""
    powers = covariances.diagonal(axis1=1, axis2=2).mean(axis=1)
    mean = (covariances / powers[:, None, None]).mean(axis=0)
    return np.asarray(mean + ridge * np.eye(len(mean)))


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.maximum(sizes, 1e-12) ** exponent) @ axes.T)
