"""A detector with no model behind it, for a session that only cues and checks the signal."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..signal.chain import Band, Chain
from ..signal.quality import QualityLimits
from .step import Detector
from .trigger import REST, TriggerSettings


def monitor(
    channels: Sequence[str], rate_hz: float, sides: Sequence[str], quality: QualityLimits | None
) -> Detector:
    """A trial waits for one second of clean signal."""
    unfiltered = Band(0.0, rate_hz / 2, np.array([[1.0, 0, 0, 1, 0, 0]]))
    chain = Chain(tuple(channels), rate_hz, (unfiltered,), round(rate_hz), settle_samples=0)
    never = TriggerSettings(0.0, 1.0, 1.0, 1)
    # A bridged pair can be trained with, so it must not hold a calibration up.
    quality = quality or QualityLimits(bridged_pairs=tuple(combinations(channels, 2)))
    return Detector((REST, *sides), chain, quality, never)
