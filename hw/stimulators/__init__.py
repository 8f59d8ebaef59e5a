"""Stimulator drivers, as the guard sees them. Nothing here may import numpy."""

import importlib
from dataclasses import dataclass
from typing import Protocol

from ...errors import InputError


@dataclass(frozen=True)
class Traits:
    pulsed: bool  # the host sends each pulse; otherwise it only opens a gate
    channels: int
    address: str = "PORT"  # what follows the colon after --stim; empty if nothing does
    step_ma: float = 0.0  # a current between two steps is rounded down
    reports_stop: bool = False  # it has a stop switch of its own, and tells us of it


# Each has a module of its name here, with `connect` and `force_off`.
TRAITS = {
    "sim": Traits(pulsed=True, channels=8, address="", reports_stop=True),
    "rehastim2": Traits(pulsed=True, channels=8, step_ma=2.0, reports_stop=True),
    "rehamove3": Traits(pulsed=True, channels=4, step_ma=0.5),
    "relay": Traits(pulsed=False, channels=8),
    "gpio": Traits(pulsed=False, channels=1, address="PIN"),
}
_FORMS = [f"{kind}:{traits.address}".rstrip(":") for kind, traits in TRAITS.items()]
STIMULATORS = f"{', '.join(_FORMS[:-1])} or {_FORMS[-1]}"  # for help and errors


@dataclass(frozen=True)
class Wiring:
    stimulator: str = "sim"  # as after --stim
    stop_switch_pin: int | None = None  # normally closed, to ground
    heartbeat_pin: int | None = None  # toggled while `gpio` is on, for an external gate
    gpio_library: str = "gpiod"  # or "RPi.GPIO"

    @property
    def kind(self) -> str:
        return self.stimulator.partition(":")[0]

    @property
    def address(self) -> str:
        return self.stimulator.partition(":")[2]

    @property
    def traits(self) -> Traits:
        if self.kind not in TRAITS or bool(TRAITS[self.kind].address) != bool(self.address):
            raise InputError(f"the stimulator {self.stimulator!r} is not one of {STIMULATORS}.")
        return TRAITS[self.kind]


class Driver(Protocol):
    """A connected stimulator. A failure raises FaultError. Only `close` may block over 20 ms."""

    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None:
        """Send one pulse, unless the last is unanswered. Channels count from 1.

        For a gate: open it, or keep it open. This is then called every 10 ms.
        """

    def off(self) -> None:
        """End a train."""

    def poll(self, *, leased: bool) -> None:
        """Read replies and notice their absence. A keep-alive may go only while `leased`."""

    def close(self) -> None:
        """Switch off, high voltage included, and release the port."""


def connect(wiring: Wiring) -> Driver:
    """Shake hands, and stop whatever was running. This may take seconds."""
    driver: Driver = importlib.import_module(f".{wiring.kind}", __name__).connect(wiring)
    return driver


def force_off(wiring: Wiring) -> None:
    """Switch off at once, with no handshake, whatever state device and port were left in."""
    importlib.import_module(f".{wiring.kind}", __name__).force_off(wiring)
