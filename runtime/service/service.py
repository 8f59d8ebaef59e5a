"""Carries out a visit: it hands each event to visit.py, and does what that asks.

Nothing here decides whether current may flow. That is for admission.py and visit.py.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from ...errors import Fault, FaultError, FaultKind, VolitionError, fault_of
from ...hw.ticks import TICKS_PER_S
from ..core.decision import Notice, StopReason
from ..core.dose import weaker
from ..device.admission import Admission, Offer, Origin, admit, read_offer
from ..device.folder import Device
from ..device.history import Counts
from ..device.order_checks import Blocked, RefusedError
from ..log.format import Entry
from ..session.arming import has_stop_switch
from ..session.open import measure_impedance, open_session
from ..session.request import SessionRequest
from ..session.session import Session
from . import actions as do
from . import events as on
from .live import LiveSession
from .logs import Logs
from .records import Records
from .visit import Stage, Visit, advance

# How long a stage waits for a person. A stop switch that stays down is stuck, or its lead broken.
PATIENCE_S = {Stage.FAULT: 600.0, Stage.SUMMARY: 600.0, Stage.SWITCH_DOWN: 120.0}
_RELEASED_TICKS = TICKS_PER_S  # a stimulator may connect first, and only then tell of its switch
_SHOW_ANYWAY_S = 2.0  # a disk that hangs must not freeze the screen
log = logging.getLogger(__name__)

Opener = Callable[[SessionRequest], AbstractContextManager[Session]]


class Service:
    def __init__(
        self, request: SessionRequest, logs: Logs, *, once: bool, opener: Opener = open_session
    ) -> None:
        """With `once`, it runs `request` for one visit. Otherwise it serves the request's device,
        whose settings and prescription say what each session is."""
        self.device: Device | None = request.device
        self.once = once
        self.visit = Visit()
        self.shown = self.visit  # a visit's end is shown once it is on the disk
        self.offer = Offer()
        self.live: LiveSession | None = None  # while a session is open
        self.last_session: Session | None = None  # the one that is open, or this visit's last
        self.records = Records(request.device, logs)
        self.panel_fault: Fault | None = None  # while it is set, nothing starts
        self.has_screen = False  # a page is connected
        self.rested_s = 0.0  # on time.monotonic(): when the muscle will have rested
        self.measuring = False
        self.impedances_ohm: list[dict[str, float | None]] = []  # this fitting's measurements
        self.spared: set[str] = set()  # bad electrodes that the patient chose to go on without
        self.watchers: list[Callable[[Entry], None]] = []  # called within each tick
        self.listeners: list[Callable[[], None]] = []  # called after any other change
        self.tell: Callable[[str], None] = log.info  # a line for whoever watches the device
        self.warn: Callable[[str], None] = log.warning
        self.quitting = asyncio.Event()
        self._request, self._logs, self._opener = request, logs, opener
        self._halt: do.Halt | None = None
        self._reading = asyncio.Lock()
        self._halted = asyncio.Event()
        self._opened: asyncio.Future[str] | None = None  # for whoever awaits `start`
        self._session_task: asyncio.Task[None] | None = None
        self._last_job: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._asked_strength = 1.0  # of the open session
        self._test_wanted = False  # a pause withdraws a test train that still waits for the disk

    @property
    def strength(self) -> float:
        return min(self.visit.strength, self.offer.strength)

    @property
    def blocker(self) -> Fault | None:
        """What keeps any session from opening, whatever is prescribed."""
        return self.panel_fault or self.records.unsaved_fault

    def handle(self, event: on.VisitEvent) -> None:
        """Output ends before this returns. Work on the disk is queued; see `settled`."""
        if isinstance(event, on.Begin) and self.quitting.is_set():
            return
        before, (self.visit, actions) = self.visit, advance(self.visit, event)
        for action in actions:
            self._act(action)
        if not self.visit.stage.idle or self.visit.output_may_be_on:
            self.shown = self.visit
        if self.visit != before or actions:
            self._queue(partial(self._save, self.visit))
            asyncio.get_running_loop().call_later(_SHOW_ANYWAY_S, self._show, self.visit)
        if self.visit.stage is not before.stage or isinstance(event, on.Restarted):
            self._enter(self.visit.stage)
        self._changed()

    def weaken(self, strength: float | None = None) -> None:
        """To this share of the prescribed current, or else by one step."""
        settings = self.offer.settings
        pulsed = not (settings and settings.stimulator) or settings.wiring().traits.pulsed
        if self.live.session.can_weaken if self.live else pulsed:
            wanted = weaker(self.strength) if strength is None else strength
            if steps := _steps_down(self.strength, wanted):
                self.handle(on.Weaker(steps[-1]))

    async def start(self, origin: Origin) -> str:
        """The name of the session's log, once it is open. Raises why it is not."""
        if not self.visit.stage.idle or self.quitting.is_set():
            raise RefusedError("a session is running already.", Blocked.BUSY)
        self.handle(on.Begin(origin))
        if self.visit.stage.idle:
            raise RefusedError(f"{self.visit.fault} Confirm that on the screen first.")
        self._opened = asyncio.get_running_loop().create_future()
        return await asyncio.shield(self._opened)

    async def stop(
        self, reason: StopReason = StopReason.STOPPED, fault: Fault | None = None
    ) -> None:
        """Output ends at once. This returns when the log is filed, or awaits the answers."""
        self.handle(on.Stop(reason, fault))
        await self.ended()

    def quit(self, reason: StopReason = StopReason.SHUTDOWN) -> None:
        self.quitting.set()
        self.handle(on.Stop(reason))

    async def ended(self) -> None:
        while self._session_task and not self._session_task.done():
            await asyncio.wait([self._session_task])
        await self.settled()

    async def settled(self) -> None:
        """Returns when all that is queued for the disk has been tried."""
        while self._last_job and not self._last_job.done():
            await asyncio.wait([self._last_job])

    async def refresh(self) -> None:
        """Reads the offer anew, once what the patient said is saved, if it can be."""
        await self.save_unsaved()
        await self._read_offer()

    async def save_unsaved(self) -> None:
        """Tries again to save a report or a Weaker that the disk refused."""
        if self.records.unsaved_fault:
            self._queue(partial(asyncio.to_thread, self.records.save_unsaved))
            await self.settled()

    def _act(self, action: do.Action) -> None:
        loop = self.live.session.loop if self.live else None
        match action:
            case do.Halt(reason, fault):
                self._halt = self._halt or action
                self._halted.set()
                if loop:
                    loop.stop(reason, fault)
            case do.Notify(notice):
                if notice is Notice.PAUSE:
                    self._test_wanted = False
                if loop:
                    loop.notify(notice)
            case do.Weaken(strength):
                if loop:
                    for step in _steps_down(self._asked_strength, strength):
                        self._asked_strength = step
                        loop.notify(Notice.WEAKER)
            case do.Open():
                self._halt = None
                self._halted.clear()
                self._session_task = asyncio.create_task(self._run_session(action))
            case do.TestTrain() | do.Reserve():
                self._test_wanted = isinstance(action, do.TestTrain)
                self._queue(partial(self._reserve, self.live, action))
            case _:
                self._queue(partial(asyncio.to_thread, self.records.keep, action))

    def _enter(self, stage: Stage) -> None:
        if self._timer:
            self._timer.cancel()
        if stage in PATIENCE_S:
            later = asyncio.get_running_loop().call_later
            self._timer = later(PATIENCE_S[stage], self.handle, on.Waited())
        if stage is Stage.OPENING:
            self.impedances_ohm, self.spared, self.last_session = [], set(), None

    async def _read_offer(self) -> None:
        if self.device:
            async with self._reading:  # or an older reading could replace a newer one
                self.offer = await asyncio.to_thread(read_offer, self.device)
            if (refusal := self.offer.refusal) and refusal.wait_s:
                self.rested_s = time.monotonic() + refusal.wait_s
        self._changed()

    def _queue(self, job: Callable[[], Awaitable[None]]) -> None:
        """One after another, so that a slow disk delays no tick and reorders nothing."""

        async def in_turn(before: "asyncio.Task[None] | None") -> None:
            if before:
                await asyncio.wait([before])
            del before  # or each job would keep all earlier ones in memory
            try:
                await job()
            except Exception:
                log.exception("internal error")

        self._last_job = asyncio.create_task(in_turn(self._last_job))

    async def _save(self, visit: Visit) -> None:
        if visit == self.visit:  # otherwise a newer one is queued
            await asyncio.to_thread(self.records.save_visit, visit)
            if visit.stage.idle:
                await self._read_offer()
            self._show(visit)
            at_home = visit == self.visit and visit.stage is Stage.HOME
            if at_home and self.offer.strength <= visit.strength:
                # A Weaker that came at home is now the device's, which ends it with the day.
                self.visit = self.shown = Visit()

    def _show(self, visit: Visit) -> None:
        if visit == self.visit:
            self.shown = visit
            self._changed()

    async def _reserve(self, live: LiveSession | None, action: do.Action) -> None:
        if live is None or live is not self.live:
            return None
        permit, step = live.session.permit, live.session.loop.step
        test = isinstance(action, do.TestTrain)
        if permit:
            tests = min(permit.reserved + 1, step.tests + step.tests_left)
            try:
                await asyncio.to_thread(
                    permit.reserve, tests if test else permit.dose.trials_per_session
                )
            except (VolitionError, OSError) as error:
                return self.handle(on.Stop(StopReason.FAULT, fault_of(error)))
        if not test:
            self.handle(on.Reserved())
        elif self._test_wanted and self.visit.stage is Stage.FITTING:
            live.session.loop.notify(Notice.TEST)
        return None

    async def _run_session(self, action: do.Open) -> None:
        """Whatever happens, it ends by telling the visit so."""
        held, live, name = contextlib.ExitStack(), None, ""
        failure: Exception | None = None
        try:
            await self._pause(action.delay_s)
            await self.settled()
            if opened := await self._open(action, held):
                name, session = opened
                self.live = live = LiveSession(session)
                self._announce_opened(name, session)
                await session.run(None, self._watch)
        except Exception as error:
            if not isinstance(error, VolitionError):
                log.exception("internal error")
            failure = error
        self.live = None
        await self.settled()  # so that nothing is reserved after the permit is handed back
        # The home screen explains a refusal, so that is no fault.
        fault = None if failure is None or isinstance(failure, RefusedError) else fault_of(failure)
        fault = live.cause() or fault if live else fault
        try:
            await asyncio.to_thread(held.close)
        except Exception as error:  # such as that the output could not be stopped
            fault = fault.followed_by(fault_of(error)) if fault else fault_of(error)
            if live:
                tally = live.session.loop.tally
                self._queue(partial(asyncio.to_thread, self.records.add_fault, name, tally, fault))

        halt = self._halt or do.Halt(StopReason.FAULT if fault else StopReason.STOPPED)
        reason = (live.session.loop.tally.stop_reason if live else None) or halt.reason
        fault = fault or halt.fault
        said = f"the last session ended: {fault or reason}" if live else failure or reason
        self.tell(f"disarmed; {said}")
        waiting, self._opened = self._opened, None
        self.handle(on.Ended(reason, fault, live.counts() if live else Counts()))
        if self.visit.stage.idle and fault and fault.kind is not FaultKind.WITHDRAWN:
            self._queue(partial(asyncio.to_thread, self.records.note_fault, fault))
        if waiting:
            refusal = failure if isinstance(failure, VolitionError) else None
            why = fault or self.blocker or "it was stopped."
            waiting.set_exception(refusal or FaultError(str(why)))

    async def _open(
        self, action: do.Open, held: contextlib.ExitStack
    ) -> tuple[str, Session] | None:
        """None if it was stopped first."""
        while not self._halt:
            try:
                request = await self._admitted()
                if action.measure and request.waits:
                    await self._measure(request)
                if self._halt:
                    break
                name = await asyncio.to_thread(self._logs.new_name)
                opener = self._opener(replace(request, output=self._logs.path(name)))
                return name, await asyncio.to_thread(held.enter_context, opener)
            except RefusedError as refusal:
                if refusal.blocked is not Blocked.RESTING or self._opened:
                    raise
                self.rested_s = time.monotonic() + refusal.wait_s  # the screen counts down
                await self._pause(refusal.wait_s)
        return None

    async def _admitted(self) -> SessionRequest:
        await self.refresh()
        request, offer = self._request, self.offer
        if self.once:  # its order need not be the active one, so opening checks that
            if blocker := self.blocker:
                raise FaultError(blocker.message, blocker.kind)
            counted = offer.prescription is not None and offer.refusal is None
            return replace(request, most_tests=offer.tests_left) if counted else request
        admission: Admission = admit(
            offer, self.visit.origin, self.blocker, has_screen=self.has_screen
        )
        assert offer.settings
        return replace(
            request,
            source=offer.settings.source,
            stimulator=offer.settings.stimulator,
            calibration=admission.calibration,
            # One that is opened anew in fitting waits for Start, whatever is prescribed by then.
            waits=admission.waits or self.visit.stage is not Stage.OPENING,
            most_tests=admission.most_tests,
        )

    async def _measure(self, request: SessionRequest) -> None:
        self.measuring = True
        try:
            self.impedances_ohm.append(await asyncio.to_thread(measure_impedance, request))
        finally:
            self.measuring = False

    async def _pause(self, seconds: float) -> None:
        """A halt cuts it short."""
        if seconds:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._halted.wait(), seconds)

    def _announce_opened(self, name: str, session: Session) -> None:
        therapy = session.header.therapy
        self.last_session, self._asked_strength = session, therapy.strength
        if self.once:
            self.records.tallies[name] = session.loop.tally
        if self._halt:  # it came while the session was being opened
            session.loop.stop(self._halt.reason, self._halt.fault)
        for warning in session.warnings:
            self.warn(warning)
        self.tell(f"running {name}")
        switch = session.header.dose is not None and has_stop_switch(session.wiring)
        self.handle(
            on.Opened(name, session.mode, therapy.waits, switch, therapy.strength, session.tracing)
        )
        if waiting := self._opened:
            self._opened = None
            waiting.set_result(name)

    def _watch(self, entry: Entry) -> None:
        assert self.live
        if self.live.session.mode is not self.visit.mode:
            self.handle(on.ModelFailed())
        if self.live.watch(entry):
            self.handle(on.Counted(self.live.counts()))
        # On each tick, since fitting opens the session anew, and the choice must outlast that.
        if self.spared and self.visit.stage is Stage.FITTING:
            bad, loop = self.live.bad_electrodes.keys(), self.live.session.loop
            if bad and bad <= self.spared and loop.step.can_spare(bad):
                loop.notify(Notice.SPARE)
        if self.visit.stage is Stage.SWITCH_DOWN and self.live.tick >= _RELEASED_TICKS:
            self.handle(on.SwitchReleased())
        for watch in self.watchers:
            watch(entry)

    def _changed(self) -> None:
        for listen in self.listeners:
            listen()


def _steps_down(strength: float, wanted: float) -> list[float]:
    """The strength after each press of Weaker that it takes to reach `wanted`, or the least."""
    steps = []
    while strength > wanted and weaker(strength) < strength:
        strength = weaker(strength)
        steps.append(strength)
    return steps
