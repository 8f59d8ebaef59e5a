"""A normally-closed switch from a pin to ground, so that a broken lead counts as a press."""

from ..errors import FaultKind, InputError
from .pins import open_pin
from .stimulators import Wiring

# 0 and 1 belong to a HAT's memory. 14 and 15 belong to the UART, which the switch would short.
PINS = frozenset(range(2, 28)) - {14, 15}


class StopSwitch:
    def __init__(self, wiring: Wiring) -> None:
        pin = wiring.stop_switch_pin
        if pin is None or pin not in PINS:
            raise InputError(
                f"the stop switch cannot be on GPIO {pin}. Use one of 2 to 13 or 16 to 27."
            )
        if pin == wiring.heartbeat_pin or wiring.stimulator == f"gpio:{pin}":
            raise InputError(f"GPIO {pin} is an output. The stop switch needs its own pin.")
        self._pin = open_pin(wiring.gpio_library, pin, output=False, kind=FaultKind.STOP_SWITCH)
        self._pressed = False

    def pressed(self) -> bool:
        """Whether it has been open at any moment since this was made."""
        self._pressed = self._pressed or self._pin.rose()
        return self._pressed

    def close(self) -> None:
        self._pin.close()
