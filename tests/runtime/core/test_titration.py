import json
import os
import subprocess
import sys
import time

import numpy as np

from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.runtime.core.dose import Train
from volition.runtime.core.titration import Titration


def fresh():
    return Titration(Train(1, 5.0, 150, 40.0, duration_s=1.0, ramp_s=0.3, min_rest_s=2.0), 2.0)


def hold(titration, start_s, held_s, until_s):
    """The times at which something flowed, and the highest current."""
    flowed = {}
    for now_s in np.arange(start_s, until_s, 0.03):
        if now_s <= start_s + held_s:
            titration.key(now_s)
        if pulses := titration.pulses(now_s):
            flowed[now_s] = pulses.current_ma
    return list(flowed), max(flowed.values(), default=0)


def test_it_starts_at_zero_and_rises_a_tried_step_at_a_time_to_the_limit():
    titration = fresh()
    assert hold(titration, 0, 1, 2) == ([], 0)
    assert titration.up() is None
    assert "try this" in titration.up()
    assert hold(titration, 3, 0.6, 6)[1] == 2
    assert titration.up() is None
    assert hold(titration, 7, 0.6, 10)[1] == 4
    assert "limit is 5 mA" in titration.up()


def test_it_flows_only_while_the_key_repeats_and_once_a_hold():
    titration = fresh()
    titration.up()
    assert hold(titration, 0, 0, 1)[0] == []  # a single press
    assert 2.5 < hold(titration, 2, 0.5, 3)[0][-1] < 2.65
    assert hold(titration, 3, 3, 7)[0] == []  # it began before the muscle had rested
    times_s, _ = hold(titration, 8, 10, 20)  # a stuck key
    assert 0.9 < times_s[-1] - times_s[0] <= 1


def test_titrate_at_a_terminal_drives_the_stimulator_and_logs_it(device):
    keyboard, terminal = os.openpty()
    with Port(emulator := RehaStim2Emulator()) as port:
        options = ["--root", device.root, "--stim", f"rehastim2:{port.path}", "--channel", "5"]
        command = [sys.executable, "-m", "volition", "titrate", *options, "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, stdin=terminal, **pipes) as process:
            shown = b""
            for prompt, key in ((b" 0 mA  off", b"+"), (b" 2 mA  off", b"")):
                while prompt not in shown:
                    shown += (more := process.stderr.read1())
                    assert more, shown
                os.write(keyboard, key)
            for count in range(1, 400):
                os.write(keyboard, b" ")
                time.sleep(0.03 if count % 40 else 2.2)  # a busy machine can break a hold
                if emulator.pulses:
                    break
            os.write(keyboard, b"q")
            figures = json.loads(process.communicate()[0])
    assert {tuple(each)[1:] for each in emulator.pulses} == {(5, 2, 150)}
    assert figures["current_ma"] == 2
    with open(figures["log"]) as log:
        events = [json.loads(line)["event"] for line in log]
    assert (events[:2], events[-1]) == (["begin", "on"], "end")
    assert not emulator.violations
