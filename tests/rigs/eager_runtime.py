"""The real Cyton driver, step, loop and guard, with a decoder that triggers whenever it may.

Its trains last 10 s, so only a fault ends one early. It prints a JSON object a line.
"""

import asyncio
import contextlib
import itertools
import json
import pickle
import signal
import sys
import time
from dataclasses import astuple

import numpy as np

from volition.errors import FaultError
from volition.hw.sources.cyton import open_cyton
from volition.runtime.core.decision import StopReason
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.step import Step
from volition.runtime.guard.client import Guarded
from volition.runtime.guard.rules import Limit
from volition.runtime.log.format import Header
from volition.runtime.log.writer import LogWriter
from volition.runtime.session.loop import Loop
from volition.runtime.session.realtime import stop_on_signals

TRAIN = Train(1, 10.0, 150, 40.0, duration_s=10.0, ramp_s=0.1, min_rest_s=1.0)


def say(**news):
    print(json.dumps(news), flush=True)


def main():
    detector, port, wiring, path, hang_s = pickle.load(sys.stdin.buffer)
    signal.signal(signal.SIGUSR1, lambda *_: time.sleep(hang_s))  # the watcher's thread lives on
    scores, dose = itertools.cycle(np.eye(2)[[0, 0, 0, 0, 1]]), Dose(100, {"move": TRAIN})
    source = open_cyton(port, [*detector.chain.channels, *"------"])
    guarded = Guarded(wiring, [Limit(*astuple(TRAIN))], dose.trials_per_session)
    say(guard=guarded.process.pid)
    with contextlib.closing(guarded), asyncio.Runner() as runner:
        guarded.wait_until_ready()
        step = Step(detector, lambda _: next(scores), source.rate_hz, dose)
        header = Header("", "", source.channels, source.rate_hz, "", "self-paced", dose, b"", None)
        loop = Loop(step, source, [0, 1], guarded, LogWriter(path, header))

        def watch(entry):
            if entry.decisions and not entry.stimulated:
                say(idle_s=time.monotonic())

        with stop_on_signals(lambda: loop.stop(StopReason.INTERRUPTED), runner.get_loop()):
            tally = runner.run(loop.run(watch=watch))
        say(cause=str(tally.fault or tally.stop_reason))


if __name__ == "__main__":
    try:
        main()
    except FaultError as fault:
        say(cause=str(fault))
