"""The device's end of ssh. It serves a fixed list of requests, none of which takes a path."""

import hashlib
import json
import re
import signal
from typing import Any, BinaryIO

from ...errors import FaultError, InputError
from ...files import MIB
from ..bundle.format import LARGEST_BYTES
from ..device.exchange import parse_note
from ..device.folder import Device
from ..device.operations import LocalTarget
from ..device.reports import ShownMark
from ..device.stored_sessions import SHA256
from ..schema import from_plain

PATIENCE_S, DOWNLOAD_PATIENCE_S = 600, 3600


def answer(device: Device, request: str, incoming: BinaryIO, outgoing: BinaryIO) -> None:
    """Serves one request. If it stalls, an alarm ends the process, which is safe at any step."""
    signal.alarm(PATIENCE_S)
    target = LocalTarget(device)
    reply: dict[str, Any]
    if request == "status":
        reply = target.status()
    elif request == "shown":
        target.mark_shown(_read_mark(incoming))
        reply = {}
    elif request == "rollback":
        reply = target.rollback()
    elif found := re.fullmatch(f"push ({SHA256})", request):
        data = _read(incoming, LARGEST_BYTES)
        if hashlib.sha256(data).hexdigest() != found[1]:
            raise FaultError("the file did not arrive whole. Push it again.")
        reply = target.push(data)
    elif request == "pull list":
        reply = {"sessions": target.sessions()}
    elif request == "pull confirm":
        target.confirm(_read(incoming, MIB).decode(errors="replace").split())
        reply = {}
    elif found := re.fullmatch(f"pull get ({SHA256})", request):
        signal.alarm(DOWNLOAD_PATIENCE_S)
        outgoing.writelines(target.fetch_digest(found[1]))
        return
    else:
        raise InputError("this key can only push, pull, status and rollback. Use `volition`.")
    outgoing.write(json.dumps(reply).encode() + b"\n")


def _read_mark(incoming: BinaryIO) -> ShownMark:
    try:
        return from_plain(ShownMark, parse_note(_read(incoming, MIB)))
    except ValueError as problem:
        raise InputError(f"the mark is damaged ({problem}). Run `volition status` again.") from None


def _read(incoming: BinaryIO, limit_bytes: int) -> bytes:
    if len(data := incoming.read(limit_bytes + 1)) > limit_bytes:
        raise InputError(f"the input is too large; the limit is {limit_bytes // MIB} MiB.")
    return data
