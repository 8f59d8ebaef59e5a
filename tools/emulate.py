"""What an emulated Cyton plays: a recording at the board's rate, or the simulated patient."""

import difflib
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..arrays import Floats
from ..hw.emulators.port import PORT_FAULTS, Emulator, Port
from ..hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from ..hw.sources.boards import UNUSED, name_inputs
from ..hw.sources.player import RecordedTape, Tape
from ..models.formats.file_hints import Facts
from .cli.console import say
from .operations.recordings import open_recording
from .wording import table

MONTAGE_8 = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
_REACH = 24  # samples of the slower rate, on each side
_KERNEL_VALUES = 2**18  # worked on at once, to bound the memory


def cyton_tape(
    play: Path | None, electrodes: Sequence[str] | None, daisy: bool, facts: Facts | None = None
) -> Tape:
    """One channel for each of the board's inputs, unused ones included."""
    usual, rate_hz = (MONTAGE_16, 125.0) if daisy else (MONTAGE_8, 250.0)
    inputs = name_inputs(electrodes or usual, [len(usual)], "the emulated board")
    names = {index: name for name, index in inputs.items()}
    channels = tuple(names.get(index, UNUSED) for index in range(len(usual)))
    if play is None:
        return PatientTape(Patient(day=1), channels, rate_hz)  # day 0 is for calibration
    recording = open_recording(play, facts).with_channels(list(inputs))
    used_uv = resample(recording.samples_uv, recording.rate_hz, rate_hz)
    samples_uv = np.zeros((len(used_uv), len(channels)), np.float32)
    samples_uv[:, list(names)] = used_uv
    return RecordedTape(samples_uv, channels, rate_hz, recording.events)


def resample(samples_uv: Floats, from_hz: float, to_hz: float) -> Floats:
    """(samples, channels) by a windowed sinc. It looks ahead, so that events keep their times."""
    if from_hz == to_hz:
        return samples_uv
    stretch = max(1.0, from_hz / to_hz)
    reach = int(np.ceil(_REACH * stretch))
    places = np.arange(int(len(samples_uv) * to_hz / from_hz)) * from_hz / to_hz
    blocks = []
    for block in np.array_split(places, 1 + 2 * reach * len(places) // _KERNEL_VALUES):
        near = block.astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        distance = near - block[:, None]
        kernel = np.sinc(0.92 * distance / stretch) * np.cos(np.pi / 2 * distance / reach) ** 2
        kernel /= kernel.sum(axis=1, keepdims=True)  # or an electrode's offset would become a tone
        around_uv = samples_uv[near.clip(0, len(samples_uv) - 1)]
        blocks.append((kernel[:, None] @ around_uv)[:, 0].astype(np.float32))
    return np.concatenate(blocks)


_SHOW_S = 0.25  # pulses come too fast to read, so they are shown in batches


class Watch:
    """It takes the emulator's records away, so that they do not pile up."""

    def __init__(
        self, emulator: Emulator, port: Port, log: TextIO | None, timed: list[tuple[float, str]]
    ) -> None:
        self.started_s = time.monotonic()
        self.unplugged = self.violated = False
        self._emulator, self._port, self._log = emulator, port, log
        self._timed = sorted(timed)
        self._unshown: list[Any] = []

    def step(self, typed: str) -> None:
        faults = self._emulator.faults | PORT_FAULTS
        if typed in faults:
            self._fail(typed)
        elif typed:
            say(table([*faults.items()]) if typed == "help" else no_such_fault(typed, faults))
        self.bring_due_faults()
        self.report()

    def bring_due_faults(self) -> None:
        while self._timed and self._timed[0][0] <= time.monotonic() - self.started_s:
            self._fail(self._timed.pop(0)[1])

    def report(self, *, last: bool = False) -> None:
        self._taken("received")
        for pulse in self._taken("pulses"):
            self._write("pulse", pulse._asdict())
            self._unshown.append(pulse)
        if self._unshown and (last or time.monotonic() - self._unshown[0].time_s > _SHOW_S):
            for channel in sorted({pulse.channel for pulse in self._unshown}):
                pulses = [pulse for pulse in self._unshown if pulse.channel == channel]
                peak = max(pulses, key=lambda pulse: pulse.current_ma)
                dose = f"{len(pulses)} pulses, up to {peak.current_ma:g} mA, {peak.width_us} µs"
                self._show(pulses[0].time_s, f"channel {channel}: {dose}")
            self._unshown.clear()
        for change in self._taken("changes"):
            self._write("relay", change._asdict())
            self._show(change.time_s, f"relay {change.relay} {'on' if change.closed else 'off'}")
        for violation in self._taken("violations"):
            self.violated = True
            self._note("violation", violation)

    def _fail(self, fault: str) -> None:
        if not self.unplugged:
            self._note("fault", fault)
            self._port.fail(fault)
            self.unplugged = fault == "unplug"

    def _taken(self, record: str) -> list[Any]:
        entries = getattr(self._emulator, record, [])
        taken = []
        for _ in range(len(entries)):  # singly: its thread may be adding more
            taken.append(entries[0])
            del entries[0]
        return taken

    def _note(self, event: str, what: str) -> None:
        self._write(event, {"time_s": time.monotonic(), "what": what})
        self._show(time.monotonic(), f"{event}: {what}")

    def _write(self, event: str, fields: dict[str, Any]) -> None:
        if self._log:
            print(json.dumps({"event": event} | fields), file=self._log, flush=True)

    def _show(self, time_s: float, text: str) -> None:
        say(f"{time_s - self.started_s:8.2f} s  {text}")


def no_such_fault(name: str, faults: dict[str, str]) -> str:
    near = "".join(f" Did you mean {each}?" for each in difflib.get_close_matches(name, faults, 1))
    return f"there is no fault {name!r}.{near} The faults are {', '.join(faults)}."
