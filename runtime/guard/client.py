"""The loop's end of the guard. The guard can fail too, so this watches it and can replace it."""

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

from ...errors import FaultError
from ...hw.stimulators import Wiring, force_off
from ...hw.stimulators.lease import Pulses, SimStimulator
from . import OFF
from .rules import Limit

MODULE = "volition.runtime.guard"
# Windows has neither flag, and runs no guard.
_NEVER_WAIT = int(getattr(socket, "MSG_DONTWAIT", 0) | getattr(socket, "MSG_NOSIGNAL", 0))
_CONNECT_S = 15.0
_CLOSE_S = 2.0
# A frozen guard sends no more pulses, but it leaves a gate open.
_QUIET_S, _QUIET_GATE_S = 1.0, 0.11


class Guarded:
    """A stimulator behind its guard. After a fault, every call raises that first fault."""

    def __init__(
        self, wiring: Wiring, limits: Sequence[Limit], most_trains: int, root: str = ""
    ) -> None:
        self._wiring = wiring
        self._unanswered_s = math.inf
        self._fault: str | None = None
        self._raised: str | None = None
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
            self._fault = self._fault or f"{self._wiring.stimulator}: no answer. Check its lead."
        self._check()

    def renew(self, pulses: Pulses) -> None:
        self._check()
        self._asked_on = True
        lease = {"sent_s": time.monotonic(), "pulses": list(vars(pulses).values())}
        self._send(json.dumps(lease).encode())
        self._felt.renew(pulses)

    def off(self) -> None:
        """Also a lease, for no output: it shows the guard that the loop lives."""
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
        self._line.close()
        if self._fault != self._raised:
            self._check()

    def _check(self) -> None:
        if self._fault:
            self._raised = self._fault
            raise FaultError(self._raised)

    def _send(self, packet: bytes) -> None:
        self._unanswered_s = min(self._unanswered_s, time.monotonic())
        try:
            self._line.send(packet, _NEVER_WAIT)
        except OSError:  # the guard is dead or deaf, and the watcher will see it
            return

    def _watch(self) -> None:
        """From a thread, so that it acts even while the loop is waiting for EEG."""
        if (trouble := self._listen()) is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                if self.process.wait(_QUIET_GATE_S) == 0 and (self._closing or self._fault):
                    return self._ready.set()  # it switched off by itself
        self._fault = self._fault or trouble or "the guard died."
        self.process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0.05)  # so that its pins and its port are free
        try:
            force_off(self._wiring)
        except Exception as error:
            self._fault += f" The stimulator could not be told to stop ({error}): switch it off."
        return self._ready.set()

    def _listen(self) -> str | None:
        """Until the guard hangs up, which gives None, or stays quiet for too long."""
        on, heard_s = False, math.inf
        while True:
            urgent = (on or self._asked_on) and not self._wiring.traits.pulsed
            now_s = time.monotonic()  # before the look, in case this process is the one that stalls
            if select.select([self._line], [], [], 0.01 if urgent else 0.06)[0]:
                try:
                    packet = self._line.recv(16384)
                except ConnectionResetError:  # it left a lease unread; its last words may follow
                    continue
                if not packet:
                    return None
                news = {} if packet == OFF else json.loads(packet)
                on, heard_s, self._unanswered_s = news.get("on", False), time.monotonic(), math.inf
                self._fault = self._fault or news.get("fault")
                self._ready.set()
            elif self._ready.is_set():
                quiet_s = now_s - (heard_s if on else self._unanswered_s)
                if quiet_s > (_QUIET_GATE_S if urgent else _QUIET_S):
                    return "the guard stopped answering."
