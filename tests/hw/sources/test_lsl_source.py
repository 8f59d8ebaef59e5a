import asyncio
import os
import time
from pathlib import Path

import numpy as np
import pytest
from lsl_namespace import confined_pylsl, isolated, outlet

from volition.errors import FaultError, InputError
from volition.hw.sources import lsl, lsl_inlet
from volition.hw.sources.lsl import GapFinder, eeg_columns, open_lsl
from volition.hw.sources.lsl_inlet import Channel
from volition.runtime.log.tally import BUDGET_MS

C3 = [("C3", "EEG", "uV")]


def read(source, patience_s=10):
    return asyncio.run(asyncio.wait_for(source.read(), patience_s))


def begin(source):
    with pytest.raises(TimeoutError):
        read(source, 0.1)


def gaps(stamps_s, size=5):
    finder = GapFinder(250)
    return [i for i in range(0, len(stamps_s), size) if finder.lost(stamps_s[i : i + size])]


def test_field_fault_2_shared_and_jittered_stamps_are_no_gap_but_a_loss_among_them_is():
    jitter_s = np.random.default_rng(0).uniform(0, 0.03, 500)
    stamps_s = np.repeat(1000 + np.arange(500) * 4 / 250 + jitter_s, 4)
    assert gaps(stamps_s) == []
    assert gaps(np.delete(stamps_s, range(1000, 1024))) == [1000]


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_field_fault_2_a_step_in_the_stamps_is_one_gap(step_s):
    assert gaps(5000 + np.arange(2000) / 250 + step_s * (np.arange(2000) >= 1000)) == [1000]


def test_counted_stamps_show_one_lost_sample_whatever_their_drift():
    stamps_s = 1000 + np.arange(2000) / 249
    assert gaps(stamps_s) == []
    assert gaps(np.delete(stamps_s, 1002)) == [1000]


def test_electrodes_name_the_eeg_channels():
    channels = [Channel(), Channel("x", "ACC"), Channel(), Channel()]
    assert eeg_columns(channels, ["c3", "-", "C4"], "s") == {"C3": 0, "C4": 3}
    for electrodes in (None, ["C3"], ["C3", "c3", "C4"], ["-"] * 3):
        with pytest.raises(InputError, match="3 EEG channels in order with --electrodes"):
            eeg_columns(channels, electrodes, "s")


@isolated
def test_names_and_units_come_from_the_description_and_a_lost_sender_is_a_fault():
    channels = [("EEG C3-REF", "EEG", "volts"), ("x", "ACC", "g"), ("cz", "eeg", "µV")]
    sender = outlet("Büro cap", channels)
    source = open_lsl("Büro cap", None)
    assert (source.channels, source.rate_hz) == (("C3", "Cz"), 250)
    begin(source)
    sender.push_sample([2e-5, 1, 7])
    np.testing.assert_allclose(read(source).samples_uv, [[20, 7]], rtol=1e-6)
    del sender
    with pytest.raises(FaultError, match="sender has gone"):
        read(source)
    source.close()


@isolated
def test_field_fault_8_old_samples_are_dropped_or_already_past_their_deadline():
    clock = confined_pylsl().local_clock
    sender = outlet("cap", C3)
    source = open_lsl("cap", None)
    sender.push_chunk([[1.0]] * 100)
    time.sleep(0.5)
    begin(source)  # none of those comes out

    # A stalled reader, with more than its buffer holds.
    sender.push_chunk([[2.0]] * 1500, list(clock() + np.arange(-1500, 0) / 250))
    time.sleep(0.5)
    chunk = read(source)
    assert set(chunk.samples_uv.flat) == {2}
    assert len(chunk.samples_uv) <= 500
    assert time.monotonic() - chunk.arrived_s > BUDGET_MS / 1000

    sender.push_sample([3.0], clock() - 1)  # held up on its way
    assert time.monotonic() - read(source).arrived_s > 0.9
    lsl._PATIENCE_S = 0
    sender.push_sample([3.0], clock() - 1)
    with pytest.raises(FaultError, match="keep arriving"):
        read(source)

    sender.push_sample([4.0], time.time())
    with pytest.raises(FaultError, match="not on the sender's LSL clock"):
        read(source)


@isolated
def test_field_fault_5_a_false_rate_is_a_fault():
    sender = outlet("cap", C3)
    source = open_lsl("cap", None)
    begin(source)
    lsl._PATIENCE_S = 60
    start_s = confined_pylsl().local_clock() - 10

    def play():
        for block in np.arange(750).reshape(-1, 25):
            sender.push_chunk([[1.0]] * 25, list(start_s + block / 125))
            read(source)

    with pytest.raises(FaultError, match="declares 250 Hz but gives 125 Hz"):
        play()


@isolated
def test_unusable_streams_are_refused():
    senders = [outlet("twin", C3), outlet("twin", C3), outlet("text", C3, form="string")]
    senders.append(outlet("raw", [("C3", "EEG", "")], form="int32"))
    for name, cause in (("twin", "2 streams"), ("text", "carries text"), ("raw", "no unit")):
        with pytest.raises(InputError, match=cause):
            open_lsl(name, None)
    lsl_inlet.FIND_S = 1
    with pytest.raises(FaultError, match=r"no such stream.*'raw'"):
        open_lsl("it's absent", None)


@isolated
def test_field_fault_7_a_liblsl_that_will_not_load_gives_one_line():
    Path("liblsl.so").write_text("built for another machine")
    os.environ["PYLSL_LIB"] = str(Path("liblsl.so").resolve())
    with pytest.raises(FaultError, match=r"^[^\n]*set PYLSL_LIB[^\n]*$"):
        open_lsl("cap", None)
