"""A private socket in the device's folder, on which a local person starts or stops a session."""

import asyncio
import contextlib
import json
import os
import socket
from collections.abc import AsyncIterator, Iterator

from ...errors import FaultError, VolitionError
from ..device.admission import Origin
from ..device.folder import Device
from .service import Service

_NAME = "control.socket"
_PATIENCE_S = 60


@contextlib.asynccontextmanager
async def listening(service: Service) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            word = await asyncio.wait_for(reader.read(16), _PATIENCE_S)
            try:
                if word == b"start":
                    reply = {"session": await service.start(Origin.COMMAND)}
                else:  # whatever is not a start is safest taken as a stop
                    await service.stop()
                    reply = {}
            except VolitionError as error:
                reply = {"error": str(error)}
            writer.write(json.dumps(reply).encode())
            await writer.drain()

    assert service.device
    with _address(service.device) as address:
        server = await asyncio.start_unix_server(answer, address)
        with contextlib.closing(server):
            yield


def ask(device: Device, word: str) -> dict[str, str]:
    """`start` or `stop`."""
    try:
        with _address(device) as address, socket.socket(socket.AF_UNIX) as line:
            line.settimeout(_PATIENCE_S)
            line.connect(address)
            line.sendall(word.encode())
            reply: dict[str, str] = json.loads(line.makefile("rb").read())
    except (OSError, ValueError):
        raise FaultError(
            f"{device.root}: the service does not answer. Start `volition serve`."
        ) from None
    if "error" in reply:
        raise FaultError(reply["error"])
    return reply


@contextlib.contextmanager
def _address(device: Device) -> Iterator[str]:
    """A socket's path may be only 107 bytes long, so the folder is named by a descriptor."""
    folder = os.open(device.root, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{_NAME}"
    finally:
        os.close(folder)
