"""Runs one session at a terminal, until it ends or a person ends it."""

import asyncio
from pathlib import Path

from ....runtime.core.decision import StopReason
from ....runtime.log.tally import Tally
from ....runtime.session.open import open_session
from ....runtime.session.realtime import new_event_loop, stop_on_signals
from ....runtime.session.request import SessionRequest
from ..console import say, warn
from .status_line import status_line


def run_session(request: SessionRequest, screen_port: int | None = None) -> Tally:
    """The totals of the last session."""
    return [*run_visit(request, screen_port).values()][-1]


def run_visit(request: SessionRequest, screen_port: int | None = None) -> dict[Path, Tally]:
    """A request that waits for the patient gets a screen. With a port, any request does."""
    if request.waits or screen_port is not None:
        from ....runtime.main import run_on_screen

        return run_on_screen(request, screen_port, say)
    with open_session(request) as session, asyncio.Runner(loop_factory=new_event_loop) as runner:
        warn(session.warnings)
        with (
            stop_on_signals(lambda: session.loop.stop(StopReason.INTERRUPTED), runner.get_loop()),
            status_line(session.detector.classes, session.loop.tally) as watch,
        ):
            return {request.output: runner.run(session.run(request.duration_s, watch))}
