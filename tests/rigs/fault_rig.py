"""Injects one fault into a running train, and watches the stimulator's end of the wire.

The tests take order and outcome from this, and benchmarks/fault_table.py takes the times.
"""

import contextlib
import functools
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from fakes.fake_header import Header

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehamove3 import RehaMove3Emulator
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.sources.player import RecordedTape
from volition.hw.stimulators import Wiring
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.runtime.core.detector import Detector
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.signal.quality import QualityLimits

KINDS = ("rehastim2", "rehamove3", "relay", "gpio")
EMULATORS = {"rehastim2": RehaStim2Emulator, "rehamove3": RehaMove3Emulator, "relay": RelayEmulator}
TRIGGER, HEARTBEAT, STOP = 17, 27, 16
LASTS_S = 2.6  # and then the fault is taken away
# Each with a pattern for the cause that the runtime gives, if it lives to give one.
FAULTS = {
    "runtime killed": "^$",
    "runtime frozen": "fell silent",
    "runtime terminated": "interrupted",
    "guard killed": "guard died",
    "guard frozen": "guard stopped answering",
    "both killed": "^$",
    "both frozen": "fell silent|stopped answering|reset itself",
    "EEG silent": "no new EEG|fell silent",
    "EEG repeating": "no new EEG|fell silent|repeat",
    "EEG unplugged": "dongle|unplugged",
    "decoder hung": "fell silent",
    "serial write stuck": "takes no more commands",
    "electrode error": "electrode error",
    "stop switch": "stop switch",
}
_SIGNALS = {"killed": signal.SIGKILL, "frozen": signal.SIGSTOP, "terminated": signal.SIGTERM}
_EEG = {"silent": "silent", "repeating": "repeat", "unplugged": "unplug"}


def applies(kind, fault):
    if fault == "electrode error":
        return kind.startswith("reha")
    return (kind, fault) != ("gpio", "serial write stuck")


def needs_hardware(kind, fault):
    """A gate stays as it is when nothing is left that can reach it."""
    return kind in ("relay", "gpio") and fault.startswith(("both", "serial"))


@dataclass(frozen=True)
class Outcome:
    output_s: float  # from the fault to the last output; infinite if it was left on
    heartbeat_s: float  # the same for the heartbeat's last edge before the fault is taken away
    on_at_recovery: bool
    came_back: bool
    ended: bool  # runtime and guard, so that only a person can start again
    cause: str
    violations: tuple[str, ...]


@functools.cache
def detector():
    chain = design_chain(("C3", "C4"), 250, ChainSpec(((8, 30),), 0.5))
    return Detector(("rest", "move"), chain, QualityLimits(), TriggerSettings(0.0, 0.8, 0.4, 3))


def wait_for(condition, seconds):
    ends_s = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < ends_s:
        time.sleep(0.01)
    return met


def alive(pid):
    with contextlib.suppress(OSError):
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    return False


class Rig:
    def __init__(self, kind, folder, held):
        self.kind, self.header, self._said = kind, Header(folder), folder / "said"
        self.header.release(STOP)
        eeg_uv = np.random.default_rng(0).normal(0, 10, (250 * 90, 2)).astype(np.float32)
        self.cyton = CytonEmulator(RecordedTape(eeg_uv, ("C3", "C4"), 250.0, ()), daisy=False)
        self.dongle = held.enter_context(Port(self.cyton))
        self.emulator = EMULATORS[kind]() if kind in EMULATORS else None
        self.port = held.enter_context(Port(self.emulator)) if self.emulator else None
        address = self.port.path if self.port else TRIGGER
        wiring = Wiring(f"{kind}:{address}", STOP, None if self.port else HEARTBEAT)
        self.runtime = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("eager_runtime.py")],
            stdin=subprocess.PIPE,
            stdout=held.enter_context(self._said.open("wb")),
            env=os.environ | self.header.environment,
        )
        held.callback(self._end)
        with self.runtime.stdin as pipe:
            pickle.dump((detector(), self.dongle.path, wiring, folder / "a.session", LASTS_S), pipe)

    def said(self, key):
        lines = map(json.loads, self._said.read_text().split("\n")[:-1])
        return [line[key] for line in lines if key in line]

    def edges(self):
        """(time, on). A pulse is on and at once off."""
        if self.kind == "gpio":
            return self.header.edges(TRIGGER)
        if self.kind == "relay":
            return [(each.time_s, each.closed) for each in self.emulator.changes]
        return [(each.time_s, on) for each in self.emulator.pulses for on in (True, False)]

    def on(self):
        return any(on for _, on in self.edges()[-1:])

    def stimulating(self):
        now_s, edges = time.monotonic(), self.edges()
        flowing = edges and (edges[-1][1] or now_s - edges[-1][0] < 0.03)
        return bool(flowing) and now_s - max(self.said("idle_s")) > 0.3

    def ended(self):
        return self.runtime.poll() is not None and not any(map(alive, self.said("guard")))

    def inject(self, fault):
        who, _, what = fault.partition(" ")
        if what in _SIGNALS:
            if who == "both":  # or one might see the other go
                self._signal("both", signal.SIGSTOP)
            self._signal(who, _SIGNALS[what])
        elif who == "EEG":
            self.dongle.fail(_EEG[what])
        elif who == "decoder":
            self._signal("runtime", signal.SIGUSR1)
        elif who != "stop":
            self.port.fail("stuck" if who == "serial" else "electrode")
        elif self.kind == "rehastim2":
            self.port.fail("stop-switch")
        else:
            self.header.press(STOP)

    def recover(self):
        self._signal("both", signal.SIGCONT)
        self.header.release(STOP)
        for fault in ("silent", "repeat"):
            self.dongle.clear(fault)
        for fault in ("stuck", "electrode", "stop-switch") if self.port else ():
            if fault == "stuck" or fault in self.emulator.faults:
                self.port.clear(fault)

    def _signal(self, who, number):
        if who != "guard":
            self.runtime.send_signal(number)
        for pid in filter(alive, self.said("guard") if who != "runtime" else ()):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _end(self):
        self._signal("both", signal.SIGKILL)
        self.runtime.wait()


def provoke(kind, fault):
    """A busy machine ends trains by itself, and a fault that misses its train is tried again."""
    for _ in range(8):
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as held:
            if outcome := _attempt(Rig(kind, Path(folder), held), fault):
                return outcome
    raise AssertionError(f"{kind}: no train lasted long enough for {fault}")


def _attempt(rig, fault):
    wait_for(lambda: rig.stimulating() or rig.ended(), 60)
    if not rig.stimulating():
        return None
    fault_s = time.monotonic()
    rig.inject(fault)
    wait_for(rig.ended, LASTS_S)
    time.sleep(0.3)
    recovery_s, on = time.monotonic(), rig.on()
    rig.recover()
    ended = wait_for(rig.ended, 10)
    time.sleep(0.2)
    loop_lives_on = fault in ("EEG repeating", "runtime terminated")
    margin_s = 0 if loop_lives_on else 0.06
    if any(-0.1 < each - fault_s < margin_s for each in rig.said("idle_s")) and not ended:
        return None
    edges = rig.edges()
    beats_s = [at_s for at_s, _ in rig.header.edges(HEARTBEAT) if at_s < recovery_s]
    return Outcome(
        output_s=np.inf if rig.on() else max(0.0, edges[-1][0] - fault_s),
        heartbeat_s=max(0.0, max(beats_s, default=0.0) - fault_s),
        on_at_recovery=on,
        came_back=any(on and at_s > recovery_s for at_s, on in edges),
        ended=ended,
        cause=" ".join(rig.said("cause")),
        violations=tuple(rig.emulator.violations) if rig.emulator else (),
    )
