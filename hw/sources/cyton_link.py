"""The serial line to a Cyton's dongle, and the commands that go over it."""

import contextlib
import os
import re
import select
import time
from collections.abc import Iterator, Sequence

import serial

from ...errors import FaultError, FaultKind, InputError
from ..electrodes import is_emg
from ..serial_port import cannot_open
from .boards import name_inputs, naming_remedy
from .cyton_packets import INPUTS

INPUT_KEYS = "12345678QWERTYUI"
_SIZES = (INPUTS, 2 * INPUTS)
_PATIENCE_S = 3.0
_READ_BYTES, _MOST_READS = 4096, 64  # more than the kernel can hold, yet bounded in a flood
_CHECK_BOARD = "Check that the board is charged and switched to PC, and its dongle to GPIO 6."


def emg_command(index: int) -> str:
    """Gives an input a bipolar pair of its own: on, at gain 24, out of the bias drive and SRB2."""
    return f"x{INPUT_KEYS[index]}060000X"


class CytonLink:
    """A board that has been reset, and is not yet streaming."""

    def __init__(self, port: str, electrodes: Sequence[str] | None) -> None:
        self.where = where = f"cyton:{port}"
        if not port:
            raise InputError(f"{where} names no serial port. Use cyton:/dev/ttyUSB0.")
        if os.name != "posix":
            raise InputError(f"{where}: needs Linux or macOS. Here, use brainflow:cyton:{port}.")
        if electrodes is None:
            raise InputError(
                f"{where}: this board cannot tell where its electrodes are. {naming_remedy(_SIZES)}"
            )
        self.inputs = name_inputs(electrodes, _SIZES, where)
        self._serial = _open(port, where)
        with self.closed_on_failure():
            # Opening the port resets nothing, so the board may be streaming, or at another gain.
            self.drain()
            self.send("s")
            self.daisy = b"On Daisy" in self.ask("v", b"OpenBCI")
            if not self.daisy and max(self.inputs.values()) >= INPUTS:
                raise FaultError(
                    f"{where}: electrodes are named on inputs 9 to 16, but the board has no Daisy. "
                    "Switch off and seat the Daisy, or name 8 inputs.",
                    FaultKind.HEADSET,
                )
            for index in range(_SIZES[self.daisy]):
                if index not in self.inputs.values():
                    # Off and out of the bias drive, to which a floating input would add noise.
                    self.ask(f"x{INPUT_KEYS[index]}160000X", b"Success")
            for name, index in self.inputs.items():
                if is_emg(name):
                    self.ask(emg_command(index), b"Success")

    @contextlib.contextmanager
    def closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def fileno(self) -> int:
        with self._faults():
            return int(self._serial.fileno())

    def send(self, command: str) -> None:
        with self._faults():
            os.write(self._serial.fileno(), command.encode())  # never blocks

    def drain(self) -> bytes:
        """All that has come, without waiting."""
        pieces: list[bytes] = []
        with self._faults():
            while len(pieces) < _MOST_READS and (piece := self._serial.read(_READ_BYTES)):
                pieces.append(piece)
        return b"".join(pieces)

    def listen(self, patience_s: float = _PATIENCE_S) -> Iterator[bytes]:
        """Bytes as they come. It is a fault if the caller still wants more after `patience_s`."""
        deadline_s = time.monotonic() + patience_s
        while True:
            left_s = deadline_s - time.monotonic()
            select.select([self], [], [], max(0.0, left_s))
            yield self.drain()
            if left_s < 0:
                raise FaultError(
                    f"{self.where}: no answer from a Cyton. {_CHECK_BOARD}", FaultKind.HEADSET
                )

    def ask(self, command: str, opening: bytes) -> bytes:
        """Gives the reply. It is found by its `opening`, since samples may contain `$$$` too."""
        self.send(command)
        pattern = re.compile(b"(%b|Failure).{0,500}?[$]{3}" % opening, re.DOTALL)
        heard, pieces = b"", self.listen()
        while not (reply := pattern.search(heard)):
            heard = heard[-_READ_BYTES:] + next(pieces)
        if reply[1] != opening:
            said = reply[0][:-3].decode("ascii", "replace").strip()
            raise FaultError(
                f"{self.where}: the dongle says {said!r}. {_CHECK_BOARD}", FaultKind.HEADSET
            )
        return reply[0]

    def close(self) -> None:
        with contextlib.suppress(FaultError):
            self.send("s")  # streaming drains the battery
        with contextlib.suppress(OSError):
            self._serial.close()

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:  # as pyserial's own errors are
            raise FaultError(
                f"{self.where}: the dongle is unplugged or stuck. Plug it in and start again.",
                FaultKind.HEADSET,
            ) from error


def _open(port: str, where: str) -> serial.Serial:
    try:
        line = serial.Serial(port, 115200, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        raise cannot_open(where, "the dongle", FaultKind.HEADSET, error) from error
    with contextlib.suppress(ValueError, NotImplementedError):  # only some drivers have it
        line.set_low_latency_mode(True)
    return line
