"""For wearing with no screen: a button, a light and a low-battery line on GPIO pins."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass

from ...errors import Fault, FaultKind, VolitionError
from ...hw.pins import Pin, open_pin
from ..core.decision import StopReason
from ..device.admission import Origin
from .service import Service
from .visit import Stage

HOLD_TO_START_S = 1.0  # so that a knock starts nothing; any press stops
LOW_FOR_S = 2.0  # a train may pull a good battery down for a moment
_LOOK_EVERY_S = 0.025
_BLINKS_S = {"ready": (0.15, 2.0), "running": (1.0, 1.0), "fault": (0.125, 0.25)}  # on, of period
log = logging.getLogger(__name__)


@dataclass
class Button:
    """A press does one thing at most, and one that was held at power-on does nothing."""

    _down_s: float = math.inf
    _used: bool = True

    def asks(self, pressed: bool, now_s: float, *, running: bool) -> str | None:
        if not pressed:
            self._down_s, self._used = math.inf, False
            return None
        self._down_s = min(self._down_s, now_s)
        if self._used or not (running or now_s - self._down_s >= HOLD_TO_START_S):
            return None
        self._used = True
        return "stop" if running else "start"


@contextlib.asynccontextmanager
async def panel(service: Service) -> AsyncIterator[None]:
    task = asyncio.create_task(_tend(service))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _tend(service: Service) -> None:
    assert service.device
    try:
        settings = service.device.settings()
    except VolitionError:  # no session can start either, and it will say why
        return
    numbers = (settings.button_pin, settings.light_pin, settings.low_battery_pin)
    try:
        with contextlib.ExitStack() as held:
            pins = [
                held.enter_context(
                    contextlib.closing(open_pin(settings.gpio_library, number, output=output))
                )
                if number
                else None
                for number, output in zip(numbers, (False, True, False), strict=True)
            ]
            if light := pins[1]:
                held.callback(light.set, high=False)
            if any(pins):
                await _watch(service, *pins)
    except Exception as error:  # of any kind: the person may be counting on that button to stop
        log.error(error)
        service.panel_fault = Fault(FaultKind.PANEL, str(error))
        await service.stop(StopReason.FAULT, service.panel_fault)


async def _watch(
    service: Service, button: Pin | None, light: Pin | None, battery: Pin | None
) -> None:
    """Both inputs are pulled up, and count while they stay low from one look to the next."""
    presses, low_s, lit = Button(), math.inf, False
    starting: asyncio.Task[bool] | None = None
    while True:
        now_s = time.monotonic()
        running = not service.visit.stage.idle
        low_s = min(low_s, now_s) if battery and not battery.rose() else math.inf
        # Only once: from then on admission refuses, and says why.
        if now_s - low_s >= LOW_FOR_S and not service.panel_fault:
            service.panel_fault = Fault(FaultKind.BATTERY, "the battery is low. Charge it.")
            await service.stop(StopReason.LOW_BATTERY)
        elif battery and low_s == math.inf:
            service.panel_fault = None

        asked = button and presses.asks(not button.rose(), now_s, running=running)
        if asked == "stop":
            starting = None
            await service.stop()
        elif asked == "start":
            starting = asyncio.create_task(_start(service))

        refused = starting is not None and starting.done() and not starting.result()
        if service.live:
            state, starting = "running", None
        else:
            faulty = service.blocker or service.visit.stage is Stage.FAULT
            state = "fault" if refused or faulty else "ready"
        on_s, period_s = _BLINKS_S[state]
        if light and lit != (lit := now_s % period_s < on_s):
            light.set(high=lit)
        await asyncio.sleep(_LOOK_EVERY_S)


async def _start(service: Service) -> bool:
    try:
        await service.start(Origin.BUTTON)
    except VolitionError as refusal:
        log.warning(refusal)
        return False
    return True
