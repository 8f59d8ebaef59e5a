"""Write a session for other tools: EDF+, EEG-BIDS, EEGLAB, or a CSV table of its trials.

Cues, triggers and stimulation become events. EDF has 16 bits a sample; BIDS and
EEGLAB lose nothing. Sessions exported to one BIDS folder are added to it.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....runtime.choices import MAINS_HZ
from ..console import Reply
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

    return export(arguments)
