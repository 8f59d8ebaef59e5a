"""Layers that the convolutional networks share."""

import numpy as np
import torch
from torch import Tensor, nn

from ...errors import InputError
from .csp import POWER_FLOOR
from .network import tensor

FILTERS = 40
_KERNEL_S = 0.1  # 25 samples at the papers' 250 Hz
_POOL_S, _POOL_EVERY_S = 0.3, 0.06  # 75 and 15 samples
_THINNED_HZ = 64


def thinning(rate_hz: float) -> int:
    """The stride for filter outputs. Their power over 0.3 s does not need every sample."""
    return max(1, round(rate_hz / _THINNED_HZ))


def check_window(samples: int, needed: int, rate_hz: float) -> None:
    if samples < needed:
        raise InputError(
            f"--window: {samples / rate_hz:.2f} s is too short for this network. "
            f"Give at least {np.ceil(100 * needed / rate_hz) / 100:.2f} s."
        )


class Embedding(nn.Module):
    """A temporal convolution, a spatial one, and batch norm. Nothing lies between the two
    convolutions, so their weights are multiplied out and the signal is convolved once."""

    def __init__(
        self, shape: tuple[int, int, int], rate_hz: float, stride: int, multiple: int = 1
    ) -> None:
        super().__init__()
        bands, channels, samples = shape
        kernel = round(_KERNEL_S * rate_hz)
        fewest = -(-round(_POOL_S * rate_hz / stride) // multiple) * multiple
        check_window(samples, kernel + (fewest - 1) * stride, rate_hz)
        self.tokens = ((samples - kernel) // stride + 1) // multiple * multiple
        self.first = samples - kernel - (self.tokens - 1) * stride  # skips the oldest
        self.stride = stride
        inputs = bands * channels
        self.temporal = nn.Parameter(torch.randn(FILTERS, kernel) / kernel**0.5)
        self.spatial = nn.Parameter(0.1 * torch.randn(FILTERS, inputs, FILTERS) / inputs**0.5)
        self.norm = nn.BatchNorm1d(FILTERS)

    def forward(self, windows: Tensor) -> Tensor:
        """(windows, bands, channels, samples) to (windows, filters, tokens)."""
        signal = windows.flatten(1, 2)[..., self.first :]
        kernels = self.spatial @ self.temporal
        tokens: Tensor = self.norm(nn.functional.conv1d(signal, kernels, stride=self.stride))
        return tokens


class LogPower(nn.Module):
    """Square, average pool, log. The last pool ends at the newest token."""

    def __init__(self, tokens: int, rate_hz: float) -> None:
        super().__init__()
        length, every = round(_POOL_S * rate_hz), max(1, round(_POOL_EVERY_S * rate_hz))
        age = np.arange(tokens, length - 1, -every)[::-1] - np.arange(tokens)[:, None]
        self.pools = nn.Buffer(tensor(((age > 0) & (age <= length)) / length), persistent=False)
        self.features = FILTERS * age.shape[1]

    def forward(self, tokens: Tensor) -> Tensor:
        """(windows, filters, tokens) to (windows, features)."""
        return (tokens.square() @ self.pools + POWER_FLOOR).log().flatten(1)
