"""What ScienceMode 2 and 3 share: byte stuffing, finding frames, and a pulse's range."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import FaultError, FaultKind
from . import TRAITS

START, STOP, ESCAPE, KEY = 0xF0, 0x0F, 0x81, 0x55
MOST_MA = 130


@dataclass(frozen=True)
class Packet:
    number: int
    command: int
    data: bytes = b""


@dataclass(frozen=True)
class Framing:
    """A frame is START, a header of escaped bytes, a stuffed body and STOP."""

    header_bytes: int  # on the wire, START included
    frame_bytes: Callable[[bytes], int]  # from the unescaped header; 0 if that is impossible
    header: Callable[[bytes], bytes]  # from the stuffed body
    body: Callable[[Packet], bytes]
    packet: Callable[[bytes], Packet]

    def encode(self, packet: Packet) -> bytes:
        body = re.sub(rb"[\xf0\x0f\x81]", lambda found: _escaped(found[0]), self.body(packet))
        return bytes([START, *_escaped(self.header(body)), *body, STOP])


class Parser:
    """Reads a header by position, since a checksum may look like START or STOP."""

    def __init__(self, framing: Framing) -> None:
        self.dropped = 0  # bytes that were part of no valid frame
        self.held = bytearray()  # less than one frame
        self._framing = framing

    def feed(self, data: bytes) -> list[Packet]:
        self.held += data
        packets = []
        while self.held and (found := self._front()) is not None:
            size, packet = found
            del self.held[:size]
            if packet:
                packets.append(packet)
            else:
                self.dropped += size
        return packets

    def _front(self) -> tuple[int, Packet | None] | None:
        """How many bytes to take, and the packet in them. None if more must arrive."""
        held, first = self.held, self._framing.header_bytes
        if held[0] != START:
            return held.index(START) if START in held else len(held), None
        if any(byte != ESCAPE for byte in held[1:first:2]):
            return 1, None
        if len(held) < first:
            return None
        header = bytes(byte ^ KEY for byte in held[2:first:2])
        size = self._framing.frame_bytes(header)
        body = bytes(held[first : max(first, size - 1)])
        if not size or START in body or STOP in body:  # at once, or a bad length would hide frames
            return 1, None
        if len(held) < size:
            return None
        plain = re.sub(rb"(?s)\x81(.)", lambda found: bytes([found[1][0] ^ KEY]), body)
        if held[size - 1] != STOP or header != self._framing.header(body) or len(plain) < 2:
            return 1, None
        return size, self._framing.packet(plain)


def stepped_ma(kind: str, channel: int, current_ma: float, width_us: int, widths: range) -> float:
    """The current, rounded down. A pulse out of the device's range is refused, never clipped."""
    traits = TRAITS[kind]
    if not (1 <= channel <= traits.channels and 0 <= current_ma <= MOST_MA and width_us in widths):
        raise FaultError(
            f"{kind} cannot give {current_ma:g} mA for {width_us} µs on channel {channel}. "
            f"Prescribe up to {MOST_MA} mA, {widths[0]} to {widths[-1]} µs and a channel from 1 "
            f"to {traits.channels}.",
            FaultKind.SETUP,
        )
    return current_ma // traits.step_ma * traits.step_ma


def _escaped(data: bytes) -> bytes:
    return b"".join(bytes([ESCAPE, byte ^ KEY]) for byte in data)
