"""Score a model against the events in recordings: hits, false triggers and latency."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import ProgressBars, Reply, warn
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, add_tune_in, recording_files, tune_in_file

EXAMPLE = "volition evaluate m.vol S042R11.edf"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, from `train`")
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; default: as in training")
    add_tune_in(parser)
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.bundle.format import read_bundle
    from ...describe.models_and_sessions import score_text
    from ...operations.decode import evaluate

    found = evaluate(
        read_bundle(arguments.bundle),
        recording_files(arguments),
        arguments.classes,
        opening=tune_in_file(arguments),
        model_name=str(arguments.bundle),
        progress=ProgressBars(),
    )
    warn(found.warnings)
    each_file = [{"file": name, **asdict(score)} for name, score in found.recordings]
    return Reply(
        asdict(found) | {"recordings": each_file},
        score_text(found, found.time_held_back, found.tuning),
    )
