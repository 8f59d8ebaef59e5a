"""Wires up the device's service."""

import asyncio
import logging
import os
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..runtime.device.folder import Device
from ..runtime.screen.controller import Screen
from ..runtime.service.control_socket import listening
from ..runtime.service.panel import panel
from ..runtime.service.service import Service
from ..runtime.session.realtime import new_event_loop
from ..runtime.session.session import OpenSession
from .devices import is_live
from .opening import open_session
from .running import stop_on_signals
from .screening import showing
from .session_plan import Plan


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
    ) -> AbstractContextManager[OpenSession]:
        settings = device.settings()
        if not (settings.source and settings.stimulator):  # nothing falls back to a simulation
            raise InputError(
                f"{device.settings_path}: names no source or no stimulator. "
                "Give both with `volition setup --source S --stim T`."
            )
        # A recording or a simulation must never drive a real stimulator unattended.
        plan = Plan(None, settings.source, path, settings.stimulator, device=device)
        return open_session(replace(plan, waits=waits, calibration=calibration))

    service = Service(device, open_next)
    with stop_on_signals(service.quit, asyncio.get_running_loop()):
        screen = Screen(service, is_live)
        async with listening(service), showing(screen, device.settings().screen_port):  # noqa: SIM117
            async with panel(service):
                await service.run()
