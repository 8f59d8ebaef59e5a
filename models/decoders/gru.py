"""Band power from learned spatial filters, and a small GRU that weighs its last few seconds."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ...arrays import Floats
from ...hw.electrodes import position
from ...hw.ticks import TICKS_PER_S
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .csp import matrix_power
from .gru_gradients import frame_power, gru_states
from .layers import check_window
from .mirror import find_mirror
from .network import Network, load_weights, tensor
from .network_training import repeatable
from .recipe import Recipe, TrainingJob
from .splicing import FRAME_S, Frames, cut_frames, frame_samples, spliced

FILTERS, UNITS = 12, 24  # for each band; in the GRU
FRAMES_PER_STEP = 2
POWER_FLOOR, POWER_SHIFT = 0.1, 0.2  # of whitened power, whose log is then about 0 on average
_LEAST_S = 0.8  # every step is trained to be right, so a few of them will do after a restart
_SLOW_HZ = 4  # a band that starts below this is read as a waveform, not as power
_RIDGE = 0.003  # more would hide the weak, local sources that matter most
_JITTER, _DROPOUT = 0.15, 0.15  # on log power: a new day shifts it, and an electrode may fail
_BATCH, _SPLICINGS = 32, 6


@dataclass(frozen=True)
class Schedule:
    updates: int
    filter_rate: float
    other_rate: float
    refit: float = 0.0  # how much of other sources leaks into each, anew in every batch


_FRAMES_PER_UPDATE = 37  # when training from scratch; more updates overfit
_REFIT = 0.45  # no two heads, and no two fittings of a cap, mix the sources alike
_TUNING_UPDATES = 7, 60  # one for each trial, within these: more would learn a few by heart


class Gru(nn.Module):
    def __init__(self, dataset: Dataset) -> None:
        super().__init__()
        chain = dataset.chain
        bands, channels, samples = chain.window_shape
        self.frame = frame_samples(chain.rate_hz)
        check_window(samples, FRAMES_PER_STEP * self.frame, chain.rate_hz)
        self.steps = samples // (FRAMES_PER_STEP * self.frame)
        self.slow = [band.low_hz < _SLOW_HZ for band in chain.bands]
        self.whitening = nn.Buffer(torch.eye(channels).repeat(bands, 1, 1), persistent=False)
        start = 0.1 * torch.randn(bands, channels, FILTERS)
        for column, row in enumerate(_nearest_the_hands(chain.channels)[:FILTERS]):
            start[:, row, column] += 1
        self.filters = nn.Parameter(start)
        self.mix = nn.Linear(bands * FILTERS, UNITS)
        self.gru = nn.GRU(FRAMES_PER_STEP * UNITS, UNITS, batch_first=True)
        self.out = nn.Linear(UNITS, len(dataset.classes.names))

    def spatial(self) -> Tensor:
        """The (bands, channels, filters) spatial filters, with the whitening multiplied in."""
        return self.whitening @ (self.filters * self.filters.square().sum(1, True).rsqrt())

    def features(self, power: Tensor, level: Tensor | None) -> Tensor:
        """From each frame's mean square and, if a band is slow, its mean. The first axis is the
        band."""
        power = (power + POWER_FLOOR).log() + POWER_SHIFT
        if level is None:
            return power
        level = 2 * (level / 2).tanh()
        return torch.stack([(level if slow else power)[n] for n, slow in enumerate(self.slow)])

    def inputs(self, features: Tensor) -> Tensor:
        """(windows, frames, bands * filters) to what the GRU reads at each step."""
        mixed: Tensor = self.mix(features)
        return mixed.reshape(-1, self.steps, FRAMES_PER_STEP * UNITS)

    def forward(self, windows: Tensor) -> Tensor:
        """The state stays at zero until the first step that the growing window holds whole."""
        frames, bands = self.steps * FRAMES_PER_STEP, len(self.slow)
        windows = windows[..., -frames * self.frame :]
        oldest = windows[..., :: FRAMES_PER_STEP * self.frame].flatten(1, 2)
        held = (oldest.abs().sum(1) > 0).float()
        sources = self.spatial().transpose(1, 2) @ windows
        sources = sources.reshape(-1, bands, FILTERS * frames, self.frame).transpose(0, 1)
        features = self.features(
            sources.square().mean(3), sources.mean(3) if any(self.slow) else None
        )
        features = features.transpose(0, 1).reshape(-1, bands * FILTERS, frames)
        steps = self.inputs(features.transpose(1, 2))
        state = torch.zeros_like(steps[:, 0, :UNITS])
        for n in range(self.steps):
            state = held[:, n, None] * self.gru(steps[:, n, None], state[None])[0][:, 0]
        scores: Tensor = self.out(state)
        return scores.softmax(1)


def fit(dataset: Dataset, job: TrainingJob) -> Network:
    if job.prior is None:
        return pretrain([dataset], job)
    updates = int(np.clip(len(dataset.trials), *_TUNING_UPDATES))
    # People differ most in their spatial filters, so those move furthest.
    return _train([dataset], job, Schedule(updates, 0.01, 0.0005, _REFIT))


def pretrain(people: Sequence[Dataset], job: TrainingJob) -> Network:
    frames = sum(each.learnable.sum() for each in people) / TICKS_PER_S / FRAME_S
    updates = int(np.clip(frames / _FRAMES_PER_UPDATE, 250, 6000))
    return _train(people, job, Schedule(updates, 0.018, 0.006, _REFIT if people[1:] else 0.0))


def recentre(dataset: Dataset, job: TrainingJob) -> Network:
    return _train([dataset], job, None)


def _train(people: Sequence[Dataset], job: TrainingJob, schedule: Schedule | None) -> Network:
    with repeatable(job.seed):
        gru = Gru(people[0])
        if job.prior is not None:
            load_weights(gru, job.prior)
        frames = [cut_frames(each) for each in people]
        whitenings = [_whitening(each.signal) for each in frames]
        if schedule:
            _descend(gru, _batches(gru, people[0], frames, whitenings, job.seed), schedule)
        gru.whitening.copy_(tensor(np.mean(whitenings, axis=0)))
    return Network(gru.eval())


def _batches(
    gru: Gru, dataset: Dataset, people: Sequence[Frames], whitenings: Sequence[Floats], seed: int
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield whitened (bands, windows, frames, samples, channels), with labels and weights."""
    rng = np.random.default_rng(seed)
    signal = tensor(
        np.concatenate([p.signal @ w[:, None] for p, w in zip(people, whitenings, strict=True)], 1)
    )
    labels = torch.from_numpy(np.concatenate([each.labels for each in people])).long()
    weights = tensor(np.concatenate([each.weights for each in people]))
    firsts = np.cumsum([0, *(len(each.labels) for each in people[:-1])])
    line = np.concatenate(
        [
            spliced(each, rng) + first
            for _ in range(_SPLICINGS)
            for each, first in zip(people, firsts, strict=True)
        ]
    )
    # In a cohort, mirroring gives more people to learn from. One patient is never mirrored.
    mirror = find_mirror(dataset.chain.channels, dataset.classes.names) if people[1:] else None
    frames = np.arange(gru.steps * FRAMES_PER_STEP)
    warmed = torch.linspace(0, 2, gru.steps + 1)[1:].clamp(max=1)  # early steps weigh less
    for mirrored in itertools.cycle((False, True)):
        drawn = torch.from_numpy(
            line.take(rng.integers(len(line), size=(_BATCH, 1)) + frames, mode="wrap")
        )
        last = drawn[:, FRAMES_PER_STEP - 1 :: FRAMES_PER_STEP]
        windows = signal.index_select(1, drawn.flatten())
        windows = windows.reshape(len(signal), *drawn.shape, *signal.shape[2:])
        own = labels[last].clamp(min=0)
        if mirror and mirrored:
            windows, own = windows[..., list(mirror.channels)], torch.tensor(mirror.classes)[own]
        yield windows, own, weights[last] * warmed


def _descend(
    gru: Gru, batches: Iterator[tuple[Tensor, Tensor, Tensor]], schedule: Schedule
) -> None:
    others = [each for each in gru.parameters() if each is not gru.filters]
    optimiser = torch.optim.AdamW(
        [{"params": [gru.filters]}, {"params": others}], weight_decay=0.05, fused=True
    )
    rates = [schedule.filter_rate, schedule.other_rate]
    annealing = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rates, schedule.updates, pct_start=0.15, cycle_momentum=False
    )
    for windows, labels, weights in itertools.islice(batches, schedule.updates):
        frames, filters = windows.flatten(1, 2), _refitted(gru.spatial(), schedule.refit)
        level = frames.mean(2) @ filters if any(gru.slow) else None
        features = gru.features(frame_power(filters, frames), level)
        features = features.transpose(0, 1).reshape(*windows.shape[1:3], -1)
        each = torch.ones_like(features[:, :1])
        features = features + _JITTER * (torch.randn_like(each) + torch.randn(len(each), 1, 1))
        steps = gru.inputs(features * nn.functional.dropout(each, _DROPOUT))
        scores = gru.out(gru_states(gru.gru, steps))
        losses = nn.functional.cross_entropy(scores.transpose(1, 2), labels, reduction="none")
        optimiser.zero_grad()
        torch.autograd.backward((losses * weights).sum() / weights.sum().clamp(min=1))
        optimiser.step()
        annealing.step()


def _refitted(filters: Tensor, refit: float) -> Tensor:
    """What (bands, channels, filters) become if the whitened channels are mixed at random."""
    bands, channels, _ = filters.shape
    leaks = torch.randn(bands, channels, channels) * (refit / math.sqrt(channels))
    return filters + leaks @ filters


def _whitening(signal: Floats) -> Floats:
    """(bands, frames, samples, channels) to (bands, channels, channels). It needs no labels."""
    power = np.square(signal).mean(axis=(2, 3), dtype=np.float64)
    loudness = np.maximum(power / np.percentile(power, 80, axis=1, keepdims=True), 1)
    capped = (signal / np.sqrt(loudness)[..., None, None]).reshape(len(signal), -1, signal.shape[3])
    covariances = capped.swapaxes(1, 2) @ capped / capped.shape[1]
    return matrix_power(covariances, -0.5, _RIDGE).astype(np.float32)


def _nearest_the_hands(channels: Sequence[str]) -> list[int]:
    places = np.array([position(name) or (9, 9) for name in channels])
    distances = np.hypot(np.abs(places[:, 0]) - 2, places[:, 1] + 0.3)
    return [int(index) for index in np.argsort(distances, kind="stable")]


RECIPE = Recipe(
    fit,
    rhythms=ChainSpec(((7, 13), (13, 20), (20, 32)), window_s=3.8, least_s=_LEAST_S),
    slow_wave=ChainSpec(((0.1, 4), (7, 13), (13, 30)), window_s=2.0, least_s=_LEAST_S),
    pretrain=pretrain,
    recentre=recentre,
)
