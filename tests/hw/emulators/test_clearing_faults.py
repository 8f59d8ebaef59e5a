"""Once a fault is cleared, the real driver finds a sound device."""

import asyncio
import contextlib
import time

import numpy as np
import pytest
from rigs.fault_rig import EMULATORS, wait_for
from rigs.headset_rig import worn_headset

from volition.errors import FaultError, FaultKind
from volition.hw.emulators import cyton
from volition.hw.emulators.port import PORT_FAULTS, Port
from volition.hw.sources.cyton import open_cyton
from volition.hw.stimulators import Wiring, connect
from volition.tools.emulate import cyton_tape


def session(board, start_s):
    """What each 20 ms brings, in a reset and then 2 s of streaming with the test current on."""
    board.receive(b"v", start_s)
    sent = [board.transmit(start_s + 1)]
    board.receive(b"z501Zb", start_s + 1)
    return sent + [board.transmit(start_s + 1.001 + step / 50) for step in range(100)]


@pytest.mark.parametrize("fault", cyton.FAULTS)
def test_a_cleared_cyton_sends_the_bytes_of_one_that_never_failed(fault):
    sound, cleared, faulty = (
        cyton.CytonEmulator(cyton_tape(None, None, False), False) for _ in "abc"
    )
    for board in (cleared, faulty):
        board.fail(fault, 0)
    cleared.clear(fault, 0)
    assert (cleared.streaming, faulty.streaming) == (False, fault == "streaming")
    expected = session(sound, 0)
    assert session(cleared, 0) == expected
    assert (session(faulty, 0) != expected) or fault == "streaming"


@pytest.mark.parametrize(
    "fault", ["silent", "repeat", "repeat-packet", "lumps", "lossy", "patchy", "slow"]
)
def test_a_stream_recovers_in_its_course(fault):
    board = cyton.CytonEmulator(cyton_tape(None, None, False), False)
    session(board, 0)
    board.fail(fault, 3)
    board.transmit(5)
    board.clear(fault, 5)
    board.transmit(5.01)
    pieces = [board.transmit(5.01 + step / 10) for step in range(1, 11)]
    assert {len(piece) // 33 for piece in pieces} <= {24, 25, 26}
    assert set(np.diff(list(b"".join(pieces)[1::33])) % 256) == {1}


@pytest.mark.parametrize("fault", [*PORT_FAULTS, "off"])
def test_a_lost_headset_is_named_and_then_found_again(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(cyton, "_RESET_S", 0.01)
    with worn_headset(tmp_path) as headset:
        headset.fail(fault)
        with pytest.raises(FaultError) as raised:
            open_cyton(str(headset.link), headset.tape.channels)
        assert raised.value.fault.kind is FaultKind.HEADSET
        headset.clear(fault)
        with contextlib.closing(open_cyton(str(headset.link), headset.tape.channels)) as source:
            assert len(asyncio.run(source.read()).samples_uv)


@pytest.mark.parametrize("device", EMULATORS)
def test_a_stimulator_works_again_once_all_its_faults_are_cleared(device):
    emulator = EMULATORS[device]()
    with Port(emulator) as port:
        for change in (port.fail, port.clear):
            for fault in [*emulator.faults, "stuck"]:
                change(fault)
        assert not getattr(emulator, "closed", None)
        time.sleep(0.1)  # for what it said meanwhile to leave
        with contextlib.closing(connect(Wiring(f"{device}:{port.path}"))) as driver:
            driver.drive(1, 10, 200)
            assert wait_for(lambda: emulator.closed if device == "relay" else emulator.pulses, 10)
