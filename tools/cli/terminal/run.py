"""Runs one session at a terminal, until it ends or a person ends it."""

import asyncio

from ....runtime.core.decision import StopReason
from ....runtime.log.tally import Tally
from ....runtime.session.open import open_session
from ....runtime.session.realtime import new_event_loop, stop_on_signals
from ....runtime.session.request import SessionRequest
from .status_line import status_line


def run_session(plan: SessionRequest, screen_port: int | None = None) -> Tally:
    """A plan that waits for the patient gets a screen. With a port, any plan does."""
    if plan.waits or screen_port is not None:
        from ....runtime.main import run_on_screen

        return run_on_screen(plan, screen_port)
    with (
        open_session(plan) as session,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
        stop_on_signals(lambda: session.loop.stop(StopReason.INTERRUPTED), runner.get_loop()),
        status_line(session.detector.classes, session.loop.tally) as watch,
    ):
        return runner.run(session.run(plan.duration_s, watch))
