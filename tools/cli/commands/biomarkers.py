"""Measure signs of recovery in recordings or sessions, as a tidy table with one value to a row.

The affected side is that of the weak limb, so the affected hemisphere is the opposite one. A class
named left or right names the moving hand; any other is taken as an attempt with the weak limb.
What the electrodes or the data cannot support is left out, with the reason.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ....runtime.choices import SIDES
from ..console import ProgressBars, Reply, csv_on_standard_output, say, warn
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, recording_files

EXAMPLE = "volition biomarkers S042R03.edf --classes rest=T0,left=T1,right=T2 -o markers.csv"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", type=Path, nargs="+", metavar="REC", help="recordings or sessions")
    add("--classes", metavar="SPEC", help=f"{CLASSES_HELP}; none for a session or for rest")
    add(
        "--affected-side",
        choices=SIDES,
        help="the side of the weak limb; default: as in a session's prescription",
    )
    add(
        "-o",
        "--output",
        type=Path,
        metavar="X.csv",
        help="the table to write; default: standard output",
    )
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ....models.biomarkers.sites import OPPOSITE
    from ...operations.biomarkers import biomarkers

    output = arguments.output
    found = biomarkers(
        recording_files(arguments),
        arguments.classes,
        arguments.affected_side,
        output=output,
        progress=ProgressBars(),
    )
    warn(found.warnings)
    for each in found.recordings:
        if each.weak_limb in OPPOSITE:
            say(
                f"{each.file}: the {each.weak_limb} limb is weak, "
                f"so the {each.affected_hemisphere} hemisphere is affected."
            )
    figures = {"recordings": [asdict(each) for each in found.recordings]}
    if not output:
        csv_on_standard_output()
        return Reply(figures, found.csv().rstrip("\n"))
    values = sum(len(each.measures) for each in found.recordings)
    omitted = sum(len(each.left_out) for each in found.recordings)
    return Reply(
        {**figures, "output": str(output)},
        f"Wrote {output}: {values} values, and {omitted} left out with the reason.",
    )
