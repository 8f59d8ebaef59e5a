"""Print a model's output for every tick of a recording, as CSV.

Probabilities are empty during warm-up and bad signal. Events are ignored and
nothing is stimulated, so only the return to rest separates triggers.
"""

import csv
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..console import Reply, csv_on_standard_output
from ..options.common import add_engine, number
from ..options.recording import add_file_options, file_facts

EXAMPLE = "volition decode m.vol S042R11.edf > output.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, from `train`")
    add("recording", type=Path, metavar="REC", help="a recording or a session")
    add_engine(parser)
    add(
        "--chunk",
        type=number(int, 1, 10**9),
        default=256,
        metavar="N",
        help="samples fed at a time, which never changes the output; default: 256",
    )
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ....models.evaluation.decode import detect
    from ....runtime.bundle.engine import load_decoder
    from ....runtime.bundle.format import read_bundle
    from ...operations.recordings import open_recording

    bundle = read_bundle(arguments.bundle)
    decoder = load_decoder(bundle, str(arguments.bundle), arguments.engine)
    recording = open_recording(arguments.recording, file_facts(arguments))
    decisions = detect(bundle.detector, decoder, recording, arguments.chunk)
    classes = bundle.detector.classes
    columns = ("time_s", *classes, "trigger")
    if arguments.json:
        rows = [
            (each.time_s, *(each.probabilities or [None] * len(classes)), each.trigger)
            for each in decisions
        ]
        return Reply({"ticks": [dict(zip(columns, row, strict=True)) for row in rows]}, "")
    csv_on_standard_output()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    for each in decisions:
        shares = [f"{share:.6f}" for share in each.probabilities or ()] or [""] * len(classes)
        writer.writerow((f"{each.time_s:.2f}", *shares, each.trigger))
    return Reply({}, "")
