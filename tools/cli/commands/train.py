"""Train a model on cued recordings, validate it, and write it as a bundle.

The figures are from held-out trials. A model that is unfit for therapy is
still written, and marked so.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from ....errors import InputError
from ....files import check_output, write_atomically
from ....models.decoders import DECODERS, find_recipe
from ...wording import percent, table
from ..console import Reply, warn
from ..options.common import CLASSES_HELP, add_output
from ..options.recording import add_file_options, facts_for
from ..options.training import add_cleaning_options, add_model_options, model_options

if TYPE_CHECKING:
    from ....models.training.train import Trained

EXAMPLE = "volition train S042R03.edf S042R07.edf --classes rest=T0,move=T1+T2 -o m.vol"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions, in order")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; a session knows its own")
    decoders = [*DECODERS, "auto"]
    add("--decoder", choices=decoders, metavar="D", help=f"{', '.join(decoders)}; default: lda")
    add("--from", dest="prior", type=Path, metavar="OLD.vol", help="a prior, or the last model")
    add("--unlabelled", action="store_true", help="only re-centre --from on this EEG")
    add_model_options(parser)
    add_cleaning_options(parser)
    add_file_options(parser)
    add("--tflite", action="store_true", help="put a TFLite model in the bundle as well")
    add_output(parser, "M.vol", "the model to write")


def run(arguments: Namespace) -> Reply:
    find_recipe("lda")  # names a missing extra before anything tries to import it
    from ....exporters.model.bundle import build_bundle
    from ....exporters.model.tflite import check_tflite
    from ....models.training.train import recentre, train
    from ....runtime.bundle.format import MAGIC, bundle_bytes, read_bundle
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...operations.recordings import classes_of, file_warnings, open_recording

    check_output(arguments.output, replaces=MAGIC)
    prior = read_bundle(arguments.prior) if arguments.prior else None
    if arguments.tflite:
        check_tflite(prior.decoder if prior else arguments.decoder or "lda")
    facts = facts_for(arguments, len(arguments.recordings))
    recordings = list(map(open_recording, arguments.recordings, facts))
    options = model_options(arguments, arguments.decoder)
    if not arguments.unlabelled:
        classes = classes_of(recordings, arguments.classes, prior.class_spec if prior else None)
        trained = train(recordings, classes, options, prior)
    elif prior:
        trained = recentre(recordings, options, prior)
    else:
        raise InputError("--unlabelled re-centres a prior. Name one with --from.")
    warn(trained.warnings)
    bundle = build_bundle(trained, [each.name for each in recordings], tflite=arguments.tflite)
    write_atomically(arguments.output, bundle_bytes(bundle))
    figures = {
        "bundle": str(arguments.output),
        "warnings": [*trained.warnings, *file_warnings(recordings)],
        "candidates": [asdict(each) for each in trained.candidates],
        "cleaning": asdict(trained.cleaning) if trained.cleaning else None,
        "checks": [asdict(each) for each in trained.grounds.checks] if trained.grounds else [],
    }
    lines = [*_steps_taken(trained), f"Wrote {arguments.output}", bundle_text(bundle)]
    return Reply(figures | bundle_figures(bundle), "\n".join(lines))


def _steps_taken(trained: "Trained") -> list[str]:
    lines = [trained.cleaning.text()] if trained.cleaning else []
    if trained.candidates:
        rows = [
            (c.decoder, *map(percent, (c.balanced_accuracy, c.hit_rate, c.false_trigger_rate)))
            for c in trained.candidates
        ]
        lines += [
            f"Chose {trained.decoder} on these figures. Those further down allow for choosing.",
            table([("Decoder", "Trial accuracy", "Hits", "False triggers"), *rows]),
        ]
    return lines
