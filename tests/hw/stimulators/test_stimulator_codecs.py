"""Known frames, parsers under noise, and how strict the emulators are. No clock is read."""

import random

import pytest
from timed_trains import init_list, mid_update, start_list

from volition.hw.emulators.rehamove3 import RehaMove3Emulator
from volition.hw.emulators.rehastim2 import RehaStim2Emulator
from volition.hw.emulators.relay import RelayEmulator
from volition.hw.stimulators import relay
from volition.hw.stimulators import sciencemode2 as two
from volition.hw.stimulators import sciencemode3 as three
from volition.hw.stimulators.sciencemode import Packet, Parser

TRAINS = {1: (20, three.biphasic(20, 200)), 2: (10, three.biphasic(10, 100))}
TWO = [
    (Packet(0, two.INIT, b"\1"), "F0 81 47 81 56 00 01 01 0F"),
    (Packet(0, two.INIT_ACK, b"\0"), "F0 81 7F 81 56 00 02 00 0F"),
    (Packet(1, two.WATCHDOG), "F0 81 5C 81 57 01 04 0F"),
    (
        Packet(1, two.INIT_LIST, init_list([1], 8, 25)),
        "F0 81 C7 81 5C 01 1E 00 01 00 0D 00 30 00 0F",
    ),
    (Packet(2, two.START_LIST, start_list([(20, 300)])), "F0 81 36 81 53 02 20 00 01 2C 14 0F"),
    (
        Packet(3, two.START_LIST, start_list([(15, 240)])),
        "F0 81 4C 81 5D 03 20 00 00 81 A5 81 5A 0F",
    ),
    (Packet(4, two.STOP), "F0 81 EF 81 57 04 22 0F"),
    (Packet(5, two.PULSE, two.pulse(1, 20, 200)), "F0 81 1A 81 53 05 24 00 00 C8 14 0F"),
    (Packet(2, two.START_LIST + 1, bytes([two.OK])), "F0 81 38 81 56 02 21 00 0F"),
    (Packet(2, two.START_LIST + 1, bytes([two.PARAMETER])), "F0 81 CC 81 56 02 21 FE 0F"),
    (Packet(7, two.ERROR, bytes([two.ELECTRODE])), "F0 81 67 81 56 07 26 FE 0F"),
    (Packet(2, two.GET_MODE), "F0 81 49 81 57 02 0A 0F"),
    (Packet(15, two.WATCHDOG), "F0 81 A7 81 56 81 5A 04 0F"),
    (Packet(220, two.WATCHDOG), "F0 81 0F 81 57 DC 04 0F"),
    (Packet(196, two.WATCHDOG), "F0 81 F0 81 57 C4 04 0F"),
    (Packet(134, two.WATCHDOG), "F0 81 81 81 57 86 04 0F"),
]
THREE = [
    (Packet(0, three.LOW_INIT, b"\0"), "F0 81 55 81 58 81 55 81 55 00 00 00 0F"),
    (
        Packet(1, three.PULSE, three.pulse(1, three.biphasic(20, 250))),
        "F0 81 55 81 4E 81 D3 81 AF 04 02 82 81 5A A5 50 00 06 44 B0 00 81 5A A4 10 00 0F",
    ),
    (Packet(2, three.LOW_STOP), "F0 81 55 81 59 81 9C 81 78 08 04 0F"),
    (Packet(0, three.MID_INIT, b"\0"), "F0 81 55 81 58 81 75 81 29 00 1E 00 0F"),
    (
        Packet(1, three.MID_UPDATE, mid_update(TRAINS, 3)),
        "F0 81 55 81 7E 81 5D 81 42 04 20 03 23 00 50 0C 85 50 00 06 44 "
        "B0 00 0C 84 10 00 23 00 28 06 45 00 00 06 44 B0 00 06 44 60 00 0F",
    ),
    (Packet(2, three.GET_DATA, b"\2"), "F0 81 55 81 58 81 16 81 94 08 24 02 0F"),
    (Packet(3, three.MID_STOP), "F0 81 55 81 59 81 14 81 18 0C 22 0F"),
    (Packet(1, three.MID_UPDATE + 1, bytes([three.OK])), "F0 81 55 81 58 81 BC 81 42 04 21 00 0F"),
    (
        Packet(1, three.PULSE + 1, bytes([three.ELECTRODE, 0])),
        "F0 81 55 81 5B 81 29 81 3F 04 03 0A 00 0F",
    ),
    (Packet(2, three.GET_DATA + 1, b"\0\2\x11"), "F0 81 55 81 5A 81 B8 81 01 08 25 00 02 11 0F"),
    (Packet(60, three.MID_STOP), "F0 81 55 81 58 81 BF 81 94 81 A5 22 0F"),
    (Packet(35, three.MID_STOP), "F0 81 55 81 59 81 0F 81 80 8C 22 0F"),
]
BOTH = pytest.mark.parametrize(("sm", "vectors"), [(two, TWO), (three, THREE)], ids=["2", "3"])


@BOTH
def test_known_frames_are_written_and_read_a_byte_at_a_time(sm, vectors):
    parser = Parser(sm.FRAMING)
    for packet, text in vectors:
        frame = bytes.fromhex(text)
        assert sm.FRAMING.encode(packet) == frame
        assert [found for byte in frame for found in parser.feed(bytes([byte]))] == [packet]
    assert not parser.dropped


def test_known_relay_commands():
    found = [relay.command(n, closed=closed).hex() for n in (1, 2) for closed in (True, False)]
    assert found == ["a00101a2", "a00100a1", "a00201a3", "a00200a2"]


@BOTH
def test_no_flipped_bit_passes_or_hides_the_next_frame(sm, vectors):
    for packet, text in vectors:
        frame = bytes.fromhex(text)
        for bit in range(8 * len(frame)):
            damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
            assert Parser(sm.FRAMING).feed(damaged + frame) == [packet]


@BOTH
def test_noise_neither_fills_a_parser_nor_loses_it(sm, vectors):
    rng, parser = random.Random(0), Parser(sm.FRAMING)
    for _ in range(2000):
        packet, text = rng.choice(vectors)
        frame = bytes.fromhex(text)
        parser.feed(frame[: rng.randrange(len(frame))])
        parser.feed(rng.choice([rng.randbytes(40), b"\x81" * 1500, b"\xf0\x81" * 9, bytes(1500)]))
        assert len(parser.held) < three.MOST_FRAME_BYTES
        assert parser.feed(frame)[-1:] == [packet]


def greeted():
    emulator = RehaStim2Emulator()
    emulator.transmit(0)
    emulator.receive(two.FRAMING.encode(Packet(0, two.INIT_ACK, b"\0")), 0)
    return emulator


def tell(emulator, sm, now_s, command, data=b""):
    emulator.receive(sm.FRAMING.encode(Packet(1, command, data)), now_s)


@BOTH
def test_emulators_survive_any_command(sm, vectors):
    rng, emulator = random.Random(1), greeted() if sm is two else RehaMove3Emulator()
    for step in range(4000):
        packet = rng.choice(vectors)[0]
        data = bytes(rng.randrange(256) if rng.random() < 0.1 else each for each in packet.data)
        data = rng.choice([data, data, data[:-1], rng.randbytes(rng.randrange(12))])
        tell(emulator, sm, step / 40, rng.choice([packet.command, rng.randrange(70)]), data)
        emulator.transmit(step / 40)
    assert emulator.violations
    assert 0 < max(pulse.current_ma for pulse in emulator.pulses) <= 130


def test_the_relay_emulator_finds_a_command_after_noise():
    emulator = RelayEmulator()
    emulator.receive(random.Random(2).randbytes(9999) + relay.command(3, closed=True), 1)
    assert (emulator.changes, len(emulator.violations)) == ([(1, 3, True)], 1)


def test_a_rehastim_list_ends_with_its_watchdog():
    emulator = greeted()
    tell(emulator, two, 0.1, two.INIT_LIST, init_list([5], 8, 25))
    tell(emulator, two, 0.2, two.START_LIST, start_list([(20, 300)]))
    assert Parser(two.FRAMING).feed(emulator.transmit(9))[-1].command == two.INIT
    assert emulator.pulses[-1] == (pytest.approx(1.4, abs=0.026), 5, 20, 300)
    assert not emulator.violations


def test_a_rehamove_train_ends_two_seconds_after_its_keep_alive():
    emulator = RehaMove3Emulator()
    tell(emulator, three, 0, three.MID_INIT, b"\0")
    tell(emulator, three, 0.1, three.MID_UPDATE, mid_update(TRAINS, 0))
    tell(emulator, three, 1, three.GET_DATA, b"\2")
    emulator.transmit(9)
    assert emulator.pulses[-1].time_s == pytest.approx(3, abs=0.011)
    assert not emulator.violations


def test_the_rehastim_emulator_is_strict():
    early, hasty, odd = RehaStim2Emulator(), greeted(), greeted()
    for emulator, current_ma in (early, 20), (hasty, 20), (hasty, 20), (odd, 21):
        tell(emulator, two, 0.1, two.PULSE, two.pulse(1, current_ma, 200))
    found = [(len(each.pulses), len(each.violations)) for each in (early, hasty, odd)]
    assert found == [(0, 1), (1, 1), (0, 1)]


def test_the_rehamove_emulator_refuses_unbalanced_charge():
    emulator = RehaMove3Emulator()
    tell(emulator, three, 0, three.LOW_INIT, b"\0")
    tell(emulator, three, 1, three.PULSE, three.pulse(1, [(200, 20), (199, -20)]))
    assert not emulator.pulses
    assert "charge-balanced" in emulator.violations[0]
