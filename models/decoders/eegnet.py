"""EEGNet-8,2: temporal filters, two spatial filters for each, and a separable convolution."""

import torch
from torch import Tensor, nn

from ..data.dataset import Dataset
from .layers import check_window
from .network_training import Body, Trainer, broadband_recipe
from .recipe import TrainingJob

TEMPORAL, DEPTH = 8, 2
MAPS = TEMPORAL * DEPTH
_DESIGN_HZ = 128  # the rate that the pools below are sized for
_KERNEL_S = 0.25  # half the paper's, which halves the training time
_POOLS = (4, 8)
_SEPARABLE = 15
_DROPOUT = 0.25


class EegNet(Body):
    def __init__(self, shape: tuple[int, int, int], rate_hz: float, classes: int) -> None:
        super().__init__()
        bands, channels, samples = shape
        stride = max(1, round(rate_hz / _DESIGN_HZ))
        pooled = stride * _POOLS[0] * _POOLS[1]
        check_window(samples, pooled, rate_hz)
        self._first, self._stride = samples % pooled, stride  # the oldest samples are skipped
        kernel = round(_KERNEL_S * rate_hz) | 1
        self._padding = kernel // 2
        self.spatial = nn.Parameter(0.1 * torch.randn(MAPS, bands * channels))
        self.temporal = nn.Parameter(0.1 * torch.randn(TEMPORAL, 1, kernel))
        self.layers = nn.Sequential(
            nn.BatchNorm1d(MAPS),
            nn.ELU(),
            nn.AvgPool1d(_POOLS[0]),
            nn.Dropout(_DROPOUT),
            nn.Conv1d(MAPS, MAPS, _SEPARABLE, padding=_SEPARABLE // 2, groups=MAPS, bias=False),
            nn.Conv1d(MAPS, MAPS, 1, bias=False),
            nn.BatchNorm1d(MAPS),
            nn.ELU(),
            nn.AvgPool1d(_POOLS[1]),
            nn.Dropout(_DROPOUT),
            nn.Flatten(),
            nn.Linear(MAPS * (samples // pooled), classes),
        )

    def scores(self, windows: Tensor) -> Tensor:
        # Both filters are linear, and one convolution by their product is the quickest way.
        kernels = self.spatial[..., None] * torch.cat([self.temporal] * DEPTH)
        signal = windows.flatten(1, 2)[..., self._first :]
        maps = nn.functional.conv1d(signal, kernels, None, self._stride, self._padding)
        scores: Tensor = self.layers(maps)
        return scores


def build(dataset: Dataset, job: TrainingJob) -> EegNet:
    return EegNet(dataset.chain.window_shape, dataset.chain.rate_hz, len(dataset.classes.names))


TRAINER = Trainer(build, steps=300, learning_rate=1e-2)
RECIPE = broadband_recipe(TRAINER)
