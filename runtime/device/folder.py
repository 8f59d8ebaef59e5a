"""The device's folder, and the one small file whose atomic replacement changes its state."""

import contextlib
import enum
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import FaultError, FaultKind, InputError
from ...files import MIB, read_limited, write_atomically
from ..bundle.format import read_bundle_bytes
from ..orders.signing import Signed, verify
from ..schema import added, from_plain, require, to_json
from .clock import Moment, never_before, read_clock
from .settings import Settings, read_settings

FORMAT_VERSION = 1
_RESERVE_BYTES = 64 * 1024


@dataclass(frozen=True)
class Spent:
    """One session's share of the day's dose."""

    at: Moment  # its end; until then, its start
    trains: int  # the most that it may give, until it has ended and the number is known
    resumable: bool = False  # it ended early, so its remainder may still be given
    ended: Moment | None = None  # when it was first known to be over
    misses: int = added(0)  # attempts that were made, and earned no train


class Complaint(enum.StrEnum):
    """What a patient can report that suspends stimulation."""

    PAIN = "pain"
    SKIN = "skin"

    @property
    def reason(self) -> str:
        """As `DeviceState.suspended` gives it."""
        return f"the patient reported {'strong pain' if self is Complaint.PAIN else 'sore skin'}"


@dataclass(frozen=True)
class PatientReport:
    """A complaint that no prescription has lifted yet."""

    name: str  # such as pain-3f2a; a prescription may name it
    complaint: Complaint
    at_s: float  # on the device's clock
    shown_s: float | None = None  # when a therapist was first shown it, on their own clock
    made: Moment | None = None  # `at_s` with the uptime, which shows if the clock jumps later
    clock_reset: bool = False  # since then, so that `at_s` can be compared with nothing


@dataclass(frozen=True)
class DayStrength:
    """How far the patient has turned the current down. It holds for that day."""

    at: Moment
    strength: float  # a share of the prescribed current


@dataclass(frozen=True)
class DeviceState:
    """Bundles are named by the SHA-256 of their file, and keys by their fingerprint."""

    clock: Moment  # the latest time that the device has seen; it never goes back
    trusted: tuple[str, ...] = ()
    revoked: tuple[str, ...] = ()
    active: str | None = None
    pending: str | None = None  # accepted during a session, and active once that ends
    history: tuple[str, ...] = ()  # for rollback, the latest first
    not_after_s: float | None = None  # a rollback keeps the end date of what it replaced
    newest_s: dict[str, float] = field(default_factory=dict)  # each key's latest order
    newest: str | None = None  # the latest order, while it may be sent again
    suspended: str | None = None  # why
    spent: tuple[Spent, ...] = ()
    format: int = FORMAT_VERSION
    reports: tuple[PatientReport, ...] = added(())  # while there is one, `suspended` is set too
    weaker: DayStrength | None = added(None)
    refused_unseen: tuple[str, ...] = added(())  # orders whose signer had not seen a report

    def __post_init__(self) -> None:
        require(self.format == FORMAT_VERSION, f"format {self.format} needs a newer Volition")


@dataclass(frozen=True)
class Device:
    root: Path

    @property
    def settings_path(self) -> Path:
        return self.root / "settings.toml"

    @property
    def state_path(self) -> Path:
        return self.root / "state.json"

    @property
    def history_path(self) -> Path:
        return self.root / "history.json"

    @property
    def address_path(self) -> Path:
        """Where the running service says that its screen is."""
        return self.root / "screen-address"

    @property
    def code_path(self) -> Path:
        return self.root / "pairing-code"

    @property
    def paired_path(self) -> Path:
        return self.root / "paired"

    @property
    def bundles(self) -> Path:
        return self.root / "bundles"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def receipts(self) -> Path:
        return self.root / "receipts"

    @property
    def sessions(self) -> Path:
        return self.root / "sessions"

    @property
    def running(self) -> Path:
        """Where a session is written. Only finished ones are in `sessions`."""
        return self.root / "running"

    def settings(self) -> Settings:
        return read_settings(self.settings_path)

    def state(self) -> DeviceState:
        """The stored state, with its clock brought up to now."""
        try:
            state = from_plain(
                DeviceState, json.loads(read_limited(self.state_path, MIB, "a state"))
            )
        except (InputError, ValueError) as error:
            # A fresh state would forget suspensions, revoked keys and the day's dose.
            raise FaultError(
                f"{self.state_path}: lost or damaged ({error}), so nothing may stimulate. "
                "Set the device up in a new folder, and copy its sessions over.",
                FaultKind.STORAGE,
            ) from None
        return replace(_with_old_report(state), clock=never_before(state.clock, read_clock()))

    def save(self, state: DeviceState) -> None:
        """Call it while `locked`."""
        write_atomically(self.state_path, to_json(state), private=True)

    def keep_reserve(self) -> None:
        """Sets aside the room that `save_urgently` needs."""
        if not (reserve := self.root / ".reserve").exists():
            with contextlib.suppress(FaultError):
                write_atomically(reserve, os.urandom(_RESERVE_BYTES), private=True)

    def save_urgently(self, state: DeviceState) -> None:
        """A suspension must be kept even on a full disk. Call it while `locked`."""
        try:
            self.save(state)
        except FaultError:
            (self.root / ".reserve").unlink(missing_ok=True)
            self.save(state)

    def bundle_path(self, sha256: str) -> Path:
        return self.bundles / f"{sha256}.vol"

    def order(self, sha256: str) -> Signed:
        """A stored order, verified again, since an SD card can corrupt a file."""
        signed = verify(read_bundle_bytes(self.bundle_path(sha256)), f"bundle {sha256[:12]}")
        if signed.sha256 != sha256:
            raise InputError(f"bundle {sha256[:12]}: another file is in its place. Push it again.")
        return signed

    @contextlib.contextmanager
    def locked(self) -> Iterator[DeviceState]:
        """The state, which no other process or thread can change until this ends."""
        with self.lock("state", wait=True):
            yield self.state()

    @contextlib.contextmanager
    def lock(self, name: str, *, wait: bool = False) -> Iterator[bool]:
        """Yields whether the lock was taken. The kernel releases it if its holder dies."""
        import fcntl  # here, since a Windows workstation imports this module too

        descriptor = os.open(self.root / f".{name}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                taken = True
            except BlockingIOError:
                taken = False
            yield taken
        finally:
            os.close(descriptor)

    def in_session(self) -> bool:
        """Call it while `locked`: sessions begin under that lock, so the answer stays true."""
        with self.lock("session") as free:
            return not free


def _with_old_report(state: DeviceState) -> DeviceState:
    """Earlier releases kept a report of pain only as the reason for a suspension.

    Its name comes from fields that do not change while it stands. It was made no later than
    the state was last saved, so that time is used.
    """
    if state.reports or state.suspended != Complaint.PAIN.reason:
        return state
    digest = hashlib.sha256(to_json([state.active, state.newest_s])).hexdigest()
    old = PatientReport(f"pain-{digest[:6]}", Complaint.PAIN, state.clock.wall_s, made=state.clock)
    return replace(state, reports=(old,))


def require_linux(root: Path) -> None:
    """macOS too lacks the guard's kind of socket, /proc and a boot's identity."""
    if sys.platform != "linux":
        raise InputError(
            f"{root}: a device's folder needs Linux. Run this on the device, "
            "or reach it with `volition push`, `pull` or `status` over ssh or an exchange folder."
        )


def open_device(root: Path) -> Device:
    require_linux(root)
    device = Device(root)
    if not os.path.exists(device.settings_path):  # which is also false without permission
        raise InputError(
            f"{root}: not a device's folder, or not this user's. Prepare it with `volition setup`."
        )
    return device
