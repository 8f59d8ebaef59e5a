"""The edge of the core: it waits for samples, holds the step to its deadline, and acts."""

import asyncio
import math
import sys
import time
from collections.abc import Callable, Sequence

import numpy as np

from ...errors import Fault, FaultError, FaultKind, fault_of
from ...hw.joint import Joint
from ...hw.sources.base import Chunk, Source
from ...hw.stimulators.lease import LEASE_S, Stimulator
from ...hw.ticks import TICKS_PER_S, tick_end
from ..core.decision import Decision, Notice, StopReason
from ..core.step import Step
from ..log.format import Entry, Shown, ending
from ..log.tally import BUDGET_MS, Tally
from ..log.writer import LogWriter
from .realtime import collect_garbage

SILENCE_S = 2.0  # stimulation ends long before this, with its lease
LONGEST_PAUSE_S = 30  # more samples than this at once might not fit in one record of the log
_SILENT = f"no new EEG for {SILENCE_S:g} s. Check the headset's battery and its dongle."
_MOST_WISHES = 16  # between two ticks
_TELLING_VALUES = 16  # fewer than this can come twice by chance


class Loop:
    def __init__(
        self,
        step: Step,
        source: Source,
        columns: Sequence[int],
        stimulator: Stimulator,
        writer: LogWriter,
        read_joint: Callable[[Chunk], Joint | None] | None = None,
    ) -> None:
        """`columns` are the source's channels that the step takes, in its order."""
        self.tally = Tally()
        self.watchers: list[Callable[[Entry], None]] = []  # shown each entry, once it is acted on
        self._read_joint = read_joint
        self.step = step
        self._source = source
        self._columns = np.asarray(columns)
        self._takes_all = list(columns) == list(range(len(source.channels)))
        self._stimulator = stimulator
        self._writer = writer
        self.stop_reason: StopReason | None = None
        self._fault: Fault | None = None
        self._late = False
        self._wishes: list[Notice] = []
        self._shown: list[Shown] = []
        self._lease_ends_s = math.inf  # while there is no train to lose
        self._received = 0  # samples
        self._last_bytes = b""
        self._heard_s = math.inf
        self._stuck_since_s = math.inf

    def notify(self, notice: Notice) -> None:
        """A person's wish, for the next tick. A pause does not wait for that to switch off."""
        if len(self._wishes) < _MOST_WISHES or notice in (Notice.PAUSE, Notice.WEAKER):
            self._wishes.append(notice)
        if notice is Notice.PAUSE:
            try:
                self._stimulator.off()
            except FaultError as error:
                self.fail(error)

    def note_shown(self, shown: Shown) -> None:
        self._shown.append(shown)

    def stop(self, reason: StopReason, fault: Fault | None = None) -> None:
        """Switch off now, and for good. The first reason is the one that is kept."""
        if self.stop_reason is None:
            self.stop_reason, self._fault = reason, fault
        try:
            self._stimulator.off()
        except FaultError as error:
            self._add(error.fault)
        except Exception as error:  # whatever it is, the log must still be closed
            message = f"the stimulator did not switch off: {error}"
            self._add(Fault(FaultKind.STIMULATOR, message, output_may_be_on=True))

    def fail(self, error: Exception) -> None:
        self.stop(StopReason.FAULT, fault_of(error))

    def _add(self, fault: Fault) -> None:
        self._fault = self._fault.followed_by(fault) if self._fault else fault

    async def run(
        self, duration_s: float | None = None, watch: Callable[[Entry], None] | None = None
    ) -> Tally:
        """Run until something stops it. `watch` sees each entry, after it has been acted on."""
        self.watchers += [watch] if watch else []
        try:
            await self._run(duration_s)
        except FaultError as error:
            self.fail(error)
        except asyncio.CancelledError:
            self.stop(StopReason.INTERRUPTED)
            raise
        except Exception as error:
            self.fail(error)
            raise
        finally:
            self._finish()
        return self.tally

    async def _run(self, duration_s: float | None) -> None:
        last_sample = sys.maxsize
        if duration_s is not None:
            last_sample = tick_end(round(duration_s * TICKS_PER_S), self._source.rate_hz)
        self._heard_s = time.monotonic()
        try:
            async with asyncio.timeout(None) as patience:
                listener = asyncio.create_task(self._end_on_silence(patience))
                try:
                    while self.stop_reason is None:
                        await self._next(last_sample)
                finally:
                    listener.cancel()
        except TimeoutError:
            raise FaultError(_SILENT, FaultKind.HEADSET) from None

    async def _next(self, last_sample: int) -> None:
        chunk = await self._source.read()
        if chunk is None or self.stop_reason is not None:
            return self.stop(StopReason.END_OF_RECORDING)
        self._writer.check()
        entry = self._tick(chunk, self._check_stream(chunk), last_sample - self._received)
        for watch in self.watchers:
            watch(entry)
        if self._received >= last_sample:
            self.stop(StopReason.DURATION)
        if reason := self.step.finished:
            self.stop(reason)
        collect_garbage()
        self._heard_s = time.monotonic()
        while self._writer.backlogged:
            # An unpaced source just waits. A paced one piles up, and that ends its train.
            self._lease_ends_s = math.inf
            self._writer.check()
            await asyncio.sleep(0.005)
            self._heard_s = time.monotonic()
        return None

    async def _end_on_silence(self, patience: asyncio.Timeout) -> None:
        """One timer for the whole run, since setting one for each read costs every tick."""
        while True:
            heard_s = self._heard_s
            await asyncio.sleep(heard_s + SILENCE_S - time.monotonic())
            if self._heard_s == heard_s:
                # The second look tells a silent board from a pause of this process.
                await asyncio.sleep(0.1)
            if self._heard_s == heard_s:
                return patience.reschedule(0)

    def _check_stream(self, chunk: Chunk) -> bool:
        """Whether the chunk breaks the stream. A dead board's driver may repeat its last block."""
        samples_uv, now_s = chunk.samples_uv, time.monotonic()
        if len(samples_uv) > LONGEST_PAUSE_S * self._source.rate_hz:
            raise FaultError(f"the run was held up for over {LONGEST_PAUSE_S} s. Start again.")
        data = samples_uv.tobytes()
        repeated = (
            data == self._last_bytes
            and samples_uv.size >= _TELLING_VALUES
            # What is flat or not a number is for the quality check to name.
            and bool((samples_uv != samples_uv[0]).any() and not np.isnan(samples_uv).any())
        )
        if repeated or not len(samples_uv):
            self._stuck_since_s = min(self._stuck_since_s, now_s)
        else:
            self._stuck_since_s, self._last_bytes = math.inf, data
        if now_s - self._stuck_since_s > SILENCE_S:
            raise FaultError(_SILENT, FaultKind.HEADSET)
        return chunk.after_gap or repeated

    def _tick(self, chunk: Chunk, gap: bool, samples_left: int) -> Entry:
        samples_uv = chunk.samples_uv[:samples_left].astype(np.float32, copy=False)
        due = tick_end(self.step.tick + 2, self._source.rate_hz)
        self._received += len(samples_uv)
        notices, self._wishes = tuple(self._wishes), []
        shown, self._shown = tuple(self._shown), []
        if gap or self._late or self._received >= due:
            flags = {Notice.GAP: gap, Notice.BEHIND: self._received >= due, Notice.LATE: self._late}
            notices = (*(notice for notice, raised in flags.items() if raised), *notices)
        self._late = False
        taken_uv = samples_uv if self._takes_all else samples_uv.take(self._columns, axis=1)
        decisions = tuple(self.step(taken_uv, notices))

        latency_ms, stimulated = self._command(decisions[-1], chunk) if decisions else (None, False)
        joint = self._read_joint(chunk) if self._read_joint else None
        return self._log(
            Entry(
                samples_uv,
                notices,
                chunk.events,
                decisions,
                latency_ms,
                stimulated,
                joint=joint,
                shown=shown,
                made_up=min(chunk.made_up, len(samples_uv)),
            )
        )

    def _command(self, decision: Decision, chunk: Chunk) -> tuple[float, bool]:
        """Renew the lease if the decision asks for it and is on time, and otherwise switch off.

        Gives the decision's latency in ms, and whether pulses were asked of the stimulator.
        """

        def elapsed_ms() -> float:
            return 1000 * (time.monotonic() - chunk.arrived_s)

        pulses, stimulated = decision.pulses, False
        # Samples held up on their way look fresh, but a lapsed train must not come back.
        lapsed = pulses is not None and time.monotonic() > self._lease_ends_s
        self._lease_ends_s = math.inf
        try:
            if pulses is not None and not lapsed and elapsed_ms() <= BUDGET_MS:
                self._lease_ends_s = time.monotonic() + LEASE_S
                stimulated = True  # first, since a write that fails may still have arrived
                self._stimulator.renew(pulses)
            else:
                self._stimulator.off()
            latency_ms = elapsed_ms()
            self._late = lapsed or latency_ms > BUDGET_MS
            if self._late:
                self._stimulator.off()
        except FaultError as error:
            latency_ms = elapsed_ms()
            self.fail(error)
        return latency_ms, stimulated

    def _finish(self) -> None:
        self.stop(
            StopReason.INTERRUPTED
        )  # whatever the way out, the output is off before the log closes
        nothing = np.empty((0, len(self._source.channels)), np.float32)
        self.step(nothing[:, self._columns], (Notice.STOP,))
        self._log(ending(nothing, self.stop_reason, self._fault, (Notice.STOP,)))
        try:
            self._writer.close()
        except FaultError as error:
            self._add(error.fault)
            self.tally.stop_reason, self.tally.fault = StopReason.FAULT, self._fault

    def _log(self, entry: Entry) -> Entry:
        self._writer.append(entry)
        self.tally.add(entry)
        return entry
