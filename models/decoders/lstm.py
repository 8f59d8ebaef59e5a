"""A bidirectional LSTM that labels each sample, and the 80% rule (Behboodi et al. 2024)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from sklearn.covariance import shrunk_covariance
from torch import Tensor, nn

from ...arrays import Floats, Ints
from ...hw.electrodes import position
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.trigger import REST
from ...runtime.signal.chain import Band, Chain
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .csp import matrix_power
from .features import SLOW_WAVE, is_slow
from .layers import check_window
from .network import Network, load_weights, tensor
from .network_training import Body, Examples, Trainer
from .recipe import Recipe, TrainingJob, Weights
from .sample_labels import UNLABELLED, labelled_spans, labels_at

UNITS = 100
PACKET_STEPS = 5  # in the newest 50 ms, so the 80% rule asks for four of them
CONTEXT_STEP_S = 0.1  # before that
_POWER_S = 0.3
POWER_FLOOR = 0.01  # of z-scored signals
_DROPOUT = 0.3
_NOISE = 0.3  # on each step's features, in training
_BACKGROUND = 0.6  # the spread of the gain on resting EEG that is added to a slow wave
_SHRINKAGE = 0.005  # low, or the drift that all electrodes share could not be cancelled
_CORE = (0.375, 0.75)  # of an attempt's span: from just before its marker to just after
_WHITENED = "whitened"  # among the weights of a model that was trained so


class Lstm(Body):
    def __init__(self, chain: Chain, names: tuple[str, ...]) -> None:
        super().__init__()
        bands, channels, _ = chain.window_shape
        self.slow = [_read_as_wave(band) for band in chain.bands]
        self.mixing = nn.Parameter(torch.eye(channels).repeat(bands, 1, 1))
        self.pools = nn.Buffer(
            tensor(np.array([_pools(chain, slow) for slow in self.slow])), persistent=False
        )
        self.first = nn.LSTM(bands * channels, UNITS, batch_first=True, bidirectional=True)
        self.added: nn.LSTM | None = None
        self.dense = nn.Linear(2 * UNITS, len(names))
        self.attempts = nn.Buffer(torch.tensor([float(n != REST) for n in names]), persistent=False)
        doubt = 1 - self.attempts if REST in names else self.attempts / len(names)
        self.doubt = nn.Buffer(doubt, persistent=False)

    def scores(self, windows: Tensor) -> Tensor:
        """(windows, bands, channels, samples) to (windows, steps, classes) logits."""
        bands = [self._steps(band, signal) for band, signal in enumerate(windows.unbind(1))]
        steps = torch.cat(bands, 1).transpose(1, 2)
        if self.training:  # noise, or it would overfit a few dozen trials
            steps = steps + _NOISE * (torch.randn_like(steps) + torch.randn_like(steps[:, :1]))
        states = self.first(steps)[0]
        if self.added is not None:
            states = self.added(states)[0]
        scores: Tensor = self.dense(nn.functional.dropout(states, _DROPOUT, self.training))
        return scores

    def forward(self, windows: Tensor) -> Tensor:
        packet = self.scores(windows)[:, -PACKET_STEPS:].softmax(2)
        agreed = four_of_five(packet) * self.attempts
        shares = agreed + (1 - agreed.sum(1, keepdim=True)).relu() * self.doubt
        return shares / shares.sum(1, keepdim=True)

    def loss(self, windows: Tensor, labels: Tensor) -> Tensor:
        """The newest 50 ms, which alone decide the output, weigh as much as the whole sequence."""
        if all(self.slow) and not self.attempts[0]:
            windows = _with_background(windows, windows[labels.amax(1) <= 0])
        scores = self.scores(windows).transpose(1, 2)
        whole, packet = (
            nn.functional.cross_entropy(scores[..., at:], labels[:, at:], ignore_index=UNLABELLED)
            for at in (0, -PACKET_STEPS)
        )
        return whole + packet

    def restore(self, weights: Weights) -> None:
        if any(name.startswith("added.") for name in weights):
            self._add_layer()
        load_weights(self, weights)

    def prepare_tuning(self) -> None:
        """Freeze the first layer and add a second. Later tuning trains that same second layer."""
        self.mixing.requires_grad_(False)
        self.first.requires_grad_(False)
        if self.added is None:
            self._add_layer()

    def _steps(self, band: int, signal: Tensor) -> Tensor:
        """(windows, channels, samples) to (windows, channels, steps): the wave, or log power."""
        mixing, pools = self.mixing[band], self.pools[band]
        if self.slow[band]:
            return mixing @ (signal @ pools)
        return ((mixing @ signal).square() @ pools + POWER_FLOOR).log()

    def _add_layer(self) -> None:
        self.added = nn.LSTM(2 * UNITS, UNITS, batch_first=True, bidirectional=True)


def _with_background(windows: Tensor, resting: Tensor) -> Tensor:
    """Augment the windows by adding randomly scaled resting EEG to each."""
    if not len(resting):
        return windows
    gains = _BACKGROUND * torch.randn(len(windows), 1, 1, 1)
    return windows + gains * resting[torch.randint(len(resting), (len(windows),))]


def four_of_five(packet: Tensor) -> Tensor:
    """(windows, steps, classes) to each class's second lowest probability, which reaches a
    threshold exactly when 80% of five steps do."""
    first, second, *later = packet.unbind(1)
    lowest, next_lowest = first.minimum(second), first.maximum(second)
    for step in later:
        lowest, next_lowest = lowest.minimum(step), next_lowest.minimum(lowest.maximum(step))
    return next_lowest


def _read_as_wave(band: Band) -> bool:
    """Whether the band's waveform is the feature, and not its power."""
    return band.low_hz < 4 and band.high_hz <= 15


def step_ends(chain: Chain) -> Ints:
    """(steps,): the sample of the window before which each step ends."""
    samples, packet = chain.window_samples, round(chain.rate_hz / TICKS_PER_S)
    every = round(CONTEXT_STEP_S * chain.rate_hz)
    check_window(samples, packet + every, chain.rate_hz)
    context = np.arange(samples - packet, every - 1, -every)[::-1]
    newest = np.linspace(samples - packet, samples, PACKET_STEPS + 1)[1:]
    return np.concatenate((context, newest.round().astype(int)))


def _pools(chain: Chain, slow: bool) -> Floats:
    """(samples, steps): each step's mean, of the wave since the last step or of recent power."""
    ends = step_ends(chain)
    pools = np.zeros((chain.window_samples, len(ends)))
    for step, (before, end) in enumerate(pairwise([0, *ends])):
        start = before if slow else max(0, end - round(_POWER_S * chain.rate_hz))
        pools[start:end, step] = 1 / (end - start)
    # A high-pass at 0.05 Hz leaves drift far larger than the wave, so subtract the mean.
    return pools - slow / chain.window_samples


def laplacian_z_score(dataset: Dataset) -> Floats:
    """The (bands, channels, channels) Laplacian, scaled to give each channel unit spread."""
    laplacian = _laplacian(dataset.chain.channels)
    ticks = np.flatnonzero(dataset.learnable)[::10]
    spreads = np.concatenate([(laplacian @ each).std(axis=-1) for each in dataset.batches(ticks)])
    return np.asarray(laplacian / np.maximum(np.median(spreads, axis=0), 1e-3)[..., None])


def _laplacian(channels: tuple[str, ...]) -> Floats:
    """Each electrode less the mean of its nearest. One with no known place stays as it is.

    Unlike `features.laplacian` it takes diagonal neighbours too, and has no limit on distance.
    """
    places = {row: place for row, name in enumerate(channels) if (place := position(name))}
    matrix = np.eye(len(channels))
    for row, place in places.items():
        apart = {o: float(np.hypot(*np.subtract(p, place))) for o, p in places.items() if o != row}
        nearest = [other for other, far in apart.items() if far <= 2 * min(apart.values())]
        matrix[row, nearest] = -1 / max(1, len(nearest))
    return matrix


def examples(dataset: Dataset, job: TrainingJob) -> Examples:
    spans = labelled_spans(dataset, at_peak=job.settings["labels"] == "peak")
    ticks = np.flatnonzero(dataset.learnable)
    ages_s = (dataset.chain.window_samples - step_ends(dataset.chain)) / dataset.chain.rate_hz
    labels = labels_at(spans, (ticks[:, None] + 1) / TICKS_PER_S - ages_s)
    kept = labels[:, -1] != UNLABELLED
    return Examples(ticks[kept], labels[kept, -1], labels[kept])


def build(dataset: Dataset, job: TrainingJob) -> Lstm:
    return Lstm(dataset.chain, dataset.classes.names)


# The slow wave. Only with its shared drift whitened away, and only near the marker, is it clear
# enough to be learned from a few dozen trials.


def wave_whitening(dataset: Dataset) -> Floats:
    """The (bands, channels, channels) matrices that whiten the steps that the network reads."""
    ticks = np.flatnonzero(dataset.learnable)[::10]
    pools = _pools(dataset.chain, slow=True)[:, :-PACKET_STEPS]
    steps = np.concatenate([each @ pools for each in dataset.batches(ticks)])
    covariances = (steps @ steps.swapaxes(2, 3)).mean(axis=0) / steps.shape[-1]
    return matrix_power(shrunk_covariance(covariances, _SHRINKAGE), -0.5)


def wave_examples(dataset: Dataset, job: TrainingJob) -> Examples:
    """Of a brief attempt, only the windows that end in its core. Before it, the wave has hardly
    begun, and a network taught to fire there fires on any drift."""
    found = examples(dataset, job)
    if not dataset.classes.brief:
        return found
    cores = []
    for span in labelled_spans(dataset, at_peak=job.settings["labels"] == "peak"):
        if dataset.classes.names[span.label] != REST:
            start_s, end_s = (span.start_s + each * (span.end_s - span.start_s) for each in _CORE)
            span = replace(span, start_s=start_s, end_s=end_s)
        cores.append(span)
    kept = labels_at(cores, (found.ticks + 1) / TICKS_PER_S) == found.groups
    return Examples(found.ticks[kept], found.groups[kept], found.labels[kept])


def build_whitened(dataset: Dataset, job: TrainingJob) -> Lstm:
    body = build(dataset, job)
    body.register_buffer(_WHITENED, torch.ones(1))
    return body


TRAINER = Trainer(build, steps=250, align=laplacian_z_score, examples=examples)
WAVE_TRAINER = Trainer(build_whitened, steps=150, align=wave_whitening, examples=wave_examples)


def _trainer(dataset: Dataset, job: TrainingJob) -> Trainer:
    """An old model's layers fit only the spatial filter that they were trained behind."""
    whitened = is_slow(dataset.chain) if job.prior is None else f"body.{_WHITENED}" in job.prior
    return WAVE_TRAINER if whitened else TRAINER


def fit(dataset: Dataset, job: TrainingJob) -> Network:
    return _trainer(dataset, job).fit(dataset, job)


def pretrain(people: Sequence[Dataset], job: TrainingJob) -> Network:
    return _trainer(people[0], job).pretrain(people, job)


def recentre(dataset: Dataset, job: TrainingJob) -> Network:
    return _trainer(dataset, job).recentre(dataset, job)


RECIPE = Recipe(
    fit,
    rhythms=ChainSpec(((8, 13), (13, 20), (20, 30)), window_s=2.0),
    slow_wave=SLOW_WAVE,
    settings={"labels": ("cue", "peak")},
    pretrain=pretrain,
    recentre=recentre,
    folds=3,
)
