"""Watches a running emulator: brings its faults about, and shows and logs what it was told."""

import difflib
import json
import time
from typing import Any, TextIO

from ..hw.emulators.port import PORT_FAULTS, Emulator, Port
from .console import say, table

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
