"""What every EEG source gives the loop."""

from dataclasses import dataclass
from typing import Protocol

from ...arrays import Floats

BOARDS = ("cyton", "brainflow", "lsl")  # the kinds of source that keep their own pace


@dataclass(frozen=True)
class Event:
    """A labelled moment or stretch, timed from the first sample. It never reaches a decoder."""

    onset_s: float
    duration_s: float
    label: str


@dataclass(frozen=True)
class Chunk:
    """Samples that arrived together."""

    samples_uv: Floats  # (samples, channels), unfiltered
    arrived_s: float  # on time.monotonic(); the deadline runs from here
    after_gap: bool = False  # samples were lost before or among these, and not bridged
    events: tuple[Event, ...] = ()
    acceleration_g: tuple[float, ...] | None = None  # the board's newest x, y and z
    made_up: int = 0  # how many of the samples bridge short gaps; the last is always real


class Source(Protocol):
    @property
    def channels(self) -> tuple[str, ...]: ...

    @property
    def rate_hz(self) -> float: ...

    async def read(self) -> Chunk | None:
        """Wait for samples, and give all that have come; None once a recording has ended.

        Cancelling the wait loses no samples. A device that fails raises FaultError.
        """

    def close(self) -> None: ...


def is_live(spec: str) -> bool:
    """Whether this source can be a person's own EEG, as it happens."""
    kind, _, detail = spec.lower().partition(":")
    made_up = kind == "brainflow" and detail.strip().startswith(("synthetic", "playback", "-"))
    return kind in BOARDS and not made_up
