"""What the user can tell a reader about a file that does not say it itself."""

import re
from dataclasses import dataclass
from pathlib import Path

UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
GAINS = (1, 2, 4, 6, 8, 12, 24)  # of a Cyton's amplifier


@dataclass(frozen=True)
class Facts:
    """Each hint fills in only what a file leaves open, so one set serves several formats."""

    electrodes: tuple[str, ...] = ()  # one for each channel in order, or else OLD=NEW pairs
    rate_hz: float | None = None
    unit: str | None = None  # a key of UV_PER_UNIT
    board: str | None = None
    gain: int | None = None
    stream: str | None = None
    label_column: str | None = None  # its heading, or its number from 1
    events: Path | None = None


def unit_key(text: str) -> str:
    """`µV`, `UV` and `microvolts` are all `uv`. Any other unit only loses its letter case."""
    # Case-folding turns the micro sign into the Greek letter.
    unit = re.sub("volts?$", "v", text.strip().casefold()).replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"micro[ -]?", "u", unit).replace("milli", "m").replace("nano", "n")
