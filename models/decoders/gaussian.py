"""Laplacian, Welch spectrum, canonical variates and a Gaussian classifier (Krueger et al. 2024)."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax
from sklearn.cluster import KMeans

from ...arrays import Floats, Ints
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .features import balanced_examples, class_means, laplacian, log_spectrum
from .recipe import Recipe, TrainingJob
from .stack import Linear, Softmax, Square, Stack, Take, standardised

BANDS_HZ = tuple((centre - 1.0, centre + 1.0) for centre in range(8, 31, 2))
MOST_FEATURES = 10
PROTOTYPES = 2  # for each class
_STEPS, _LEARNING_RATE = 60, 0.5


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    ticks, labels = balanced_examples(dataset, 1200)
    spectrum = (laplacian(dataset.chain.channels), *log_spectrum(dataset.chain, BANDS_HZ))
    steps, features = standardised(spectrum, dataset, ticks)
    chosen = np.argsort(-discriminant_power(features, labels))[:MOST_FEATURES]
    features = features[:, chosen]

    count = len(dataset.classes.names)
    owners = np.repeat(np.eye(count), PROTOTYPES, axis=0)  # (prototypes, classes)
    clusters = KMeans(PROTOTYPES, n_init=1, random_state=job.seed)
    centres = np.vstack(
        [clusters.fit(features[labels == n]).cluster_centers_ for n in range(count)]
    )
    spread = (features - class_means(features, labels)[labels]).std(axis=0) + 1e-6
    centres = _descend(centres / spread, owners, features / spread, np.eye(count)[labels])

    offsets = Linear(np.tile(np.diag(1 / spread), len(centres)), -centres.ravel())
    log_densities = Linear(-0.5 * np.repeat(np.eye(len(centres)), len(chosen), axis=0))
    return Stack(
        (*steps, Take(chosen), offsets, Square(), log_densities, Softmax(), Linear(owners))
    )


def discriminant_power(features: Floats, labels: Ints) -> Floats:
    """Each feature's squared correlation with the canonical variates, weighted by eigenvalue."""
    means = class_means(features, labels)
    size = features.shape[1]
    within = np.atleast_2d(np.cov((features - means[labels]).T)) + 0.01 * np.eye(size)
    between = np.atleast_2d(np.cov(means.T))
    largest = (max(0, size - len(means) + 1), size - 1)
    worth, variates = eigh(between, within, subset_by_index=largest)
    return np.asarray(np.square(within @ variates) @ worth / np.diag(within))


def _descend(centres: Floats, owners: Floats, features: Floats, wanted: Floats) -> Floats:
    """Fit the (prototypes, features) centres by gradient descent on the squared error."""
    for _ in range(_STEPS):
        offsets = features[:, None] - centres
        shares = softmax(-0.5 * np.square(offsets).sum(axis=-1), axis=1)
        errors = (shares @ owners - wanted) @ owners.T
        pulls = shares * (errors - (shares * errors).sum(axis=1, keepdims=True))
        centres = centres - _LEARNING_RATE * (pulls[..., None] * offsets).mean(axis=0)
    return centres


# The last two smoothings are the published 0.96 and 0.98, taken from 16 decisions a second to 20.
RECIPE = Recipe(
    fit,
    ChainSpec(((4, 40),), window_s=1.0),
    smoothings=(0.5, 0.8, 0.9, 0.968, 0.984),
    rejection=0.55,
)
