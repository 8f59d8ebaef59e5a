"""A device reached with the system's OpenSSH, whose far end is `volition gate`."""

import contextlib
import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import FaultError, InputError
from ...files import MIB
from ...runtime.device.exchange import parse_note
from ...runtime.device.reports import ShownMark
from ...runtime.device.stored_sessions import Stored
from ...runtime.schema import to_json
from ...runtime.service.ssh_gate import DOWNLOAD_PATIENCE_S, PATIENCE_S

_ADDRESS = re.compile(
    r"ssh://(?:(?P<user>\w[\w.-]*)@)?"
    r"(?:(?P<host>\w[\w.-]*)|\[(?P<ipv6>[0-9a-fA-F:.]+)\])(?::(?P<port>\d{1,5}))?/?",
    re.ASCII,
)
_LARGEST_REPLY_BYTES = 8 * MIB
_SSH_FAILED = 255
_OPTIONS = ("ConnectTimeout=20", "ServerAliveInterval=15", "ClearAllForwardings=yes")


@dataclass(frozen=True)
class SshTarget:
    command: tuple[str, ...]

    def push(self, data: bytes) -> dict[str, Any]:
        return self._ask(f"push {hashlib.sha256(data).hexdigest()}", data)

    def rollback(self) -> dict[str, Any]:
        return self._ask("rollback")

    def status(self) -> dict[str, Any]:
        return self._ask("status")

    def mark_shown(self, mark: ShownMark) -> None:
        self._ask("shown", to_json(mark))

    def sessions(self) -> list[dict[str, Any]]:
        return list(self._ask("pull list")["sessions"])

    def fetch(self, session: Stored) -> Generator[bytes, None, None]:
        return self._stream(f"pull get {session.sha256}", b"", DOWNLOAD_PATIENCE_S)

    def confirm(self, digests: list[str]) -> None:
        self._ask("pull confirm", "\n".join(digests).encode())

    def _ask(self, request: str, data: bytes = b"") -> dict[str, Any]:
        reply = b""
        with contextlib.closing(self._stream(request, data, PATIENCE_S)) as stream:
            for chunk in stream:
                if len(reply := reply + chunk) > _LARGEST_REPLY_BYTES:
                    raise ValueError("it is too long")
        return parse_note(reply)

    def _stream(self, request: str, data: bytes, patience_s: int) -> Generator[bytes, None, None]:
        """Files stand in for two of the pipes, since Windows cannot wait on several."""
        with tempfile.TemporaryFile() as sent, tempfile.TemporaryFile() as said:
            sent.write(data)
            sent.seek(0)
            with subprocess.Popen(
                [*self.command, request], stdin=sent, stdout=subprocess.PIPE, stderr=said
            ) as ssh:
                assert ssh.stdout
                timer = threading.Timer(patience_s, ssh.kill)
                timer.start()
                try:
                    while chunk := ssh.stdout.read(MIB):
                        yield chunk
                    ssh.wait()
                finally:
                    timer.cancel()
                    ssh.kill()
            said.seek(0)
            words = " ".join(said.read(2000).decode(errors="replace").split())
        if ssh.returncode == _SSH_FAILED:
            raise FaultError(
                f"ssh failed: {words or 'the connection was lost.'} "
                "Check the address, your key, and the device's entry in known_hosts."
            )
        if ssh.returncode:
            raise FaultError(words.removeprefix("volition: ") or "no answer in time. Try again.")


def ssh_target(address: str, config: Path | None, identity: Path | None) -> SshTarget:
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found["port"] or 22) < 2**16:
        raise InputError("not an ssh address. Write ssh://[user@]host[:port].")
    if not (program := shutil.which("ssh")):
        raise FaultError("there is no `ssh` here. Install the OpenSSH client.")
    # These options override any configuration file. Only a person may accept a new host key.
    attended = sys.stdin is not None and sys.stdin.isatty()
    checks = ["StrictHostKeyChecking=ask" if attended else "StrictHostKeyChecking=yes"]
    checks += [] if attended else ["BatchMode=yes"]
    checks += ["IdentitiesOnly=yes"] if identity else []
    command = [program, "-T", "-a", "-x", *(f"-o{each}" for each in (*checks, *_OPTIONS))]
    given = {"-F": config, "-i": identity, "-l": found["user"], "-p": found["port"]}
    command += [word for flag, value in given.items() if value for word in (flag, str(value))]
    return SshTarget((*command, "--", found["host"] or found["ipv6"]))
