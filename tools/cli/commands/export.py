"""Write a session for other tools: EDF+, EEG-BIDS, EEGLAB, or a CSV table of its trials.

Cues, triggers and stimulation become events. EDF has 16 bits a sample; BIDS and
EEGLAB lose nothing. Sessions exported to one BIDS folder are added to it.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ....runtime.choices import MAINS_HZ
from ...wording import clock
from ..console import Reply, warn
from ..options.common import add_output

EXAMPLE = "volition export monday.session --to edf -o monday.edf"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("session", type=Path, metavar="X.session", help="the session to export")
    add("--to", required=True, choices=("edf", "bids", "eeglab", "csv"), help="the format")
    add_output(parser, "PATH", "the file to write; for bids, a folder")
    add("--subject", metavar="ID", help="for bids; default: the session's patient")
    add("--mains-hz", type=int, choices=MAINS_HZ, help="for bids; default: measured in the EEG")


def run(arguments: Namespace) -> Reply:
    from ...operations.export import export

    output = arguments.output
    found = export(
        arguments.session,
        arguments.to,
        output,
        subject=arguments.subject,
        mains_hz=arguments.mains_hz,
    )
    warn(found.warnings)
    figures = {"format": arguments.to, "output": str(output), "blinded": found.blinded}
    if (eeg := found.eeg) is None:
        return Reply(figures | {"trials": found.trials}, f"Wrote {output}: {found.trials} trials.")
    figures |= asdict(eeg)
    detail = "The samples are exact."
    if found.edf:
        figures |= asdict(found.edf)
        detail = f"Steps are at most {max(found.edf.step_uv.values()):.2g} µV."
    elif bids := found.bids:
        output = str(bids.folder)
        figures |= {"subject": bids.subject, "session": bids.session, "folder": output}
        figures["added"] = bids.added
        if not bids.added:
            return Reply(figures, f"{output} already holds this session, and is left as it is.")
        figures |= {"mains_hz": bids.mains_hz, "mains_from": bids.mains_from}
        mains = f"{bids.mains_hz} Hz" if bids.mains_hz else "n/a"
        detail = f"Mains: {mains} ({bids.mains_from})."
    return Reply(
        figures,
        f"Wrote {output}: {clock(eeg.samples / eeg.rate_hz)} of {len(eeg.channels)} channels at "
        f"{eeg.rate_hz:g} Hz, with {eeg.events} events. {detail}",
    )
