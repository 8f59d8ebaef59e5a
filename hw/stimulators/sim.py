"""A driver that drives nothing, so that the guard can run with no stimulator."""

from . import Wiring


class Unwired:
    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None: ...

    def off(self) -> None: ...

    def poll(self, *, leased: bool) -> None: ...

    def close(self) -> None: ...


def connect(wiring: Wiring) -> Unwired:
    return Unwired()


def force_off(wiring: Wiring) -> None:
    """Nothing can be on."""
