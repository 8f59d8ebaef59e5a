"""The screen over HTTP and a WebSocket. Nothing here ever waits for a page to read."""

import asyncio
import contextlib
import json
import logging
import mimetypes
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from aiohttp import WSMsgType, web

from .access import LOCAL, Allowance, Pairing, own_names
from .controller import Page, Screen, urgent

STATIC = Path(__file__).with_name("static")
LARGEST_MESSAGE_BYTES = 1024
MESSAGES_PER_S = 20
MOST_PAGES = 8
MOST_CONNECTIONS = 64  # from this computer, and as many again from all others together
_MOST_FROM_ONE = 16
_REQUESTS_PER_S = 20  # from all who are not paired, together
_IDLE_S = 0.5  # between views, when nothing happens
_SEND_BUFFER_BYTES = 8192  # small, or a slow page would be fed from a long queue of old views
_COOKIE, _COOKIE_S = "volition", 400 * 86400
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# A malformed request is a stranger's business, and must not fill the journal.
_quiet = logging.Logger("screen requests", logging.CRITICAL)
log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """On this port, or else on any that is free."""
    try:
        return socket.create_server((host, port))
    except OSError:
        return socket.create_server((host, 0))


def network_address(port: int) -> str:
    name = socket.gethostname().lower().removesuffix(".local")
    return f"http://{name}.local:{port}/"


@contextlib.asynccontextmanager
async def serving(
    screen: Screen, listener: socket.socket, pairing: Pairing | None = None
) -> AsyncIterator[None]:
    """With no `pairing`, only this computer is served."""
    site = _Site(screen, pairing)
    runner = web.AppRunner(
        site.application(), access_log=None, logger=_quiet, keepalive_timeout=10, shutdown_timeout=1
    )
    await runner.setup()
    await asyncio.to_thread(mimetypes.init)  # or the first request would, between two ticks
    assert runner.server
    await screen.service.refresh()
    handler, admitted = runner.server, dict[asyncio.BaseTransport, str]()
    server = await asyncio.get_running_loop().create_server(
        lambda: _Door(handler, admitted), sock=listener
    )
    upkeep = asyncio.create_task(screen.run())
    try:
        yield
    finally:
        server.close()
        upkeep.cancel()
        await asyncio.wait([upkeep])
        for transport in site.transports.values():
            transport.abort()
        await runner.cleanup()


class _Door(asyncio.Protocol):
    """Counts connections before aiohttp sees them: a session needs file descriptors too."""

    def __init__(self, handler: web.Server, admitted: dict[asyncio.BaseTransport, str]) -> None:
        self._handler, self._admitted = handler, admitted

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        admitted, peer = self._admitted, (transport.get_extra_info("peername") or [""])[0]
        for closed in [each for each in admitted if each.is_closing()]:
            del admitted[closed]
        alike = [each for each in admitted.values() if (each == LOCAL) == (peer == LOCAL)]
        greedy = peer != LOCAL and alike.count(peer) >= _MOST_FROM_ONE
        if greedy or len(alike) >= MOST_CONNECTIONS:
            transport.close()
            return
        admitted[transport] = peer
        transport.set_protocol(protocol := self._handler())
        protocol.connection_made(transport)


class _Site:
    def __init__(self, screen: Screen, pairing: Pairing | None) -> None:
        self.transports: dict[Page, asyncio.Transport] = {}
        self._screen, self._pairing = screen, pairing
        self._strangers = Allowance(10 * _REQUESTS_PER_S, _REQUESTS_PER_S)

    def application(self) -> web.Application:
        @web.middleware
        async def checked(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            self._check(request)
            return await handler(request)

        async def secure(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)

        app = web.Application(middlewares=[checked], client_max_size=LARGEST_MESSAGE_BYTES)
        app.on_response_prepare.append(secure)
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name:.+}", self._file)
        app.router.add_get("/session", self._session)
        app.router.add_post("/pair", self._pair)
        app.router.add_get("/ws", self._socket)
        return app

    def _check(self, request: web.Request) -> None:
        if not self._paired(request) and not self._strangers.take():
            raise web.HTTPTooManyRequests
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        reached = request.get_extra_info("sockname", [""])[0]
        if host.partition(":")[0] not in own_names(request.remote or "", reached):
            raise web.HTTPForbidden(text="This is not one of the device's names.")
        # A browser names the origin of every WebSocket and POST, and of any cross-origin read.
        needed = request.method == "POST" or request.path == "/ws"
        if (needed or origin is not None) and origin != f"http://{host}":
            raise web.HTTPForbidden(text="Only the device's own page may ask this.")

    def _paired(self, request: web.Request) -> bool:
        if request.remote == LOCAL:
            return True
        return self._pairing is not None and self._pairing.knows(request.cookies.get(_COOKIE, ""))

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if (body := await asyncio.to_thread(_read_static, name)) is None:
            raise web.HTTPNotFound
        # Windows takes these from its registry, where .js is often wrong.
        kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
        charset = "utf-8" if kind and kind.startswith("text/") else None
        return web.Response(body=body, content_type=kind, charset=charset)

    async def _session(self, request: web.Request) -> web.Response:
        paired = self._paired(request)
        return web.json_response({"paired": paired}, status=200 if paired else 401)

    async def _pair(self, request: web.Request) -> web.Response:
        if self._pairing is None:
            raise web.HTTPForbidden
        if not self._pairing.guesses.take():
            raise web.HTTPTooManyRequests
        code = _parse(await request.read()).get("code")
        token = await asyncio.to_thread(self._pairing.pair, code if isinstance(code, str) else "")
        if not token:
            raise web.HTTPForbidden
        response = web.Response(status=204)
        response.set_cookie(_COOKIE, token, max_age=_COOKIE_S, httponly=True, samesite="Strict")
        return response

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        if not self._paired(request):
            raise web.HTTPUnauthorized
        if (transport := request.transport) is None or not self._make_room():
            raise web.HTTPServiceUnavailable
        line = web.WebSocketResponse(
            max_msg_size=LARGEST_MESSAGE_BYTES + 1, compress=False, heartbeat=20, timeout=1
        )
        page, sender = self._screen.join(), None
        self.transports[page] = transport
        try:
            await line.prepare(request)
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES
            )
            code = self._pairing.code if self._pairing and request.remote == LOCAL else None
            sender = asyncio.create_task(self._send_views(line, transport, page, code))
            await self._listen(line, page)
        finally:
            self._screen.leave(page)
            self.transports.pop(page, None)
            if sender:
                sender.cancel()
        return line

    def _make_room(self) -> bool:
        """Forgotten tabs must not keep the patient out."""
        if len(self.transports) < MOST_PAGES:
            return True
        if silent := (page := min(self.transports, key=lambda each: each.alive_s)).silent:
            self.transports.pop(page).abort()
        return silent

    async def _listen(self, line: web.WebSocketResponse, page: Page) -> None:
        allowance = Allowance(MESSAGES_PER_S, MESSAGES_PER_S)
        async for received in line:
            if received.type is not WSMsgType.TEXT:
                return
            message = _parse(received.data)
            if allowance.take() or urgent(message):
                self._screen.heed(page, message)
            await asyncio.sleep(0)  # a backlog of messages must not hold up a tick

    async def _send_views(
        self,
        line: web.WebSocketResponse,
        transport: asyncio.Transport,
        page: Page,
        code: str | None,
    ) -> None:
        try:
            while True:
                page.news.clear()
                if not transport.get_write_buffer_size():  # or else it misses this one
                    await line.send_json(self._screen.view(page) | {"pairing_code": code})
                await asyncio.sleep(0.02)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_S):
                        await page.news.wait()
        except Exception as error:  # a page that is told nothing must count as lost
            if not isinstance(error, ConnectionError):
                log.exception("internal error in the screen")
            transport.abort()


def _read_static(name: str) -> bytes | None:
    """The name is only compared with those that are there, so it cannot lead elsewhere."""
    for folder, _, files in os.walk(STATIC):
        for path in (Path(folder, each) for each in files):
            if path.relative_to(STATIC).as_posix() == name:
                return path.read_bytes()
    return None


def _parse(text: str | bytes) -> dict[str, object]:
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}
