"""Runs a loop for only as long as its permit holds."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import Fault, FaultKind
from ...hw.stimulators import Wiring
from ..core.decision import StopReason
from ..core.detector import Detector
from ..core.trials import Phase
from ..device.order_checks import RefusedError, check_use
from ..device.permit import Permit
from ..log.format import Entry, Header
from ..log.tally import Tally
from ..log.writer import LONGEST_STALL_S
from ..orders.prescription import Prescription
from .loop import Loop
from .realtime import realtime

_EVERY_S = 0.5


@dataclass(frozen=True)
class Session:
    """A session whose parts are all open, and which has not yet begun."""

    loop: Loop
    header: Header
    detector: Detector
    wiring: Wiring
    prescription: Prescription | None
    permit: Permit | None  # None only with the simulated stimulator
    paced: bool = True  # one that is not would starve the computer at real-time priority
    tracing: bool = False  # the screen offers that task afterwards

    async def run(
        self, duration_s: float | None = None, watch: Callable[[Entry], None] | None = None
    ) -> Tally:
        with realtime() if self.paced else contextlib.nullcontext():
            return await self._run(duration_s, watch)

    async def _run(self, duration_s: float | None, watch: Callable[[Entry], None] | None) -> Tally:
        if self.permit is None:
            return await self.loop.run(duration_s, watch)
        if self.permit.dose.trains:
            self.permit.trains_given = self.permit.dose.trials_per_session  # unless we learn better
        started = False

        def note_start(entry: Entry) -> None:
            nonlocal started
            started |= any(d.cue and d.cue.phase is not Phase.FITTING for d in entry.decisions)

        self.loop.watchers.append(note_start)
        supervisor = asyncio.create_task(self._supervise(self.permit))
        try:
            tally = await self.loop.run(duration_s, watch)
        finally:
            supervisor.cancel()
        self.permit.trains_given = tally.stimulations
        # Test trains count against the dose, but the session that they preceded is still to come.
        self.permit.cut_short = (
            bool(tally.fault) or not started or tally.stop_reason == "low_battery"
        )
        return tally

    async def _supervise(self, permit: Permit) -> None:
        """The order may be suspended, expire or lose its key while the session runs."""
        device = permit.device
        try:
            while True:
                await asyncio.sleep(_EVERY_S)
                async with asyncio.timeout(LONGEST_STALL_S):
                    await asyncio.to_thread(
                        lambda: check_use(permit.signed, device, device.state())
                    )
        except RefusedError as refusal:
            self.loop.stop(StopReason.WITHDRAWN, Fault(FaultKind.WITHDRAWN, str(refusal)))
        except Exception as error:  # what cannot be checked is not allowed
            self.loop.stop(
                StopReason.FAULT,
                Fault(FaultKind.UNCHECKED, f"the prescription cannot be checked: {error!r}"),
            )
