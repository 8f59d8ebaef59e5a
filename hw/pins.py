"""One pin of a Raspberry Pi's header, through gpiod 2 or RPi.GPIO. It is never simulated."""

import contextlib
import errno
import importlib
import time
from collections.abc import Iterator
from typing import Any, Protocol

from ..errors import FaultError, FaultKind, InputError

# The header's chip on a Pi 5, a Pi 4 and older ones. Its number varies with the kernel.
LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_BUSY_S = 0.2  # a killed guard takes a moment to release its pins
_REMEDIES = {
    errno.EBUSY: "Stop the program or overlay that has it.",
    errno.EACCES: "Add this user to the gpio group.",
}


class Pin(Protocol):
    def set(self, *, high: bool) -> None: ...

    def rose(self) -> bool:
        """Whether an input is high, or has been since the last call."""

    def close(self) -> None: ...


def open_pin(library: str, number: int, *, output: bool, kind: FaultKind = FaultKind.OTHER) -> Pin:
    """An output starts low. An input is pulled up, and its rising edges are kept.

    `kind` is that of whatever is wired to the pin, and is given to the pin's faults.
    """
    if library not in ("gpiod", "RPi.GPIO"):
        raise InputError(f"the GPIO library {library!r} is neither gpiod nor RPi.GPIO.")
    with _working(number, kind):
        try:
            module = importlib.import_module(library)
        except ImportError:
            install = '".[gpio]" in a Volition checkout' if library == "gpiod" else library
            raise InputError(f"{library} is not installed: run pip install {install}.") from None
        return (_GpiodPin if library == "gpiod" else _RpiGpioPin)(module, number, output, kind)


class _GpiodPin:
    def __init__(self, gpiod: Any, number: int, output: bool, kind: FaultKind) -> None:
        if not hasattr(gpiod, "request_lines"):
            raise InputError('this gpiod is too old: run pip install "gpiod>=2.1".')
        line = importlib.import_module("gpiod.line")
        self._number, self._kind = number, kind
        self._low, self._high = line.Value.INACTIVE, line.Value.ACTIVE
        if output:
            settings = gpiod.LineSettings(direction=line.Direction.OUTPUT, output_value=self._low)
        else:
            settings = gpiod.LineSettings(
                direction=line.Direction.INPUT,
                bias=line.Bias.PULL_UP,
                edge_detection=line.Edge.RISING,
            )
        path, ends_s = _header_chip(gpiod), time.monotonic() + _BUSY_S
        while True:
            late = time.monotonic() > ends_s
            try:
                self._request = gpiod.request_lines(
                    path, config={number: settings}, consumer="volition"
                )
                return
            except OSError as error:
                if late or error.errno != errno.EBUSY:
                    raise
                time.sleep(0.002)

    def set(self, *, high: bool) -> None:
        with _working(self._number, self._kind):
            self._request.set_value(self._number, self._high if high else self._low)

    def rose(self) -> bool:
        with _working(self._number, self._kind):
            edges = self._request.wait_edge_events(0) and self._request.read_edge_events()
            return bool(edges or self._request.get_value(self._number) == self._high)

    def close(self) -> None:
        with _working(self._number, self._kind):
            self._request.release()


class _RpiGpioPin:
    def __init__(self, gpio: Any, number: int, output: bool, kind: FaultKind) -> None:
        self._gpio, self._number, self._kind = gpio, number, kind
        gpio.setwarnings(False)
        gpio.setmode(gpio.BCM)
        if output:
            gpio.setup(number, gpio.OUT, initial=gpio.LOW)
        else:
            gpio.setup(number, gpio.IN, pull_up_down=gpio.PUD_UP)
            gpio.add_event_detect(number, gpio.RISING)

    def set(self, *, high: bool) -> None:
        with _working(self._number, self._kind):
            self._gpio.output(self._number, self._gpio.HIGH if high else self._gpio.LOW)

    def rose(self) -> bool:
        with _working(self._number, self._kind):
            return bool(self._gpio.event_detected(self._number) or self._gpio.input(self._number))

    def close(self) -> None:
        with _working(self._number, self._kind):
            self._gpio.cleanup(self._number)


def _header_chip(gpiod: Any) -> str:
    for path in (f"/dev/gpiochip{number}" for number in range(32)):
        if gpiod.is_gpiochip_device(path):
            with gpiod.Chip(path) as chip:
                if chip.get_info().label in LABELS:
                    return path
    raise FaultError(
        "this computer has no Raspberry Pi GPIO header. Its pins need a Pi.", FaultKind.SETUP
    )


@contextlib.contextmanager
def _working(number: int, kind: FaultKind) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Restart the Pi.")
        kind = FaultKind.SETUP if error.errno == errno.EACCES else kind
        raise FaultError(f"GPIO {number}: {error.strerror}. {remedy}", kind) from None
    except RuntimeError as error:  # RPi.GPIO's, on a Pi 5 or for edges since kernel 6.6
        raise FaultError(
            f"GPIO {number}: RPi.GPIO says {str(error)!r}. Use gpiod.", FaultKind.SETUP
        ) from None
