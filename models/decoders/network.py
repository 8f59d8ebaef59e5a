"""Wraps a trained PyTorch module as a decoder."""

from dataclasses import dataclass

import numpy as np
import torch

from ...arrays import Floats
from ...errors import InputError
from .recipe import Weights


@dataclass(frozen=True, eq=False)
class Network:
    # (windows, bands, channels, samples) to (windows, classes) probabilities. Its forward pass is
    # exported as it stands, so it holds every step after the signal chain.
    module: torch.nn.Module

    def predict(self, windows: Floats) -> Floats:
        with torch.inference_mode():
            found: Floats = self.module.eval()(tensor(windows)).numpy()
        return found

    def weights(self) -> Weights:
        state = self.module.state_dict()
        return {name: value.numpy().astype(np.float32) for name, value in state.items()}


def tensor(values: Floats) -> torch.Tensor:
    return torch.from_numpy(np.array(values, np.float32))


def array(values: torch.Tensor) -> Floats:
    """Convert to numpy in double precision, so that weights can be multiplied out with no loss."""
    return values.detach().numpy().astype(np.float64)


def load_weights(module: torch.nn.Module, weights: Weights) -> None:
    try:
        module.load_state_dict({name: tensor(values) for name, values in weights.items()})
    except RuntimeError:
        raise InputError(
            "--from: the old model's weights do not fit this network. "
            "Keep its settings and its kind of classes, or train afresh."
        ) from None
