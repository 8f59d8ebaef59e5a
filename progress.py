"""How far long work has come. Whoever starts the work says who is told; by default nobody is."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class ProgressUpdate:
    """One stage of the work. Stages can nest, as "Validating" does within "Choosing"."""

    doing: str
    done: int
    total: int | None  # None if it is not known
    ended: bool = False  # the stage's last message, even if it failed or stopped early


OnProgress = Callable[[ProgressUpdate], None]
# Each thread and each task has its own, and a worker process has none.
_listener: ContextVar[OnProgress | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def reporting_to(listener: OnProgress | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def progress(items: Iterable[T], doing: str, total: int | None = None) -> Iterable[T]:
    """The same items, counted as they are used."""
    if (listener := _listener.get()) is None:
        return items
    if total is None and isinstance(items, Sized):
        total = len(items)
    return _counted(items, doing, total, listener)


def _counted(items: Iterable[T], doing: str, total: int | None, tell: OnProgress) -> Iterator[T]:
    done = 0
    try:
        tell(ProgressUpdate(doing, done, total))
        for item in items:
            yield item
            done += 1
            tell(ProgressUpdate(doing, done, total))
    finally:
        tell(ProgressUpdate(doing, done, total, ended=True))
