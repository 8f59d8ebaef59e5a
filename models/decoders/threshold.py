"""One electrode falling some standard deviations below its resting mean (Behboodi et al. 2024)."""

import numpy as np

from ...runtime.core.trigger import REST
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .features import LOG_POWER, SLOW_WAVE, class_means, examples, is_slow, laplacian, wave
from .recipe import Recipe, TrainingJob
from .stack import Flatten, Linear, Scale, Softmax, Stack, Take, features_of

# In logits per standard deviation. It is so steep that tuning the trigger hardly moves the
# threshold.
STEEPNESS = 20.0


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    chain, names = dataset.chain, dataset.classes.names
    ticks, labels = examples(dataset)
    level = (wave(chain), Take(np.array([-1])), Flatten()) if is_slow(chain) else LOG_POWER
    steps = (laplacian(chain.channels), *level)
    features = features_of(steps, dataset, ticks)
    resting = features[labels == 0] if REST in names else features
    scale = Scale(resting.mean(axis=0), np.maximum(resting.std(axis=0), 1e-6))
    means = class_means(scale(features), labels)

    attempts = [label for label, name in enumerate(names) if name != REST]
    slopes, bias = np.zeros(means.T.shape), np.zeros(len(names))
    for label in attempts:
        if is_slow(chain) and len(attempts) == 1 and "Cz" in chain.channels:
            electrode = chain.channels.index("Cz")
        else:  # the one that falls furthest below where any other class has it
            electrode = (means[label] - np.delete(means, label, axis=0).min(axis=0)).argmin()
        slopes[electrode, label] = -STEEPNESS
        bias[label] = -STEEPNESS * int(job.settings["deviations"])
    return Stack((*steps, scale, Linear(slopes, bias), Softmax()))


RECIPE = Recipe(
    fit, ChainSpec(((8, 30),), window_s=1.0), SLOW_WAVE, settings={"deviations": ("1", "2", "3")}
)
