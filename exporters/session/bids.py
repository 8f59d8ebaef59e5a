"""Adds a session to an EEG-BIDS data set. It is written to a draft folder, and moved in whole."""

import csv
import hashlib
import io
import json
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC
from pathlib import Path

import mne
import mne_bids

from ... import __version__
from ...errors import InputError
from ...files import MIB, read_limited, write_atomically
from ...models.evaluation.session_review import Review
from .contents import JOINT_CHANNEL, ExportContents, train_event
from .eeglab import signals

_DESCRIPTION = "dataset_description.json"
_DOSE = {  # each is a field of a train
    "channel": {"Description": "The stimulator's channel"},
    "peak_ma": {"Description": "The highest current commanded", "Units": "mA"},
    "pulse_width_us": {"Description": "The width of one phase of a pulse", "Units": "us"},
    "frequency_hz": {"Description": "The rate of the pulses", "Units": "Hz"},
    "charge_mc": {"Description": "The charge commanded, in one phase", "Units": "mC"},
}
_TRIAL_TYPE = "A cue's class, a trigger, a train with its dose, or BAD_ for a stretch to leave out"


def subject_label(code: str) -> str:
    """Different codes get different labels, even on a file system that ignores case."""
    code = unicodedata.normalize("NFC", code)
    if re.fullmatch("[a-z0-9]{1,24}", code):
        return code
    kept = re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", code).lower())[:16]
    return f"{kept}x{hashlib.sha256(code.encode(errors='replace')).hexdigest()[:10]}"


def check_root(root: Path) -> None:
    if not root.parent.is_dir():
        raise InputError(f"{root}: there is no folder {root.parent}. Create it, or choose another.")
    if not root.exists() or (root / _DESCRIPTION).is_file():
        return
    if not root.is_dir() or any(not each.name.startswith(".") for each in root.iterdir()):
        raise InputError(
            f"{root}: already exists and is not a BIDS data set (it has no {_DESCRIPTION}). "
            "Name a new or empty folder."
        )


def session_folder(root: Path, subject: str, session: str) -> Path:
    return root / f"sub-{subject}" / f"ses-{session}"


def add_session(
    root: Path,
    subject: str,
    session: str,
    found: Review,
    contents: ExportContents,
    mains_hz: int | None,
) -> None:
    """Add the session's files. No existing file changes, except for a row in participants.tsv."""
    table = root / "participants.tsv"
    listed = _with_participant(table, f"sub-{subject}") if table.exists() else None
    beside = root if root.exists() else root.parent
    with tempfile.TemporaryDirectory(".part", ".", beside) as scratch:
        draft = Path(scratch, "bids")
        _write(draft, subject, session, found, contents, mains_hz)
        if not root.exists():
            parts = [draft]
        elif not (root / _DESCRIPTION).exists():
            parts = [each for each in draft.iterdir() if not (root / each.name).exists()]
        elif (root / f"sub-{subject}").exists():
            parts = [session_folder(draft, subject, session)]
        else:
            parts = [draft / f"sub-{subject}"]
        moved = []
        try:
            for part in parts:
                moved.append((part.rename(root / part.relative_to(draft)), part))
            if listed:
                write_atomically(table, listed)
        except BaseException:
            for placed, part in moved:
                placed.rename(part)
            raise


def _with_participant(table: Path, name: str) -> bytes | None:
    """The table with one more row, or None if they are in it. Other rows stay byte for byte."""
    data = read_limited(table, 16 * MIB, "a table of participants")
    head, *rows = [line.split(b"\t") for line in data.splitlines()] or [[b""]]
    if head[0].removeprefix(b"\xef\xbb\xbf") != b"participant_id":
        raise InputError(f"{table}: its first column is not participant_id. Correct the table.")
    if any(row[0] == name.encode() for row in rows):
        return None
    ending = b"\r\n" if b"\r\n" in data else b"\n"
    return data.rstrip(b"\r\n") + ending + name.encode() + b"\tn/a" * (len(head) - 1) + ending


def _write(
    root: Path,
    subject: str,
    session: str,
    found: Review,
    contents: ExportContents,
    mains_hz: int | None,
) -> None:
    names, kinds, volts = signals(contents)
    task = re.sub("[^A-Za-z0-9]", "", found.header.protocol) or "session"
    path = mne_bids.BIDSPath(subject, session, task, datatype="eeg", root=root)
    events = contents.events()
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(volts, mne.create_info(names, contents.recording.rate_hz, kinds))
        raw.info["line_freq"] = mains_hz
        if found.started_at:
            raw.set_meas_date(found.started_at.astimezone(UTC))
        columns = zip(*((e.onset_s, e.duration_s, e.label) for e in events), strict=True)
        raw.set_annotations(mne.Annotations(*columns) if events else None)
        path = mne_bids.write_raw_bids(raw, path, format="EEGLAB", allow_preload=True)
        made_by = [{"Name": "Volition", "Version": __version__}]
        mne_bids.make_dataset_description(
            path=root, name="Volition sessions", generated_by=made_by, overwrite=True
        )

    def beside(suffix: str, extension: str) -> Path:
        return Path(path.copy().update(suffix=suffix, extension=extension).fpath)

    # mne-bids rounds times to samples, has no columns for the dose, and knows no degrees.
    if events:
        trains = {train_event(each): each for each in found.trains}
        rows = [
            (e.onset_s, e.duration_s, e.label, *(getattr(trains.get(e), k, None) for k in _DOSE))
            for e in events
        ]
        _write_table(beside("events", ".tsv"), [("onset", "duration", "trial_type", *_DOSE), *rows])
        described = {"trial_type": {"Description": _TRIAL_TYPE}, **_DOSE}
        beside("events", ".json").write_text(json.dumps(described, indent=4) + "\n", "utf-8")
    channels = beside("channels", ".tsv")
    head, *lines = csv.reader(io.StringIO(channels.read_text("utf-8-sig")), delimiter="\t")
    for line in lines:
        line[head.index("units")] = "deg" if line[0] == JOINT_CHANNEL else "\N{MICRO SIGN}V"
    _write_table(channels, [head, *lines])


def _write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> str:
        value = round(value, 9) if isinstance(value, float) else value
        return "n/a" if value is None else re.sub(r"[\x00-\x1f]", " ", str(value))

    path.write_bytes("".join("\t".join(map(cell, row)) + "\n" for row in rows).encode())
