"""Measures signs of recovery in recordings and sessions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ...files import check_output, write_atomically
from ...models.biomarkers.epochs import without_dead
from ...models.biomarkers.findings import MeasuredValue, Omission
from ...models.biomarkers.sites import OPPOSITE
from ...models.biomarkers.survey import survey
from ...models.data.classes import parse_classes
from ...models.data.labelled_trials import check_any_label, find_trials
from ...models.evaluation.session_review import review
from ...models.formats.read import file_kind, read_recording, with_events
from ...progress import OnProgress
from ...progress import progress as counted
from ...runtime.log.format import SessionLog
from ..spreadsheet import csv_text
from .context import operation
from .recordings import RecordingFile

HEAD = (
    "recording", "weak_limb", "measure", "condition", "site", "band", "value", "unit", "count",
    "left_out_because",
)  # fmt: skip
_BOM = "\N{ZERO WIDTH NO-BREAK SPACE}"  # without it, Excel misreads names outside ASCII


@dataclass(frozen=True)
class MeasuredRecording:
    file: str
    classes: str | None
    weak_limb: str | None
    affected_hemisphere: str | None
    measures: tuple[MeasuredValue, ...]
    left_out: tuple[Omission, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class BiomarkersResult:
    recordings: tuple[MeasuredRecording, ...]
    warnings: tuple[str, ...]  # of all the recordings, each after its file's name

    def csv(self) -> str:
        return csv_text(HEAD, [row for each in self.recordings for row in _rows(each)])


def biomarkers(
    recordings: Sequence[RecordingFile],
    classes: str | None = None,
    affected_side: str | None = None,
    *,
    output: Path | None = None,
    progress: OnProgress | None = None,
) -> BiomarkersResult:
    """`affected_side` is that of the weak limb. `output` is a CSV file."""
    with operation(progress) as warnings:
        if output:
            check_output(output, f"{_BOM}{HEAD[0]},{HEAD[1]}".encode())
        measured = []
        for file in counted(recordings, "Measuring"):
            measured.append(own := _measure(file, classes, affected_side))
            warnings += [f"{own.file}: {warning}" for warning in own.warnings]
        result = BiomarkersResult(tuple(measured), tuple(warnings))
        if output:
            write_atomically(output, (_BOM + result.csv()).encode())
        return result


def _measure(file: RecordingFile, spec: str | None, side: str | None) -> MeasuredRecording:
    path, classes = file.path, parse_classes(spec) if spec is not None else None
    warnings = []
    if file_kind(path) == "session":
        reviewed, recording = review(SessionLog(path))
        recording = with_events(recording, file.facts)
        prescribed = reviewed.prescription.affected_side if reviewed.prescription else None
        if side and prescribed and side != prescribed:
            warnings.append(f"its prescription gives the affected side as {prescribed}")
        side = side or prescribed
        if reviewed.blinded and reviewed.kind == "therapy":
            warnings.append("blinded therapy: these figures may show the group. Not for assessors")
    else:
        recording = read_recording(path, file.facts)
    if classes:
        warnings += [each.removeprefix(f"{path}: ") for each in check_any_label(recording, classes)]
        find_trials(recording, classes)  # a mistake in the classes is an error, not an omission
    elif recording.classes:
        classes = parse_classes(recording.classes)
    elif len(recording.events) > 1:
        warnings.append("has events, but with no --classes all of it is measured as rest")
    if dead := without_dead(recording)[1]:
        warnings.append(f"{', '.join(dead)} gave no usable signal. What rests on them is left out")
    found = survey(recording, classes, side)
    return MeasuredRecording(
        file=str(path),
        classes=classes.spec if classes else None,
        weak_limb=side,
        affected_hemisphere=OPPOSITE.get(side, side) if side else None,
        measures=tuple(each for each in found if isinstance(each, MeasuredValue)),
        left_out=tuple(each for each in found if isinstance(each, Omission)),
        warnings=(*warnings, *recording.warnings),
    )


def _rows(own: MeasuredRecording) -> list[list[object]]:
    entries = [asdict(each) | {"value": float(f"{each.value:.6g}")} for each in own.measures]
    entries += [asdict(each) | {"left_out_because": each.reason} for each in own.left_out]
    shared = {"recording": own.file, "weak_limb": own.weak_limb}
    return [[(shared | entry).get(column) for column in HEAD] for entry in entries]
