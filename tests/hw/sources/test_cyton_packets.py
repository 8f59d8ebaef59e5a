import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.sources.cyton_impedance import impedance_ohm
from volition.hw.sources.cyton_packets import Framer, Repeats, Unpacker, microvolts
from volition.tools.emulate import cyton_tape, resample


def packets(count, first=0, seed=0):
    rng = np.random.default_rng(seed)
    return [
        bytes([0xA0, (first + n) % 256]) + rng.bytes(24) + bytes(6) + b"\xc0" for n in range(count)
    ]


def test_the_byte_vectors():
    (found,) = microvolts([bytes.fromhex("0003E8 FFFC18 7FFFFF 800000")], 4)
    np.testing.assert_allclose(found, [22.351744, -22.351744, 187500.0, -187500.022], rtol=3e-8)


def test_acceleration_is_kept_until_the_next_reading_and_other_aux_data_is_ignored():
    sent = packets(6)
    sent[1] = sent[1][:26] + bytes.fromhex("1F40 E0C0 0008 C0")
    sent[2] = sent[2][:26] + bytes.fromhex("0001 0002 0003 C1")
    unpacker = Unpacker(daisy=False)
    assert unpacker.feed(b"".join(sent))[0] == list(range(6))
    assert unpacker.acceleration_g == pytest.approx((1, -1, 0.001))


def test_start_and_end_bytes_in_the_data_give_no_false_lock():
    sent = [each[:5] + b"\xc0\xa0\x07" + each[8:] for each in packets(20)]
    assert Framer().feed(b"".join(sent)[3:]) == sent[1:]


@pytest.mark.parametrize("lost", [(18,), (19,), (19, 20)])
def test_daisy_halves_are_joined_only_with_their_own(lost):
    sent = packets(40)
    counters, rows = Unpacker(True).feed(b"".join(p for p in sent if p[1] not in lost))
    assert counters == [n for n in range(0, 40, 2) if not {n, n + 1} & set(lost)]
    assert rows == [sent[n + 1][2:26] + sent[n][2:26] for n in counters]


@pytest.mark.parametrize("block", [2, 13, 256, 1000])
def test_field_fault_3_a_block_that_comes_again_under_a_running_counter_is_dropped(block):
    fresh = packets(block + 1)
    again = [bytes([0xA0, n % 256]) + fresh[1 + (n - 1) % block][2:] for n in range(1, 3000)]
    assert len(Unpacker(False).feed(b"".join([fresh[0], *again]))[1]) == block + 1


def test_one_quiet_input_and_a_flat_one_are_not_taken_for_repeats():
    repeats, rng = Repeats(250), np.random.default_rng(0)
    assert not any(repeats.stale(bytes([0, 0, n]) + bytes(21)) for n in rng.integers(0, 99, 9000))
    assert not any(repeats.stale(bytes(24)) for _ in range(100))
    assert len(repeats._seen) <= 30 * 250


NOISE = st.lists(
    st.binary(max_size=80) | st.sampled_from([b"\xa0" * 70, b"\xa0\x00\xc0" * 30, *packets(5)]),
    max_size=40,
).map(b"".join)


@given(NOISE, st.integers(1, 200), st.booleans())
def test_any_noise_cut_anyhow_leaves_a_bounded_buffer_and_is_recovered_from(noise, size, daisy):
    good = packets(12, first=100, seed=1)
    data, framer, found = noise + b"".join(good), Framer(), []
    for start in range(0, len(data), size):
        found += framer.feed(data[start : start + size])
        assert len(framer.waiting) < 99
    assert found == Framer().feed(data)
    assert found[-11:] == good[-11:]
    unpacker = Unpacker(daisy)
    assert np.abs(microvolts(unpacker.feed(data)[1], unpacker.inputs)).max() < 187_501


@given(st.lists(st.binary(max_size=12) | st.sampled_from([b"x1", b"z101Z", b"b", b"v"])))
def test_the_emulator_survives_any_commands(commands):
    board = CytonEmulator(cyton_tape(None, None, False), False)
    for now_s, command in zip(itertools.count(0, 0.02), commands):
        board.receive(command, now_s)
        board.transmit(now_s)
    board.receive(b"v", 100)
    assert board.transmit(101).endswith(b"v3.1.2\n$$$")


@pytest.mark.parametrize("command", [b"?", b"x1070110X", b"zQ01Z", b"x10", b"vb"])
def test_the_emulator_notes_what_a_board_would_not_accept(command):
    board = CytonEmulator(cyton_tape(None, None, False), False)
    board.receive(b"x1060110Xz101Zz100Zd", 0)
    assert not board.violations
    board.receive(command, 0)
    board.transmit(2)
    assert len(board.violations) == 1


def test_30_5_uv_rms_is_5_kohm_beside_offset_drift_and_mains():
    time_s = np.arange(250) / 250
    other_uv = 40_000 + 300 * time_s + 200 * np.sin(2 * np.pi * 50 * time_s)
    tone_uv = 30.5 * np.sqrt(2) * np.sin(2 * np.pi * 31.2 * time_s + 1)
    inputs_uv = np.column_stack((other_uv + tone_uv, other_uv, tone_uv + 187_400))
    assert impedance_ohm(inputs_uv, 250) == [pytest.approx(5000, rel=0.01), None, None]


@pytest.mark.parametrize(("from_hz", "to_hz"), [(160, 250), (160, 125), (1000, 125)])
def test_a_tape_keeps_its_rhythms_in_time_and_gains_no_alias(from_hz, to_hz):
    def rhythm_uv(rate_hz, hz):
        return 10 * np.sin(2 * np.pi * hz * np.arange(4 * rate_hz) / rate_hz)[:, None]

    too_fast_uv = rhythm_uv(from_hz, 75) * (to_hz == 125)
    found_uv = resample(50_000 + rhythm_uv(from_hz, 22) + too_fast_uv, from_hz, to_hz)
    np.testing.assert_allclose(found_uv[50:-50] - 50_000, rhythm_uv(to_hz, 22)[50:-50], atol=0.05)
