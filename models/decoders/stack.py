"""A decoder as a list of steps, which numpy evaluates here and onnx_classical.py exports.

Both work in double precision. A tree or a nearest neighbour jumps at its boundaries, so features
that differed by single precision's rounding would now and then give another answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.special import softmax

from ...arrays import Floats, Ints
from ..data.dataset import Dataset
from .csp import POWER_FLOOR
from .recipe import Weights


class StackStep(Protocol):
    def __call__(self, values: Floats, /) -> Floats:
        """Transform a batch of values. The first axis counts windows."""


Steps = tuple[StackStep, ...]


@dataclass(frozen=True, eq=False)
class Spatial:
    matrix: Floats  # (mixtures, channels), or one such for each band

    def __call__(self, values: Floats) -> Floats:
        return self.matrix @ values


@dataclass(frozen=True, eq=False)
class Linear:
    """Along the last axis: a temporal basis, a pooling, or a dense layer."""

    matrix: Floats  # (inputs, outputs)
    bias: Floats | float = 0.0

    def __call__(self, values: Floats) -> Floats:
        rows = values.reshape(-1, values.shape[-1]) @ self.matrix + self.bias
        return rows.reshape(*values.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Take:
    indices: Ints  # along the last axis, which takes their shape

    def __call__(self, values: Floats) -> Floats:
        return np.take(values, self.indices, axis=-1)


@dataclass(frozen=True, eq=False)
class Scale:
    centre: Floats
    spread: Floats

    def __call__(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread


@dataclass(frozen=True)
class Mean:
    axis: int

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values.mean(axis=self.axis))


class Square:
    def __call__(self, values: Floats) -> Floats:
        return values * values


class Log:
    def __call__(self, values: Floats) -> Floats:
        return np.asarray(np.log(values + POWER_FLOOR))


class Relu:
    def __call__(self, values: Floats) -> Floats:
        return np.maximum(values, 0)


class Flatten:
    def __call__(self, values: Floats) -> Floats:
        return values.reshape(len(values), -1)


class Softmax:
    def __call__(self, values: Floats) -> Floats:
        return np.asarray(softmax(values, axis=-1))


@dataclass(frozen=True, eq=False)
class Classifier:
    """A fitted scikit-learn classifier."""

    fitted: Any
    dtype: type[np.float32] | type[np.float64]  # scikit-learn's trees compare in single precision

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(self.fitted.predict_proba(values.astype(self.dtype)))


@dataclass(frozen=True, eq=False)
class Average:
    branches: tuple[Steps, ...]

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(np.mean([apply(each, values) for each in self.branches], axis=0))


@dataclass(frozen=True, eq=False)
class Stack:
    steps: Steps  # (windows, bands, channels, samples) to (windows, classes) probabilities
    carried: Weights = field(default_factory=dict)

    def predict(self, windows: Floats) -> Floats:
        return apply(self.steps, windows)

    def weights(self) -> Weights:
        return self.carried


def apply(steps: Sequence[StackStep], values: Floats) -> Floats:
    values = values.astype(np.float64)
    for step in steps:
        values = step(values)
    return values


def features_of(steps: Sequence[StackStep], dataset: Dataset, ticks: Ints) -> Floats:
    """(ticks, features)"""
    return np.concatenate([apply(steps, batch) for batch in dataset.batches(ticks, 32)])


def standardised(steps: Steps, dataset: Dataset, ticks: Ints) -> tuple[Steps, Floats]:
    """The steps with z-scoring added, and the (ticks, features) that they then give."""
    features = features_of(steps, dataset, ticks)
    scale = Scale(features.mean(axis=0), np.maximum(features.std(axis=0), 1e-6))
    return (*steps, scale), scale(features)


def class_scores(matrix: Floats, bias: Floats) -> Steps:
    """An output layer from scikit-learn, which for two classes scores only the second."""
    if matrix.shape[1] == 1:
        matrix, bias = np.hstack((0 * matrix, matrix)), np.r_[0.0, bias]
    return Linear(matrix, bias), Softmax()
