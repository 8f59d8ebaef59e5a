"""Write one self-contained page on a session, a patient's sessions, a caseload or a model.

A folder is searched for sessions. With several patients among them, the page is a caseload.
"""

import argparse
from argparse import ArgumentParser, Namespace
from datetime import date
from pathlib import Path
from typing import Any

from ....errors import InputError, require_extra
from ....files import check_output, write_atomically
from ..console import Reply, warn

EXAMPLE = "volition report sessions/ -o week.html"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", type=Path, nargs="+", metavar="PATH", help="sessions, folders, or one M.vol")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="R.html",
        help="the page to write; needed unless --json is given",
    )
    add(
        "--since",
        type=_day,
        metavar="DATE",
        help="leave out sessions before this day, as in 2026-03-31",
    )
    add("--until", type=_day, metavar="DATE", help="the period's last day; default: today")
    add(
        "--affected-side",
        choices=("left", "right"),
        help="the side of the weak limb; default: as prescribed",
    )


def run(arguments: Namespace) -> Reply:
    from ....models.formats.read import file_kind
    from ...html import MARK

    if arguments.output:
        check_output(arguments.output, MARK)
    elif not arguments.json:
        raise InputError("name the page with -o R.html, or ask for its figures with --json.")
    kinds = {path: file_kind(path) for path in arguments.paths if not path.is_dir()}
    for path, kind in kinds.items():
        if kind == "bundle" and len(arguments.paths) > 1:
            raise InputError(f"{path}: a model has a page of its own. Name it alone.")
        if kind == "recording" and len(arguments.paths) == 1:
            raise InputError(
                f"{path}: not a session or a model. For a recording, use `volition biomarkers`."
            )
    require_extra("train", "matplotlib", "mne", "mne_connectivity", "networkx", "scipy", "joblib")
    if "bundle" in kinds.values():
        from ...report.model import model_report

        page, figures = model_report(arguments.paths[0])
        figures, text = {"kind": "model", **figures}, ""
    else:
        page, figures, text = _sessions(arguments)
    if arguments.output:
        write_atomically(arguments.output, page)
    written = str(arguments.output) if arguments.output else None
    return Reply({"report": written, **figures}, f"Wrote {written}{text}")


def _sessions(arguments: Namespace) -> tuple[bytes, dict[str, Any], str]:
    from ...report.load import find_sessions, gather, within
    from ...report.pages import caseload_report, patient_report

    paths = within(find_sessions(arguments.paths), arguments.since, arguments.until)
    patients, left_out = gather(paths, arguments.affected_side)
    warn(f"left out: {each}" for each in left_out)
    until = arguments.until or date.today()
    if len(patients) > 1:
        page, figures = caseload_report(list(patients.values()), until, left_out)
        kind, everyone = "caseload", figures["patients"]
    else:
        (digests,) = patients.values()
        # One file that is named by itself is a question about that session, not about the week.
        alone = len(arguments.paths) == 1 and not (arguments.paths[0].is_dir() or arguments.until)
        page, figures = patient_report(
            digests, None if alone else until, arguments.affected_side, left_out
        )
        kind, everyone = "patient", [figures]
    lines = (
        f"\n  {each['patient'] + ': ' if each['patient'] else ''}{step['title']}. {step['reason']}"
        for each in everyone
        for step in each["advice"]
    )
    return page, {"kind": kind, **figures, "left_out": left_out}, "".join(lines)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2026-03-31") from None
