"""A small multilayer perceptron on the slow wave (Behboodi et al. 2024), or on rhythms' power."""

import warnings

from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .features import LOG_POWER, SLOW_WAVE, balanced_examples, is_slow, laplacian, wave
from .recipe import Recipe, TrainingJob
from .stack import Flatten, Linear, Relu, Stack, class_scores, standardised

LAYERS = (20, 20)
EPOCHS = 15


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    chain = dataset.chain
    ticks, labels = balanced_examples(dataset, 1200)
    inputs = (wave(chain), Flatten()) if is_slow(chain) else LOG_POWER
    steps, features = standardised((laplacian(chain.channels), *inputs), dataset, ticks)
    network = MLPClassifier(
        LAYERS,
        solver="sgd",
        learning_rate_init=0.01,
        momentum=0,
        batch_size=min(8, len(labels)),
        alpha=0.1,
        max_iter=EPOCHS,
        random_state=job.seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it is stopped early on purpose
        network.fit(features, labels)
    *hidden, last = zip(network.coefs_, network.intercepts_, strict=True)
    for layer in hidden:
        steps += (Linear(*layer), Relu())
    return Stack((*steps, *class_scores(*last)))


RECIPE = Recipe(fit, ChainSpec(((8, 13), (13, 30)), window_s=1.0), SLOW_WAVE)
