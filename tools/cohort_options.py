"""The options of the commands that work over many people."""

from argparse import ArgumentParser
from pathlib import Path

from .file_options import add_file_options
from .model_options import add_model_options
from .options import CLASSES_HELP, number


def add_cohort_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a folder with a sub-folder for each person")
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
