"""The lease: 150 ms of permission to stimulate, which the loop must keep renewing.

`Stimulator` is what the loop gives leases to, and `SimStimulator` is the simulated one.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

LEASE_S = 0.15


@dataclass(frozen=True)
class Pulses:
    """What to deliver during one lease. A train is a run of leases with the same number."""

    train: int
    channel: int
    current_ma: float
    pulse_width_us: int
    frequency_hz: float


class Stimulator(Protocol):
    def renew(self, pulses: Pulses) -> None:
        """Stimulate for at most LEASE_S from now. A device that fails raises FaultError."""

    def off(self) -> None: ...

    def close(self) -> None: ...


class SimStimulator:
    """Drives nothing, but obeys the lease, so a simulated patient feels what a real one would."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._pulses: Pulses | None = None
        self._lease_ends_s = 0.0

    def renew(self, pulses: Pulses) -> None:
        lapsed = self._pulses is not None and self.output() is None
        if lapsed and self._pulses is not None and self._pulses.train == pulses.train:
            return  # A train that lost its lease does not come back at full strength.
        self._pulses = pulses
        self._lease_ends_s = self._clock() + LEASE_S

    def off(self) -> None:
        self._pulses = None

    def close(self) -> None:
        self.off()

    def output(self) -> Pulses | None:
        """What is flowing now."""
        return self._pulses if self._clock() < self._lease_ends_s else None
