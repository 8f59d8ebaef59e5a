"""How one day's cap, and the head under it, differ from those of the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .chance import stream
from .eeg import Doubles

# Standard deviations of log amplitude from day to day. docs/reference/sources.md sets them beside
# those of real recordings.
_CAP_SD = 0.2
_ELECTRODE_SD = 0.1
_BACKGROUND_SD = 0.12
_RHYTHMS_SD = 0.12
_SHIFT_SD = 0.2  # in steps between 10-10 sites: about 7 mm each way
_POOR_CHANCE = 0.025  # for each electrode, so one day in three with 16 of them
POOR_NOISE = 8.0  # times an electrode's own noise, which about doubles its level


@dataclass(frozen=True, eq=False)
class Cap:
    gains: Doubles  # (electrodes,)
    poor: Doubles  # (electrodes,): scales each one's own noise
    shift: Doubles  # (right, forward)
    background: float
    rhythms: float


def fit_cap(seed: int, day: int, refit: float, names: Sequence[str], poor: Sequence[str]) -> Cap:
    """At a `refit` of 0 the cap sits as in the calibration, and at 1 as on a usual other day."""
    whole, background, rhythms, *shift = refit * stream(seed, day, "cap").standard_normal(5)
    own = np.array([stream(seed, day, "gain", name).standard_normal() for name in names])
    is_poor = [
        name in poor or stream(seed, day, "poor", name).random() < refit * _POOR_CHANCE
        for name in names
    ]
    return Cap(
        gains=np.exp(_CAP_SD * whole + _ELECTRODE_SD * refit * own),
        poor=np.where(is_poor, POOR_NOISE, 1.0),
        shift=_SHIFT_SD * np.array(shift),
        background=float(np.exp(_BACKGROUND_SD * background)),
        rhythms=float(np.exp(_RHYTHMS_SD * rhythms)),
    )
