"""Packets for trains that a stimulator times by itself. Only other programs send these."""

import struct

from volition.hw.stimulators.sciencemode3 import pulse


def init_list(channels, group_ms, period_ms):
    mask = sum(1 << (channel - 1) for channel in set(channels))
    group, period = round((group_ms - 1.5) * 2), round((period_ms - 1) * 2)
    return struct.pack(">BBBBHB", 0, mask, 0, group, period, 0)


def start_list(pulses):
    """From (mA, µs) for each active channel, in rising order."""
    return b"".join(struct.pack(">BHB", 0, width_us, ma) for ma, width_us in pulses)


def mid_update(trains, ramp_pulses):
    """From each channel's period in ms and its pulse."""
    data = bytes([sum(1 << (channel - 1) for channel in trains)])
    for channel, (period_ms, points) in sorted(trains.items()):
        data += struct.pack(">BH", (len(points) - 1) << 4 | ramp_pulses, round(period_ms * 2) << 1)
        data += pulse(channel, points)[1:]
    return data
