"""Why a serial port would not open. The guard uses this, so it may not import numpy."""

import errno

from ..errors import FaultError


def cannot_open(where: str, device: str, error: BaseException) -> FaultError:
    """`device` is what belongs in the port, as in "the dongle"."""
    why = {
        errno.ENOENT: f"there is no such port. Plug {device} in, and see /dev/serial/by-id.",
        errno.EACCES: "this user may not open the port. Add the user to the dialout group.",
        errno.EAGAIN: "another program is using the port. Close it.",
    }.get(getattr(error, "errno", 0), f"not a usable serial port ({error}). Check its name.")
    return FaultError(f"{where}: {why}")
