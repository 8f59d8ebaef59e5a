"""An emulated Cyton and RehaMove3, which note when bytes enter and leave their ports."""

import contextlib
import os
import sys
import time
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import InputError
from ...hw.emulators.cyton import CytonEmulator
from ...hw.emulators.port import Port
from ...hw.emulators.rehamove3 import RehaMove3Emulator
from ...hw.sources.boards import UNUSED
from ...runtime.core.detector import Detector
from .job import Onset
from .tape import DriftingTape, endless_eeg

_PRIORITY = 50  # they stand for hardware, which waits for no process
_LOOK_BACK_S = 1.0  # no tick that is later than this stimulates
_SAME_UV = 0.05  # two steps of the board's converter


def board_for(detector: Detector, where: str) -> tuple[int, float]:
    """The inputs and the rate of the smallest Cyton that fits."""
    count = len(detector.inputs)
    if count > 16:
        raise InputError(f"{where}: needs {count} channels, and a Cyton has 16. Leave out --wire.")
    inputs, rate_hz = (8, 250.0) if count <= 8 else (16, 125.0)
    detector.chain.check_rate(rate_hz, "the emulated Cyton")
    return inputs, rate_hz


class _StampedCyton(CytonEmulator):
    def __init__(self, tape: DriftingTape, daisy: bool) -> None:
        super().__init__(tape, daisy)
        self.left_s = array("d")  # by sample: when its last packet was handed to the port

    def transmit(self, now_s: float) -> bytes:
        data = super().transmit(now_s)
        packed_s = time.monotonic()  # the time spent on packing is not the runtime's
        while self.sent_s:
            sample, _ = self.sent_s.popleft()
            self.left_s.extend([packed_s] * (sample + 1 - len(self.left_s)))
            self.left_s[sample] = packed_s
        return data


class Wire:
    def __init__(self, detector: Detector, where: str, *, priority: bool) -> None:
        inputs, self.rate_hz = board_for(detector, where)
        channels = detector.inputs
        self.electrodes = channels + (UNUSED,) * (inputs - len(channels))
        samples_uv = endless_eeg(channels, self.rate_hz)
        self._tape = tape = DriftingTape(samples_uv, channels, self.rate_hz)
        self._cyton, self._stimulator = _StampedCyton(tape, inputs == 16), RehaMove3Emulator()
        with contextlib.ExitStack() as opened, _urgent_threads(priority):
            try:
                self.cyton_port = opened.enter_context(Port(self._cyton)).path
                self.stimulator_port = opened.enter_context(Port(self._stimulator)).path
            except OSError as error:
                raise InputError(
                    f"--wire needs two pseudo-terminals ({error.strerror}). Mount /dev/pts."
                ) from None
            self._ports = opened.pop_all()

    def close(self) -> None:
        self._ports.close()

    @property
    def violations(self) -> list[str]:
        return [*self._cyton.violations, *self._stimulator.violations]

    def latencies_ms(self, onsets: Sequence[Onset]) -> list[float]:
        """One for each train whose sample and first pulse were both seen on the wire."""
        pulses_s, found = [pulse.time_s for pulse in self._stimulator.pulses], []
        for onset in onsets:
            first, left_s = bisect_left(pulses_s, onset.in_hand_s), self._left_s(onset)
            if left_s and first < len(pulses_s) and pulses_s[first] - left_s < _LOOK_BACK_S:
                found.append(1000 * (pulses_s[first] - left_s))
        return found

    def _left_s(self, onset: Onset) -> float | None:
        """When the onset's sample left the emulator.

        It is found by its values, since the driver drops whatever came before it started.
        """
        left_s = self._cyton.left_s
        span_s = (onset.in_hand_s - _LOOK_BACK_S, onset.in_hand_s)
        numbers = np.arange(*(bisect_left(left_s, each) for each in span_s))
        recent_uv = self._tape.at(numbers)
        apart_uv = np.abs(recent_uv - onset.last_sample_uv).max(axis=1)
        if not len(numbers) or apart_uv.min() > _SAME_UV:
            return None
        return left_s[int(numbers[apart_uv.argmin()])]


@contextlib.contextmanager
def _urgent_threads(wanted: bool) -> Iterator[None]:
    """Threads that start in here inherit real-time priority, where that is allowed."""
    with contextlib.ExitStack() as undo:
        if wanted and sys.platform == "linux":
            usual = os.sched_getscheduler(0), os.sched_getparam(0)
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
                undo.callback(os.sched_setscheduler, 0, *usual)
        yield
