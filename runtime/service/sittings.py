"""Runs sessions one at a time for whoever asks, and takes the patient's answers after each."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from ...errors import VolitionError
from ..core.tracing_task import Tracing
from ..device.folder import Device
from ..device.history import note_answers, note_calibration, note_therapy
from ..device.install import suspend
from ..device.order_checks import RefusedError
from ..log.format import Entry
from ..session.session import Session
from .sitting import STRONG, Sitting

PAIN = "the patient reported strong pain"
log = logging.getLogger(__name__)


class Opener(Protocol):
    def __call__(
        self, path: Path, /, *, waits: bool = False, calibration: bool = False
    ) -> AbstractContextManager[Session]:
        """Given the file to write. It blocks. A start with no fitting passes only the path."""


class Sittings:
    """A subclass says where each log is written, and what becomes of it."""

    def __init__(self, device: Device | None, open_session: Opener) -> None:
        self.device = device
        self.session: Session | None = None  # while it runs
        self.sitting: Sitting | None = None  # the running one, or else the last
        self.last_fault: str | None = None  # why it ended or was refused, until the next start
        self.hindrance: str | None = None  # while set, nothing starts
        self.stops = 0  # how many have been asked for
        self.watchers: list[Callable[[Entry], None]] = []
        self.quitting = asyncio.Event()
        self._open = open_session
        self._task: asyncio.Task[None] | None = None
        self._stop_asked: str | None = None
        self._answering = asyncio.Lock()
        self._pain_unsaved = False

    @property
    def busy(self) -> bool:
        """From the opening of a session until it is closed."""
        return self._task is not None and not self._task.done()

    def quit(self, reason: str = "shutdown") -> None:
        self.quitting.set()
        self.halt(reason)

    async def start(self, *, waits: bool = False, calibration: bool = False) -> str:
        """The name of the session, once it is running. With `waits`, it is then in fitting."""
        if self.quitting.is_set() or self.busy:
            raise RefusedError("a session is running already.")
        self.last_fault = self.hindrance
        if self.hindrance:
            raise RefusedError(self.hindrance)
        started: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._stop_asked = None
        self._task = asyncio.create_task(self._run_session(started, waits, calibration))
        return await asyncio.shield(started)

    def halt(self, reason: str = "stopped") -> None:
        """Output ends at once."""
        self.stops += 1
        self._stop_asked = self._stop_asked or reason
        if self.session:
            self.session.loop.stop(reason)

    async def stop(self, reason: str = "stopped") -> None:
        """Output ends at once; this returns when the log is filed, or awaits the answers."""
        self.halt(reason)
        await self.ended()

    async def ended(self) -> None:
        if self._task:
            await asyncio.wait([self._task])

    async def answer(self, answers: dict[str, int]) -> None:
        """Each place that an answer goes is tried, whatever became of the one before."""
        async with self._answering:
            if not (sitting := self.sitting) or not sitting.awaits_answers:
                return
            known = sitting.session.loop.tally.answers
            if answers.items() <= known.items():
                return
            if self.device and answers.get("pain") == STRONG:
                self._pain_unsaved = sitting.suspended = True
                with _logged("the suspension"):
                    await self._suspend_for_pain()
            with _logged("the answer"):
                await asyncio.to_thread(sitting.log_answers, answers)
            if self.device:
                with _logged("the history"):
                    name = sitting.path.name
                    await asyncio.to_thread(note_answers, self.device, name, known | answers)
            known |= answers

    async def note_tracing(self, tracing: Tracing) -> None:
        """Only the first that is whole counts, so that it is not the best of many."""
        async with self._answering:
            if (sitting := self.sitting) and sitting.awaits_tracing:
                with _logged("the tracing"):
                    await asyncio.to_thread(sitting.log_answers, {}, tracing)
                sitting.session.loop.tally.tracing = tracing

    async def release(self) -> None:
        """Waits no longer for answers."""
        async with self._answering:
            if (sitting := self.sitting) and sitting.awaits_answers:
                sitting.awaits_answers = False
                with _logged("the session's filing"):
                    await asyncio.to_thread(self._put_away, sitting)

    async def _suspend_for_pain(self) -> None:
        if self.device and self._pain_unsaved:
            await asyncio.to_thread(suspend, self.device, PAIN)
            self._pain_unsaved = False

    async def _run_session(
        self, started: "asyncio.Future[str]", waits: bool, calibration: bool
    ) -> None:
        held, sitting, refusal = contextlib.ExitStack(), None, None
        options = {"waits": True, "calibration": calibration} if waits else {}
        try:
            await self.release()
            await self._suspend_for_pain()  # nothing starts until that is on the disk
            path = await asyncio.to_thread(self._new_path)
            self.sitting = None
            session = await asyncio.to_thread(
                lambda: held.enter_context(self._open(path, **options))
            )
            if self._stop_asked or self.hindrance:  # while it was being opened
                session.loop.stop(self._stop_asked or "low_battery")
            self.session, self.sitting = session, (sitting := Sitting(session, path, waits))
            started.set_result(path.name)
            self._tell(f"running {path.name}")
            tally = await session.run(None, self._watch)
            self.last_fault = tally.fault and tally.fault.message
            self._tell(f"disarmed; the last session ended: {tally.fault or tally.stop_reason}")
        except Exception as error:
            if not isinstance(error, VolitionError):
                log.exception("internal error")
                error = RefusedError(f"internal error: {error!r}")
            self._tell(f"disarmed; {error}")
            self.last_fault, refusal = str(error), error
        finally:
            self.session = None
            await self._close(held, sitting)
            if refusal and not started.done():
                started.set_exception(refusal)

    async def _close(self, held: contextlib.ExitStack, sitting: Sitting | None) -> None:
        try:
            await asyncio.to_thread(held.close)
        except Exception as error:  # such as that the output could not be stopped
            self.last_fault = " Also: ".join(filter(None, (self.last_fault, str(error))))
            self._tell(f"disarmed; {error}")
        if sitting is None:
            return
        sitting.fault = self.last_fault
        with _logged("the history"):
            await asyncio.to_thread(self._note, sitting)
        asks = sitting.session.tracing or not sitting.calibration
        sitting.awaits_answers = sitting.attended and asks and not sitting.unused
        if not sitting.awaits_answers:
            with _logged("the session's filing"):
                await asyncio.to_thread(self._put_away, sitting)
        sitting.ended_s = time.monotonic()

    def _note(self, sitting: Sitting) -> None:
        if self.device is None or not (sitting.started or sitting.trains):
            return
        if not sitting.calibration:
            sitting.days = note_therapy(self.device, sitting.counts()).days
        elif sitting.session.header.therapy.protocol.cued:
            completed = sitting.session.loop.tally.stop_reason == "completed"
            sitting.days = note_calibration(self.device, completed=completed).days

    def _watch(self, entry: Entry) -> None:
        if self.sitting:
            self.sitting.watch(entry)
        for watch in self.watchers:
            watch(entry)

    def _new_path(self) -> Path:
        raise NotImplementedError

    def _put_away(self, sitting: Sitting) -> None:
        """Blocks. Nothing more will be written to its log."""

    def _tell(self, status: str) -> None:
        """For whoever keeps an eye on the device."""


@contextlib.contextmanager
def _logged(what: str) -> Iterator[None]:
    try:
        yield
    except (VolitionError, OSError) as trouble:
        log.warning("%s could not be saved: %s", what, trouble)
