"""The patient's screen on a measured session, and a stand-in for the browser that watches it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

import aiohttp

from ...errors import FaultError
from ...hw.ticks import TICKS_PER_S
from ...runtime.core.decision import StopReason
from ...runtime.device.admission import Origin
from ...runtime.log.format import Entry
from ...runtime.screen.access import LOCAL
from ...runtime.screen.controller import Screen
from ...runtime.screen.server import listen, serving
from ...runtime.service.events import Stop
from ...runtime.service.logs import NamedLogs
from ...runtime.service.service import Service
from ...runtime.session.request import SessionRequest
from ...runtime.session.session import Session

_CONNECT_S = 30
_ALIVE_EVERY_VIEWS = 10  # about twice a second, as the page does


@dataclass(frozen=True)
class Served:
    screen: Screen
    port: int

    async def connected(self) -> None:
        for _ in range(100 * _CONNECT_S):
            if self.screen.pages:
                return
            await asyncio.sleep(0.01)
        raise FaultError(f"nothing reached the screen on {LOCAL}. Check that loopback is up.")

    async def run(self, duration_s: float) -> None:
        service, last_tick = self.screen.service, round(duration_s * TICKS_PER_S)

        def keep_time(entry: Entry) -> None:
            if entry.decisions and entry.decisions[-1].tick >= last_tick:
                service.handle(Stop(StopReason.DURATION))

        service.watchers.append(keep_time)
        await service.start(Origin.COMMAND)
        await service.ended()


@contextlib.asynccontextmanager
async def serve_screen(session: Session, log_path: Path) -> AsyncIterator[Served]:
    request, logs = SessionRequest(None, "sim", log_path), NamedLogs(log_path)
    opened = contextlib.nullcontext(session)
    screen = Screen(Service(request, logs, once=True, opener=lambda _: opened))
    with listen(LOCAL, 0) as listener:
        async with serving(screen, listener):
            yield Served(screen, listener.getsockname()[1])


async def count_views(port: int) -> int:
    """Reads the screen until its server goes. Gives how many views showed the session running."""
    address, views = f"http://{LOCAL}:{port}", 0
    with contextlib.suppress(aiohttp.ClientError, ConnectionError):
        async with (
            aiohttp.ClientSession() as client,
            client.ws_connect(f"{address}/ws", origin=address) as line,
        ):
            async for message in line:
                if message.type is aiohttp.WSMsgType.TEXT and message.json()["stage"] == "running":
                    views += 1
                    if views % _ALIVE_EVERY_VIEWS == 0:
                        await line.send_json({"do": "alive"})
    return views
