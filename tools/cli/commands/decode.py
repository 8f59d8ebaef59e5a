"""Print a model's output for every tick of a recording, as CSV.

Probabilities are empty during warm-up and bad signal. Events are ignored and
nothing is stimulated, so only the return to rest separates triggers.
"""

import csv
import math
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import ProgressBars, Reply, csv_on_standard_output, warn
from ..options.common import add_engine, number
from ..options.recording import add_file_options, add_tune_in, file_facts, tune_in_file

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
    add_tune_in(parser)
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.bundle.format import read_bundle
    from ...operations.decode import decode
    from ...operations.recordings import RecordingFile

    found = decode(
        read_bundle(arguments.bundle),
        RecordingFile(arguments.recording, file_facts(arguments)),
        opening=tune_in_file(arguments),
        model_name=str(arguments.bundle),
        engine=arguments.engine,
        chunk_samples=arguments.chunk,
        progress=ProgressBars(),
    )
    warn(found.warnings)
    if arguments.json:
        return Reply({"ticks": found.rows(), "tuning": found.tuning and asdict(found.tuning)}, "")
    csv_on_standard_output()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("time_s", *found.classes, "trigger"))
    for time_s, own, trigger in zip(
        found.times_s, found.probabilities, found.triggers, strict=True
    ):
        shares = ("" if math.isnan(share) else f"{share:.6f}" for share in own)
        writer.writerow((f"{time_s:.2f}", *shares, trigger))
    return Reply({}, "")
