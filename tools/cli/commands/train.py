"""Train a model on cued recordings, validate it, and write it as a bundle.

The figures are from held-out trials. A model that is unfit for therapy is
still written, and marked so.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from ....models.decoders import DECODERS, find_recipe
from ...wording import percent, table
from ..console import ProgressBars, Reply, warn
from ..options.common import CLASSES_HELP, add_output, names
from ..options.recording import add_file_options, recording_files, uncued_files
from ..options.training import add_cleaning_options, add_model_options, model_options

if TYPE_CHECKING:
    from ....models.training.decoder_choice import Candidate
    from ...operations.train import TrainResult

EXAMPLE = "volition train S042R03.edf S042R07.edf --classes rest=T0,move=T1+T2 -o m.vol"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions, in order")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; a session knows its own")
    decoders = [*DECODERS, "auto"]
    add("--decoder", choices=decoders, metavar="D", help=f"{', '.join(decoders)}; default: lda")
    add("--from", dest="prior", type=Path, metavar="OLD.vol", help="a prior, or the last model")
    add(
        "--rest",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="an uncued recording of this person at rest; may be repeated",
    )
    add("--unlabelled", action="store_true", help="only re-centre --from on this EEG")
    add(
        "--days",
        type=names,
        metavar="A,A,B",
        help="a name for each recording's day; default: by the files' dates or names",
    )
    add("--emg", metavar="CHANNEL", help="fire only on this muscle's onset, if the EEG agrees")
    add_model_options(parser)
    add_cleaning_options(parser)
    add_file_options(parser)
    add("--tflite", action="store_true", help="put a TFLite model in the bundle as well")
    add_output(parser, "M.vol", "the model to write")


def run(arguments: Namespace) -> Reply:
    find_recipe("lda")  # names a missing extra before anything tries to import it
    from ....runtime.bundle.format import read_bundle
    from ...describe.models_and_sessions import bundle_figures, bundle_text
    from ...operations.train import train

    found = train(
        recording_files(arguments),
        arguments.classes,
        model_options(arguments, arguments.decoder),
        prior=read_bundle(arguments.prior) if arguments.prior else None,
        rest=uncued_files(arguments, arguments.rest),
        unlabelled=arguments.unlabelled,
        tflite=arguments.tflite,
        output=arguments.output,
        progress=ProgressBars(),
    )
    warn(found.warnings)
    bundle = found.bundle
    figures = {
        "bundle": str(arguments.output),
        "warnings": found.warnings,
        "candidates": [asdict(each) for each in found.candidates],
        "signal": found.signal[0] if found.signal else None,
        "signal_reason": found.signal[1] if found.signal else None,
        "cleaning": asdict(found.cleaning) if found.cleaning else None,
        "checks": [asdict(each) for each in bundle.grounds.checks] if bundle.grounds else [],
    }
    lines = [*_steps_taken(found), f"Wrote {arguments.output}", bundle_text(bundle)]
    return Reply(figures | bundle_figures(bundle), "\n".join(lines))


def _steps_taken(found: "TrainResult") -> list[str]:
    lines = [found.cleaning.text()] if found.cleaning else []
    if found.signal:
        signal, why = found.signal
        lines.append(f"Reads the {signal.replace('-', ' ')}, {why}.")
    if found.candidates:
        rows = [
            (
                _name(c),
                c.signal,
                *map(percent, (c.balanced_accuracy, c.hit_rate, c.false_trigger_rate)),
            )
            for c in found.candidates
        ]
        chosen = next(each for each in found.candidates if each.chosen)
        lines += [
            f"Chose {_name(chosen)} on these figures. Those further down allow for choosing.",
            table([("Decoder", "Signal", "Trial accuracy", "Hits", "False triggers"), *rows]),
        ]
    return lines


def _name(candidate: "Candidate") -> str:
    return candidate.decoder + " with --from" * candidate.from_prior
