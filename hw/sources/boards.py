"""What the board drivers share: which electrode is on which input, and mending lost packets."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...arrays import Floats
from ...errors import InputError
from ..electrodes import electrode_name, only_eeg
from .gaps import UNKNOWN, GapBridge

UNUSED = "-"  # in place of an electrode's name
_LOST_S = 0.5  # half a turn of the counter; a whole turn is the shortest loss that it cannot show
CLOCK_DRIFT = 0.02  # a board may run this much slower than it says


def naming_remedy(sizes: Sequence[int]) -> str:
    count = " or ".join(map(str, sizes))
    return f"Name its {count} inputs in order with --electrodes, {UNUSED} for an unused one."


def name_inputs(electrodes: Sequence[str], sizes: Sequence[int], where: str) -> dict[str, int]:
    """The input, from 0, of each electrode in use. The board has one of `sizes` inputs."""
    names = [electrode_name(label) for label in electrodes]
    used = [name.casefold() for name in names if name != UNUSED]
    for wrong, problem in (
        (len(names) not in sizes, f"{len(names)} electrodes are named"),
        (not only_eeg(used), "no electrode is in use"),
        (not all(used), "an electrode has no name"),
        (len(set(used)) < len(used), "an electrode is named twice"),
    ):
        if wrong:
            raise InputError(f"{where}: {problem} ({','.join(electrodes)}). {naming_remedy(sizes)}")
    return {name: index for index, name in enumerate(names) if name != UNUSED}


@dataclass(frozen=True)
class Counter:
    """A packet counter that goes up by `step`, modulo `period`, every `samples` samples."""

    step: int = 1
    period: int = 256
    samples: int = 1

    def missing(self, before: float, now: float, seen: int) -> int:
        """How many samples lie between two, of which the first is the `seen`th with its count."""
        steps, rest = divmod((now - before) % self.period, self.step)
        if rest:  # also if it is not a number
            return UNKNOWN
        if steps:
            return (int(steps) - 1) * self.samples
        # Some Ganglions put a lone uncompressed sample, numbered 0, between their rounds.
        between_rounds = self.samples == 2 and now == 0 and before in (100, 200)
        return 0 if seen < self.samples or between_rounds else UNKNOWN


@dataclass(frozen=True, eq=False)
class Mended:
    samples_uv: Floats  # (samples, channels)
    made_up: int
    after_gap: bool  # a loss before or among these was not bridged


class BoardStream:
    """Finds lost packets by the counter and, since that wraps, by the time that has passed.

    Short gaps that the counter measures are bridged.
    """

    def __init__(self, counter: Counter | None, rate_hz: float) -> None:
        self._counter = counter
        self._rate_hz = rate_hz
        self._bridge = GapBridge(rate_hz)
        self._count: float | None = None  # the newest sample's
        self._seen = 0  # samples in a row with that count
        self._last_s: float | None = None
        self._behind_s = 0.0  # how far the samples have fallen behind the clock

    def feed(self, samples_uv: Floats, counts: Sequence[float], now_s: float) -> Mended:
        """Take (samples, channels) with their counter values."""
        missing = [self._missing(count) for count in counts]
        if None in missing:
            samples_uv = samples_uv[[each is not None for each in missing]]
        bridged = self._bridge.feed(samples_uv, [each for each in missing if each is not None])
        if gap := self._overdue(len(bridged.samples_uv), now_s) or bool(bridged.breaks):
            self._behind_s = 0.0
        return Mended(bridged.samples_uv, bridged.made_up, gap)

    def _missing(self, count: float) -> int | None:
        """How many samples were lost before this one. None if it is as good as lost itself."""
        before, seen = self._count, self._seen
        self._count, self._seen = count, seen + 1 if count == before else 1
        if self._counter is None or before is None:
            return 0
        # When a Daisy's first half is lost, BrainFlow gives the last one again, with its count.
        if self._counter.step == 2 and self._seen == 2:
            return None
        return self._counter.missing(before, count, seen)

    def _overdue(self, count: int, now_s: float) -> bool:
        if self._last_s is not None:
            due_s = (now_s - self._last_s) * (1 - CLOCK_DRIFT)
            self._behind_s = max(0.0, self._behind_s + due_s - count / self._rate_hz)
        self._last_s = now_s
        return self._behind_s > _LOST_S
