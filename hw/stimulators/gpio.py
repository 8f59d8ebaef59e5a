"""A trigger line to a stimulator's gate input.

An optional heartbeat line lets external hardware close the gate if the guard hangs or dies.
"""

import contextlib

from ...errors import FaultError, FaultKind, InputError
from ..pins import Pin, open_pin
from . import Wiring

# Pulled down from power-on, and claimed by no common interface.
SAFE_PINS = (17, 22, 23, 24, 25, 26, 27)


class Gpio:
    def __init__(self, trigger: Pin, heartbeat: Pin | None) -> None:
        self._trigger, self._heartbeat = trigger, heartbeat
        self._beat = False

    def drive(self, channel: int, current_ma: float, pulse_width_us: int) -> None:
        if channel != 1:
            raise FaultError(
                f"a GPIO trigger has no channel {channel}. Prescribe channel 1.", FaultKind.SETUP
            )
        if self._heartbeat:  # toggled only here, so that the edges stop if the guard does
            self._beat = not self._beat
            self._heartbeat.set(high=self._beat)
        self._trigger.set(high=True)

    def off(self) -> None:
        self._beat = False
        try:
            self._trigger.set(high=False)
        finally:
            if self._heartbeat:
                self._heartbeat.set(high=False)

    def poll(self, *, leased: bool) -> None:
        """A pin sends no replies."""

    def close(self) -> None:
        with contextlib.ExitStack() as pins:
            for pin in filter(None, (self._trigger, self._heartbeat)):
                pins.callback(pin.close)
            self.off()  # first: a Pi's kernel goes on driving a released line


def output_pins(wiring: Wiring) -> tuple[int, int | None]:
    """The trigger and the heartbeat, checked without touching either."""
    trigger, heartbeat = _safe(wiring.address), wiring.heartbeat_pin
    if heartbeat is not None:
        _safe(str(heartbeat))
    if trigger == heartbeat or wiring.stop_switch_pin in {trigger, heartbeat} - {None}:
        raise InputError("the trigger, the heartbeat and the stop switch each need their own pin.")
    return trigger, heartbeat


def connect(wiring: Wiring) -> Gpio:
    trigger, heartbeat = output_pins(wiring)
    with contextlib.ExitStack() as on_failure:
        first = _open(wiring, trigger)
        on_failure.callback(first.close)
        second = _open(wiring, heartbeat) if heartbeat else None
        on_failure.pop_all()
    return Gpio(first, second)


def force_off(wiring: Wiring) -> None:
    """A mistake in the other pins' settings must not keep the trigger high."""
    _open(wiring, _safe(wiring.address)).close()
    if wiring.heartbeat_pin in SAFE_PINS:
        with contextlib.suppress(FaultError):  # a heartbeat with no edges is off, high or low
            _open(wiring, wiring.heartbeat_pin).close()


def _open(wiring: Wiring, number: int) -> Pin:
    return open_pin(wiring.gpio_library, number, output=True, kind=FaultKind.STIMULATOR)


def _safe(pin: str) -> int:
    if pin not in map(str, SAFE_PINS):
        raise InputError(
            f"GPIO {pin} is not a pin that stays low while the Pi starts. "
            "Use GPIO 17 or one of 22 to 27 (BCM numbers)."
        )
    return int(pin)
