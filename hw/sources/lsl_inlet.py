"""Finds one Lab Streaming Layer stream by name, and reads it on this machine's clock."""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import FaultError, FaultKind, InputError, require_extra

FIND_S = 5.0
MOST_CHANNELS = 512
HIGHEST_RATE_HZ = 20_000
_TWIN_S = 1.0  # a whole round of discovery, for a second stream of the name to answer
_BUFFER_S = 2  # liblsl's default would keep six minutes for a reader that has stalled
_PULL_SAMPLES = 1024


@dataclass(frozen=True)
class Channel:
    """As the stream describes it. What it does not say is empty."""

    label: str = ""
    kind: str = ""
    unit: str = ""


def load_pylsl() -> Any:
    require_extra("lsl", "pylsl")
    try:
        import pylsl
    except (RuntimeError, OSError, AttributeError) as error:  # absent, foreign or too old
        raise FaultError(
            "LSL's native library, liblsl, will not load (pylsl has none for a Raspberry Pi). "
            "Install one built for this machine, and set PYLSL_LIB to its file.",
            FaultKind.SETUP,
        ) from error
    return pylsl


class Inlet:
    """Opening blocks for seconds; `pull` never does. With `recover`, a sender may come back."""

    def __init__(self, name: str, *, recover: bool) -> None:
        self.where = f"lsl:{name}"
        if not name:
            raise InputError("lsl: names no stream. Use lsl:NAME.")
        self._pylsl = pylsl = load_pylsl()
        # Names are compared here because a quote in one would break liblsl's own query.
        resolver = pylsl.ContinuousResolver()
        found = self._find(resolver, name)
        found_s = time.monotonic()
        self.kind: str = found.type()
        self.rate_hz: float = found.nominal_srate()
        self.whole_numbers = found.channel_format() not in (pylsl.cf_float32, pylsl.cf_double64)
        self._check(found)
        try:
            self._inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=recover)
            self.channels = _describe(self._inlet.info(FIND_S))
            self._correction_s: float = self._inlet.time_correction(FIND_S)
            self._inlet.open_stream(FIND_S)
        except RuntimeError as error:
            raise FaultError(
                f"{self.where}: found, but it does not answer. Restart the sender, and check "
                "that no firewall is in between.",
                FaultKind.HEADSET,
            ) from error
        time.sleep(max(0.0, found_s + _TWIN_S - time.monotonic()))
        self._find(resolver, name)

    def _find(self, resolver: Any, name: str) -> Any:
        give_up_s = time.monotonic() + FIND_S
        while not (named := [info for info in resolver.results() if info.name() == name]):
            if time.monotonic() > give_up_s:
                others = ", ".join(sorted({repr(info.name()) for info in resolver.results()}))
                raise FaultError(
                    f"{self.where}: no such stream after {FIND_S:g} s (found: {others or 'none'})."
                    " Start the sender, and check its name.",
                    FaultKind.HEADSET,
                )
            time.sleep(0.05)
        if len(named) > 1:
            hosts = ", ".join(sorted({repr(info.hostname()) for info in named}))
            raise InputError(
                f"{self.where}: {len(named)} streams have this name (on {hosts}), and one may be "
                "another person's. Give each its own name."
            )
        return named[0]

    def _check(self, info: Any) -> None:
        if info.channel_format() == self._pylsl.cf_string:
            raise InputError(f"{self.where}: carries text. Name a stream of samples.")
        if not 0 < info.channel_count() <= MOST_CHANNELS or not self.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(
                f"{self.where}: has {info.channel_count()} channels at {self.rate_hz:g} Hz. "
                f"Send 1 to {MOST_CHANNELS}, at up to {HIGHEST_RATE_HZ} Hz."
            )

    def pull(self) -> tuple[Floats, Floats]:
        """All that is waiting, as (samples, channels), and its stamps on the sender's clock."""
        rows: list[list[float]] = []
        stamps_s: list[float] = []
        try:
            while len(stamps_s) <= _BUFFER_S * HIGHEST_RATE_HZ:
                more_rows, more_stamps_s = self._inlet.pull_chunk(0.0, _PULL_SAMPLES)
                rows += more_rows
                stamps_s += more_stamps_s
                if len(more_stamps_s) < _PULL_SAMPLES:
                    break
        except RuntimeError as error:
            raise FaultError(
                f"{self.where}: the sender has gone. Restart it, and start again.",
                FaultKind.HEADSET,
            ) from error
        return np.array(rows, float).reshape(-1, len(self.channels)), np.array(stamps_s)

    def to_monotonic(self, stamp_s: float) -> float:
        with contextlib.suppress(
            RuntimeError
        ):  # while liblsl measures anew, the last correction is used
            self._correction_s = self._inlet.time_correction(0.0)
        # In this order, a pause between the two clocks makes a sample look older, never newer.
        offset_s: float = time.monotonic() - self._pylsl.local_clock()
        return float(stamp_s) + self._correction_s + offset_s

    def close(self) -> None:
        self._inlet.close_stream()


def _describe(info: Any) -> tuple[Channel, ...]:
    """A description of some other number of channels cannot be matched up, so it is ignored."""
    channels: list[Channel] = []
    node = info.desc().child("channels").child("channel")
    while not node.empty() and len(channels) <= MOST_CHANNELS:
        try:
            fields = [node.child_value(key).strip() for key in ("label", "type", "unit")]
        except UnicodeDecodeError:
            raise InputError(
                f"lsl:{info.name()}: its description is not UTF-8. Correct the sender."
            ) from None
        channels.append(Channel(*fields))
        node = node.next_sibling("channel")
    count: int = info.channel_count()
    return tuple(channels) if len(channels) == count else (Channel(),) * count
