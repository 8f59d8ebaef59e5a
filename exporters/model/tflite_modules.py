"""A trained model as a PyTorch module, which is what the TFLite converter takes."""

import numpy as np
import torch

from ...models.decoders.csp import POWER_FLOOR
from ...models.decoders.lda import Lda
from ...models.decoders.network import Network, tensor
from ...models.decoders.recipe import TrainedDecoder
from ...models.decoders.stack import Linear, Stack


class LdaModule(torch.nn.Module):
    def __init__(self, lda: Lda) -> None:
        super().__init__()
        self.filters = torch.nn.Buffer(tensor(lda.filters))
        self.slopes = torch.nn.Buffer(tensor(lda.slopes))
        self.bias = torch.nn.Buffer(tensor(lda.bias))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        power = (self.filters @ windows).square().mean(-1)
        return ((power + POWER_FLOOR).log().flatten(1) @ self.slopes + self.bias).softmax(1)


class WaveLdaModule(torch.nn.Module):
    def __init__(self, lda: Stack) -> None:
        super().__init__()
        wave, _, scores, _ = lda.steps
        assert isinstance(wave, Linear)
        assert isinstance(scores, Linear)
        self.wave = torch.nn.Buffer(tensor(wave.matrix))
        self.slopes = torch.nn.Buffer(tensor(scores.matrix))
        self.bias = torch.nn.Buffer(tensor(np.asarray(scores.bias)))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return ((windows @ self.wave).flatten(1) @ self.slopes + self.bias).softmax(1)


def as_module(model: TrainedDecoder) -> torch.nn.Module:
    if isinstance(model, Lda):
        return LdaModule(model)
    if isinstance(model, Stack):
        return WaveLdaModule(model)
    if isinstance(model, Network):
        return model.module
    raise TypeError(f"a {type(model).__name__} has no PyTorch form")
