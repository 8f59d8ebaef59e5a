"""Tuning in to the day's cap: what a session asks for, and what it finds."""

import enum
from dataclasses import dataclass, field

from ..schema import require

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
