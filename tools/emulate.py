"""The parts of `volition emulate`: what an emulated Cyton plays, how its simulated patient follows
a session's screen, and the monitor that sets an emulator's faults and shows what it was asked for.
"""

import asyncio
import contextlib
import difflib
import json
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..hw.emulators.port import PORT_FAULTS, Emulator, Port
from ..hw.simulation.behaviour import CueFollower, SeenCue
from ..hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from ..hw.sources.base import Event
from ..hw.sources.boards import UNUSED, name_inputs
from ..hw.sources.player import RecordedTape, Tape
from ..hw.ticks import TICKS_PER_S
from ..models.formats.file_hints import Facts
from ..models.formats.read import read_recording
from ..runtime.core.protocols import ADJUSTABLE, PROTOCOLS
from ..runtime.core.trials import Phase
from ..runtime.core.trigger import REST
from .wording import table

MONTAGE_8 = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
PATIENT = Patient(day=1)  # day 0 is the one that `record --source sim` gives for training
_REACH = 24  # of the resampling kernel on each side, in samples of the slower rate
_KERNEL_VALUES = 2**18  # worked on at once, to bound the memory
_LOCAL_SCREEN = re.compile(r"http://(?:127\.0\.0\.1|localhost):([0-9]{1,5})/?")
_RECONNECT_S = 0.25
_SHOW_S = 0.25  # pulses come too fast to read, so they are shown in batches


def cyton_tape(
    play: Path | None,
    electrodes: Sequence[str] | None,
    daisy: bool,
    facts: Facts | None = None,
    warnings: list[str] | None = None,
    patient: Patient = PATIENT,
) -> Tape:
    """A recording at the board's rate or, with none, a simulated patient who moves unprompted."""
    channels, rate_hz = _board_channels(electrodes, daisy)
    if play is None:
        return PatientTape(patient, channels, rate_hz)
    used = [index for index, name in enumerate(channels) if name != UNUSED]
    recording = read_recording(play, facts)
    if warnings is not None:
        warnings += [f"{recording.name}: {each}" for each in recording.warnings]
    recording = recording.as_inputs().with_channels([channels[index] for index in used])
    used_uv = resample(recording.samples_uv, recording.rate_hz, rate_hz)
    samples_uv = np.zeros((len(used_uv), len(channels)), np.float32)
    samples_uv[:, used] = used_uv
    return RecordedTape(samples_uv, channels, rate_hz, recording.events)


def _board_channels(electrodes: Sequence[str] | None, daisy: bool) -> tuple[tuple[str, ...], float]:
    """A name for each of the board's inputs, unused ones included, and the board's rate."""
    usual, rate_hz = (MONTAGE_16, 125.0) if daisy else (MONTAGE_8, 250.0)
    inputs = name_inputs(electrodes or usual, [len(usual)], "the emulated board")
    names = {index: name for name, index in inputs.items()}
    return tuple(names.get(index, UNUSED) for index in range(len(usual))), rate_hz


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


class CuedTape:
    """A simulated patient who rests until a view of the screen asks for a movement."""

    def __init__(
        self, electrodes: Sequence[str] | None, daisy: bool, patient: Patient = PATIENT
    ) -> None:
        self.channels, self.rate_hz = _board_channels(electrodes, daisy)
        self._tape = PatientTape(patient, self.channels, self.rate_hz, cued=True)
        self._follower = CueFollower(self._tape.timeline)
        self._cue = SeenCue()
        self._taken = 0

    def show(self, view: Mapping[str, Any]) -> None:
        """Any thread may call this. An empty view is a blank screen."""
        phase, label = view.get("phase"), view.get("label")
        asked = phase in (Phase.PREPARE, Phase.ACT) and label != REST
        go_in_ticks = view["until_tick"] - view["tick"] if phase == Phase.PREPARE else 0
        protocol = PROTOCOLS.get(view.get("protocol") or "")
        self._cue = SeenCue(
            attempt=label if asked else None,
            go_in_s=go_in_ticks / TICKS_PER_S,
            lasts_s=ADJUSTABLE["act_s"][1],  # the screen does not say, so until it moves on
            timed=protocol is not None and protocol.timed_s is not None,
            stimulating=bool(view.get("stimulating")),
            activity=view.get("activity"),
        )

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        self._follower.see(self._cue, self._taken / self.rate_hz)
        self._taken += count
        return self._tape.take(count)


def find_screen(where: str) -> Callable[[], str]:
    """From a screen's address or a device folder, a function that gives the address now."""
    if _LOCAL_SCREEN.fullmatch(where):
        return lambda: where
    from ..runtime.device.folder import Device  # here, so that `--help` stays quick

    if "://" not in where and (device := Device(Path(where))).settings_path.is_file():
        return lambda: device.address_path.read_text("ascii").strip()
    raise InputError(
        f"--follow {where}: not a device folder, nor a screen on this computer. "
        "Give an address such as http://127.0.0.1:8470/, or the folder that `serve` uses."
    )


@contextlib.contextmanager
def following(tape: CuedTape, address: Callable[[], str]) -> Iterator[None]:
    """Shows `tape` the screen's views, from a thread. It sends nothing, so it starts nothing."""

    async def follow() -> None:
        watching = asyncio.create_task(_show_views(tape, address))
        while not ended.is_set() and not watching.done():
            await asyncio.sleep(0.05)
        watching.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await watching

    ended = threading.Event()
    thread = threading.Thread(target=lambda: asyncio.run(follow()), name="follower", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


async def _show_views(tape: CuedTape, address: Callable[[], str]) -> None:
    """For ever: the screen may not be there yet, and may come back on another port."""
    import aiohttp  # it is slow to load, and only this needs it

    loopback_only = aiohttp.TCPConnector(local_addr=("127.0.0.1", 0))
    async with aiohttp.ClientSession(connector=loopback_only) as http:
        while True:
            with contextlib.suppress(OSError, ValueError, aiohttp.ClientError):
                if found := _LOCAL_SCREEN.fullmatch(address()):
                    origin = f"http://127.0.0.1:{found[1]}"
                    async with http.ws_connect(f"{origin}/ws", origin=origin) as line:
                        async for message in line:
                            if message.type is aiohttp.WSMsgType.TEXT:
                                tape.show(message.json())
            tape.show({})
            await asyncio.sleep(_RECONNECT_S)


@dataclass(frozen=True)
class FaultChange:
    after_s: float  # from the emulator's start
    fault: str
    clears: bool = False


class Monitor:
    """Sets and clears an emulator's faults, and shows what would have reached a patient.

    It empties the emulator's records as it shows them, so that they do not pile up.
    """

    def __init__(
        self,
        emulator: Emulator,
        port: Port,
        planned: Sequence[FaultChange],
        say: Callable[[str], None],
        log: TextIO | None,
    ) -> None:
        self.started_s = time.monotonic()
        self.unplugged = self.violated = False
        self._emulator, self._port, self._say, self._log = emulator, port, say, log
        self._planned = sorted(planned, key=lambda each: (each.after_s, each.clears, each.fault))
        self._present: set[str] = set()
        self._unshown: list[Any] = []

    def step(self, typed: str) -> None:
        """`typed` is a fault's name, `clear`, `clear NAME`, `help` or nothing."""
        faults = self._emulator.faults | PORT_FAULTS
        clears = typed.startswith("clear ")
        name = typed.removeprefix("clear ").strip()
        if name in faults:
            self._change(name, clears=clears)
        elif typed == "clear":
            for fault in sorted(self._present):
                self._change(fault, clears=True)
        elif typed == "help":
            self._say(table([*faults.items(), ("clear [NAME]", "takes one fault away, or all")]))
        elif typed:
            self._say(no_such_fault(name, faults))
        self.make_due_changes()
        self.report()

    def make_due_changes(self) -> None:
        while self._planned and self._planned[0].after_s <= time.monotonic() - self.started_s:
            change = self._planned.pop(0)
            self._change(change.fault, clears=change.clears)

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

    def _change(self, fault: str, *, clears: bool) -> None:
        if self.unplugged:
            return
        self._note("cleared" if clears else "fault", fault)
        if clears:
            self._present.discard(fault)
            self._port.clear(fault)
        else:
            self._present.add(fault)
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
        self._say(f"{time_s - self.started_s:8.2f} s  {text}")


def no_such_fault(name: str, faults: dict[str, str]) -> str:
    near = "".join(f" Did you mean {each}?" for each in difflib.get_close_matches(name, faults, 1))
    return f"there is no fault {name!r}.{near} The faults are {', '.join(faults)}."
