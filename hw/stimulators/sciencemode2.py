"""The RehaStim 2's packets. Channels count from 1, and two-byte values go high byte first."""

import struct

from .sciencemode import Framing, Packet

# An acknowledgement is its command plus one.
INIT, INIT_ACK, UNKNOWN, WATCHDOG, GET_MODE = 1, 2, 3, 4, 10
INIT_LIST, START_LIST, STOP, PULSE, ERROR = 30, 32, 34, 36, 38
# Results, and then the causes of an ERROR. On the wire both are signed.
OK, TRANSFER, PARAMETER, WRONG_MODE, BUSY = 0, 0xFF, 0xFE, 0xFD, 0xF8
STOP_SWITCH, ELECTRODE, MODULE = 0xFF, 0xFE, 0xFD
WIDTHS_US = range(20, 501)  # the device would lengthen a shorter pulse
WATCHDOG_S = 1.2


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ 0x107 if crc & 0x80 else crc << 1
    return crc


def pulse(channel: int, current_ma: int, width_us: int) -> bytes:
    return struct.pack(">BHB", channel - 1, width_us, current_ma)


FRAMING = Framing(
    header_bytes=5,
    frame_bytes=lambda header: header[1] + 6,
    header=lambda body: bytes([crc8(body), len(body)]),
    body=lambda packet: bytes([packet.number, packet.command]) + packet.data,
    packet=lambda body: Packet(body[0], body[1], body[2:]),
)
