"""Turns a page's messages into the visit's events, and gives it views. It knows no HTTP."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

from ...hw.ticks import TICKS_PER_S
from ..core import tracing_task
from ..device.admission import Origin
from ..log.format import Entry
from ..service import events as on
from ..service.service import Service
from ..service.visit import STRONG, Stage
from . import views

LOST_S = 2.0
_OFFER_EVERY_S = 2.0
_MEASURE_AGAIN_TICKS = 6 * TICKS_PER_S  # time to add gel
_MOST_MEASUREMENTS = 100  # each opens a new session, so a forgotten fitting would never time out
_QUESTIONS = ("pain", "tired", "skin")
_FITTING_STEPS = ("cap", "skin", "pads", "seat", "switch", "test", "start")


@dataclass(eq=False)
class Page:
    alive_s: float = field(default_factory=time.monotonic)
    news: asyncio.Event = field(default_factory=asyncio.Event)
    trace: tuple[int, ...] = ()  # the parts that have come so far
    asked: int | None = None  # the id of its last message that wants an acknowledgement
    acked: int | None = None

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.alive_s > LOST_S


def urgent(message: dict[str, Any]) -> bool:
    """What is heeded however fast it comes. Each does its work once, and is then cheap."""
    word, worst = message.get("do"), STRONG in (message.get("pain"), message.get("skin"))
    return word in ("stop", "pause") or (word == "answer" and worst)


class Screen:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.pages: set[Page] = set()
        self._holder: Page | None = None  # whose loss pauses the session
        self._paused_tick: int | None = None
        self._progress = views.Progress()
        self._acknowledging: asyncio.Task[None] | None = None
        service.watchers.append(self._on_tick)
        service.listeners.append(self._on_change)

    def join(self) -> Page:
        self.pages.add(page := Page())
        self.service.has_screen = True
        return page

    def leave(self, page: Page) -> None:
        self.pages.discard(page)
        self.service.has_screen = bool(self.pages)
        self._check_holder()

    async def run(self) -> None:
        """Keeps the home screen up to date, and retries what is unsaved, until cancelled."""
        while True:
            unsaved = self.service.records.unsaved_fault
            await asyncio.sleep(_OFFER_EVERY_S if self.pages or unsaved else 0.25)
            if self.pages and self.service.visit.stage.idle:
                await self.service.refresh()
            else:
                await self.service.save_unsaved()

    def view(self, page: Page) -> views.View:
        return views.view(self.service, self._progress) | {"acked": page.acked}

    def heed(self, page: Page, message: dict[str, Any]) -> None:
        """Whatever is unknown or out of place is ignored."""
        service, word = self.service, message.get("do")
        if word == "alive":
            page.alive_s = time.monotonic()
        elif word == "stop":
            service.handle(on.Stop())
        elif word == "pause":
            self._pause()
        elif word in ("start", "test"):
            if service.live:
                page.alive_s, self._holder, self._paused_tick = time.monotonic(), page, None
            service.handle(on.Start() if word == "start" else on.Test())
        elif word == "begin" and (not service.once or service.visit.stage is Stage.FAULT):
            service.handle(on.Begin(Origin.SCREEN))
        elif word in ("home", "begin"):
            service.handle(on.Leave())
        elif word in ("answer", "weaker"):
            self._take_word(page, message)
        elif word == "step" and message.get("name") in _FITTING_STEPS:
            self._progress.fitting_step = message["name"]
        elif word == "without" and service.visit.stage is Stage.FITTING:
            service.spared.update(views.spare(service, self._progress))
        elif word == "shown" and type(tick := message.get("tick")) is int:
            if service.live and self._holder in (None, page):
                service.live.note_shown(tick)
        elif word == "skip":
            service.handle(on.Traced(None))
        elif word == "trace" and service.visit.offers_tracing:
            self._take_trace(page, message)

    def _take_word(self, page: Page, message: dict[str, Any]) -> None:
        answers = {key: message[key] for key in _QUESTIONS if key in message}
        if message["do"] == "weaker":
            wanted = message.get("to")
            self.service.weaken(wanted if isinstance(wanted, int | float) else None)
        elif all(type(n) is int and 0 <= n <= STRONG for n in answers.values()):
            self.service.handle(on.Answered(answers))
        if type(message.get("id")) is int:
            page.asked = message["id"]
            if self._acknowledging is None or self._acknowledging.done():
                self._acknowledging = asyncio.create_task(self._acknowledge())

    async def _acknowledge(self) -> None:
        """Only what is on the disk is acknowledged. Until then the page sends it again."""
        await self.service.settled()
        if not self.service.records.unsaved_fault:
            for page in self.pages:
                page.acked = page.asked
            self._announce()

    def _take_trace(self, page: Page, message: dict[str, Any]) -> None:
        points, page.trace = page.trace, ()
        try:
            points = tracing_task.joined(points, message.get("first"), message.get("points"))
            if "time_ms" in message:  # the last part
                self.service.handle(on.Traced(tracing_task.measure(points, message["time_ms"])))
            else:
                page.trace = points
        except ValueError:
            self._progress.traces_refused += "time_ms" in message
            self._announce()

    def _pause(self) -> None:
        """Once a tick at most, since a pause is heeded however often it comes."""
        if (live := self.service.live) and self._paused_tick != live.tick:
            self._paused_tick = live.tick
            self.service.handle(on.Pause())

    def _check_holder(self) -> None:
        if (page := self._holder) and (page.silent or page not in self.pages):
            self._holder = None
            self._pause()

    def _on_tick(self, _: Entry) -> None:
        """Inside the tick, so it only wakes the pages. Views are made and sent afterwards."""
        self._check_holder()
        live = self.service.live
        waited = live and live.tick >= _MEASURE_AGAIN_TICKS and self.pages
        may_measure = waited and len(self.service.impedances_ohm) < _MOST_MEASUREMENTS
        if may_measure and views.high_impedances(self.service, self._progress):
            self.service.handle(on.MeasureAgain())
        self._announce()

    def _on_change(self) -> None:
        stage = self.service.visit.stage
        if stage.idle:
            self._holder = self._paused_tick = None
        if stage is Stage.OPENING:
            self._progress = views.Progress()
        self._announce()

    def _announce(self) -> None:
        for page in self.pages:
            page.news.set()
