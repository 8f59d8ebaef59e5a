"""Keeps a model from leaning on electrodes that were dead or noisy in training."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...runtime.bundle.format import Bundle, PoorElectrode, Remedy
from ...runtime.signal.chain import Chain
from ..data.dataset import Dataset
from ..data.recording import Recording
from ..data.signal_baseline import NOISY, noisy_electrodes, with_baseline, without_baseline
from .faster_cleaning import dead_electrodes, interpolation
from .plan import Plan


def to_leave_out(
    recordings: Sequence[Recording], plan: Plan, dataset: Dataset
) -> tuple[PoorElectrode, ...]:
    """A minority that makes most of the EEG unusable; or else the noisy electrodes."""
    bad = dict.fromkeys(noisy_electrodes(plan.quality), NOISY)
    if 2 * dataset.usable.sum() <= len(dataset.usable):
        dead = dead_electrodes(recordings, plan.chain.channels, plan.quality)
        if 2 * len(dead) >= len(plan.chain.channels):
            return ()
        bad = dead or bad
    return tuple(PoorElectrode(name, problem, Remedy.LEFT_OUT) for name, problem in bad.items())


def inherited_mixing(prior: Bundle) -> Floats | None:
    """The prior's cleaning. An electrode that was only noisy then gets another chance."""
    chain = prior.detector.chain
    rebuilt = {e.name: e.problem for e in prior.bad_electrodes if e.remedy is Remedy.REBUILT}
    if rebuilt and chain.mixing is not None:
        only_that = np.allclose(chain.mixing, interpolation(chain.channels, rebuilt, "the prior"))
        return None if only_that else chain.mixing
    return chain.mixing


def without_noisy(chain: Chain, mixing: Floats | None, noisy: Sequence[str]) -> Floats | None:
    """For a prior, whose channels are fixed: a mixing that rebuilds these from their neighbours."""
    if not noisy:
        return mixing
    try:
        bad = dict.fromkeys((*_unused(chain.channels, mixing), *noisy), NOISY)
        rebuilding = interpolation(chain.channels, bad, "")
    except InputError:  # too many, or at unknown places: `noisy_within` names them as kept
        return mixing
    return rebuilding if mixing is None else mixing @ rebuilding


def noisy_within(recordings: Sequence[Recording], plan: Plan) -> tuple[PoorElectrode, ...]:
    """Those of the plan's own channels that are noisy, overall or in any one recording."""
    channels, bare = plan.chain.channels, without_baseline(plan.quality)
    noisy = set(noisy_electrodes(plan.quality))
    for recording in recordings if len(recordings) > 1 else ():
        noisy.update(noisy_electrodes(with_baseline(bare, [recording], channels)))
    unused = _unused(channels, plan.chain.mixing)
    return tuple(
        PoorElectrode(name, NOISY, Remedy.REBUILT if name in unused else Remedy.KEPT)
        for name in channels
        if name in noisy
    )


def _unused(channels: Sequence[str], mixing: Floats | None) -> list[str]:
    return (
        []
        if mixing is None
        else [channels[n] for n in np.flatnonzero(~mixing.any(axis=0)).tolist()]
    )
