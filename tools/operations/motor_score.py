"""A clinic's table of resting recordings and motor scores, and the examples that it yields."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...hw.electrodes import electrode_name, position
from ...models.biomarkers.connectivity import FEWEST_CHANNELS, MOST_CHANNELS, aligned
from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import read_recording
from ...models.motor_score.estimator import HIGHEST_SCORE, Example, check_cohort, features
from ...progress import progress
from ...runtime.schema import require
from ..cli.console import warn
from ..spreadsheet import cells_of, number_in, read_rows, text_in
from ..study.patient_table import identity
from .recordings import open_recording

_COLUMNS = ("patient", "recording", "affected_side", "score")
_HEADINGS = {
    "id": "patient",
    "patient_id": "patient",
    "file": "recording",
    "side": "affected_side",
    "motor_score": "score",
    "fugl_meyer": "score",
    "fma": "score",
}
_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}


@dataclass(frozen=True)
class Row:
    patient: str
    recording: Path
    affected_side: str
    score: float


def read_scores(path: Path) -> list[Row]:
    (_, headings), *lines = read_rows(path, _COLUMNS, _HEADINGS)
    rows: list[Row] = []
    sides: dict[str, str] = {}
    for line, cells in lines:
        try:
            rows.append(row := _row(cells_of(headings, cells), path.parent))
            require(
                sides.setdefault(row.patient, row.affected_side) == row.affected_side,
                "an earlier row gives this patient the other side",
            )
        except ValueError as problem:
            raise InputError(f"{path}, line {line}: {problem}. Correct that row.") from None
    try:
        check_cohort([row.patient for row in rows], [row.score for row in rows])
    except ValueError as problem:
        raise InputError(f"{path}: {problem}. Change the table.") from None
    return rows


def shared_channels(rows: Sequence[Row], wanted: Sequence[str] | None, facts: Facts) -> list[str]:
    """The electrodes that work in every recording, once the sides are flipped."""
    if wanted:
        return _named_channels(wanted)
    shared: list[str] = []
    seen: set[str] = set()
    for row in progress(rows, "Reading"):
        own = aligned(read_recording(row.recording, facts), row.affected_side).channels
        shared = [name for name in shared or sorted(own) if name in own]
        seen.update(own)
        if len(shared) < FEWEST_CHANNELS:
            raise InputError(
                f"{row.recording}: with it, only {len(shared)} electrodes with 10-10 names work in "
                f"every recording, and {FEWEST_CHANNELS} are needed. Take its row out."
            )
    if lost := sorted(seen.difference(shared)):
        warn([f"left out, since they do not work in every recording: {', '.join(lost)}"])
    return shared


def measure_rows(
    rows: Sequence[Row], channels: Sequence[str], over_epochs: str, facts: Facts
) -> list[Example]:
    """One recording is in memory at a time."""
    examples = []
    seen: dict[str, Path] = {}
    for row in progress(rows, "Measuring"):
        recording = open_resting(row.recording, facts)
        values, _ = features(recording, row.affected_side, channels, over_epochs)
        # A copy under another name would let the validation see the patient it leaves out.
        mark = recording.fingerprint(sorted(aligned(recording, None).channels))
        if mark in seen:
            raise InputError(f"{row.recording}: the same EEG as {seen[mark]}. List it once.")
        seen[mark] = row.recording
        examples.append(Example(row.patient, row.score, values))
    return examples


def open_resting(path: Path, facts: Facts | None = None) -> Recording:
    """Warns of a task: its EEG is unlike that of closed eyes, and would shift an estimate."""
    recording = open_recording(path, facts)
    if recording.classes:
        warn([f"{path}: a cued session, not the rest protocol. Only its rest trials are measured"])
    elif len(recording.events) > 1:
        warn([f"{path}: has events, but all of it is measured as rest"])
    return recording


def _named_channels(wanted: Sequence[str]) -> list[str]:
    channels = list(dict.fromkeys(map(electrode_name, wanted)))
    if unknown := [name for name in channels if not position(name)]:
        raise InputError(f"--channels: {', '.join(unknown)}: not a 10-10 name, such as C3 or FCz.")
    if not FEWEST_CHANNELS <= len(channels) <= MOST_CHANNELS:
        raise InputError(
            f"--channels names {len(channels)} electrodes. "
            f"Name {FEWEST_CHANNELS} to {MOST_CHANNELS}, or leave it out."
        )
    return channels


def _row(cells: dict[str, str], folder: Path) -> Row:
    patient, side = identity(text_in(cells, "patient")), text_in(cells, "affected_side")
    word = side.casefold().rstrip(".")
    require(word in _SIDES, f"affected_side is {side!r}, but must be left or right")
    score = number_in(cells, "score", HIGHEST_SCORE)
    require(name := cells.get("recording", "").replace("\\", "/"), "recording is missing")
    # A name that was copied from a Mac may keep its accents as separate characters.
    paths = [folder / name, folder / unicodedata.normalize("NFD", name)]
    found = [each for each in paths if os.path.isfile(each)]
    require(found, f"there is no file {paths[0]!s:.300} (paths start at the table's folder)")
    return Row(patient, found[0], _SIDES[word], score)
