"""The guard's process. Its standard input is a socket to the loop, with a JSON object a packet.

Its arguments are its wiring and its device, so that `safe-off` can find it.
In: the limits, then a lease each tick. Out: whether it is on, any faults, and that it has closed.
"""

import contextlib
import json
import os
import select
import signal
import socket
import sys
import time
from typing import TYPE_CHECKING

from ...errors import FaultError, FaultKind, fault_of
from ...hw.stimulators import Driver, Wiring, connect
from ...hw.stimulators.lease import Pulses
from . import CLOSED, OFF, ON, PACKET_BYTES
from .rules import Limit, Rules

if TYPE_CHECKING:
    from ...hw.stop_switch import StopSwitch

PRIORITY = 45  # above the loop's
_NEVER_WAIT = int(socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
_BUSY_S, _IDLE_S = 0.01, 0.1  # the longest sleeps, in a train and outside one
_BEAT_S = 0.02  # between heartbeats to the loop, in a train


def guard(
    line: socket.socket, output: Driver, rules: Rules, wiring: Wiring, stop: "StopSwitch | None"
) -> None:
    """Runs until the socket closes. Any exception is a fault, and the caller switches off."""
    on, due_s, beat_s, wait_s = False, 0.0, 0.0, _IDLE_S
    while True:
        asked = waiting = bool(select.select([line], [], [], wait_s)[0])
        while waiting:  # all that has queued up is read before any of it is acted on
            if not (packet := line.recv(PACKET_BYTES)):
                return
            lease = json.loads(packet)
            pulses = Pulses(*lease["pulses"]) if lease["pulses"] else None
            rules.ask(pulses, lease["sent_s"], time.monotonic())
            waiting = bool(select.select([line], [], [], 0)[0])
        if stop is not None and stop.pressed():
            raise FaultError(
                "the stop switch was pressed, or its lead is broken.", FaultKind.STOP_SWITCH
            )
        output.poll(leased=rules.leased(time.monotonic()))

        now_s = time.monotonic()
        pulses = rules.allowed(now_s)
        if pulses and now_s >= due_s:
            if not on:  # before the first pulse, so that the client watches for a freeze
                on = True
                tell(line, ON)
            output.drive(pulses.channel, pulses.current_ma, pulses.pulse_width_us)
            period_s = 1 / pulses.frequency_hz if wiring.traits.pulsed else _BUSY_S
            # Waking a little late does not slow the rate, but missed pulses are never made up.
            due_s = (due_s if now_s - due_s < 0.2 * period_s else now_s) + period_s
        elif on and not pulses:
            output.off()
            on = False
            tell(line, OFF)  # or its silence would look like a freeze
        wait_s = min(_BUSY_S, max(0.0, due_s - time.monotonic())) if pulses else _IDLE_S
        if asked or (on and now_s - beat_s >= _BEAT_S):
            beat_s = now_s
            tell(line, ON if on else OFF)


def tell(line: socket.socket, news: bytes) -> None:
    try:
        line.send(news, _NEVER_WAIT)
    except OSError:  # the loop may be frozen, or gone
        return


def report(line: socket.socket, error: Exception) -> None:
    fault = fault_of(error)
    message = fault.message[:600]  # so that it fits in one packet, however it is escaped
    news = {"fault": message, "kind": fault.kind, "output_may_be_on": fault.output_may_be_on}
    tell(line, json.dumps(news).encode())


def main() -> int:
    def terminated(*_: object) -> None:
        for number in signals:  # a second one must not cut the switching off short
            signal.signal(number, signal.SIG_IGN)
        raise FaultError("the guard was terminated.")

    signals = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    for number in signals:
        signal.signal(number, terminated)
    with contextlib.suppress(OSError, AttributeError):  # only where the service's limits allow it
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))

    line = socket.socket(fileno=0)
    with contextlib.ExitStack() as opened:
        try:
            setup = json.loads(line.recv(PACKET_BYTES))
            wiring, stop = Wiring(**json.loads(sys.argv[1])), None
            rules = Rules([Limit(*each) for each in setup["limits"]], setup["most_trains"])
            if wiring.stop_switch_pin is not None:
                from ...hw.stop_switch import StopSwitch

                stop = opened.enter_context(contextlib.closing(StopSwitch(wiring)))
                if stop.pressed():
                    raise FaultError(
                        "the stop switch is pressed, or not plugged in.", FaultKind.STOP_SWITCH
                    )
            output = opened.enter_context(contextlib.closing(connect(wiring)))
            tell(line, OFF)
            try:
                guard(line, output, rules, wiring, stop)
            finally:
                with contextlib.suppress(Exception):  # closing tries again, and says if it cannot
                    output.off()
        except Exception as error:
            report(line, error)
        try:
            opened.close()
        except Exception as error:
            report(line, error)
            return 1  # the loop's end then tries to switch off
    tell(line, CLOSED)
    return 0


if __name__ == "__main__":
    sys.exit(main())
