"""Reads what a Cyton writes to its SD card: rows of hexadecimal counts, with no header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..contents import Contents, Signal, check_rate, check_size
from ..file_hints import Facts
from .delimited import lines
from .openbci_gaps import board_clock, lost_before

USUAL_RATE_HZ = 250.0  # with a Daisy too: only the radio halves it
USUAL_GAIN = 24
_FULL_SCALE_UV = 4.5e6

# A counter, 8 or 16 channels of 24 bits, and now and then three of acceleration.
_ROW = re.compile(r"([0-9A-F]{2}(?:(?:,[0-9A-F]{6}){8}){1,2})(?:,[0-9A-F]{4}){0,3},*\s*", re.I)
_STAMP = re.compile(r"([0-9A-F]{4,8})(,[0-9A-F]{8})?,*\s*", re.IGNORECASE)
_PAUSE = ("%STOP", "%START")  # each is followed by the board's time in ms
_FOOTER = ("%Total time", "%SamplingFreq")


def is_sd_card(head: Sequence[str]) -> bool:
    rows = [line for line in head if line.strip("\n\xff") and line[0] != "%"]
    return sum(bool(_ROW.fullmatch(line)) for line in rows) > len(rows) / 3


def read_sd_card(path: Path, facts: Facts) -> Contents:
    packed, width = bytearray(), 0  # each row's counter and channels, as bytes
    breaks: set[int] = set()  # rows that follow a damaged line
    stops_ms: dict[int, list[int]] = {}  # the times stamped at each stop
    damaged, closed, stated_hz, last = [], False, None, ""
    for number, line in enumerate(lines(path), 1):
        row = _ROW.fullmatch(line)
        if row and not closed and len(row[1]) == (width := width or len(row[1])):
            packed += bytes.fromhex(row[1].replace(",", ""))
        elif row and closed:  # the card's file is made at full size, and may hold an older one
            break
        elif line.startswith("%"):
            closed |= line.startswith(_FOOTER)
        elif (stamp := _STAMP.fullmatch(line)) and (closed or last.startswith("%")):
            if last.startswith("%SamplingFreq"):
                stated_hz = int(stamp[1], 16)
            elif last.startswith(_PAUSE):
                stops_ms.setdefault(len(packed), []).append(int(stamp[1], 16))
        elif line.strip("\n\xff ,"):
            breaks.add(len(packed))
            damaged.append((number, len(packed)))
        last = line
    channels = width // 7
    check_size(path, channels, len(packed) // (3 * channels + 1))
    rows = np.frombuffer(packed, np.uint8).reshape(-1, 3 * channels + 1)
    notes = []
    if inside := [number for number, at in damaged if at < len(packed)]:
        if len(inside) > 2 + len(rows) / 100:
            raise InputError(
                f"{path}, line {inside[0]}: this and other rows are not a Cyton's. Copy the file "
                "from the card again, without opening it in a spreadsheet."
            )
        notes.append(f"left out {len(inside)} damaged row(s), the first on line {inside[0]}")
    if len(damaged) > len(inside) and not closed:
        notes.append("the file was cut short or never closed; left out its unfinished last row")
    rate_hz = float(stated_hz or facts.rate_hz or USUAL_RATE_HZ)
    check_rate(path, rate_hz)
    unsaid = {
        f"--rate {USUAL_RATE_HZ:g}": stated_hz or facts.rate_hz,
        f"--gain {USUAL_GAIN}": facts.gain,
    }
    if assumed := [option for option, known in unsaid.items() if not known]:
        notes.append(
            f"an SD card does not record the board's settings: assumed {' '.join(assumed)}"
        )

    lost = lost_before(rows[:, 0].astype(float))
    after = [at // rows.shape[1] for at in breaks if 0 < at < len(packed)]
    lost[after] = np.maximum(lost[after], 1)
    pauses_ms = {at: ms[-1] - ms[0] for at, ms in stops_ms.items() if 0 < at < len(packed)}
    for at, pause_ms in pauses_ms.items():
        lost[at // rows.shape[1]] = max(1, round(pause_ms / 1000 * rate_hz))
    uv_per_count = _FULL_SCALE_UV / (facts.gain or USUAL_GAIN) / (2**23 - 1)

    def signal(channel: int) -> Signal:
        high, middle, low = rows[:, 1 + 3 * channel : 4 + 3 * channel].T
        return Signal(
            f"Ch{channel + 1}",
            rate_hz,
            lambda: (high.view(np.int8) * 65536.0 + middle * 256.0 + low) * uv_per_count,
            "uv",
        )

    timed = all(pause_ms > 0 for pause_ms in pauses_ms.values())
    clock = replace(board_clock(lost, None, rate_hz, notes), ordered=timed)
    return Contents([signal(channel) for channel in range(channels)], [], clock, notes)
