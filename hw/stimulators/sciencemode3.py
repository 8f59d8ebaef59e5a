"""The RehaMove3's packets. Channels count from 1, and everything is big-endian."""

import binascii
import struct
from collections.abc import Sequence

from .sciencemode import Framing, Packet

# An acknowledgement is its command plus one.
LOW_INIT, PULSE, LOW_STOP, MID_INIT, MID_UPDATE, MID_STOP, GET_DATA = 0, 2, 4, 30, 32, 34, 36
VERSION, DEVICE_ID, BATTERY, RESET, STATUS, ERROR, UNKNOWN = 50, 52, 54, 58, 62, 66, 67
OK, TRANSFER, PARAMETER, TIMEOUT, WRONG_LEVEL, ELECTRODE, NOT_KNOWN = 0, 1, 2, 4, 7, 10, 11
IDLE, LOW_LEVEL, MID_READY, MID_RUNNING = range(4)
WIDTHS_US = range(1, 4096)
GAP_US = 100
MOST_FRAME_BYTES = 1200

Points = Sequence[tuple[int, float]]  # (µs, mA)


def biphasic(current_ma: float, width_us: int) -> Points:
    """The host shapes the pulse, so it is here that charge is balanced."""
    return (width_us, current_ma), (GAP_US, 0.0), (width_us, -current_ma)


def pulse(channel: int, points: Points) -> bytes:
    return bytes([0x80 | (channel - 1) << 5 | len(points) - 1]) + _packed(points)


def _packed(points: Points) -> bytes:
    # Zero current is 300: a field of 0 would be -150 mA.
    return b"".join(struct.pack(">I", us << 20 | round(2 * ma + 300) << 10) for us, ma in points)


def _frame_bytes(header: bytes) -> int:
    size = int.from_bytes(header[:2])
    return size if 12 <= size <= MOST_FRAME_BYTES else 0


FRAMING = Framing(
    header_bytes=9,
    frame_bytes=_frame_bytes,
    header=lambda body: struct.pack(">HH", len(body) + 10, binascii.crc_hqx(body, 0)),
    body=lambda packet: struct.pack(">H", packet.number << 10 | packet.command) + packet.data,
    packet=lambda body: Packet(body[0] >> 2, int.from_bytes(body[:2]) & 0x3FF, body[2:]),
)
