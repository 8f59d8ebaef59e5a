"""A real recording, an emulated Cyton, `volition run`, the guard and an emulated RehaStim 2."""

import json
import subprocess
import sys

from rigs.fault_rig import wait_for

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.runtime.log.format import SessionLog
from volition.tools.emulate import MONTAGE_8, cyton_tape


def split(pulses):
    """Into trains, which are at least 3 s apart."""
    trains = []
    for pulse in pulses:
        if not trains or pulse.time_s - trains[-1][-1].time_s > 2:
            trains.append([])
        trains[-1].append(pulse)
    return trains


def test_a_recorded_attempt_becomes_the_prescribed_train(data, volition, device, prescribe):
    runs = [data / "eegmmidb" / "S042" / f"S042R{number:02}.edf" for number in (3, 7, 11)]
    model, session = device.root.with_name("m.vol"), device.root.with_name("a.session")
    names = ",".join(MONTAGE_8)
    volition(
        "train", *runs[:2], "--classes", "rest=T0,move=T1+T2", "--channels", names, "-o", model
    )
    signed = prescribe(model, channel=3, pulse_width_us=220, frequency_hz=20, duration_s=1.0)
    cyton, rehastim = CytonEmulator(cyton_tape(runs[2], None, False), False), RehaStim2Emulator()

    def one_is_over():  # a busy machine may cut trains short, so wait for a fairly whole one
        whole = [own for own in split(rehastim.pulses) if len(own) >= 12]
        return whole and cyton.sent_s[-1][1] > whole[0][-1].time_s + 1

    with Port(cyton) as dongle, Port(rehastim) as port:
        command = [sys.executable, "-m", "volition", "run", signed, "--root", device.root, "--json"]
        command += ["--source", f"cyton:{dongle.path}", "--electrodes", names]
        command += ["--stim", f"rehastim2:{port.path}", "-o", session]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            wait_for(lambda: one_is_over() or process.poll() is not None, 150)
            process.terminate()
            figures = json.loads(process.communicate()[0])
    assert (process.returncode, figures["stop_reason"]) == (0, "interrupted")
    assert not rehastim.violations
    assert not cyton.violations
    assert {(each.channel, each.width_us) for each in rehastim.pulses} == {(3, 220)}
    trains = split(rehastim.pulses)
    assert len(trains) <= figures["stimulations"]
    for currents_ma in ([each.current_ma for each in own] for own in trains):
        assert currents_ma == sorted(currents_ma)
        assert currents_ma[0] <= 4
        assert len(currents_ma) <= 21  # 1 s at 20 Hz, and one at each end
    longest = max(trains, key=len)
    assert len(longest) >= 12
    assert max(each.current_ma for each in rehastim.pulses) == 18
    assert sum(entry.stimulated for entry in SessionLog(session).entries()) >= 9
    volition("replay", session)
