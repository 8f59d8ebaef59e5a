"""How the published networks are trained, pretrained, tuned and re-centred: one loop for all."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from ...arrays import Floats, Ints
from ...errors import InputError
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .csp import class_covariances, matrix_power
from .features import SLOW_WAVE
from .network import Network, load_weights, tensor
from .recipe import Recipe, TrainingJob, Weights

SKIP_S = 1.0  # of each trial, in which the window holds little of it
_TUNING_SHARE = 0.5  # of the steps and of the learning rate, when starting from a prior
_PRETRAINING_MOST = 6  # times the steps for one person
_WARM_UP = 0.1  # of the steps
_ONE_AT_A_TIME = threading.Lock()  # torch has one seed, and a Dask worker has many threads


class Body(nn.Module):
    """The part of a network that follows the person's own spatial filter.

    By default it gives one label for each window.
    """

    def scores(self, windows: Tensor) -> Tensor:
        """(windows, bands, channels, samples) to (windows, classes) logits."""
        raise NotImplementedError

    def forward(self, windows: Tensor) -> Tensor:
        return self.scores(windows).softmax(1)

    def loss(self, windows: Tensor, labels: Tensor) -> Tensor:
        return nn.functional.cross_entropy(self.scores(windows), labels)

    def restore(self, weights: Weights) -> None:
        load_weights(self, weights)

    def prepare_tuning(self) -> None:
        """Change what is trained, once a prior is restored."""


class Aligned(nn.Module):
    """A body behind a spatial filter that aligns one person's EEG with everyone else's."""

    def __init__(self, alignment: Floats, body: Body) -> None:
        super().__init__()
        self.alignment = nn.Buffer(tensor(alignment))  # (bands, channels, channels)
        self.body = body

    def forward(self, windows: Tensor) -> Tensor:
        probabilities: Tensor = self.body(self.alignment @ windows)
        return probabilities


@dataclass(frozen=True, eq=False)
class Examples:
    ticks: Ints
    groups: Ints  # (ticks,): each group is drawn equally often
    labels: Ints  # (ticks, ...): as the body's loss wants them


def window_examples(dataset: Dataset, job: TrainingJob) -> Examples:
    ticks, labels = dataset.examples(SKIP_S)
    return Examples(ticks, labels, labels)


def whitening(dataset: Dataset) -> Floats:
    """The (bands, channels, channels) matrices that whiten this dataset. No labels are used."""
    ticks = np.flatnonzero(dataset.learnable)[::10]
    return matrix_power(class_covariances(dataset, ticks, np.zeros_like(ticks))[0], -0.5)


@dataclass(frozen=True)
class Trainer:
    """Trains for a fixed number of steps: a few dozen trials leave none for early stopping."""

    build: Callable[[Dataset, TrainingJob], Body]
    steps: int
    batch: int = 32
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    align: Callable[[Dataset], Floats] = whitening  # needs no labels
    examples: Callable[[Dataset, TrainingJob], Examples] = window_examples

    def fit(self, dataset: Dataset, job: TrainingJob) -> Network:
        return self.pretrain([dataset], job)

    def pretrain(self, datasets: Sequence[Dataset], job: TrainingJob) -> Network:
        alignments = [self.align(each).astype(np.float32) for each in datasets]
        people = [
            (replace(each, signal=alignment @ each.signal), self.examples(each, job))
            for each, alignment in zip(datasets, alignments, strict=True)
        ]
        share = 1.0 if job.prior is None else _TUNING_SHARE
        steps = round(self.steps * share * min(len(people), _PRETRAINING_MOST))
        with repeatable(job.seed):
            body = self._body(datasets[0], job)
            if job.prior is not None:
                body.prepare_tuning()
            batches = _batches(people, self.batch, np.random.default_rng(job.seed))
            self._descend(body, batches, steps, self.learning_rate * share)
        return Network(Aligned(np.mean(alignments, axis=0), body).eval())

    def recentre(self, dataset: Dataset, job: TrainingJob) -> Network:
        if job.prior is None:
            raise InputError("--unlabelled: the old model holds no weights. Train with cues.")
        with repeatable(job.seed):
            return Network(Aligned(self.align(dataset), self._body(dataset, job)).eval())

    def _body(self, dataset: Dataset, job: TrainingJob) -> Body:
        body = self.build(dataset, job)
        if job.prior is not None:
            body.restore({k.removeprefix("body."): v for k, v in job.prior.items() if "." in k})
        return body

    def _descend(
        self, body: Body, batches: Iterator[tuple[Tensor, Tensor]], steps: int, rate: float
    ) -> None:
        free = [each for each in body.parameters() if each.requires_grad]
        optimiser = torch.optim.AdamW(free, rate, weight_decay=self.weight_decay, fused=True)
        body.train()
        for done in (np.arange(steps) + 0.5) / steps:
            optimiser.param_groups[0]["lr"] = float(rate * min(done / _WARM_UP, 1 - done))
            optimiser.zero_grad()
            torch.autograd.backward(body.loss(*next(batches)))
            nn.utils.clip_grad_norm_(free, 1.0)
            optimiser.step()


def broadband_recipe(trainer: Trainer) -> Recipe:
    """The recipe for a network that learns its own bands from a wide one, and has no settings."""
    return Recipe(
        trainer.fit,
        rhythms=ChainSpec(((4, 38),), window_s=2.0, order=3),
        slow_wave=SLOW_WAVE,
        pretrain=trainer.pretrain,
        recentre=trainer.recentre,
        folds=3,
    )


def _batches(
    people: Sequence[tuple[Dataset, Examples]], size: int, random: np.random.Generator
) -> Iterator[tuple[Tensor, Tensor]]:
    """Windows that end at random ticks, from each group of each person equally often."""
    pools = [
        (dataset, examples, np.flatnonzero(examples.groups == group))
        for dataset, examples in people
        for group in np.unique(examples.groups)
    ]
    while True:
        windows, labels = [], []
        turns = np.unique(np.resize(random.permutation(len(pools)), size), return_counts=True)
        for pool, count in zip(*turns, strict=True):
            dataset, examples, rows = pools[pool]
            drawn = random.choice(rows, count)
            windows.append(dataset.windows(examples.ticks[drawn]))
            labels.append(examples.labels[drawn])
        yield tensor(np.concatenate(windows)), torch.from_numpy(np.concatenate(labels)).long()


@contextlib.contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch and use one thread, since the number of threads changes how sums are rounded."""
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
