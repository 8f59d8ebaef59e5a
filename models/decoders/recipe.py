"""What training asks of a decoder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

from ...arrays import Floats
from ..data.classes import Classes
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec

Weights = dict[str, Floats]


class EegSignal(StrEnum):
    RHYTHMS = "rhythms"
    SLOW_WAVE = "slow-wave"


class TrainedDecoder(Protocol):
    def predict(self, windows: Floats) -> Floats:
        """(windows, bands, channels, samples) to (windows, classes) probabilities."""

    def weights(self) -> Weights:
        """What a later training can start from. It travels in the bundle."""


@dataclass(frozen=True, eq=False)
class TrainingJob:
    seed: int = 0
    settings: Mapping[str, str] = field(default_factory=dict)  # every key of Recipe.settings
    prior: Weights | None = None  # from a model with the same chain, classes and settings


def _any_hop(settings: Mapping[str, str]) -> int:
    return 1


@dataclass(frozen=True)
class Recipe:
    """How to train one kind of decoder.

    `fit` may use only the dataset's `learnable` ticks, its trials, and the job's seed.
    """

    fit: Callable[[Dataset, TrainingJob], TrainedDecoder]
    rhythms: ChainSpec  # for sustained movement
    slow_wave: ChainSpec | None = None  # for brief attempts, where that differs
    settings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the default first
    # A decoder that carries over between people has both of these, and its fit uses the prior.
    pretrain: Callable[[Sequence[Dataset], TrainingJob], TrainedDecoder] | None = (
        None  # a dataset for each person
    )
    recentre: Callable[[Dataset, TrainingJob], TrainedDecoder] | None = (
        None  # from EEG with no labels
    )
    folds: int = 5
    smoothings: tuple[float, ...] | None = None  # of the trigger, where a paper fixes them
    rejection: float = 0.0  # the trigger skips a tick whose top probability is not over this
    # For these settings, the samples that the window must move by if the decoder is to stream.
    hop_samples: Callable[[Mapping[str, str]], int] = _any_hop

    def signal(self, classes: Classes, wanted: EegSignal | None = None) -> ChainSpec:
        slow = wanted is EegSignal.SLOW_WAVE if wanted else classes.brief
        return self.slow_wave if slow and self.slow_wave else self.rhythms
