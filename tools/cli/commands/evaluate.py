"""Score a model against the events in recordings: hits, false triggers and latency."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ....errors import InputError
from ..console import Reply, warn
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, facts_for

EXAMPLE = "volition evaluate m.vol S042R11.edf"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, from `train`")
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; default: as in training")
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ....models.data.classes import parse_classes
    from ....models.data.labelled_trials import check_any_label
    from ....models.evaluation.decode import bundle_outcomes
    from ....models.evaluation.scores import NOTHING, score
    from ....runtime.bundle.engine import load_decoder
    from ....runtime.bundle.format import read_bundle
    from ...describe.models_and_sessions import score_text
    from ...operations.recordings import file_warnings, open_recording

    bundle = read_bundle(arguments.bundle)
    detector, decoder = bundle.detector, load_decoder(bundle, str(arguments.bundle))
    results, each_file, warnings, of_files = [], [], [], []
    paths = arguments.recordings
    for path, facts in zip(paths, facts_for(arguments, len(paths)), strict=True):
        recording = open_recording(path, facts)
        classes = parse_classes(arguments.classes or recording.classes or bundle.class_spec)
        if set(classes.names) != set(detector.classes):
            raise InputError(
                f"{path}: its classes are {', '.join(classes.names)}, but the model's are "
                f"{', '.join(detector.classes)}. Give --classes with the model's names."
            )
        of_files += file_warnings([recording])
        warnings += check_any_label(recording, classes)
        own = bundle_outcomes(bundle, recording, classes, decoder)
        if recording.fingerprint(detector.chain.channels) in bundle.seen:
            warnings.append(f"{path}: the model was trained on this, so the figures flatter it")
        if recording.stimulated_s:
            warnings.append(f"{path}: holds stimulation, which can pass for an attempt")
        if silent := sum(each.voted == NOTHING for each in own):
            warnings.append(f"{path}: {silent} of {len(own)} trials have no clean signal")
        results += own
        each_file.append({"file": str(path), **asdict(score(own))})
    warn(warnings)
    total = score(results)
    figures = {**asdict(total), "recordings": each_file, "warnings": warnings + of_files}
    return Reply(figures, score_text(total))
