"""The PhysioNet motor movement recordings, as every benchmark here uses them."""

import os
from pathlib import Path

from volition.hw.simulation.patient import MONTAGE_16
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Recording
from volition.models.formats.read import read_recording

DATA = Path(os.environ.get("VOLITION_DATA", Path(__file__).parents[2] / "shared" / "data"))
MOVE = parse_classes("rest=T0,move=T1+T2")


def people() -> list[str]:
    found = sorted(path.name for path in (DATA / "eegmmidb").glob("S*") if path.is_dir())
    if not found:
        raise SystemExit(f"no folders such as S001 in {DATA / 'eegmmidb'}: set VOLITION_DATA")
    return found


def run_path(person: str, number: int) -> Path:
    return DATA / "eegmmidb" / person / f"{person}R{number:02}.edf"


def runs(person: str, *numbers: int) -> list[Recording]:
    return [read_recording(run_path(person, each)).with_channels(MONTAGE_16) for each in numbers]
