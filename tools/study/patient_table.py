"""A study's table of patients, however a spreadsheet saved it, and the coordinator's list."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...files import write_atomically
from ...runtime.orders.prescription import check_patient
from ...runtime.schema import require
from ..spreadsheet import as_text, cells_of, number_in, read_rows, text_in
from .minimisation import GROUPS, Participant

MOST_PATIENTS = 2000
_COLUMNS = ("patient", "age", "sex", "stroke_type", "score")
_HEADINGS = {
    "id": "patient",
    "patient_id": "patient",
    "age_years": "age",
    "stroke": "stroke_type",
    "starting_score": "score",
    "baseline_score": "score",
}
_SPELLINGS = {"f": "female", "m": "male", "ischemic": "ischaemic", "hemorrhagic": "haemorrhagic"}


def read_patients(path: Path, warnings: list[str], *, grouped: bool = False) -> list[Participant]:
    """With `grouped` it is the coordinator's list, in which everyone has a group."""
    wanted = (*_COLUMNS, "group") if grouped else _COLUMNS
    (_, headings), *rows = read_rows(path, wanted, _HEADINGS, warnings)
    if len(rows) > MOST_PATIENTS or not rows:
        raise InputError(f"{path}: {len(rows):,} patients; there must be 1 to {MOST_PATIENTS:,}.")
    people: dict[str, Participant] = {}
    for line, row in rows:
        try:
            person = _person(cells_of(headings, row), grouped)
            require(identity(person.patient) not in people, f"{person.patient} comes twice")
        except ValueError as problem:
            raise InputError(f"{path}, line {line}: {problem}. Correct that row.") from None
        people[identity(person.patient)] = person
    return list(people.values())


def identity(patient: str) -> str:
    """A spreadsheet turns 007 into 7, and that must not make a new patient."""
    return patient.lstrip("0") if patient.isdecimal() else patient.casefold()


def write_list(path: Path, people: Sequence[Participant]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow((*_COLUMNS, "group"))
    for each in people:
        patient, sex, stroke_type = map(as_text, (each.patient, each.sex, each.stroke_type))
        writer.writerow((patient, f"{each.age:g}", sex, stroke_type, f"{each.score:g}", each.group))
    write_atomically(path, text.getvalue().encode("utf-8-sig"), private=True)


def _person(cells: dict[str, str], grouped: bool) -> Participant:
    def category(column: str) -> str:
        cell = text_in(cells, column).casefold().rstrip(".")
        require(cell, f"{column} is missing")
        return _SPELLINGS.get(cell, cell)

    check_patient(patient := text_in(cells, "patient"))
    group = category("group") if grouped else None
    require(group in (None, *GROUPS), f"group must be {' or '.join(GROUPS)}")
    age, score = number_in(cells, "age", 120), number_in(cells, "score", 1000)
    return Participant(patient, age, category("sex"), category("stroke_type"), score, group)
