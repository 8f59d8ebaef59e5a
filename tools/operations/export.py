"""Writes one session in the format that `export` asks for."""

import hashlib
from argparse import Namespace
from pathlib import Path
from typing import Any

from ...errors import InputError, require_extra
from ...exporters.session import edf, trial_table
from ...exporters.session.contents import ExportContents, contents, measure_mains_hz
from ...files import check_output, open_input, write_atomically
from ...models.evaluation.session_review import Review, review
from ...runtime.log.format import SessionLog
from ...runtime.log.tally import Tally
from ..cli.console import Reply, warn
from ..spreadsheet import csv_text
from ..wording import clock

_COARSE_UV = 0.5  # its rounding noise, 0.14 µV RMS, is about an amplifier's own
_SUFFIXES = {"edf": ".edf", "eeglab": ".set"}
_BLINDED = (
    "this session is from a blinded study. The export does not name the group, but an analyst "
    "could work it out from the EEG and the times of stimulation. Keep it from assessors"
)


def export(arguments: Namespace) -> Reply:
    form, output = arguments.to, arguments.output
    _check(arguments)
    found, recording = review(SessionLog(arguments.session))
    if not recording.samples_uv.size:
        cause = found.damage or "it ended before any EEG arrived"
        raise InputError(f"{found.name}: has no samples to export: {cause}. Name another session.")
    if found.damage:
        warn([f"{found.name}: {found.damage}; exporting what comes before"])
    elif found.figures["stop_reason"] == Tally().stop_reason:  # none was logged
        warn([f"{found.name}: was interrupted or is still running; exporting what is whole"])
    if found.blinded:
        warn([_BLINDED])

    figures: dict[str, Any] = {"format": form, "output": str(output), "blinded": found.blinded}
    if form == "csv":
        if not found.trials:
            warn([f"{found.name}: has no cued or marked trials, so the table is empty"])
        write_atomically(output, csv_text(trial_table.HEAD, trial_table.trial_rows(found)).encode())
        count = len(found.trials)
        return Reply(figures | {"trials": count}, f"Wrote {output}: {count} trials.")

    held = contents(found, recording)
    figures |= {
        "samples": len(recording.samples_uv),
        "rate_hz": recording.rate_hz,
        "channels": list(recording.channels),
        "joint": held.joint_deg is not None,
        "events": len(held.events()),
        "classes": recording.classes,
    }
    if form == "edf":
        figures |= _edf(output, held)
        detail = f"Steps are at most {max(figures['step_uv'].values()):.2g} µV."
    elif form == "eeglab":
        from ...exporters.session.eeglab import eeglab_bytes

        write_atomically(output, eeglab_bytes(held))
        detail = "The samples are exact."
    else:
        figures |= _bids(arguments, found, held)
        output = figures["folder"]
        if not figures["added"]:
            return Reply(figures, f"{output} already holds this session, and is left as it is.")
        mains = f"{figures['mains_hz']} Hz" if figures["mains_hz"] else "n/a"
        detail = f"Mains: {mains} ({figures['mains_from']})."
    if form in _SUFFIXES and output.suffix.lower() != _SUFFIXES[form]:
        warn([f"{output}: MNE opens this format only under a name ending in {_SUFFIXES[form]}"])
    return Reply(
        figures,
        f"Wrote {output}: {clock(recording.duration_s)} of {len(recording.channels)} channels at "
        f"{recording.rate_hz:g} Hz, with {figures['events']} events. {detail}",
    )


def _check(arguments: Namespace) -> None:
    """Before the session is read. Only an earlier export of the same format may be replaced."""
    form, output = arguments.to, arguments.output
    if form == "bids":
        require_extra("train", "mne", "mne_bids", "eeglabio")
        from ...exporters.session.bids import check_root

        if arguments.subject is not None and not arguments.subject.strip():
            raise InputError("--subject is empty. Give the person's code.")
        check_root(output)
    elif arguments.subject is not None or arguments.mains_hz:
        raise InputError("--subject and --mains-hz go only with --to bids. Leave them out.")
    elif form == "eeglab":
        require_extra("train", "eeglabio", "scipy")
        from ...exporters.session.eeglab import SIGNATURE

        check_output(output, SIGNATURE)
    else:
        check_output(
            output, edf.SIGNATURE if form == "edf" else csv_text(trial_table.HEAD, []).encode()
        )


def _edf(output: Path, held: ExportContents) -> dict[str, Any]:
    write_atomically(output, edf.edf_bytes(held.recording, held.joint_deg))
    steps_uv, padding = edf.steps_uv(held.recording), edf.padding_samples(held.recording)
    if coarse := [f"{name} {step:.2g} µV" for name, step in steps_uv.items() if step > _COARSE_UV]:
        warn(
            [
                "drift or artefacts stretch EDF's 16 bits, so some channels have coarse steps: "
                f"{', '.join(coarse)}. --to eeglab and --to bids lose nothing"
            ]
        )
    if padding:
        warn([f"{padding} samples, marked BAD_padding, are added to fill EDF's last record"])
    return {"step_uv": steps_uv, "padding_samples": padding}


def _bids(arguments: Namespace, found: Review, held: ExportContents) -> dict[str, Any]:
    from ...exporters.session import bids

    with open_input(arguments.session) as file:
        session = hashlib.file_digest(file, "sha256").hexdigest()[:12]
    if not (code := arguments.subject or found.header.patient):
        code = f"unknown{session}"
        warn([f"{found.name}: names no patient, so it gets a subject of its own; see --subject"])
    subject = bids.subject_label(code)
    folder = bids.session_folder(arguments.output, subject, session)
    figures = {"subject": subject, "session": session, "folder": str(folder)}
    if folder.exists():
        return figures | {"added": False}
    mains_hz = arguments.mains_hz or measure_mains_hz(held.recording)
    if mains_hz is None:
        warn(["the EEG shows no clear mains frequency, so it is written as n/a; see --mains-hz"])
    bids.add_session(arguments.output, subject, session, found, held, mains_hz)
    origin = "given" if arguments.mains_hz else "measured" if mains_hz else "unknown"
    return figures | {"added": True, "mains_hz": mains_hz, "mains_from": origin}
