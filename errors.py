"""The two ways in which Volition says no. A message names the thing, the cause and the remedy."""

import enum
import errno
import importlib.util
from dataclasses import dataclass


class FaultKind(enum.StrEnum):
    """What failed. The screen, the status and the report choose their advice by this."""

    STOP_SWITCH = "stop_switch"
    PADS = "pads"
    STIMULATOR = "stimulator"
    HEADSET = "headset"  # the board or its dongle does not answer
    RADIO = "radio"  # samples come, but with gaps or in bursts
    SIGNAL = "signal"  # samples come on time, but fail the signal checks
    BATTERY = "battery"
    PANEL = "panel"  # the pins of the button, the light or the battery line
    DISK_FULL = "disk"
    STORAGE = "storage"  # the disk fails or stalls
    WITHDRAWN = "withdrawn"  # the order was suspended or replaced, or has expired
    UNCHECKED = "unchecked"  # whether the order still holds could not be checked
    SETUP = "setup"  # the settings are wrong
    OTHER = "other"


@dataclass(frozen=True)
class Fault:
    """A typed cause that ends or blocks a session."""

    kind: FaultKind
    message: str
    output_may_be_on: bool = False  # the stimulator could not be told to stop

    def __str__(self) -> str:
        return self.message

    def followed_by(self, later: "Fault") -> "Fault":
        """The first cause is kept, together with whatever the later one adds."""
        message = self.message
        if later.message.startswith(message):
            message = later.message
        elif later.message not in message:
            message = f"{message} Also: {later.message}"
        return Fault(self.kind, message, self.output_may_be_on or later.output_may_be_on)


class VolitionError(Exception):
    """An expected failure, shown to the user as one message with no traceback."""

    exit_status = 1
    warnings: tuple[str, ...] = ()  # from before the failure, which they may explain


class InputError(VolitionError):
    """Bad usage or input: nothing was done."""

    exit_status = 2


class FaultError(VolitionError):
    """A check failed, or a device or disk stopped working."""

    def __init__(
        self, message: str, kind: FaultKind = FaultKind.OTHER, output_may_be_on: bool = False
    ) -> None:
        super().__init__(message)
        self.fault = Fault(kind, message, output_may_be_on)


class VolitionWarning(UserWarning):
    """What the command line prints as a warning, the Python functions issue as this."""


def fault_of(error: BaseException) -> Fault:
    """Any error that ends or blocks a session, as a typed fault."""
    if isinstance(error, FaultError):
        return error.fault
    if isinstance(error, InputError):
        return Fault(FaultKind.SETUP, str(error))
    if isinstance(error, OSError) and error.filename:
        return Fault(disk_fault_kind(error), f"{error.filename}: {error.strerror}.")
    return Fault(FaultKind.OTHER, f"internal error: {error!r}")


def disk_fault_kind(error: OSError) -> FaultKind:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return FaultKind.DISK_FULL if full else FaultKind.STORAGE


def require_extra(extra: str, *modules: str) -> None:
    """Name the extra to install if one of its modules is absent."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"this needs the '{extra}' extra ({module} is not installed): "
                f'in a Volition checkout, run pip install ".[{extra}]"'
            )
