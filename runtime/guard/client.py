"""The loop's end of the guard. The guard can fail too, so this watches it, and switches
the stimulator off itself if the guard dies or freezes."""

import contextlib
import json
import math
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import asdict, astuple

from ...errors import Fault, FaultError, FaultKind
from ...hw.stimulators import Wiring, force_off
from ...hw.stimulators.lease import Pulses, SimStimulator
from . import CLOSED, OFF, PACKET_BYTES
from .rules import Limit

MODULE = "volition.runtime.guard"
# Windows has neither flag, and runs no guard.
_NEVER_WAIT = int(getattr(socket, "MSG_DONTWAIT", 0) | getattr(socket, "MSG_NOSIGNAL", 0))
_CONNECT_S = 15.0
_CLOSE_S = 2.0
# A frozen guard sends no more pulses, but it leaves a gate open.
_QUIET_S, _QUIET_GATE_S = 1.0, 0.11


class Guarded:
    """A stimulator behind its guard. After a fault, every call raises that fault.

    The first cause is kept and later ones are added to it. Whether the output may still be on is
    known only once switching off has been tried, so `close` has the last word on that.
    """

    def __init__(
        self, wiring: Wiring, limits: Sequence[Limit], most_trains: int, root: str = ""
    ) -> None:
        self._wiring = wiring
        self._unanswered_s = math.inf
        self._fault: Fault | None = None
        self._latch = threading.Lock()
        self._raised: Fault | None = None
        self._closing = False
        self._asked_on = False
        self._felt = SimStimulator()
        self._ready = threading.Event()
        self._line, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            # Its own session, so that Ctrl-Z at a terminal cannot freeze it along with the loop.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", MODULE, json.dumps(asdict(wiring)), root],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        rows = [astuple(each) for each in limits]
        self._send(json.dumps({"limits": rows, "most_trains": most_trains}).encode())
        self._watcher = threading.Thread(target=self._watch, name="guard watcher", daemon=True)
        self._watcher.start()

    def wait_until_ready(self) -> None:
        if not self._ready.wait(_CONNECT_S):
            message = f"{self._wiring.stimulator}: no answer. Check its lead."
            self._add(Fault(FaultKind.STIMULATOR, message))
        self._check()

    def renew(self, pulses: Pulses) -> None:
        self._check()
        self._asked_on = True
        lease = {"sent_s": time.monotonic(), "pulses": list(vars(pulses).values())}
        self._send(json.dumps(lease).encode())
        self._felt.renew(pulses)

    def off(self) -> None:
        """Also a lease, for no output: it shows the guard that the loop is alive."""
        self._felt.off()
        self._check()
        self._asked_on = False
        self._send(b'{"sent_s": %f, "pulses": null}' % time.monotonic())

    def output(self) -> Pulses | None:
        """What was asked for, for a simulated patient to feel."""
        return self._felt.output()

    def close(self) -> None:
        """Raises what has not been raised yet, such as that the output could not be stopped."""
        self._closing = True
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_WR)
        self._watcher.join(_CLOSE_S)
        if self._watcher.is_alive():
            self.process.kill()
            self._watcher.join(_CLOSE_S)
        if self._watcher.is_alive():
            self._add_not_stopped("switching off is taking too long")
        self._line.close()
        if self._fault != self._raised:
            self._check()

    def _check(self) -> None:
        if fault := self._fault:
            self._raised = fault
            raise FaultError(fault.message, fault.kind, fault.output_may_be_on)

    def _add(self, fault: Fault) -> None:
        with self._latch:
            self._fault = self._fault.followed_by(fault) if self._fault else fault

    def _add_not_stopped(self, why: object) -> None:
        message = f"The stimulator could not be told to stop ({why}): switch it off."
        self._add(Fault(FaultKind.STIMULATOR, message, output_may_be_on=True))

    def _send(self, packet: bytes) -> None:
        self._unanswered_s = min(self._unanswered_s, time.monotonic())
        try:
            self._line.send(packet, _NEVER_WAIT)
        except OSError:  # the guard is dead or not reading, and the watcher will see it
            return

    def _watch(self) -> None:
        """Runs in a thread, so that it acts even while the loop is waiting for EEG."""
        if lost := self._listen():
            if not self._fault:
                self._add(lost)
            self._switch_off()
        self._ready.set()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_CLOSE_S / 2)

    def _switch_off(self) -> None:
        self.process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0.05)  # so that its pins and its port are free
        try:
            force_off(self._wiring)
        except Exception as error:
            self._add_not_stopped(error)

    def _listen(self) -> Fault | None:
        """Gives None once the guard has switched off and closed, or else how it was lost."""
        on, heard_s = False, math.inf
        while True:
            urgent = (on or self._asked_on) and not self._wiring.traits.pulsed
            now_s = time.monotonic()  # read first, in case it is this process that stalls
            if select.select([self._line], [], [], 0.01 if urgent else 0.06)[0]:
                try:
                    packet = self._line.recv(PACKET_BYTES)
                except ConnectionResetError:  # it left a lease unread, and packets may still follow
                    continue
                if packet == CLOSED and (self._closing or self._fault):
                    return None
                if not packet:
                    return Fault(FaultKind.OTHER, "the guard died.")
                news = {} if packet == OFF else json.loads(packet)
                on, heard_s, self._unanswered_s = news.get("on", False), time.monotonic(), math.inf
                if "fault" in news:
                    kind = FaultKind(news["kind"])
                    self._add(Fault(kind, news["fault"], news["output_may_be_on"]))
                self._ready.set()
            elif self._ready.is_set():
                quiet_s = now_s - (heard_s if on else self._unanswered_s)
                if quiet_s > (_QUIET_GATE_S if urgent else _QUIET_S):
                    return Fault(FaultKind.OTHER, "the guard stopped answering.")
