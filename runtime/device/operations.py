"""What a therapist can ask of a device, done on its own folder: directly, or by the ssh gate."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from ...errors import FaultError
from ...files import open_input
from . import stored_sessions
from .folder import Device
from .install import install, rollback
from .reports import ShownMark, mark_shown
from .status import status


@dataclass(frozen=True)
class LocalTarget:
    device: Device

    def push(self, data: bytes) -> dict[str, Any]:
        return asdict(install(self.device, data))

    def rollback(self) -> dict[str, Any]:
        return asdict(rollback(self.device))

    def status(self) -> dict[str, Any]:
        return status(self.device)

    def mark_shown(self, mark: ShownMark) -> None:
        mark_shown(self.device, mark)

    def sessions(self) -> list[dict[str, Any]]:
        return [asdict(session) for session in stored_sessions.stored(self.device)]

    def fetch(self, session: stored_sessions.Stored) -> Iterator[bytes]:
        return stored_sessions.chunks(open_input(self.device.sessions / session.name))

    def fetch_digest(self, sha256: str) -> Iterator[bytes]:
        for session in stored_sessions.stored(self.device):
            if session.sha256 == sha256:
                return self.fetch(session)
        raise FaultError("the device has no such session. Pull again.")

    def confirm(self, digests: list[str]) -> None:
        stored_sessions.confirm(self.device, set(digests))
