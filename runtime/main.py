"""Wires the runtime together: the device's service, or one visit on the screen."""

import asyncio
import contextlib
import logging
import os
import sys
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from ..errors import FaultError, InputError
from ..files import write_atomically
from .core.decision import StopReason
from .device.admission import Origin
from .device.folder import Device
from .log.format import Entry
from .log.tally import Tally
from .screen.access import Pairing
from .screen.controller import Screen
from .screen.server import listen, network_address, serving
from .service import daemon
from .service.control_socket import listening
from .service.events import Stop
from .service.logs import DeviceLogs, NamedLogs
from .service.panel import panel
from .service.service import Service
from .service.visit import Stage
from .session.realtime import new_event_loop, stop_on_signals
from .session.request import Playback, SessionRequest

_NO_PAGE_S = 3.0  # time enough to reload one
_READING_S = 10.0  # for a summary that has nothing more to ask

Say = Callable[[str], None]  # a line for whoever started the program


def serve(device: Device, open_file: Callable[[Path], Playback], say: Say) -> None:
    """Until a signal ends it."""
    os.umask(0o077)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    # Each session's source, stimulator and log are filled in when it is admitted.
    request = SessionRequest(None, "", device.running, device=device, open_file=open_file)
    with device.lock("service") as alone:
        if not alone:
            raise InputError(f"{device.root}: a service is running here already.")
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_serve(request, DeviceLogs(device), say))


async def _serve(request: SessionRequest, logs: DeviceLogs, say: Say) -> None:
    service, port = Service(request, logs, once=False), logs.device.settings().screen_port
    with stop_on_signals(service.quit, asyncio.get_running_loop()):
        await daemon.recover(service, logs)
        async with listening(service), _showing(Screen(service), port, say), panel(service):
            await daemon.run(service, logs)


def run_on_screen(request: SessionRequest, port: int | None, say: Say) -> dict[Path, Tally]:
    """Each log that was written, in order. There are several if the patient tried again."""
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(_run(request, port or 0, say))


async def _run(request: SessionRequest, port: int, say: Say) -> dict[Path, Tally]:
    logs = NamedLogs(request.output)
    service = Service(request, logs, once=True)
    screen, warned = Screen(service), set[str]()

    def warn_once(warning: str) -> None:
        if warning not in warned:
            warned.add(warning)
            say(f"warning: {warning}")

    def keep_time(_: Entry) -> None:
        """Fitting does not count."""
        lasted_s = service.visit.earlier.lasted_s + (service.live.lasted_s if service.live else 0)
        if request.duration_s and lasted_s >= request.duration_s:
            service.handle(Stop(StopReason.DURATION))

    service.warn = warn_once
    service.watchers.append(keep_time)
    with stop_on_signals(lambda: service.quit(StopReason.INTERRUPTED), asyncio.get_running_loop()):
        await service.start(Origin.COMMAND)  # first, so that bad input is refused at once
        try:
            async with _showing(screen, port, say):
                await _linger(screen)
        finally:
            await service.stop(StopReason.INTERRUPTED)
            await service.save_unsaved()
    written = {logs.path(name): tally for name, tally in service.records.tallies.items()}
    if not (kept := {path: tally for path, tally in written.items() if path.exists()}):
        raise FaultError(str(service.visit.fault or "stopped before the session had opened again."))
    return kept


async def _linger(screen: Screen) -> None:
    """For as long as the session runs, or somebody has its end to read or questions to answer."""
    service = screen.service
    seen_s = needed_s = time.monotonic()
    while (visit := service.visit).stage is not Stage.HOME and not service.quitting.is_set():
        now_s, running = time.monotonic(), not visit.stage.idle
        asking = visit.asks and not visit.answers.keys() >= {"pain", "tired"}
        if running or screen.pages:
            seen_s = now_s
        if running or asking or visit.offers_tracing or visit.stage is Stage.FAULT:
            needed_s = now_s
        if now_s - seen_s > _NO_PAGE_S or now_s - needed_s > _READING_S:
            return
        await asyncio.sleep(0.1)
    await asyncio.sleep(0.1)  # for the last view to leave


@contextlib.asynccontextmanager
async def _showing(screen: Screen, port: int, say: Say) -> AsyncIterator[None]:
    """Serves the screen, and says where. Only a device's settings open it to the network."""
    device, once = screen.service.device, screen.service.once
    pairing = (
        Pairing(device.paired_path) if device and device.settings().screen_on_network else None
    )
    with listen("0.0.0.0" if pairing else "127.0.0.1", port) as listener:
        found = listener.getsockname()[1]
        if port not in (0, found):
            say(f"warning: port {port} is in use or not allowed, so the screen is on port {found}")
        address = f"http://127.0.0.1:{found}/"
        notes = {device.address_path: address} if device and not once else {}
        if device and pairing and not once:
            notes[device.code_path] = pairing.code
        for path, text in notes.items():
            with contextlib.suppress(FaultError):  # a full disk must not cost the screen
                write_atomically(path, f"{text}\n".encode(), private=True)
        try:
            async with serving(screen, listener, pairing):
                say(f"Screen: {address}")
                if device and pairing:
                    # Others may read a service's journal.
                    code = pairing.code if once or sys.stderr.isatty() else f"in {device.code_path}"
                    say(f"For a tablet: {network_address(found)}, with the code {code}")
                yield
        finally:
            for path in notes:
                with contextlib.suppress(OSError):
                    path.unlink()
