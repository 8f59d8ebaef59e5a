"""Makes the page on a model, on a patient's sessions, or on a caseload."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ...errors import InputError, require_extra
from ...files import check_output, write_atomically
from ...models.formats.read import file_kind
from ...progress import OnProgress
from ..html import MARK
from .context import operation

if TYPE_CHECKING:  # they need the `train` extra, which `report` checks for first
    from ..report.model import ModelReport
    from ..report.pages import CaseloadReport, SessionsReport

Report: TypeAlias = "ModelReport | SessionsReport | CaseloadReport"


def report(
    paths: Sequence[Path],
    *,
    since: date | None = None,
    until: date | None = None,
    affected_side: str | None = None,
    output: Path | None = None,
    progress: OnProgress | None = None,
) -> Report:
    """`paths` are sessions and folders of them, or one model. `until` is today by default."""
    with operation(progress):
        if output:
            check_output(output, MARK)
        kinds = {path: file_kind(path) for path in paths if not path.is_dir()}
        for path, kind in kinds.items():
            if kind == "bundle" and len(paths) > 1:
                raise InputError(f"{path}: a model has a page of its own. Name it alone.")
            if kind == "recording" and len(paths) == 1:
                raise InputError(
                    f"{path}: not a session or a model. For a recording, use `volition biomarkers`."
                )
        require_extra(
            "train", "matplotlib", "mne", "mne_connectivity", "networkx", "scipy", "joblib"
        )
        found: Report
        if "bundle" in kinds.values():
            from ..report.model import model_report

            found = model_report(paths[0])
        else:
            found = _sessions(paths, since, until, affected_side)
        if output:
            write_atomically(output, found.page)
        return found


def _sessions(
    paths: Sequence[Path], since: date | None, until: date | None, side: str | None
) -> "SessionsReport | CaseloadReport":
    from ..report.load import find_sessions, gather, within
    from ..report.pages import caseload_report, patient_report

    patients, left_out = gather(within(find_sessions(paths), since, until), side)
    last_day = until or date.today()
    if len(patients) > 1:
        return caseload_report(list(patients.values()), last_day, left_out)
    (digests,) = patients.values()
    # One file that is named by itself is a question about that session, not about the week.
    alone = len(paths) == 1 and not (paths[0].is_dir() or until)
    return patient_report(digests, None if alone else last_day, side, left_out)
