"""Runs one session at a terminal, until it ends or a person ends it."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator

from ....runtime.log.tally import Tally
from ....runtime.session.open import open_session
from ....runtime.session.realtime import new_event_loop
from ....runtime.session.request import Plan
from .status_line import status_line

_STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


def run_session(plan: Plan, screen_port: int | None = None) -> Tally:
    """A plan that waits for the patient gets a screen. With a port, any plan does."""
    if plan.waits or screen_port is not None:
        from ....runtime.main import run_on_screen

        return run_on_screen(plan, screen_port)
    with (
        open_session(plan) as session,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
        stop_on_signals(lambda: session.loop.stop("interrupted"), runner.get_loop()),
        status_line(session.detector.classes, session.loop.tally) as watch,
    ):
        return runner.run(session.run(plan.duration_s, watch))


@contextlib.contextmanager
def stop_on_signals(stop: Callable[[], None], events: asyncio.AbstractEventLoop) -> Iterator[None]:
    """The stop is queued, so that it comes between two ticks and never inside one."""

    def queue(*_: object) -> None:
        events.call_soon_threadsafe(stop)

    previous = {number: signal.signal(number, queue) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
