"""Turns a stream of probabilities into single moments of decision."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..schema import require

REST = "rest"


@dataclass(frozen=True)
class TriggerSettings:
    smoothing: float  # the share of the evidence that is kept from one tick to the next
    threshold: float  # evidence for an attempt that fires
    release: float  # evidence under which the person is at rest,
    rest_ticks: int  # once it has lasted this long
    rejection: float = 0.0  # a tick whose top probability is not over this adds no evidence

    def __post_init__(self) -> None:
        require(0 <= self.smoothing < 1, "smoothing must be at least 0 and under 1")
        require(0 < self.release <= self.threshold <= 1, "needs 0 < release <= threshold <= 1")
        require(0 <= self.rejection < 1, "rejection must be at least 0 and under 1")
        require(self.rest_ticks >= 1, "rest_ticks must be at least 1")


class Trigger:
    """A leaky integrator that fires once, and then not again until it has seen rest."""

    def __init__(self, settings: TriggerSettings, classes: Sequence[str]) -> None:
        self._settings = settings
        self._classes = classes
        self._attempts = [index for index, name in enumerate(classes) if name != REST]
        self.reset()

    def reset(self) -> None:
        self.evidence: tuple[float, ...] | None = None
        self._calm_ticks = 0

    @property
    def rested(self) -> bool:
        return self._calm_ticks >= self._settings.rest_ticks

    def update(self, probabilities: Sequence[float], *, armed: bool = True) -> str | None:
        """The class that fires on this tick, if any."""
        keep = self._settings.smoothing if max(probabilities) > self._settings.rejection else 1.0
        evidence = list(probabilities)
        for index, old in enumerate(self.evidence or probabilities):
            evidence[index] = keep * old + (1 - keep) * evidence[index]
        self.evidence = tuple(evidence)
        leader = max(self._attempts, key=evidence.__getitem__)
        if not self.rested:
            calm = evidence[leader] < self._settings.release
            self._calm_ticks = self._calm_ticks + 1 if calm else 0
        elif evidence[leader] >= self._settings.threshold:
            # An attempt that comes while disarmed is spent too, or it would fire on arming.
            self._calm_ticks = 0
            return self._classes[leader] if armed else None
        return None
