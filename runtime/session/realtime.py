"""Keeps the scheduler, the pager and the garbage collector out of the ticks."""

import asyncio
import contextlib
import ctypes
import gc
import os
import selectors
import signal
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

PRIORITY = 40  # under the guard's, and under the kernel's threads for USB and the SD card
# Pages are locked as they are touched. Locking all at once would pull in whole libraries.
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_SWITCH_S = 0.0005  # the longest that another thread keeps the interpreter from a tick
_YOUNG_OBJECTS = 700  # Python's own threshold
_YOUNG_PER_FULL = 100
_young_collections = 0


@dataclass(frozen=True)
class Granted:
    priority: bool
    locked_memory: bool


def new_event_loop() -> asyncio.AbstractEventLoop:
    """epoll rounds every timer up to a whole millisecond, which is longer than a tick takes."""
    return asyncio.SelectorEventLoop(selectors.SelectSelector())


@contextlib.contextmanager
def realtime(*, priority: bool = True) -> Iterator[Granted]:
    """For the calling thread, once everything is loaded. It takes only what the system allows."""
    with contextlib.ExitStack() as undo:
        undo.enter_context(_collection_on_request())
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_S)
        yield Granted(priority and _raise_priority(undo), _lock_memory(undo))


def collect_garbage() -> None:
    """For just after a tick, when there is the most time. What is frozen is never looked at."""
    global _young_collections
    if not gc.isenabled() and gc.get_count()[0] > _YOUNG_OBJECTS:
        _young_collections += 1
        gc.collect(0 if _young_collections % _YOUNG_PER_FULL else 2)


@contextlib.contextmanager
def _collection_on_request() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        if enabled:
            gc.enable()


def _raise_priority(undo: contextlib.ExitStack) -> bool:
    if sys.platform != "linux":
        return False
    policy, setting = os.sched_getscheduler(0), os.sched_getparam(0)
    if policy & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO:
        return True
    try:
        # Threads and processes started from here on must not inherit it.
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    except OSError:
        return False
    # Only root may clear that flag again.
    undo.callback(os.sched_setscheduler, 0, policy | os.SCHED_RESET_ON_FORK, setting)
    return True


def _lock_memory(undo: contextlib.ExitStack) -> bool:
    if sys.platform != "linux":
        return False
    import resource

    # Under a finite limit, an allocation past it would fail in the middle of a session.
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] != resource.RLIM_INFINITY and not _exempt():
        return False
    library = ctypes.CDLL(None)
    if library.mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT):
        return False
    undo.callback(library.munlockall)
    return True


def _exempt() -> bool:
    """Whether this process has CAP_IPC_LOCK."""
    with contextlib.suppress(OSError), open("/proc/self/status", "rb") as status:
        return any(line.startswith(b"CapEff") and int(line[7:], 16) >> 14 & 1 for line in status)
    return False


@contextlib.contextmanager
def stop_on_signals(stop: Callable[[], None], events: asyncio.AbstractEventLoop) -> Iterator[None]:
    """The stop is queued, so that it comes between two ticks and never inside one."""

    def queue(*_: object) -> None:
        events.call_soon_threadsafe(stop)

    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    previous = {number: signal.signal(number, queue) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
