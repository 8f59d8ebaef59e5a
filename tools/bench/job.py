"""What the measured process is told, and what it tells back."""

from dataclasses import dataclass
from pathlib import Path

# Each tick gives one row of these, in ms. `tick` runs from reading samples to writing the command.
COLUMNS = ("wake_up", "tick", "checks", "filters", "decoder", "command", "after_work")


@dataclass(frozen=True)
class Job:
    bundle: str
    folder: str  # a scratch folder on the disk that is to take the log
    duration_s: float
    engine: str
    priority: bool
    screen: bool
    cyton_port: str | None = None  # these two are pseudo-terminals with emulators behind them
    stimulator_port: str | None = None
    electrodes: tuple[str, ...] = ()

    @property
    def tape_path(self) -> Path:
        return Path(self.folder, "tape.npy")

    @property
    def rows_path(self) -> Path:
        return Path(self.folder, "rows.f32")


@dataclass(frozen=True)
class Onset:
    """The tick that started a train."""

    in_hand_s: float  # on time.monotonic(), which all processes share
    last_sample_uv: list[float]
