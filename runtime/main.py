"""Puts the patient's screen on a port, and runs a single session on it."""

import asyncio
import contextlib
import logging
import os
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from ..errors import FaultError, InputError
from ..files import write_atomically
from ..tools.cli.console import say, warn
from .device.folder import Device
from .log.format import Entry
from .log.tally import Tally
from .screen.access import Pairing
from .screen.controller import Screen
from .screen.server import listen, network_address, serving
from .service.control_socket import listening
from .service.panel import panel
from .service.service import Service
from .service.sittings import Sittings
from .session.open import open_session
from .session.realtime import new_event_loop, stop_on_signals
from .session.request import SessionRequest
from .session.session import Session
from .session.sources import is_live

_NO_PAGE_S = 3.0  # time enough to reload one
_READING_S = 10.0  # for a summary that has nothing more to ask


@contextlib.asynccontextmanager
async def showing(screen: Screen, port: int) -> AsyncIterator[None]:
    """Serves the screen, and says where. Only a device's settings open it to the network."""
    device = screen.sittings.device
    pairing = (
        Pairing(device.paired_path) if device and device.settings().screen_on_network else None
    )
    with listen("0.0.0.0" if pairing else "127.0.0.1", port) as listener:
        found = listener.getsockname()[1]
        if port not in (0, found):
            warn([f"port {port} is in use or not allowed, so the screen is on port {found}"])
        address = f"http://127.0.0.1:{found}/"
        notes = {device.address_path: address} if device and not screen.once else {}
        if device and pairing and not screen.once:
            notes[device.code_path] = pairing.code
        for path, text in notes.items():
            with contextlib.suppress(FaultError):  # a full disk must not cost the screen
                write_atomically(path, f"{text}\n".encode(), private=True)
        try:
            async with serving(screen, listener, pairing):
                say(f"Screen: {address}")
                if device and pairing:
                    # Others may read a service's journal.
                    seen = screen.once or sys.stderr.isatty()
                    code = pairing.code if seen else f"in {device.code_path}"
                    say(f"For a tablet: {network_address(found)}, with the code {code}")
                yield
        finally:
            for path in notes:
                with contextlib.suppress(OSError):
                    path.unlink()


class _Single(Sittings):
    """One plan, and one file."""

    def __init__(self, plan: SessionRequest) -> None:
        def opener(path: Path, /, **_: bool) -> AbstractContextManager[Session]:
            return open_session(plan)

        super().__init__(plan.device, opener)
        self._plan = plan
        self.watchers.append(self._keep_time)

    def _new_path(self) -> Path:
        if self.sitting and self.sitting.unused:  # the test of the stop switch ended it
            self.sitting.path.unlink(missing_ok=True)
        return self._plan.output

    def _keep_time(self, _: Entry) -> None:
        """Fitting does not count."""
        limit_s = self._plan.duration_s
        if limit_s and self.sitting and self.sitting.lasted_s >= limit_s:
            self.halt("duration")


def run_on_screen(plan: SessionRequest, port: int | None) -> Tally:
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(_run(plan, port or 0))


async def _run(plan: SessionRequest, port: int) -> Tally:
    single = _Single(plan)
    screen = Screen(single, is_live, once=True)
    with stop_on_signals(lambda: single.quit("interrupted"), asyncio.get_running_loop()):
        await single.start(waits=plan.waits)  # first, so that bad input is refused at once
        try:
            async with showing(screen, port):
                await screen.attend()
                await _linger(screen)
        finally:
            await single.stop("interrupted")
            await single.release()
    if single.sitting is None or not plan.output.exists():
        raise FaultError(single.last_fault or "stopped while the stop switch was being tested.")
    tally = single.sitting.session.loop.tally
    tally.fault = single.sitting.fault
    return tally


async def _linger(screen: Screen) -> None:
    """For as long as somebody has the summary to read or its questions to answer."""
    sittings = screen.sittings
    seen_s = asked_s = time.monotonic()
    while (sitting := sittings.sitting) and not (sitting.dismissed or sittings.quitting.is_set()):
        now_s = time.monotonic()
        seen_s = now_s if screen.pages else seen_s
        answered = len(sitting.session.loop.tally.answers) == 2 and not sitting.awaits_tracing
        asked_s = now_s if sitting.awaits_answers and not answered else asked_s
        if now_s - seen_s > _NO_PAGE_S or now_s - asked_s > _READING_S:
            return
        await asyncio.sleep(0.1)
    await asyncio.sleep(0.1)  # for the last view to leave


def serve(device: Device) -> None:
    os.umask(0o077)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with device.lock("service") as alone:
        if not alone:
            raise InputError(f"{device.root}: a service is running here already.")
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_serve(device))


async def _serve(device: Device) -> None:
    def open_next(
        path: Path, /, *, waits: bool = False, calibration: bool = False
    ) -> AbstractContextManager[Session]:
        settings = device.settings()
        if not (settings.source and settings.stimulator):  # nothing falls back to a simulation
            raise InputError(
                f"{device.settings_path}: names no source or no stimulator. "
                "Give both with `volition setup --source S --stim T`."
            )
        # A recording or a simulation must never drive a real stimulator unattended.
        plan = SessionRequest(None, settings.source, path, settings.stimulator, device=device)
        return open_session(replace(plan, waits=waits, calibration=calibration))

    service = Service(device, open_next)
    with stop_on_signals(service.quit, asyncio.get_running_loop()):
        screen = Screen(service, is_live)
        async with listening(service), showing(screen, device.settings().screen_port):  # noqa: SIM117
            async with panel(service):
                await service.run()
