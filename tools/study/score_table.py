"""A clinic's table of resting recordings and motor scores."""

import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...models.motor_score.estimator import HIGHEST_SCORE, check_cohort
from ...runtime.schema import require
from ..spreadsheet import cells_of, number_in, read_rows, text_in
from .patient_table import identity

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
class ScoreRow:
    patient: str
    recording: Path
    affected_side: str
    score: float


def read_scores(path: Path, warnings: list[str]) -> list[ScoreRow]:
    (_, headings), *lines = read_rows(path, _COLUMNS, _HEADINGS, warnings)
    rows: list[ScoreRow] = []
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


def _row(cells: dict[str, str], folder: Path) -> ScoreRow:
    patient, side = identity(text_in(cells, "patient")), text_in(cells, "affected_side")
    word = side.casefold().rstrip(".")
    require(word in _SIDES, f"affected_side is {side!r}, but must be left or right")
    score = number_in(cells, "score", HIGHEST_SCORE)
    require(name := cells.get("recording", "").replace("\\", "/"), "recording is missing")
    # A name that was copied from a Mac may keep its accents as separate characters.
    paths = [folder / name, folder / unicodedata.normalize("NFD", name)]
    found = [each for each in paths if os.path.isfile(each)]
    require(found, f"there is no file {paths[0]!s:.300} (paths start at the table's folder)")
    return ScoreRow(patient, found[0], _SIDES[word], score)
