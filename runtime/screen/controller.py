"""What the screen shows, and the few things that a page may ask for. It knows nothing of HTTP."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from ...errors import VolitionError
from ...hw.ticks import TICKS_PER_S
from ..core import tracing_task
from ..core.decision import Notice
from ..core.step import MOST_TESTS
from ..device.offer import Offer, read_offer
from ..log.format import Entry
from ..service.sitting import STRONG, Sitting
from ..service.sittings import Sittings
from . import views

LOST_S = 2.0
ANSWERS_WAIT_S = 600.0
_RELEASE_WAIT_S = 120.0  # for the stop switch; after that it is stuck, or its lead is broken
_RELEASED_TICKS = TICKS_PER_S  # a stimulator may connect first, and only then tell of its switch
_OFFER_EVERY_S = 2.0
_LOOK_EVERY_S = 0.1
log = logging.getLogger(__name__)


@dataclass(eq=False)
class Page:
    alive_s: float = field(default_factory=time.monotonic)
    news: asyncio.Event = field(default_factory=asyncio.Event)
    trace: tuple[int, ...] = ()  # the parts that have come so far

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.alive_s > LOST_S


def urgent(message: dict[str, Any]) -> bool:
    """What is heeded however fast it comes. Each does its work once, and is then cheap."""
    word = message.get("do")
    return word in ("stop", "pause") or (word == "answer" and message.get("pain") == STRONG)


class Screen:
    def __init__(
        self, sittings: Sittings, is_live: Callable[[str], bool], *, once: bool = False
    ) -> None:
        """With `once`, it shows a session that its caller starts, and offers no other."""
        self.sittings, self.once = sittings, once
        self.pages: set[Page] = set()
        self._is_live = is_live
        self._offer = Offer()
        self._offer_s = -_OFFER_EVERY_S
        self._holder: tuple[Page, Sitting] | None = None  # whose loss pauses which session
        self._visiting = False  # from Begin to the end, through the test of the stop switch
        self._switch = "untested"
        self._fitting: views.View = {}  # the last, for while the stop switch is down
        self._refusal: str | None = None  # the kind of fault that kept a session from opening
        self._paused_tick: int | None = None
        self._answers: dict[str, int] = {}  # not yet saved
        self._tasks: set[asyncio.Task[None]] = set()
        sittings.watchers.append(self._on_tick)

    def join(self) -> Page:
        self.pages.add(page := Page())
        return page

    def leave(self, page: Page) -> None:
        self.pages.discard(page)
        self._check_holder()

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            while True:
                sitting, now_s = self.sittings.sitting, time.monotonic()
                ended_s = sitting.ended_s if sitting and not sitting.dismissed else None
                if sitting and ended_s and now_s - ended_s > ANSWERS_WAIT_S:
                    sitting.dismissed = True
                    await self.sittings.release()
                idle = self.pages and not (self.sittings.busy or self._visiting)
                if idle and now_s - self._offer_s > _OFFER_EVERY_S:
                    await self.refresh()
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            if self._answers:  # strong pain must not be lost to a shutdown
                await self.sittings.answer(self._answers)

    async def refresh(self) -> None:
        if device := self.sittings.device:
            self._offer = await asyncio.to_thread(read_offer, device)
        self._offer_s = time.monotonic()
        self._announce()

    def view(self) -> views.View:
        sittings, sitting = self.sittings, self.sittings.sitting
        if self._visiting and self._switch == "pressed":
            return self._fitting | {"stop_switch": "pressed", "tests_left": 0}
        if sittings.busy or self._visiting:
            if sitting and sitting.decision and sitting.ended_s is None:
                return self._live(sitting)
            return self._home() | {"stage": "opening"}
        if self._refusal:
            return self._home() | {"stage": "fault", "fault": self._refusal}
        if sitting is None or sitting.dismissed:
            return self._home()
        fault = self._fault(sitting)
        if sitting.unused and not fault and not self.once:
            return self._home()
        return self._about(sitting) | {
            "stage": "fault" if fault else "summary",
            "fault": fault,
            "summary": views.summary(sitting),
            "best_streak": sitting.session.loop.tally.board.best_streak,
        }

    def heed(self, page: Page, message: dict[str, Any]) -> None:
        """Whatever is unknown or out of place is ignored."""
        word, sitting = message.get("do"), self.sittings.sitting
        if word == "alive":
            page.alive_s = time.monotonic()
            return
        if word == "stop":
            self.sittings.halt()
        elif self.sittings.session and sitting:
            self._steer(page, sitting, word, message)
        elif self.sittings.busy or self._visiting:
            return
        elif word == "answer":
            self._take_answers(message)
        elif word in ("trace", "skip"):
            if sitting and sitting.awaits_tracing:
                self._take_trace(page, sitting, message)
        elif word == "home" or (word == "begin" and self.once):
            self._go_home()
        elif word == "begin":
            self._visiting, self._switch, self._refusal = True, "untested", None
            self._spawn(self._begin())
        self._announce()

    async def attend(self) -> None:
        """Sees a running session to its end. The guard latches when the stop switch is tested,
        so the session is then opened anew, once the switch is released."""
        sittings, stops = self.sittings, self.sittings.stops
        self._visiting, deadline_s = True, None
        try:
            await self.refresh()
            while True:
                await sittings.ended()
                pressed = views.fault_kind(sittings.last_fault or "") == "stop_switch"
                sitting = sittings.sitting
                if not pressed or self._switch == "tested" or (sitting and not sitting.unused):
                    return
                if sitting and self._switch == "untested":
                    self._fitting = self._live(sitting)
                self._switch = "pressed"
                self._announce()
                deadline_s = deadline_s or time.monotonic() + _RELEASE_WAIT_S
                await asyncio.sleep(0.5)
                if sittings.stops != stops or sittings.busy:
                    self._go_home()
                    return
                if time.monotonic() > deadline_s:
                    return
                with contextlib.suppress(VolitionError):
                    await sittings.start(waits=True)
        finally:
            if sittings.sitting is None or sittings.hindrance:
                self._note_refusal()
            self._visiting, self._offer_s = False, -_OFFER_EVERY_S
            self._announce()

    async def _begin(self) -> None:
        sittings, stops = self.sittings, self.sittings.stops
        try:
            await self._save_answers()
            if sittings.sitting:
                sittings.sitting.dismissed = True
            await sittings.release()
            await self.refresh()
            if sittings.stops == stops and (sittings.hindrance or not self._offer.blocked):
                await sittings.start(waits=True, calibration=self._offer.calibration)
                await self.attend()
        except VolitionError:
            await self.refresh()
            if sittings.hindrance or not self._offer.blocked:
                self._note_refusal()
        finally:
            self._visiting = False
            self._announce()

    def _note_refusal(self) -> None:
        if self.sittings.hindrance:
            self._refusal = "battery"
        elif fault := self.sittings.last_fault:
            self._refusal = views.fault_kind(fault, self._offer.stimulator, self._offer.source)

    def _steer(self, page: Page, sitting: Sitting, word: object, message: dict[str, Any]) -> None:
        loop = sitting.session.loop
        # No current of any strength, until the patient has shown that they can cut it.
        proven = sitting.started or self._stop_switch(sitting) in ("none", "tested")
        if word == "pause":
            self._pause(sitting)
        elif word == "weaker" and views.can_weaken(sitting.session):
            loop.notify(Notice.WEAKER)
        elif word == "shown" and type(tick := message.get("tick")) is int:
            if self._holder is None or self._holder[0] is page:
                sitting.note_shown(tick)
        elif proven and (word == "start" or (word == "test" and self._tests_left(sitting))):
            page.alive_s = time.monotonic()
            self._holder, self._paused_tick = (page, sitting), None
            loop.notify(Notice.START if word == "start" else Notice.TEST)

    def _pause(self, sitting: Sitting) -> None:
        loop = sitting.session.loop
        if self._paused_tick != loop.step.tick:
            self._paused_tick = loop.step.tick
            loop.notify(Notice.PAUSE)

    def _on_tick(self, _: Entry) -> None:
        """Inside the tick, so it only raises flags. Views are made and sent afterwards."""
        self._refusal, session = None, self.sittings.session
        if self._switch == "pressed" and session and session.loop.step.tick >= _RELEASED_TICKS:
            self._switch = "tested"
        self._check_holder()
        self._announce()

    def _check_holder(self) -> None:
        if self._holder is None:
            return
        page, sitting = self._holder
        if sitting.session is not self.sittings.session:
            self._holder = None
        elif page.silent or page not in self.pages:
            self._holder = None
            self._pause(sitting)

    def _take_answers(self, message: dict[str, Any]) -> None:
        answers = {key: value for key, value in message.items() if key in ("pain", "tired")}
        if answers and all(type(n) is int and 0 <= n <= STRONG for n in answers.values()):
            if not self._answers:
                self._spawn(self._save_answers())
            if self._answers.get("pain") == STRONG:
                answers.pop("pain", None)
            self._answers |= answers

    def _take_trace(self, page: Page, sitting: Sitting, message: dict[str, Any]) -> None:
        points, page.trace = page.trace, ()
        if message["do"] == "skip":
            sitting.tracing_skipped = True
            return
        try:
            points = tracing_task.joined(points, message.get("first"), message.get("points"))
            if "time_ms" in message:  # the last part
                self._spawn(
                    self.sittings.note_tracing(tracing_task.measure(points, message["time_ms"]))
                )
            else:
                page.trace = points
        except ValueError:
            sitting.traces_refused += "time_ms" in message

    async def _save_answers(self) -> None:
        while answers := dict(self._answers):
            await self.sittings.answer(answers)
            if self._answers == answers:
                self._answers = {}
        self._offer_s = -_OFFER_EVERY_S
        self._announce()

    def _go_home(self) -> None:
        sitting, self._refusal, self.sittings.last_fault = self.sittings.sitting, None, None
        if sitting is None or sitting.dismissed or sitting.ended_s is None:
            return
        # Pain may be why the stop switch was pressed, so a fault does not skip the question.
        if self._fault(sitting) and sitting.awaits_answers and sitting.trains:
            sitting.fault_seen = True
        else:
            sitting.dismissed = True
            self._spawn(self._release(sitting))

    async def _release(self, sitting: Sitting) -> None:
        await self._save_answers()
        if self.sittings.sitting is sitting:
            await self.sittings.release()

    def _fault(self, sitting: Sitting) -> str | None:
        return None if sitting.fault_seen else views.ending_fault(sitting)

    def _home(self) -> views.View:
        offer = self._offer
        return views.prescribed(offer.prescription) | {
            "stage": "home",
            "blocked": "other" if self.once else offer.blocked,
            "calibration": offer.calibration,
            "simulated": bool(offer.source) and self._simulated(offer.source, offer.stimulator),
        }

    def _about(self, sitting: Sitting) -> views.View:
        header = sitting.session.header
        return views.prescribed(sitting.session.prescription) | {
            "protocol": header.protocol,
            "calibration": sitting.calibration,
            "simulated": self._simulated(header.source, header.stimulator),
        }

    def _live(self, sitting: Sitting) -> views.View:
        return {
            **self._about(sitting),
            **(views.live(sitting, sitting.decision) if sitting.decision else {}),
            "stage": "running" if sitting.started else "fitting",
            "stop_switch": self._stop_switch(sitting),
            "tests_left": self._tests_left(sitting),
        }

    def _simulated(self, source: str, stimulator: str) -> bool:
        return stimulator == "sim" or not self._is_live(source)

    def _stop_switch(self, sitting: Sitting) -> str:
        wiring = sitting.session.wiring
        own = wiring.kind != "sim" and wiring.traits.reports_stop
        fitted = own or wiring.stop_switch_pin is not None
        stimulates = sitting.session.header.dose is not None
        return self._switch if fitted and sitting.attended and stimulates else "none"

    def _tests_left(self, sitting: Sitting) -> int:
        if (
            sitting.calibration
            or sitting.started
            or sitting.session.header.therapy.protocol.lasts_s
        ):
            return 0
        return max(0, min(MOST_TESTS, self._offer.tests_left) - sitting.session.loop.step.tests)

    def _announce(self) -> None:
        for page in self.pages:
            page.news.set()

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        def finished(task: "asyncio.Task[None]") -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                log.error("internal error in the screen", exc_info=error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(finished)
