"""Everything between raw samples and a trigger, but for the decoder itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..schema import added, require
from ..signal.chain import Band, Chain
from ..signal.quality import NEW_LIMITS, QualityLimits
from .muscle import Muscle
from .trigger import REST, TriggerSettings
from .tuning import TrainingDay


@dataclass(frozen=True, eq=False)
class Detector:
    classes: tuple[str, ...]
    chain: Chain
    quality: QualityLimits
    trigger: TriggerSettings
    training_day: TrainingDay | None = added(None)
    # Once it has tuned in, it can go on without the electrodes of any one set, or some of them.
    spare: tuple[tuple[str, ...], ...] = added(())
    muscle: Muscle | None = added(None)  # with one, only its onset can time a trigger

    def __post_init__(self) -> None:
        require(2 <= len(set(self.classes)) == len(self.classes) <= 8, "needs 2 to 8 classes")
        channels = self.chain.channels
        spared = all(set(each) < set(channels) for each in self.spare)
        require(spared, "a spare electrode is not the model's, or none would be left")
        if self.muscle:
            require(self.classes[:-1] == (REST,), "a muscle needs rest and one other class")
            apart = self.muscle.channel.casefold() not in map(str.casefold, channels)
            require(apart, "the muscle is one of the decoder's channels")
        if day := self.training_day:
            require(day.cap.levels_uv.shape[1] == len(channels), "the cap does not fit the chain")
            fits = not day.output or day.output.centres.shape == (len(self.classes),) * 2
            require(fits, "the usual output does not fit the classes")

    @property
    def inputs(self) -> tuple[str, ...]:
        """The channels that the step takes: the chain's, and then the muscle's."""
        return (*self.chain.channels, self.muscle.channel) if self.muscle else self.chain.channels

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
