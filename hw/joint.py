"""The angle of a joint, from a motion sensor on each side of it or one against gravity.

`Tilt` turns one sensor's accelerations into an angle, and `Hinge` combines two such angles.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..errors import FaultError, InputError
from .sources.base import Chunk
from .sources.lsl_inlet import Channel, Inlet
from .ticks import TICKS_PER_S

SIM_RANGE_DEG = 20.0
_SIM_MOVE_S = 1.0
_FIRST_MOVE_DEG = 8.0  # the first movement this wide is the positive direction
POSE_S = 0.5  # the starting pose is the mean over this long, held still
SMOOTH_S = 0.25
STALE_S = 0.25
_MOVED_DEG = 4.0  # less than this may be noise, and says nothing about the axis
_JOLT = 0.5  # a reading this far from gravity's own size does not show where down is


@dataclass(frozen=True)
class Joint:
    angle_deg: float  # from the pose at the start
    velocity_deg_s: float


class JointSensor(Protocol):
    def read(self, chunk: Chunk) -> Joint | None:
        """Call once a tick. It never blocks or fails: None means there is no fresh reading."""

    def close(self) -> None: ...


def open_joint(spec: str) -> JointSensor:
    """`sim`, or one or two of `board` and `lsl:NAME`. Finding a stream blocks for seconds."""
    if spec == "sim":
        return _SimLimb()
    parts = [part.strip() for part in spec.split(",")]
    known = all(part == "board" or (part.startswith("lsl:") and part[4:]) for part in parts)
    if not known or len(parts) > 2 or len(set(parts)) < len(parts):
        raise InputError(
            f"--joint {spec!r} is not sim, or one or two different sensors. "
            "Use lsl:A,lsl:B or lsl:A,board or board."
        )
    segments: list[_BoardSegment | _LslSegment] = []
    with contextlib.ExitStack() as on_failure:
        for part in parts:
            segments.append(_BoardSegment() if part == "board" else _LslSegment(part[4:]))
            on_failure.callback(segments[-1].close)
        on_failure.pop_all()
    return _Limb(segments)


class Tilt:
    """How far one sensor has turned from its starting pose, by the direction of gravity.

    It learns the axis from the movement, so neither the mounting nor the unit matters.
    """

    def __init__(self) -> None:
        self._still: list[Floats] = []
        self._still_since_s = 0.0
        self._pose: Floats | None = None
        self._axis: Floats = np.zeros(3)
        self._recent: deque[tuple[float, float]] = deque(maxlen=1024)  # seconds, degrees

    @property
    def has_turned(self) -> bool:
        return bool(self._axis.any())

    def add(self, time_s: float, acceleration: Floats) -> None:
        """Take one (3,) reading. One that cannot be gravity is ignored."""
        size = math.hypot(*acceleration)
        if not 1e-6 < size < 1e12:
            return
        if self._pose is None:
            self._settle(time_s, acceleration)
        elif abs(size / math.hypot(*self._pose) - 1) < _JOLT:
            self._recent.append((time_s, self._turn_deg(self._pose, acceleration)))
            while abs(time_s - self._recent[0][0]) > SMOOTH_S:
                self._recent.popleft()

    def motion(self, now_s: float) -> tuple[float, float] | None:
        """Degrees and degrees a second, from a line through the newest readings."""
        if len(self._recent) < 2 or abs(now_s - self._recent[-1][0]) > STALE_S:
            return None
        times_s, angles_deg = np.array(self._recent).T
        times_s = times_s - times_s.mean()
        if np.ptp(times_s) < SMOOTH_S / 4:  # too short to give a slope
            return None
        slope = float(times_s @ angles_deg / (times_s @ times_s))
        return float(angles_deg.mean() + slope * times_s[-1]), slope

    def _settle(self, time_s: float, acceleration: Floats) -> None:
        if not self._still or _between_deg(self._still[0], acceleration) > _MOVED_DEG:
            self._still, self._still_since_s = [], time_s
        self._still.append(acceleration)
        if time_s - self._still_since_s >= POSE_S:
            self._pose = np.mean(self._still, axis=0)

    def _turn_deg(self, pose: Floats, acceleration: Floats) -> float:
        turn = np.cross(pose, acceleration)
        unsigned_deg = _between_deg(pose, acceleration)
        if unsigned_deg > _MOVED_DEG:
            # Wide movements show the axis best, so they weigh most.
            self._axis += turn * math.copysign(math.hypot(*turn), turn @ self._axis)
        if not self.has_turned:
            return unsigned_deg
        along = turn @ self._axis / math.hypot(*self._axis)
        return math.degrees(math.atan2(along, pose @ acceleration))


def _between_deg(a: Floats, b: Floats) -> float:
    return math.degrees(math.atan2(math.hypot(*np.cross(a, b)), a @ b))


class Hinge:
    """The angle between two segments, each of which has its own positive direction."""

    def __init__(self) -> None:
        self._agreement = 0.0
        self._direction = 0.0

    def __call__(
        self, moving: tuple[float, float], base: tuple[float, float], *, both_turned: bool
    ) -> Joint:
        """Each segment is (degrees, degrees a second)."""
        # Gravity cannot tell whether they turn the same way. When both turn, they mostly do.
        if both_turned:
            self._agreement += moving[1] * base[1]
        same = math.copysign(1, self._agreement)
        angle_deg, velocity_deg_s = moving[0] - same * base[0], moving[1] - same * base[1]
        direction = self._direction or math.copysign(1, angle_deg)
        if abs(angle_deg) > _FIRST_MOVE_DEG:
            self._direction = direction
        return Joint(direction * angle_deg, direction * velocity_deg_s)


class _BoardSegment:
    """The part of the limb that carries the EEG board, by the board's accelerometer."""

    def __init__(self) -> None:
        self.tilt = Tilt()

    def motion(self, chunk: Chunk) -> tuple[float, float] | None:
        if chunk.acceleration_g is not None:
            self.tilt.add(chunk.arrived_s, np.array(chunk.acceleration_g))
        return self.tilt.motion(chunk.arrived_s)

    def close(self) -> None:
        """The board belongs to the EEG source."""


class _LslSegment:
    """A part of the limb with a motion sensor that streams over LSL."""

    def __init__(self, name: str) -> None:
        self.tilt = Tilt()
        self._inlet = Inlet(name, recover=True)
        self._columns = acceleration_columns(self._inlet.channels, self._inlet.where)

    def motion(self, chunk: Chunk) -> tuple[float, float] | None:
        try:
            samples, stamps_s = self._inlet.pull()
        except FaultError:
            return None
        if len(stamps_s) and np.isfinite(stamps_s).all():
            newest = stamps_s >= stamps_s[-1] - 1 / TICKS_PER_S
            taken_s = self._inlet.to_monotonic(stamps_s[newest].mean())
            self.tilt.add(taken_s, samples[newest][:, self._columns].mean(axis=0))
        return self.tilt.motion(time.monotonic())

    def close(self) -> None:
        self._inlet.close()


def acceleration_columns(channels: Sequence[Channel], where: str) -> list[int]:
    columns = [i for i, c in enumerate(channels) if "acc" in f"{c.label} {c.kind}".casefold()]
    if len(columns or channels) != 3:
        raise InputError(
            f"{where}: cannot tell which of its {len(channels)} channels are acceleration. "
            "Send only x, y and z, or put 'acc' in the label or type of those three."
        )
    return columns or [0, 1, 2]


class _Limb:
    """One segment, or the fixed one and then the moving one."""

    def __init__(self, segments: Sequence[_BoardSegment | _LslSegment]) -> None:
        self._segments = segments
        self._hinge = Hinge()

    def read(self, chunk: Chunk) -> Joint | None:
        motions = [motion for segment in self._segments if (motion := segment.motion(chunk))]
        if len(motions) < len(self._segments):
            return None
        base = motions[0] if len(motions) == 2 else (0.0, 0.0)
        turned = all(segment.tilt.has_turned for segment in self._segments)
        return self._hinge(motions[-1], base, both_turned=turned)

    def close(self) -> None:
        for segment in self._segments:
            segment.close()


class _SimLimb:
    """Lifts during each attempt and sinks after it. It counts ticks, so it needs no pacing."""

    def __init__(self) -> None:
        self._attempt_ticks = 0
        self._progress = 0.0  # 0 at rest, 1 lifted

    def read(self, chunk: Chunk) -> Joint | None:
        for event in chunk.events:
            self._attempt_ticks = round(event.duration_s * TICKS_PER_S) * (event.label != "rest")
        step = (1 if self._attempt_ticks > 0 else -1) / (_SIM_MOVE_S * TICKS_PER_S)
        self._attempt_ticks -= 1
        before_deg = self._angle_deg()
        self._progress = min(1.0, max(0.0, self._progress + step))
        return Joint(self._angle_deg(), (self._angle_deg() - before_deg) * TICKS_PER_S)

    def _angle_deg(self) -> float:
        return SIM_RANGE_DEG * (1 - math.cos(math.pi * self._progress)) / 2

    def close(self) -> None:
        """Nothing is held."""
