"""Measure signs of recovery in recordings or sessions, as a tidy table with one value to a row.

The affected side is that of the weak limb, so the affected hemisphere is the opposite one. A class
named left or right names the moving hand; any other is taken as an attempt with the weak limb.
What the electrodes or the data cannot support is left out, with the reason.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ....files import check_output, write_atomically
from ....models.formats.file_hints import Facts
from ....runtime.choices import SIDES
from ..console import Reply, csv_on_standard_output, say, warn
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, facts_for

EXAMPLE = "volition biomarkers S042R03.edf --classes rest=T0,left=T1,right=T2 -o markers.csv"
HEAD = (
    "recording", "weak_limb", "measure", "condition", "site", "band", "value", "unit", "count",
    "left_out_because",
)  # fmt: skip
_BOM = "\N{ZERO WIDTH NO-BREAK SPACE}"  # without it, Excel misreads names outside ASCII


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; none for a session or for rest")
    add(
        "--affected-side",
        choices=SIDES,
        help="the side of the weak limb; default: as in a session's prescription",
    )
    add(
        "-o",
        "--output",
        type=Path,
        metavar="X.csv",
        help="the table to write; default: standard output",
    )
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ...spreadsheet import csv_text

    if arguments.output:
        check_output(arguments.output, f"{_BOM}{HEAD[0]},{HEAD[1]}".encode())
    paths = arguments.recordings
    each_file = [
        _measure(path, facts, arguments.classes, arguments.affected_side)
        for path, facts in zip(paths, facts_for(arguments, len(paths)), strict=True)
    ]
    rows = [row for own in each_file for row in _rows(own)]
    text = csv_text(HEAD, rows)
    if not arguments.output:
        csv_on_standard_output()
        return Reply({"recordings": each_file}, text.rstrip("\n"))
    write_atomically(arguments.output, (_BOM + text).encode())
    values, omitted = (sum(len(own[key]) for own in each_file) for key in ("measures", "left_out"))
    return Reply(
        {"recordings": each_file, "output": str(arguments.output)},
        f"Wrote {arguments.output}: {values} values, and {omitted} left out with the reason.",
    )


def _measure(path: Path, facts: Facts, spec: str | None, side: str | None) -> dict[str, Any]:
    from ....models.biomarkers.findings import Measure, Omission
    from ....models.biomarkers.sites import OPPOSITE
    from ....models.biomarkers.survey import survey
    from ....models.data.classes import parse_classes
    from ....models.data.labelled_trials import check_any_label, find_trials
    from ....models.evaluation.session_review import review
    from ....models.formats.read import file_kind, read_recording, with_events
    from ....runtime.log.format import SessionLog

    classes = parse_classes(spec) if spec is not None else None
    warnings = []
    if file_kind(path) == "session":
        reviewed, recording = review(SessionLog(path))
        recording = with_events(recording, facts)
        prescribed = reviewed.prescription.affected_side if reviewed.prescription else None
        if side and prescribed and side != prescribed:
            warnings.append(f"its prescription gives the affected side as {prescribed}")
        side = side or prescribed
        if reviewed.blinded and reviewed.kind == "therapy":
            warnings.append("blinded therapy: these figures may show the group. Not for assessors")
    else:
        recording = read_recording(path, facts)
    if classes:
        warnings += [each.removeprefix(f"{path}: ") for each in check_any_label(recording, classes)]
        find_trials(recording, classes)  # a mistake in --classes is an error, not an omission
    elif recording.classes:
        classes = parse_classes(recording.classes)
    elif len(recording.events) > 1:
        warnings.append("has events, but with no --classes all of it is measured as rest")
    warnings += recording.warnings
    warn(f"{path}: {warning}" for warning in warnings)
    if side in OPPOSITE:
        say(f"{path}: the {side} limb is weak, so the {OPPOSITE[side]} hemisphere is affected.")
    found = survey(recording, classes, side)
    return {
        "file": str(path),
        "classes": classes.spec if classes else None,
        "weak_limb": side,
        "affected_hemisphere": OPPOSITE.get(side, side) if side else None,
        "measures": [asdict(each) for each in found if isinstance(each, Measure)],
        "left_out": [asdict(each) for each in found if isinstance(each, Omission)],
        "warnings": warnings,
    }


def _rows(own: dict[str, Any]) -> list[list[Any]]:
    entries = [each | {"value": float(f"{each['value']:.6g}")} for each in own["measures"]]
    entries += [each | {"left_out_because": each["reason"]} for each in own["left_out"]]
    shared = {"recording": own["file"], "weak_limb": own["weak_limb"]}
    return [[(shared | entry).get(column) for column in HEAD] for entry in entries]
