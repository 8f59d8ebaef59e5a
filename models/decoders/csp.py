"""Common spatial patterns: the mixtures of electrodes whose power differs most between classes."""

import numpy as np
from scipy.linalg import eigh

from ...arrays import Floats, Ints
from ..data.dataset import Dataset

POWER_FLOOR = 1e-6  # keeps the log finite
_RIDGE = 0.01  # of the mean variance; a bridged pair would otherwise make a covariance singular


def spatial_filters(means: Floats, count: int = 4) -> Floats:
    """(classes, bands, channels, channels) covariances to (bands, filters, channels): `count`
    filters a band for each class against the others."""
    contrasts = range(1, 2) if len(means) == 2 else range(len(means))
    return np.array(
        [
            np.vstack([_contrast(band, label, count) for label in contrasts])
            for band in means.swapaxes(0, 1)
        ]
    )


def class_covariances(dataset: Dataset, ticks: Ints, labels: Ints) -> Floats:
    """Each class's mean covariance, as (classes, bands, channels, channels)."""
    each = np.concatenate([batch @ batch.swapaxes(2, 3) for batch in dataset.batches(ticks, 32)])
    each = each.astype(np.float64) / dataset.chain.window_samples
    # One burst of muscle would outweigh many quiet windows, so none counts above the median.
    power = np.trace(each, axis1=2, axis2=3)
    typical = np.median(power, axis=0)
    each /= np.maximum(power / typical, 1)[..., None, None]
    means = np.array([each[labels == label].mean(axis=0) for label in np.unique(labels)])
    channels = means.shape[-1]
    return np.asarray(means + _RIDGE * typical[:, None, None] / channels * np.eye(channels))


def matrix_power(covariances: Floats, exponent: float, ridge: float = 0.0) -> Floats:
    """Raise (..., channels, channels) covariances to a power. An exponent of -0.5 whitens.

    `ridge` times the mean variance is first added to the diagonal. The root is the symmetric one,
    so each output still belongs to its electrode.
    """
    values, vectors = np.linalg.eigh(covariances)
    values = values + ridge * values.mean(axis=-1, keepdims=True)
    return np.asarray(vectors * values[..., None, :] ** exponent @ vectors.swapaxes(-1, -2))


def log_power(filters: Floats, windows: Floats) -> Floats:
    """(windows, bands, channels, samples) to (windows, bands * filters)."""
    power = np.square(filters @ windows).mean(axis=-1)
    return np.asarray(np.log(power + POWER_FLOOR).reshape(len(windows), -1))


def _contrast(covariances: Floats, label: int, count: int) -> Floats:
    own, others = covariances[label], np.delete(covariances, label, axis=0).mean(axis=0)
    shares, vectors = eigh(own, own + others)
    return np.asarray(vectors[:, np.argsort(-np.abs(shares - 0.5))[:count]].T)
