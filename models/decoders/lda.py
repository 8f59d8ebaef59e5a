"""A shrunk linear discriminant, on the power of common spatial patterns or on the slow wave.

What carries over between people and days is each class's `pattern`: its covariance, or its mean
wave, once the person's own covariance has been whitened away. The spread of the features always
comes from the person.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax
from sklearn.covariance import shrunk_covariance

from ...arrays import Floats, Ints
from ...errors import InputError
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .csp import class_covariances, log_power, matrix_power, spatial_filters
from .features import SLOW_WAVE, WAVE_POINTS, class_means, examples, is_slow, wave
from .recipe import Recipe, TrainedDecoder, TrainingJob, Weights
from .stack import Flatten, Linear, Softmax, Stack, features_of

MOST_SHRINKAGE = 0.8  # of the power features' covariance, as with a few trials or none
WAVE_SHRINKAGE = 0.005  # low, or the drift that all electrodes share could not be cancelled
PRIOR_TRIALS = 40  # the most trials that a prior counts as, so that new ones still matter


@dataclass(frozen=True, eq=False)
class Lda:
    filters: Floats  # (bands, filters, channels)
    slopes: Floats  # (bands * filters, classes)
    bias: Floats  # (classes,)
    carried: Weights = field(default_factory=dict)

    def predict(self, windows: Floats) -> Floats:
        return np.asarray(softmax(log_power(self.filters, windows) @ self.slopes + self.bias, 1))

    def weights(self) -> Weights:
        return self.carried


def fit(dataset: Dataset, job: TrainingJob) -> TrainedDecoder:
    return _fit(dataset, *examples(dataset), len(dataset.trials), job.prior)


def recentre(dataset: Dataset, job: TrainingJob) -> TrainedDecoder:
    ticks = np.flatnonzero(dataset.learnable)[::2]
    return _fit(dataset, ticks, np.zeros_like(ticks), 0, job.prior)


def pretrain(people: Sequence[Dataset], job: TrainingJob) -> TrainedDecoder:
    """Average everyone's patterns with equal weight.

    The result is centred on the first person, until it is re-centred.
    """
    patterns = np.mean([fit(each, TrainingJob()).weights()["patterns"] for each in people], axis=0)
    trials = np.array([sum(len(each.trials) for each in people)], float)
    return recentre(people[0], TrainingJob(prior={"patterns": patterns, "trials": trials}))


def _fit(
    dataset: Dataset, ticks: Ints, labels: Ints, trials: int, prior: Weights | None
) -> TrainedDecoder:
    """With no trials, the labels are all 0 and the prior alone tells the classes apart."""
    bands, channels, _ = dataset.chain.window_shape
    slow = is_slow(dataset.chain)
    shape = (len(dataset.classes.names), bands, channels, WAVE_POINTS if slow else channels)
    old, old_trials = _read_prior(prior, shape)
    own_share = trials / (trials + old_trials)
    patterns, model = (_fit_wave if slow else _fit_power)(dataset, ticks, labels, old, own_share)
    model.weights().update(patterns=patterns, trials=np.array([trials + old_trials], float))
    return model


def _read_prior(prior: Weights | None, shape: tuple[int, ...]) -> tuple[Floats, float]:
    if prior is None:
        return np.zeros(shape), 0.0
    patterns, trials = prior.get("patterns", np.empty(0)), prior.get("trials", np.empty(0))
    fits = patterns.shape == shape and trials.shape == (1,)
    if not (fits and np.isfinite(patterns).all() and trials[0] > 0):
        raise InputError("--from: the old model's weights do not fit its own chain. Train afresh.")
    return patterns, min(float(trials[0]), PRIOR_TRIALS)


def _fit_power(
    dataset: Dataset, ticks: Ints, labels: Ints, old: Floats, own_share: float
) -> tuple[Floats, TrainedDecoder]:
    own = class_covariances(dataset, ticks, labels)
    whiten = matrix_power(own.mean(axis=0), -0.5)
    patterns = own_share * whiten @ own @ whiten + (1 - own_share) * old
    aligned = spatial_filters(patterns)
    filters = aligned @ whiten
    features = np.concatenate([log_power(filters, each) for each in dataset.batches(ticks, 32)])
    own_means = means = class_means(features, labels)
    if own_share < 1:
        expected = np.log(((aligned @ old) * aligned).sum(axis=-1)).reshape(len(old), -1)
        expected += own_means.mean(axis=0) - expected.mean(axis=0)
        means = own_share * own_means + (1 - own_share) * expected
    residuals = features - own_means[labels]
    # Overlapping windows are far from independent, so a whole trial counts as one sample.
    slopes, bias = _discriminant(means, residuals, _shrinkage(residuals, len(dataset.trials)))
    return patterns, Lda(filters, slopes, bias)


def _fit_wave(
    dataset: Dataset, ticks: Ints, labels: Ints, old: Floats, own_share: float
) -> tuple[Floats, TrainedDecoder]:
    steps = (wave(dataset.chain), Flatten())
    features = features_of(steps, dataset, ticks)
    own_means = class_means(features, labels)
    residuals = features - own_means[labels]
    waves = residuals.reshape(-1, *old.shape[1:])
    spatial = shrunk_covariance((waves @ waves.swapaxes(2, 3)).mean(axis=0), WAVE_SHRINKAGE)
    # Waves are taken from the first class's, since EEG with no labels is mostly rest.
    own = matrix_power(spatial, -0.5) @ (own_means - own_means[0]).reshape(-1, *old.shape[1:])
    patterns = own_share * own + (1 - own_share) * old
    means = own_means[0] + (matrix_power(spatial, 0.5) @ patterns).reshape(len(old), -1)
    scores = Linear(*_discriminant(means, residuals, WAVE_SHRINKAGE))
    return patterns, Stack((*steps, scores, Softmax()))


def _shrinkage(residuals: Floats, samples: int) -> float:
    """Oracle approximating shrinkage (Chen et al. 2010), for this many independent samples."""
    covariance = residuals.T @ residuals / len(residuals)
    squares, squared_trace = np.square(covariance).sum(), np.trace(covariance) ** 2
    spread = (samples + 1) * (squares - squared_trace / len(covariance))
    wanted = squares + squared_trace
    return float(wanted / spread) if wanted < MOST_SHRINKAGE * spread else MOST_SHRINKAGE


def _discriminant(means: Floats, residuals: Floats, shrinkage: float) -> tuple[Floats, Floats]:
    """Slopes and bias for equally likely classes with these (classes, features) means."""
    covariance = shrunk_covariance(residuals.T @ residuals / len(residuals), shrinkage)
    centre = means.mean(axis=0)  # scores stay small, which single precision needs
    slopes = np.linalg.solve(covariance, (means - centre).T)
    return slopes, -0.5 * ((means + centre) * slopes.T).sum(axis=1)


RECIPE = Recipe(
    fit,
    ChainSpec(((8, 13), (13, 20), (20, 30)), window_s=1.0),
    SLOW_WAVE,
    pretrain=pretrain,
    recentre=recentre,
)
