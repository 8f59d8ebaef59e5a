"""The device's service. It starts disarmed, and runs a session only when a person asks."""

import asyncio
import logging
import secrets
import time
from pathlib import Path

from ...errors import VolitionError
from ...files import sync_folder
from ..device.folder import Device
from .housekeeping import do_chores
from .sitting import Sitting
from .sittings import Opener, Sittings
from .systemd import Notifier

CHORES_EVERY_S = 2.0
_KEEP_CLOCK_EVERY_S = 600.0
_IDLE_FEED_S = 0.25
log = logging.getLogger(__name__)


class Service(Sittings):
    device: Device

    def __init__(self, device: Device, open_session: Opener) -> None:
        super().__init__(device, open_session)
        self._notifier = Notifier()
        # In a session only a tick feeds the watchdog, so a loop that hangs is killed.
        self.watchers.append(lambda _: self._notifier.feed_watchdog())

    async def run(self) -> None:
        """Until `quit`."""
        # What a crash or a power cut left. Listed at once, before any new session has a file.
        left = list(self.device.running.glob("*.session"))
        await asyncio.to_thread(self._file, left)
        async with asyncio.TaskGroup() as group:
            helpers = [group.create_task(self._chores()), group.create_task(self._feed_when_idle())]
            self._notifier.send("READY=1")
            self._tell("disarmed")
            await self.quitting.wait()
            self._notifier.send("STOPPING=1")
            await self.stop("shutdown")
            await self.release()
            for helper in helpers:
                helper.cancel()

    def _new_path(self) -> Path:
        """The random part keeps names apart when the clock cannot."""
        stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(self.device.state().clock.wall_s))
        patient = self.device.settings().patient
        return self.device.running / f"{patient}-{stamp}-{secrets.token_hex(2)}.session"

    def _put_away(self, sitting: Sitting) -> None:
        if sitting.unused:
            sitting.path.unlink(missing_ok=True)
        self._file(list(self.device.running.glob("*.session")))

    def _file(self, paths: list[Path]) -> None:
        for path in paths:
            path.replace(self.device.sessions / path.name)
        sync_folder(self.device.sessions)

    async def _feed_when_idle(self) -> None:
        while True:
            if self.session is None:
                self._notifier.feed_watchdog()
            await asyncio.sleep(_IDLE_FEED_S)

    async def _chores(self) -> None:
        """In a thread: a stick or a synced folder can block for long."""
        kept_s, last_trouble = -_KEEP_CLOCK_EVERY_S, ""
        while True:
            try:
                for line in await asyncio.to_thread(do_chores, self.device):
                    log.info(line)
                if time.monotonic() - kept_s >= _KEEP_CLOCK_EVERY_S:
                    kept_s = time.monotonic()
                    await asyncio.to_thread(self._keep_clock)
                last_trouble = ""
            except (VolitionError, OSError) as trouble:
                if str(trouble) != last_trouble:
                    log.warning(last_trouble := str(trouble))
            await asyncio.sleep(CHORES_EVERY_S)

    def _keep_clock(self) -> None:
        with self.device.locked() as state:
            self.device.save(state)

    def _tell(self, status: str) -> None:
        log.info(status)
        self._notifier.send(f"STATUS={status}")
