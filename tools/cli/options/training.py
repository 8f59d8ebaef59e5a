"""The options that say what kind of model to train, shared by every command that trains."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .common import CLASSES_HELP, bands, names, number, setting
from .recording import add_file_options, file_facts

if TYPE_CHECKING:
    from ....models.training.plan import Options
    from ...operations.recordings import CohortFolder


def add_model_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--channels",
        type=names,
        metavar="A,B",
        help="the electrodes to use; default: all EEG in the first recording",
    )
    add(
        "--bands",
        type=bands,
        metavar="LOW-HIGH,...",
        help="frequency bands in Hz; default: the decoder's own",
    )
    add(
        "--signal",
        choices=["rhythms", "slow-wave"],
        help="what the decoder reads; default: by the attempts' length, and by validation",
    )
    add(
        "--window",
        type=number(float, 0.2, 10),
        metavar="SECONDS",
        help="how much EEG the decoder sees; default: the decoder's own",
    )
    add(
        "--set",
        type=setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the decoder, as in classifier=vote; may be repeated",
    )
    add(
        "--max-false-rate",
        type=number(float, 0.01, 0.5),
        default=0.1,
        metavar="SHARE",
        help="the share of rest periods that may trigger; default: 0.1",
    )
    add(
        "--max-false-per-minute",
        type=number(float, 0.05, 10),
        default=1.0,
        metavar="N",
        help="the triggers allowed in a minute of long rest; default: 1",
    )
    add(
        "--seed",
        type=number(int, 0, 2**32 - 1),
        default=0,
        metavar="N",
        help="of training; default: 0",
    )


def add_cleaning_options(parser: ArgumentParser) -> None:
    """For commands that train on one person at a time."""
    add = parser.add_argument
    add("--clean", choices=["faster"], help="clean outlying channels, epochs and components")
    add(
        "--faster",
        dest="clean",
        action="store_const",
        const="faster",
        help="the same as --clean faster",
    )


def model_options(arguments: Namespace, decoder: str | None) -> "Options":
    from ....models.decoders.recipe import EegSignal
    from ....models.training.plan import Options

    return Options(
        decoder=decoder,
        channels=arguments.channels,
        bands_hz=arguments.bands,
        window_s=arguments.window,
        settings=dict(arguments.set),
        max_false_rate=arguments.max_false_rate,
        max_false_per_minute=arguments.max_false_per_minute,
        signal=EegSignal(arguments.signal) if arguments.signal else None,
        seed=arguments.seed,
        clean=getattr(arguments, "clean", None),
        days=getattr(arguments, "days", None),
        emg=getattr(arguments, "emg", None),
    )


def add_cohort_options(parser: ArgumentParser, *, needs_folder: bool = True) -> None:
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        nargs=None if needs_folder else "?",
        metavar="DIR",
        help="a folder with a sub-folder for each person",
    )
    add("--classes", metavar="SPEC", help=CLASSES_HELP)
    add(
        "--match",
        action="append",
        default=[],
        metavar="GLOB",
        help='train only on files like "*R03.edf"; may be repeated',
    )
    add_model_options(parser)
    add_file_options(parser, events=False)
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--jobs",
        type=number(int, 1, 1024),
        default=1,
        metavar="N",
        help="processes to use; default: 1",
    )
    where("--dask", metavar="ADDRESS", help="a Dask scheduler, whose workers will get the EEG")


def cohort_folder(arguments: Namespace) -> "CohortFolder":
    from ...operations.recordings import CohortFolder

    return CohortFolder(arguments.folder, arguments.match, file_facts(arguments))
