"""Time on a board with no clock battery, whose date may jump either way."""

import contextlib
import datetime
import time
from dataclasses import dataclass, replace
from pathlib import Path

_DAY_S = 86400


@dataclass(frozen=True)
class Moment:
    wall_s: float  # Unix time
    boot: str  # the kernel's boot id
    uptime_s: float  # within one boot, this never jumps
    utc_offset_s: int = 0

    def since(self, earlier: "Moment") -> float:
        """Seconds that have certainly passed."""
        return max(0.0, self.uptime_s - (earlier.uptime_s if self.boot == earlier.boot else 0.0))


def read_clock() -> Moment:
    boot = ""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return Moment(time.time(), boot, time.monotonic(), time.localtime().tm_gmtoff)


def never_before(latest: Moment, reading: Moment) -> Moment:
    """The reading, but no earlier than the latest known time plus what has passed since."""
    wall_s = max(reading.wall_s, latest.wall_s + reading.since(latest))
    return replace(reading, wall_s=wall_s)


def same_day(earlier: Moment, now: Moment) -> bool:
    """True unless midnight has passed by both the date and the uptime, in both time zones."""
    spans_s = [(earlier.wall_s, now.wall_s)]
    if earlier.boot == now.boot and now.uptime_s >= earlier.uptime_s:
        passed_s = now.since(earlier)
        spans_s = [(earlier.wall_s, earlier.wall_s + passed_s), (now.wall_s - passed_s, now.wall_s)]
    return any(
        (start_s + offset_s) // _DAY_S >= (end_s + offset_s) // _DAY_S
        for start_s, end_s in spans_s
        for offset_s in (earlier.utc_offset_s, now.utc_offset_s)
    )


def synchronised() -> bool:
    """Whether network time has set the clock since this boot."""
    return Path("/run/systemd/timesync/synchronized").exists()


def local(wall_s: float) -> str:
    return datetime.datetime.fromtimestamp(wall_s).astimezone().isoformat(" ", "seconds")
