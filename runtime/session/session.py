"""A session whose parts are all open. It runs for only as long as its permit holds."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import Fault, FaultKind, VolitionError
from ...hw.stimulators import Wiring
from ..core.decision import StopReason
from ..core.detector import Detector
from ..core.protocols import Mode
from ..core.trials import Result
from ..device.history import note_calibrated, note_model_failure
from ..device.order_checks import Blocked, RefusedError, check_use
from ..device.permit import Permit
from ..log.format import Entry, Header
from ..log.tally import Tally
from ..log.writer import LONGEST_STALL_S
from ..orders.prescription import Prescription
from .loop import Loop
from .realtime import realtime

_CHECK_EVERY_S = 0.5
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    loop: Loop
    header: Header
    detector: Detector
    wiring: Wiring
    prescription: Prescription | None
    permit: Permit | None  # None only with the simulated stimulator, or with none
    paced: bool = True  # one that is not would starve the computer at real-time priority
    tracing: bool = False  # the screen offers that task afterwards
    warnings: tuple[str, ...] = ()

    @property
    def mode(self) -> Mode:
        return self.loop.step.mode

    @property
    def can_weaken(self) -> bool:
        """A gate cannot set a current."""
        return self.mode is Mode.THERAPY and self.wiring.traits.pulsed

    async def run(
        self, duration_s: float | None = None, watch: Callable[[Entry], None] | None = None
    ) -> Tally:
        with realtime() if self.paced else contextlib.nullcontext():
            if self.permit is None:
                return await self.loop.run(duration_s, watch)
            self.permit.trains_given = None  # unknown, unless the loop ends in good order
            supervisor = asyncio.create_task(self._supervise(self.permit))
            try:
                tally = await self.loop.run(duration_s, watch)
            finally:
                supervisor.cancel()
        self.permit.trains_given = tally.stimulations
        self.permit.misses = tally.board.attempts[Result.MISS]
        self.permit.finished = tally.stop_reason is StopReason.DOSE_REACHED
        await asyncio.to_thread(self._keep_verdict, self.permit)
        return tally

    def _keep_verdict(self, permit: Permit) -> None:
        """Blocks. A model's failure is kept as soon as it is known, to outlast a power cut."""
        if not self.loop.tally.opening.model_failed:
            return
        try:
            if not permit.model_failed:
                note_model_failure(permit.device, permit.signed.sha256)
                permit.model_failed = True
            if self.loop.tally.stop_reason is StopReason.COMPLETED:
                note_calibrated(permit.device)
        except (VolitionError, OSError) as error:
            log.warning("that the model failed could not be saved: %s", error)

    async def _supervise(self, permit: Permit) -> None:
        """The order may be suspended or replaced, expire or lose its key while the session runs."""
        device = permit.device
        try:
            while True:
                await asyncio.sleep(_CHECK_EVERY_S)
                async with asyncio.timeout(LONGEST_STALL_S):
                    await asyncio.to_thread(
                        lambda: check_use(permit.signed, device, device.state())
                    )
                    if self.loop.tally.opening.model_failed and not permit.model_failed:
                        await asyncio.to_thread(self._keep_verdict, permit)
        except RefusedError as refusal:
            replaced = refusal.blocked is Blocked.REPLACED  # the ordinary course of therapy
            self.loop.stop(StopReason.WITHDRAWN, None if replaced else refusal.fault)
        except Exception as error:  # what cannot be checked is not allowed
            why = "the disk does not answer" if isinstance(error, TimeoutError) else error
            fault = Fault(FaultKind.UNCHECKED, f"the prescription cannot be checked: {why}")
            self.loop.stop(StopReason.FAULT, fault)
