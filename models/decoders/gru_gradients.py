"""The two costly parts of training `gru`, with their gradients written out.

At these sizes PyTorch spends its time on recording small operations, not on arithmetic.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


def gru_states(layer: nn.GRU, steps: Tensor) -> Tensor:
    """As the layer itself: (windows, steps, features) to (windows, steps, units)."""
    given_weight, kept_weight, given_bias, kept_bias = layer.parameters()
    given = nn.functional.linear(steps, given_weight, given_bias).permute(1, 2, 0).contiguous()
    states: Tensor = _Recurrence.apply(given, kept_weight, kept_bias)  # type: ignore[no-untyped-call]
    return states.permute(2, 0, 1)


def frame_power(filters: Tensor, frames: Tensor) -> Tensor:
    """The (bands, frames, filters) mean square of (bands, frames, samples, channels), through
    (bands, channels, filters). Only the filters get a gradient."""
    power: Tensor = _Power.apply(filters, frames)  # type: ignore[no-untyped-call]
    return power


class _Recurrence(torch.autograd.Function):
    """Arrays are (steps, units, windows). Gates are stacked in the order reset, update, new."""

    @staticmethod
    def forward(ctx: Any, given: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        inputs, matrix, offset = (each.detach().numpy() for each in (given, weight, bias))
        units = matrix.shape[1]
        states = np.zeros((len(inputs) + 1, units, inputs.shape[2]), inputs.dtype)
        gates, kept = np.empty_like(inputs), np.empty_like(inputs)
        for n, state in enumerate(states[:-1]):
            kept[n] = matrix @ state + offset[:, None]
            reset, update, new = gates[n].reshape(3, units, -1)
            gates[n, :-units] = 0.5 + 0.5 * np.tanh(0.5 * (inputs[n, :-units] + kept[n, :-units]))
            np.tanh(inputs[n, -units:] + reset * kept[n, -units:], out=new)
            states[n + 1] = new + update * (state - new)
        ctx.arrays = matrix, states[:-1], gates, kept[:, -units:]
        return torch.from_numpy(states[1:])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        matrix, before, gates, kept = ctx.arrays
        reset, update, new = np.split(gates, 3, axis=1)
        # How a step's state moves with what enters each gate, from the input and from the state.
        by_new = (1 - update) * (1 - new * new)
        by_reset, by_update = (
            by_new * kept * reset * (1 - reset),
            (before - new) * update * (1 - update),
        )
        of_given = np.stack((by_reset, by_update, by_new), axis=1)
        of_kept = np.stack((by_reset, by_update, by_new * reset), axis=1)
        total = gradients[0].numpy().copy()
        for n in reversed(range(len(total))):
            of_kept[n] *= total[n]
            if n:
                total[n - 1] += total[n] * update[n] + matrix.T @ of_kept[n].reshape(
                    len(matrix), -1
                )
        of_given, of_kept = (
            each.reshape(gates.shape) for each in (of_given * total[:, None], of_kept)
        )
        found = of_given, (of_kept @ before.swapaxes(1, 2)).sum(axis=0), of_kept.sum(axis=(0, 2))
        return tuple(map(torch.from_numpy, found))


class _Power(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, filters: Tensor, frames: Tensor) -> Tensor:
        signal, samples = frames.numpy(), frames.shape[2]
        signal = signal.reshape(len(signal), -1, signal.shape[3])
        sources = filters.detach().numpy().swapaxes(1, 2) @ signal.swapaxes(1, 2)
        sources = sources.reshape(*sources.shape[:2], -1, samples)
        ctx.arrays = signal, sources
        return torch.from_numpy(np.einsum("bfns,bfns->bnf", sources, sources) / samples)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        signal, sources = ctx.arrays
        sources *= (gradients[0].numpy() * (2 / sources.shape[3])).swapaxes(1, 2)[..., None]
        found = sources.reshape(*sources.shape[:2], -1) @ signal
        return torch.from_numpy(found).transpose(1, 2), None
