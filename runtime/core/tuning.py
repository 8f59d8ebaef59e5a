"""Tuning in to the day's cap: what a session asks for, what the bundle allows, and what is found.

See docs/reference/tuning-in.md.
"""

import enum
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Floats
from ..schema import added, require
from ..signal.alignment import CapPattern
from .trigger import TriggerSettings

TUNE_IN_RANGES = {"rest_s": (10, 120), "trials": (0, 100)}


@dataclass(frozen=True)
class TuneIn:
    """How a session opens. Nothing is stimulated until it is over."""

    rest_s: float = 60.0
    trials: int = 0  # cued, attempts and rests together

    def __post_init__(self) -> None:
        for key, (low, high) in TUNE_IN_RANGES.items():
            value = getattr(self, key)
            require(low <= value <= high, f"{key} is {value:g}, but must be {low} to {high}")


@dataclass(frozen=True)
class TuningBounds:
    """How far a device may adapt. The defaults are for a bundle that does not say."""

    cap_gain: float = 3.0  # the whole cap's level may be this many times training's, or its inverse
    electrode_gain: float = 3.0  # likewise for one electrode, against the whole cap
    lowest_threshold: float = 1.0  # it is never above the validated one
    most_offset: float = 2.0  # towards an attempt, in log odds, drift included
    false_rate: float = 0.1  # the share of rest periods in which a trigger is allowed

    def __post_init__(self) -> None:
        gains = self.cap_gain, self.electrode_gain
        require(all(1 < each <= 10 for each in gains), "a bound on gain must be over 1, up to 10")
        require(0 < self.lowest_threshold <= 1, "the lowest threshold must be over 0, up to 1")
        require(0 <= self.most_offset <= 20, "the largest offset must be 0 to 20")
        require(0 <= self.false_rate <= 1, "the share of false triggers must be 0 to 1")


@dataclass(frozen=True, eq=False)
class UsualOutput:
    """The decoder's held-out output in training. Scores are as in `operating_point.scores`."""

    centres: Floats  # (classes, classes): the median scores in each class's trials
    spread: float  # of the scores about those
    area: float  # under the ROC curve of whole trials

    def __post_init__(self) -> None:
        require((np.abs(self.centres) <= 50).all(), "a usual score is out of range")
        require(0 < self.spread <= 100 and 0 <= self.area <= 1, "the usual output is out of range")


@dataclass(frozen=True, eq=False)
class TrainingDay:
    """What another day is compared with."""

    cap: CapPattern
    output: UsualOutput | None = None  # None if the model was not validated
    bounds: TuningBounds = TuningBounds()


class Fit(enum.StrEnum):
    """What the opening showed of the model on this day."""

    UNTESTED = "untested"  # there were too few trials to tell
    HOLDS = "holds"
    FAILS = "fails"  # clearly worse than it was validated, and no better than chance


@dataclass(frozen=True)
class Tuning:
    """What is in force. It is logged when the opening ends, and when an electrode is left out."""

    threshold: float
    gains: dict[str, float] = field(default_factory=dict)  # each electrode's level over training's
    moved: float = 0.0  # how far the cap's pattern has changed, apart from its gains
    left_out: tuple[str, ...] = ()  # electrodes
    fit: Fit = Fit.UNTESTED
    release: float | None = None  # the evidence under which the person is at rest
    offsets: tuple[float, ...] = ()  # added to the log of each class's probability
    muscle_floor_uv: float | None = added(None)  # its level in the opening rest

    def applied_to(self, validated: TriggerSettings) -> TriggerSettings:
        return replace(
            validated, threshold=self.threshold, release=self.release or validated.release
        )
