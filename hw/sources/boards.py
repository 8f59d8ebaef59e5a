"""What the board drivers share: which electrode is on which input, and finding lost packets."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ..electrodes import electrode_name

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
        (not used, "no electrode is in use"),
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

    def follows(self, before: float, now: float) -> bool:
        # Some Ganglions put a lone uncompressed sample, numbered 0, between their rounds.
        between_rounds = self.samples == 2 and now == 0 and before in (100, 200)
        return (now - before) % self.period == self.step or between_rounds


class LossDetector:
    """Finds lost packets by the counter and, since that wraps, by the time that has passed."""

    def __init__(self, counter: Counter | None, rate_hz: float) -> None:
        self._counter = counter
        self._rate_hz = rate_hz
        self._recent: list[float] = []
        self._last_s: float | None = None
        self._behind_s = 0.0  # how far the samples have fallen behind the clock

    def lost(self, counts: Sequence[float], now_s: float) -> bool:
        """Whether samples went missing before or among those with these counter values."""
        skipped, overdue = self._skipped(counts), self._overdue(len(counts), now_s)
        if skipped or overdue:
            self._behind_s = 0.0
        return skipped or overdue

    def _skipped(self, counts: Sequence[float]) -> bool:
        if self._counter is None:
            return False
        run, stride = [*self._recent, *counts], self._counter.samples
        self._recent = run[-stride:]
        return not all(map(self._counter.follows, run, run[stride:]))

    def _overdue(self, count: int, now_s: float) -> bool:
        if self._last_s is not None:
            due_s = (now_s - self._last_s) * (1 - CLOCK_DRIFT)
            self._behind_s = max(0.0, self._behind_s + due_s - count / self._rate_hz)
        self._last_s = now_s
        return self._behind_s > _LOST_S
