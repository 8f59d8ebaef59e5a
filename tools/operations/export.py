"""Writes a session in a format that other tools read."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, require_extra
from ...exporters.session import edf, trial_table
from ...exporters.session.contents import ExportContents, contents, measure_mains_hz
from ...files import check_output, open_input, write_atomically
from ...models.data.recording import Recording
from ...models.evaluation.session_review import Review, review
from ...runtime.core.decision import StopReason
from ...runtime.log.format import SessionLog
from ..spreadsheet import csv_text
from .context import operation

_COARSE_UV = 0.5  # a step this size adds 0.14 µV RMS of noise, about as much as an amplifier
_SUFFIXES = {"edf": ".edf", "eeglab": ".set"}
_BLINDED = (
    "this session is from a blinded study. The export does not name the group, but an analyst "
    "could work it out from the EEG and the times of stimulation. Keep it from assessors"
)


@dataclass(frozen=True)
class ExportedEeg:
    samples: int
    rate_hz: float
    channels: tuple[str, ...]
    joint: bool  # whether the joint's angle is a further channel
    events: int
    classes: str | None


@dataclass(frozen=True)
class EdfRounding:
    step_uv: dict[str, float]  # for each channel
    padding_samples: int


@dataclass(frozen=True)
class BidsPlace:
    subject: str
    session: str
    folder: Path
    added: bool  # false if the dataset already held this session
    mains_hz: int | None = None
    mains_from: str | None = None  # given, measured or unknown


@dataclass(frozen=True)
class ExportResult:
    blinded: bool
    trials: int
    eeg: ExportedEeg | None = None  # None for the table of trials
    edf: EdfRounding | None = None
    bids: BidsPlace | None = None
    warnings: tuple[str, ...] = ()


def export(
    session: Path,
    form: str,
    output: Path,
    *,
    subject: str | None = None,
    mains_hz: int | None = None,
) -> ExportResult:
    """`form` is edf, eeglab, bids or csv. Only bids takes a `subject` and `mains_hz`."""
    with operation() as warnings:
        _check(form, output, subject, mains_hz)
        found, recording = read_for_export(session, warnings)
        result = ExportResult(found.blinded, len(found.trials))
        if form == "csv":
            if not found.trials:
                warnings.append(
                    f"{found.name}: has no cued or marked trials, so the table is empty"
                )
            table = csv_text(trial_table.HEAD, trial_table.trial_rows(found))
            write_atomically(output, table.encode())
            return replace(result, warnings=tuple(warnings))

        held = contents(found, recording)
        if form == "edf":
            result = replace(result, edf=_edf(output, held, warnings))
        elif form == "eeglab":
            from ...exporters.session.eeglab import eeglab_bytes

            write_atomically(output, eeglab_bytes(held))
        else:
            result = replace(result, bids=_bids(output, found, held, subject, mains_hz, warnings))
        if form in _SUFFIXES and output.suffix.lower() != _SUFFIXES[form]:
            warnings.append(
                f"{output}: MNE opens this format only under a name ending in {_SUFFIXES[form]}"
            )
        eeg = ExportedEeg(
            samples=len(recording.samples_uv),
            rate_hz=recording.rate_hz,
            channels=(*recording.channels, *(each.name for each in recording.emg)),
            joint=held.joint_deg is not None,
            events=len(held.events()),
            classes=recording.classes,
        )
        return replace(result, eeg=eeg, warnings=tuple(warnings))


def read_for_export(session: Path, warnings: list[str]) -> tuple[Review, Recording]:
    found, recording = review(SessionLog(session))
    if not recording.samples_uv.size:
        cause = found.damage or "it ended before any EEG arrived"
        raise InputError(f"{found.name}: has no samples to export: {cause}. Name another session.")
    if found.damage:
        warnings.append(f"{found.name}: {found.damage}; exporting what comes before")
    elif found.figures["stop_reason"] is StopReason.UNFINISHED:
        warnings.append(
            f"{found.name}: was interrupted or is still running; exporting what is whole"
        )
    if found.blinded:
        warnings.append(_BLINDED)
    return found, recording


def _check(form: str, output: Path, subject: str | None, mains_hz: int | None) -> None:
    """Before the session is read. Only an earlier export of the same format may be replaced."""
    if form == "bids":
        require_extra("train", "mne", "mne_bids", "eeglabio")
        from ...exporters.session.bids import check_root

        if subject is not None and not subject.strip():
            raise InputError("--subject is empty. Give the person's code.")
        check_root(output)
    elif subject is not None or mains_hz:
        raise InputError("--subject and --mains-hz go only with --to bids. Leave them out.")
    elif form == "eeglab":
        require_extra("train", "eeglabio", "scipy")
        from ...exporters.session.eeglab import SIGNATURE

        check_output(output, SIGNATURE)
    elif form == "edf":
        check_output(output, edf.SIGNATURE)
    elif form == "csv":
        check_output(output, csv_text(trial_table.HEAD, []).encode())
    else:
        raise InputError(f"there is no format {form!r}. Choose edf, bids, eeglab or csv.")


def _edf(output: Path, held: ExportContents, warnings: list[str]) -> EdfRounding:
    write_atomically(output, edf.edf_bytes(held.recording, held.joint_deg))
    steps_uv, padding = edf.steps_uv(held.recording), edf.padding_samples(held.recording)
    if coarse := [f"{name} {step:.2g} µV" for name, step in steps_uv.items() if step > _COARSE_UV]:
        warnings.append(
            "drift or artefacts stretch EDF's 16 bits, so some channels have coarse steps: "
            f"{', '.join(coarse)}. --to eeglab and --to bids lose nothing"
        )
    if padding:
        warnings.append(
            f"{padding} samples, marked BAD_padding, are added to fill EDF's last record"
        )
    return EdfRounding(steps_uv, padding)


def _bids(
    root: Path,
    found: Review,
    held: ExportContents,
    code: str | None,
    given_hz: int | None,
    warnings: list[str],
) -> BidsPlace:
    from ...exporters.session import bids

    with open_input(Path(found.name)) as file:
        session = hashlib.file_digest(file, "sha256").hexdigest()[:12]
    if not (code := code or found.header.patient):
        code = f"unknown{session}"
        warnings.append(
            f"{found.name}: names no patient, so it gets a subject of its own; see --subject"
        )
    subject = bids.subject_label(code)
    folder = bids.session_folder(root, subject, session)
    if folder.exists():
        return BidsPlace(subject, session, folder, added=False)
    mains_hz = given_hz or measure_mains_hz(held.recording)
    if mains_hz is None:
        warnings.append(
            "the EEG shows no clear mains frequency, so it is written as n/a; see --mains-hz"
        )
    bids.add_session(root, subject, session, found, held, mains_hz)
    origin = "given" if given_hz else "measured" if mains_hz else "unknown"
    return BidsPlace(subject, session, folder, added=True, mains_hz=mains_hz, mains_from=origin)
