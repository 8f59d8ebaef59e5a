"""Everything between raw samples and a trigger, but for the decoder itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..schema import require
from ..signal.chain import Band, Chain
from ..signal.quality import NEW_LIMITS, QualityLimits
from .trigger import REST, TriggerSettings


@dataclass(frozen=True, eq=False)
class Detector:
    classes: tuple[str, ...]
    chain: Chain
    quality: QualityLimits
    trigger: TriggerSettings

    def __post_init__(self) -> None:
        require(2 <= len(set(self.classes)) == len(self.classes) <= 8, "needs 2 to 8 classes")

    @property
    def attempts(self) -> tuple[str, ...]:
        return tuple(name for name in self.classes if name != REST)


def calibration_limits(channels: Sequence[str]) -> QualityLimits:
    """A bridged pair can be trained with, so it must not hold a calibration up."""
    return replace(NEW_LIMITS, bridged_pairs=tuple(combinations(channels, 2)))


def without_model(
    channels: Sequence[str], rate_hz: float, sides: Sequence[str], quality: QualityLimits | None
) -> Detector:
    """For a session that only cues and checks the signal. A trial waits for one clean second."""
    unfiltered = Band(0.0, rate_hz / 2, np.array([[1.0, 0, 0, 1, 0, 0]]))
    chain = Chain(tuple(channels), rate_hz, (unfiltered,), round(rate_hz), settle_samples=0)
    never = TriggerSettings(0.0, 1.0, 1.0, 1)
    quality = quality or replace(calibration_limits(channels), relative=False)  # as in older logs
    return Detector((REST, *sides), chain, quality, never)
