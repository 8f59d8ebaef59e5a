"""The service's life under systemd: it starts disarmed, feeds the watchdog, and keeps house."""

import asyncio
import contextlib
import logging
import time

from ...errors import VolitionError
from ..core.decision import StopReason
from ..device.folder import Device
from .events import Restarted
from .housekeeping import do_chores
from .logs import DeviceLogs
from .service import Service
from .systemd import Notifier

CHORES_EVERY_S = 2.0
_KEEP_CLOCK_EVERY_S = 600.0
_IDLE_FEED_S = 0.25
log = logging.getLogger(__name__)


async def recover(service: Service, logs: DeviceLogs) -> None:
    """Takes up the visit that a restart cut short. Call it before anyone can reach the service."""
    service.visit = service.shown = await asyncio.to_thread(logs.recover)
    service.handle(Restarted())
    await service.settled()


async def run(service: Service, logs: DeviceLogs) -> None:
    """Until the service quits."""
    notifier = Notifier()

    def tell(status: str) -> None:
        log.info(status)
        notifier.send(f"STATUS={status}")

    async def feed_when_idle() -> None:
        while True:
            if service.live is None:
                notifier.feed_watchdog()
            await asyncio.sleep(_IDLE_FEED_S)

    service.tell = tell
    # In a session only a tick feeds the watchdog, so a loop that hangs is killed.
    service.watchers.append(lambda _: notifier.feed_watchdog())
    async with asyncio.TaskGroup() as group:
        helpers = [group.create_task(_keep_house(logs.device)), group.create_task(feed_when_idle())]
        notifier.send("READY=1")
        tell("disarmed")
        await service.quitting.wait()
        notifier.send("STOPPING=1")
        await service.stop(StopReason.SHUTDOWN)
        await service.refresh()  # a last try at what could not be saved
        with contextlib.suppress(OSError):
            await asyncio.to_thread(logs.file_all)
        for helper in helpers:
            helper.cancel()


async def _keep_house(device: Device) -> None:
    """In a thread, since a stick or a synced folder can block for long."""
    kept_s, last_error = -_KEEP_CLOCK_EVERY_S, ""
    while True:
        try:
            for line in await asyncio.to_thread(do_chores, device):
                log.info(line)
            if time.monotonic() - kept_s >= _KEEP_CLOCK_EVERY_S:
                kept_s = time.monotonic()
                await asyncio.to_thread(_keep_clock, device)
            last_error = ""
        except (VolitionError, OSError) as error:
            if str(error) != last_error:
                log.warning(last_error := str(error))
        await asyncio.sleep(CHORES_EVERY_S)


def _keep_clock(device: Device) -> None:
    with device.locked() as state:
        device.save(state)
