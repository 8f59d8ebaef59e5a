"""A real service with its screen on loopback, and a stand-in for the page."""

import asyncio
import contextlib
import functools
from dataclasses import dataclass, replace
from unittest import mock

import aiohttp

from volition.runtime.device.install import install
from volition.runtime.device.settings import settings_text
from volition.runtime.log.format import SessionLog
from volition.runtime.screen.controller import Screen
from volition.runtime.screen.server import listen, serving
from volition.runtime.service import daemon
from volition.runtime.service.logs import DeviceLogs
from volition.runtime.service.service import Service
from volition.runtime.session.request import SessionRequest

PATIENCE_S = 40


def in_a_loop(test):
    @functools.wraps(test)
    def run(*args, **fixtures):
        asyncio.run(test(*args, **fixtures))

    return run


def put(device, signed):
    """The model's trial in a child process adds nothing here."""
    with mock.patch("volition.runtime.device.install.probe", return_value=1.0):
        receipt = install(device, signed.read_bytes())
    assert receipt.accepted, receipt.message


def change_settings(device, **changes):
    device.settings_path.write_text(settings_text(replace(device.settings(), **changes)))


async def wait_for(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.01)


class Page:
    def __init__(self, line):
        self.line, self.alive, self.view = line, True, {}

    async def do(self, word, **more):
        await self.line.send_json({"do": word, **more})

    async def until(self, condition=lambda _: True, **wanted):
        try:
            await wait_for(
                lambda: self.view and wanted.items() <= self.view.items() and condition(self.view)
            )
        except TimeoutError:
            raise AssertionError(f"wanted {wanted}, but the view is {self.view}") from None
        return self.view

    async def begin(self):
        await self.until(stage="home", blocked=None)
        await self.do("begin")
        return await self.until(stage="fitting")

    async def start(self):
        await self.begin()
        await self.do("start")
        return await self.until(stage="running")

    async def attend(self):
        async def beat():
            with contextlib.suppress(ConnectionError):
                while True:
                    if self.alive:
                        await self.do("alive")
                    await asyncio.sleep(0.25)

        beating = asyncio.create_task(beat())
        try:
            async for message in self.line:
                self.view = message.json()
        finally:
            beating.cancel()


def client(peer="127.0.0.1"):
    """From any other loopback address, it counts as a tablet."""
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(local_addr=(peer, 0)),
        cookie_jar=aiohttp.CookieJar(unsafe=True),
    )


@contextlib.asynccontextmanager
async def open_page(origin, http=None):
    async with contextlib.AsyncExitStack() as held:
        http = http or await held.enter_async_context(client())
        page = Page(await held.enter_async_context(http.ws_connect(f"{origin}/ws", origin=origin)))
        held.callback(asyncio.create_task(page.attend()).cancel)
        yield page


@dataclass
class Rig:
    service: Service
    screen: Screen
    port: int

    @property
    def origin(self):
        return f"http://127.0.0.1:{self.port}"

    def page(self, http=None):
        return open_page(self.origin, http)

    def entries(self):
        [path] = self.service.device.sessions.iterdir()
        return list(SessionLog(path).entries())


@contextlib.asynccontextmanager
async def served(device, pairing=None, **plan):
    logs = DeviceLogs(device)
    request = SessionRequest(None, "", device.running, device=device, **plan)
    screen = Screen(service := Service(request, logs, once=False))
    await daemon.recover(service, logs)
    with listen("127.0.0.1", 0) as listener:
        async with serving(screen, listener, pairing):
            running = asyncio.create_task(daemon.run(service, logs))
            try:
                yield Rig(service, screen, listener.getsockname()[1])
            finally:
                service.quit()
                await running
