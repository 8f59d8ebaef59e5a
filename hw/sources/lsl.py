"""EEG from a Lab Streaming Layer stream."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import FaultError, FaultKind, InputError
from ..electrodes import electrode_name, emg_name
from .base import Chunk, Source
from .boards import UNUSED
from .lsl_inlet import Channel, Inlet

POLL_S = 0.002  # liblsl has no callback
JITTER_S = 0.05  # how far a stamp may slip before that counts as lost samples
TRANSIT_S = 0.1  # how old a sample may be when it gets here
_AHEAD_S = 0.25  # some senders stamp a block from its start
_PATIENCE_S = 2.0
_EXACT_S = 1e-6  # stamps as even as this were counted, not read from a clock
_RATE_SPAN_S = 5.0
_RATE_ERROR = 0.05
_MICROVOLTS = {
    spelling: scale
    for scale, symbols, word, power in (
        (1e6, ["v"], "volt", "0"),  # MNE-LSL writes the power of ten
        (1e3, ["mv"], "millivolt", "-3"),
        (1.0, ["uv", "\N{GREEK SMALL LETTER MU}v"], "microvolt", "-6"),
        (1e-3, ["nv"], "nanovolt", "-9"),
    )
    for spelling in (*symbols, word, word + "s", power)
}


class GapFinder:
    """Finds lost samples: the time stamps jump ahead of the sample count, beyond their jitter."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._kept = max(3, round(rate_hz))
        self._recent_s: Floats = np.empty(0)

    def lost(self, stamps_s: Floats) -> bool:
        """Whether samples went missing before or among those with these stamps."""
        seen = len(self._recent_s)
        steps_s = np.diff(self._recent_s)
        exact = (
            seen == self._kept
            and np.ptp(steps_s) < _EXACT_S
            and abs(steps_s[0] * self._rate_hz - 1) < _RATE_ERROR  # else the rate is at fault
        )
        allowed_s = 0.5 / self._rate_hz if exact else JITTER_S
        run_s = np.concatenate((self._recent_s, stamps_s))
        self._recent_s = run_s[-self._kept :]
        slip_s = run_s - np.arange(len(run_s)) / self._rate_hz
        ahead = slip_s[1:] - np.maximum.accumulate(slip_s)[:-1] > allowed_s
        backwards = np.diff(run_s) < -JITTER_S
        return bool((ahead | backwards)[max(0, seen - 1) :].any())


class _Stream:
    def __init__(self, inlet: Inlet, columns: dict[str, int], scales: Sequence[float]) -> None:
        self.channels = tuple(columns)
        self.rate_hz = inlet.rate_hz
        self._inlet = inlet
        self._columns = list(columns.values())
        self._scales = np.array(scales)
        self._gaps = GapFinder(self.rate_hz)
        self._polled_s: float | None = None
        self._stale_since_s = math.inf
        self._counted, self._counted_from_s = 0, math.inf

    async def read(self) -> Chunk | None:
        if self._polled_s is None:
            self._polled_s = time.monotonic()
            self._inlet.pull()  # whatever has piled up since opening is stale
        await asyncio.sleep(0)  # a stream that always has data must not starve other tasks
        while True:
            before_s, self._polled_s = self._polled_s, time.monotonic()
            samples, stamps_s = self._inlet.pull()
            if len(stamps_s):
                break
            await asyncio.sleep(POLL_S)
        arrived_s = self._arrival(stamps_s, before_s)
        gap = self._gaps.lost(stamps_s)
        self._check_rate(stamps_s, gap)
        return Chunk((samples[:, self._columns] * self._scales).astype(np.float32), arrived_s, gap)

    def _arrival(self, stamps_s: Floats, polled_s: float) -> float:
        """The earliest that the newest sample can have arrived or, if it is stale, its stamp."""
        taken_s, now_s = self._inlet.to_monotonic(stamps_s[-1]), time.monotonic()
        if not np.isfinite(stamps_s).all() or taken_s > now_s + _AHEAD_S:
            raise FaultError(
                f"{self._inlet.where}: its stamps are not on the sender's LSL clock, so the age "
                "of a sample is unknown. Have the sender stamp with local_clock().",
                FaultKind.SETUP,
            )
        if now_s - taken_s <= TRANSIT_S:
            self._stale_since_s = math.inf
            return min(max(taken_s, polled_s), self._polled_s or now_s)
        self._stale_since_s = min(self._stale_since_s, now_s)
        if now_s - self._stale_since_s > _PATIENCE_S:
            raise FaultError(
                f"{self._inlet.where}: samples keep arriving {now_s - taken_s:.2f} s old, and the "
                f"limit is {TRANSIT_S:g} s. Use a cable, and have the sender push small blocks "
                "stamped with local_clock().",
                FaultKind.RADIO,
            )
        return taken_s

    def _check_rate(self, stamps_s: Floats, gap: bool) -> None:
        """A wrong rate, or a steady trickle of losses, slips too slowly to show as a gap."""
        self._counted += len(stamps_s)
        span_s = stamps_s[-1] - self._counted_from_s
        if not gap and 0 <= span_s < _RATE_SPAN_S:
            return
        if not gap and span_s > 0 and abs(self._counted / span_s / self.rate_hz - 1) > _RATE_ERROR:
            raise FaultError(
                f"{self._inlet.where}: declares {self.rate_hz:g} Hz but gives "
                f"{self._counted / span_s:.0f} Hz. Correct the sender's rate.",
                FaultKind.SETUP,
            )
        self._counted, self._counted_from_s = 0, stamps_s[-1]

    def close(self) -> None:
        self._inlet.close()


def open_lsl(name: str, electrodes: Sequence[str] | None = None) -> Source:
    """Connect to the one stream of this name. This can block for seconds."""
    inlet = Inlet(name, recover=False)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(inlet.close)
        if inlet.rate_hz <= 0:
            raise InputError(f"{inlet.where}: has no regular rate. Name a stream of EEG.")
        columns = eeg_columns(inlet.channels, electrodes, inlet.where)
        scales = [_microvolts(inlet, label, column) for label, column in columns.items()]
        on_failure.pop_all()
    return _Stream(inlet, columns, scales)


def eeg_columns(
    channels: Sequence[Channel], electrodes: Sequence[str] | None, where: str
) -> dict[str, int]:
    """The stream's column for each electrode in use, and for each channel of type EMG."""
    inputs = [i for i, channel in enumerate(channels) if channel.kind.casefold() in ("", "eeg")]
    if not inputs:
        raise InputError(f"{where}: none of its channels is of type EEG. Name a stream of EEG.")
    labels = [channels[i].label for i in inputs] if electrodes is None else electrodes
    names = [electrode_name(label) for label in labels]
    used = [name.casefold() for name in names if name != UNUSED]
    for wrong, problem in (
        (len(names) != len(inputs), f"{len(names)} electrodes are named"),
        (not used, "no electrode is in use"),
        (not all(used), "a channel has no name"),
        (len(set(used)) < len(used), "an electrode is named twice"),
    ):
        if wrong:
            raise InputError(
                f"{where}: {problem}. Name its {len(inputs)} EEG channels in order with "
                f"--electrodes, {UNUSED} for an unused one."
            )
    muscles = {
        emg_name(each.label): column
        for column, each in enumerate(channels)
        if each.kind.casefold() == "emg" and each.unit.casefold() in _MICROVOLTS
    }
    eeg = {name: column for name, column in zip(names, inputs, strict=True) if name != UNUSED}
    return eeg | {name: column for name, column in muscles.items() if name.casefold() not in used}


def _microvolts(inlet: Inlet, label: str, column: int) -> float:
    """Microvolts are LSL's custom for EEG, but whole numbers with no unit are likely raw counts."""
    unit = inlet.channels[column].unit
    if not unit and not inlet.whole_numbers:
        return 1.0
    if unit.casefold() not in _MICROVOLTS:
        found = f"is in {unit!r}" if unit else "has whole numbers and no unit"
        raise InputError(
            f"{inlet.where}: {label} {found}. Have the sender give V, mV, uV or nV, "
            f"or leave it out with {UNUSED} in --electrodes."
        )
    return _MICROVOLTS[unit.casefold()]
